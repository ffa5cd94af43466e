//! The fault campaign: problems, networks, faults and changes, all drawn from a seed.
//!
//! It runs seeds 0 to 199. `CAMPAIGN_SEEDS=200..10000` chooses others, and a range of one seed
//! also prints that run's story.

#[cfg(feature = "cluster")]
mod assembly;
#[cfg(feature = "cluster")]
mod deployments;
#[cfg(feature = "cluster")]
mod limits;
#[cfg(feature = "cluster")]
mod meter;
#[cfg(feature = "cluster")]
mod play;
mod scenario;
#[cfg(feature = "cluster")]
mod script;
mod sent;
#[cfg(feature = "cluster")]
mod site;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::catch_unwind;
use std::time::Duration;

use uzawa::{AgentId, Handle, Mailbox, Message, Row, SilencePolicy, Solution, Solver, Status};

use self::scenario::{Change, Scenario};
use self::sent::Sent;
use crate::support::auditor::audit;
use crate::support::central::{confirm, optimum};
use crate::support::ms;
use crate::support::part::{Parts, Term, problem};
use crate::support::random::Class;
use crate::support::tap::Tap;
use crate::support::trace::Trace;

/// The virtual time that a run is given once its faults have ended.
const AMPLE: Duration = Duration::from_secs(3600);

fn seeds(default: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("CAMPAIGN_SEEDS") else { return default };
    let range = |(from, to): (&str, &str)| Some(from.parse().ok()?..to.parse().ok()?);
    text.split_once("..").and_then(range).expect("CAMPAIGN_SEEDS is a range such as 0..10000")
}

/// The seeds asked for, or else the usual ones and the `rare`.
fn seeds_with(usual: Range<u64>, rare: &[u64]) -> impl Iterator<Item = u64> {
    seeds(usual).chain(rare.iter().copied().filter(|_| seeds(0..0).is_empty()))
}

#[test]
fn every_run_is_right_bounded_and_finishes() {
    let (mut failures, mut verdicts) = (Vec::new(), 0);
    // In seed 502068 an agent joins while a message of one that has left is on its way.
    // In 1211422 the last stage begins while two neighbours are stamps apart.
    // In 855410 and 1250008 a frozen term leaves a conflict that is within the tolerance.
    // In 1404369 the owners of a frozen agent that has settled update on and on.
    for seed in seeds_with(0..200, &[502_068, 1_211_422, 855_410, 1_250_008, 1_404_369]) {
        let outcome = catch_unwind(|| run(Scenario::draw(seed), seeds(0..200).count() == 1));
        match outcome.unwrap_or_else(|_| Err("a panic".into())) {
            Ok(count) => verdicts += count,
            Err(cause) => {
                eprintln!("seed {seed}: {cause}");
                failures.push(seed);
            }
        }
    }
    eprintln!("{} seeds, {verdicts} verdicts confirmed", seeds(0..200).count());
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
}

/// Here the changes race with the agents. It skips the class whose data may be infeasible.
#[test]
fn the_same_changes_settle_between_real_threads() {
    for seed in seeds(0..200).step_by(4) {
        let Scenario { parts, settings, changes, class, .. } = Scenario::draw(seed);
        if class == Class::Convex {
            continue;
        }
        let settings = settings.on_silence(SilencePolicy::Wait).threads(1 + seed as usize % 3);
        let handle = Solver::new(problem(&parts)).settings(settings).control(Mailbox::new());
        let (handle, mut world) = (handle.unwrap(), World::new(parts));
        for (at, change) in changes {
            world.apply(&handle, change).unwrap();
            world.judge(&handle.latest()).unwrap_or_else(|cause| panic!("seed {seed}: {cause}"));
            if at.as_millis() % 2 == 0 {
                assert_eq!(world.judge(&handle.wait_for(ms(60_000))), Ok(true), "seed {seed}");
            }
        }
        assert_eq!(world.judge(&handle.wait_for(ms(60_000))), Ok(true), "seed {seed}");
    }
}

/// Returns the number of verdicts confirmed.
fn run(scenario: Scenario, tell: bool) -> Result<usize, String> {
    let label = scenario.label();
    let (trace, bound) = (Trace::default(), scenario.bound);
    let mut solver = trace.follow(Solver::new(problem(&scenario.parts)));
    if tell {
        eprintln!("{scenario}");
        solver = solver.on_event(|event| eprintln!("{event}"));
    }
    let outcome = play(solver, scenario).and_then(|verdicts| {
        let breach = audit(&trace.take(), bound).breaches.into_iter().next();
        breach.map_or(Ok(verdicts), |breach| Err(format!("a bound broke: {breach:?}")))
    });
    outcome.map_err(|cause| format!("({label}) {cause}"))
}

fn play(solver: Solver, scenario: Scenario) -> Result<usize, String> {
    let Scenario { parts, settings, sim, changes, calm, controller, policy, .. } = scenario;
    let (solver, mut world) = (solver.settings(settings), World::new(parts));
    let sent = world.sent.clone();
    let sim = Tap(sim, move |message: &Message| {
        Some(message.clone()).inspect(|message| {
            if policy == SilencePolicy::Freeze {
                sent.note(message)
            }
        })
    });
    if !controller {
        let solution = solver.spawn(sim).map_err(|error| error.to_string())?.wait_for(calm + AMPLE);
        return if world.judge(&solution)? { Ok(1) } else { unfinished(&solution) };
    }

    let handle = solver.control(sim).map_err(|error| error.to_string())?;
    let (mut now, mut verdicts) = (Duration::ZERO, 0);
    for (at, change) in changes.into_iter().map(|(at, c)| (at, Some(c))).chain([(calm, None)]) {
        // The first verdict after a change is the likeliest to be stale.
        for wait in [Handle::wait_for, Handle::run_for] {
            if at > now {
                let solution = wait(&handle, at - now);
                now = solution.virtual_time().unwrap();
                let judged = world.judge(&solution).map_err(|cause| format!("{now:?}: {cause}"))?;
                verdicts += usize::from(judged);
            }
        }
        change.into_iter().try_for_each(|change| world.apply(&handle, change))?;
    }
    let solution = handle.wait_for(AMPLE);
    if solution.status() != Status::Solved || !solution.absent().is_empty() {
        return unfinished(&solution);
    }
    world.judge(&solution).map_err(|cause| format!("at the end: {cause}"))?;

    let (soon, later) = (handle.run_for(Duration::from_secs(20)), handle.run_for(calm));
    if later.messages() != soon.messages() || later.status() != Status::Solved {
        return Err(format!("it did not go quiet, and is {}", later.status()));
    }
    Ok(verdicts + 1)
}

fn unfinished(solution: &Solution) -> Result<usize, String> {
    let (status, updates) = (solution.status(), solution.updates_per_agent());
    let (message, absent) = (solution.message(), solution.absent());
    Err(format!("it ended {status} after {updates:.0} updates, without {absent:?}: {message}"))
}

/// The members and their data, as the application knows them.
struct World {
    parts: Parts,
    versions: BTreeMap<AgentId, u64>,
    sent: Sent,
}

impl World {
    fn new(parts: Parts) -> Self {
        Self { versions: parts.keys().map(|id| (*id, 0)).collect(), parts, sent: Sent::default() }
    }

    fn apply(&mut self, handle: &Handle, change: Change) -> Result<(), String> {
        let done = match change {
            Change::Leave(id) => {
                self.parts.remove(&id);
                handle.leave(id)
            }
            Change::Set(id, part) => {
                self.versions.entry(id).and_modify(|version| *version += 1).or_default();
                let agent = part.agent(id);
                match self.parts.insert(id, part) {
                    Some(_) => handle.replace(id, agent).map(drop),
                    None => handle.join(id, agent),
                }
            }
        };
        done.map_err(|error| error.to_string())
    }

    /// Confirms a verdict, and says whether there was one to confirm.
    fn judge(&self, solution: &Solution) -> Result<bool, String> {
        match solution.status() {
            Status::Solved => self.judge_solved(solution).map(|()| true),
            Status::Infeasible => match optimum(&self.as_seen(solution)?) {
                Some(cost) => Err(format!("it is infeasible, but a point costs {cost}")),
                None => Ok(true),
            },
            Status::LimitReached => Ok(false),
            _ => unfinished(solution).map(|_| false),
        }
    }

    fn judge_solved(&self, solution: &Solution) -> Result<(), String> {
        let parts = self.as_seen(solution)?;
        let listed: Vec<_> = solution.members().iter().map(|m| (m.agent(), m.version())).collect();
        let expected: Vec<_> = parts.keys().map(|id| (*id, self.versions[id])).collect();
        if listed != expected {
            let absent = solution.absent();
            return Err(format!("it holds for {listed:?}, not {expected:?}, without {absent:?}"));
        }
        confirm(&parts, solution)
    }

    /// The problem without the absent agents, and with the frozen ones' terms as constants. Those
    /// must be terms that they have really sent.
    fn as_seen(&self, solution: &Solution) -> Result<Parts, String> {
        let mut parts = self.parts.clone();
        for (id, _) in solution.absent() {
            parts.remove(id).ok_or(format!("agent {id} has left, but is listed as absent"))?;
        }
        let mut holders = BTreeMap::<Row, Vec<(AgentId, usize)>>::new();
        for (id, _) in solution.absent().iter().filter(|(_, p)| *p == SilencePolicy::Freeze) {
            let rows = || self.parts[id].terms.iter().map(|term| term.row);
            for row in rows().filter(|row| solution.agent(row.owner()).is_some()) {
                let place = rows().filter(|other| other.owner() == row.owner() && *other < row);
                holders.entry(row).or_default().push((*id, place.count()));
            }
        }
        for (row, holders) in holders {
            let Some(owner) = parts.get(&row.owner()) else { continue };
            let residual = solution.agent(row.owner()).unwrap().residuals()[owner.slot(row)];
            let terms = parts.iter().flat_map(|(id, part)| part.terms.iter().map(move |t| (id, t)));
            let at_point =
                |(id, term): (&AgentId, &Term)| term.at(solution.agent(*id).unwrap().x());
            let share =
                residual - terms.filter(|(_, term)| term.row == row).map(at_point).sum::<f64>();
            if !self.sent.adds_up(row.owner(), &holders, share) {
                return Err(format!("{row:?} counts {share} for {holders:?}, which never sent it"));
            }
            let owner = parts.get_mut(&row.owner()).unwrap();
            owner.terms.push(Term::affine(row, &vec![0.0; owner.variables.len()], share));
        }
        Ok(parts)
    }
}

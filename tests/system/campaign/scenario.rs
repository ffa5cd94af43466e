//! Everything that one seed of the campaign decides.

use std::fmt;
use std::time::Duration;

use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::{AgentId, Method, Settings, SilencePolicy, Sim};

use crate::support::part::{Part, Parts};
use crate::support::random::{self, Class};
use crate::support::{id, ms};

pub enum Change {
    /// New data for a member, or else a join.
    Set(AgentId, Part),
    Leave(AgentId),
}

pub struct Scenario {
    /// The first members.
    pub parts: Parts,
    pub class: Class,
    pub settings: Settings,
    pub sim: Sim,
    pub controller: bool,
    pub changes: Vec<(Duration, Change)>,
    /// By this time every fault has ended, and silent agents have been called back.
    pub calm: Duration,
    /// The bound on stamps. An iteration of `sync` takes two.
    pub bound: u64,
    method: Method,
    pub policy: SilencePolicy,
}

impl Scenario {
    pub fn draw(seed: u64) -> Self {
        let random = &mut Pcg64Mcg::seed_from_u64(seed);
        let (method, class, most, q) = match random.random_range(0..10) {
            0 => (Method::Paper, Class::Paper, 4, random.random_range(1..=3)),
            1 => (Method::Sync, Class::Paper, 6, 2),
            kind => {
                let class = if kind < 5 { Class::Paper } else { Class::Convex };
                (Method::Auto, class, 10, *[1, 2, 4, 8, 16, 32].choose(random).unwrap())
            }
        };
        let count = random.random_range(2..=most);
        let cast = random::parts(random, class, count);
        let policies = [SilencePolicy::Wait, SilencePolicy::Freeze, SilencePolicy::Drop];
        let policy = *policies.choose(random).unwrap();
        let settings = (Settings::new().method(method).q(q).on_silence(policy))
            .max_interval(ms(*[400, 1000].choose(random).unwrap()));

        // Faults fall within a span that is short, so that they collide, or long, so that they
        // meet a settled system.
        let span = *[30, 300, 3000, 10_000].choose(random).unwrap();
        let (sim, controller) = (network(random, seed), random.random_bool(0.8));
        let sim = faults(random, sim, count, span);
        let mut parts = cast.clone();
        let mut changes = Vec::new();
        if controller {
            let owns = |part: &Part| part.inequalities + part.equalities > 0;
            parts.retain(|_, part| owns(part) || random.random_bool(0.7));
            changes = draw_changes(random, class, &cast, parts.keys().copied().collect(), span);
        }
        let calm = ms(2 * span + 5000);
        Self {
            parts,
            class,
            settings,
            sim,
            controller,
            changes,
            calm,
            bound: q.into(),
            method,
            policy,
        }
    }

    pub fn label(&self) -> String {
        let kind = if self.controller { "controller" } else { "solve" };
        format!("{kind}, {}, Q = {}, {}", self.method, self.bound, self.policy)
    }
}

fn network(random: &mut Pcg64Mcg, seed: u64) -> Sim {
    let mut either = |most: f64| if random.random() { random.random_range(0.0..most) } else { 0.0 };
    let millis = |count: f64| Duration::from_secs_f64(count / 1e3);
    let least = either(3.0);
    Sim::new(seed)
        .loss(either(0.5))
        .burst_loss(either(0.2), 1.0 + either(4.0))
        .delay(millis(least)..=millis(least + either(5.0)))
        .reordering(either(0.2), ms(1)..=ms(20))
        .duplication(either(0.3))
        .clock_spread(1.0 + either(4.0))
        .compute_time(ms(0)..=millis(either(2.0)))
        .pauses(either(0.02), ms(1)..=ms(30))
}

fn faults(random: &mut Pcg64Mcg, mut sim: Sim, count: usize, span: u64) -> Sim {
    for _ in 0..random.random_range(0..=4) {
        let start = ms(random.random_range(0..=span));
        let end = start + ms(random.random_range(0..=span));
        let agent = id(random.random_range(0..count));
        sim = match random.random_range(0..3) {
            0 => sim.crash(start, agent).restart(end, agent),
            1 => sim.partition(start, [agent]).heal(end),
            _ => sim.partition(start, (0..count).map(id).filter(|_| random.random())).heal(end),
        };
    }
    sim
}

fn draw_changes(
    random: &mut Pcg64Mcg,
    class: Class,
    cast: &Parts,
    mut present: Vec<AgentId>,
    span: u64,
) -> Vec<(Duration, Change)> {
    let mut times: Vec<u64> =
        (0..random.random_range(0..=8)).map(|_| random.random_range(0..=span)).collect();
    times.sort_unstable();
    let (mut changes, mut spoilt, mut at) = (Vec::new(), Vec::new(), 0);
    for time in times {
        // Some changes come at the same instant as the one before.
        at = if random.random_bool(0.25) { at } else { time };
        let (agent, mut part) = cast.iter().choose(random).map(|(a, p)| (*a, p.clone())).unwrap();
        spoilt.retain(|(other, _)| *other != agent);
        if present.contains(&agent) && present.len() > 1 && random.random_bool(0.4) {
            present.retain(|other| *other != agent);
            changes.push((ms(at), Change::Leave(agent)));
            continue;
        }
        random::redraw(random, class, &mut part);
        if class == Class::Convex && part.inequalities > 0 && random.random_bool(0.2) {
            // No point can meet this row, until the data is mended at the end.
            spoilt.push((agent, part.clone()));
            part.terms[0].constant += 100.0;
        }
        present.retain(|other| *other != agent);
        present.push(agent);
        changes.push((ms(at), Change::Set(agent, part)));
    }
    changes.extend(spoilt.into_iter().map(|(agent, part)| (ms(span), Change::Set(agent, part))));
    changes
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n{:?}", self.label(), self.sim)?;
        let describe = |part: &Part| {
            let owners: Vec<_> = part.terms.iter().map(|term| term.row.owner().get()).collect();
            format!("{} variables, terms in rows of {owners:?}", part.variables.len())
        };
        for (id, part) in &self.parts {
            writeln!(f, "agent {id}: {}", describe(part))?;
        }
        self.changes.iter().try_for_each(|(at, change)| match change {
            Change::Set(id, part) => writeln!(f, "at {at:?}, agent {id}: {}", describe(part)),
            Change::Leave(id) => writeln!(f, "at {at:?}, agent {id} leaves"),
        })
    }
}

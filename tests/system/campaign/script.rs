//! Everything that one seed of the campaign of deployments decides.

use std::time::Duration;

use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::{AgentId, Backend, Deployment, Method, Row, Settings, SilencePolicy, Sim};

use crate::support::part::{Part, Parts, Term, Variable, number, problem};
use crate::support::random::{self, Class};
use crate::support::{id, ms};

pub struct Script {
    pub parts: Parts,
    pub deployment: Deployment,
    pub backend: Backend,
    pub controller: bool,
    pub steps: Vec<(Trigger, Act)>,
    pub label: String,
}

#[derive(Clone, Copy)]
pub enum Trigger {
    After(Duration),
    /// This long after some node hears a verdict, once so many others have.
    Verdict(i32, Duration),
}

/// A number is a node, counted from the one whose verdict was awaited.
#[derive(Debug)]
pub enum Act {
    Crash(usize),
    Restart(usize),
    Partition(Vec<usize>),
    Cut(usize, usize),
    Loss(f64),
    Disconnect(usize),
    RestartBroker,
    Save,
    LoseCheckpoint(usize),
    Drift(usize, f64),
    StepAhead(usize, Duration),
    StepBack(usize, Duration),
    Suspend(usize, Duration),
    FillDisk(usize),
    FreeDisk(usize),
    TearDisk(usize),
    CopyDisk(usize),
    RestoreDisk(usize),
    Replace(AgentId, Part),
    /// Ends the cuts and the loss, and restarts the nodes that are down.
    Mend,
}

impl Script {
    pub fn draw(seed: u64) -> Self {
        let random = &mut Pcg64Mcg::seed_from_u64(seed);
        let (method, class, most, q) = match random.random_range(0..20) {
            0 => (Method::Paper, Some(Class::Paper), 3, 1),
            1 => (Method::Sync, Some(Class::Paper), 4, 2),
            kind => {
                let class = [None, Some(Class::Paper), Some(Class::Convex)][kind % 3];
                (Method::Auto, class, 7, *[2, 4, 16, 16].choose(random).unwrap())
            }
        };
        let count = random.random_range(2..=most);
        let parts = class.map_or_else(|| tie(count), |class| random::parts(random, class, count));
        let nodes = random.random_range(2..=count.min(6));
        let policies =
            [SilencePolicy::Wait, SilencePolicy::Wait, SilencePolicy::Freeze, SilencePolicy::Drop];
        let policy = *policies.choose(random).unwrap();
        let settings = Settings::new().method(method).q(q).on_silence(policy);
        let mut hosts: Vec<_> = (0..count)
            .map(|at| if at < nodes { at } else { random.random_range(0..nodes) })
            .collect();
        hosts.shuffle(random);
        let deployment = Deployment::new(problem(&parts), nodes).settings(settings);
        let deployment =
            hosts.iter().enumerate().fold(deployment, |d, (at, node)| d.place(id(at), *node));

        let (by_broker, controller) = (random.random(), random.random());
        let sim = network(random, seed, by_broker);
        let kind = if controller { "controller" } else { "solve" };
        let label =
            format!("{kind}, {method}, Q = {q}, {policy}, broker {by_broker}, hosts {hosts:?}");
        let backend =
            if by_broker { Backend::simulated_mqtt(sim) } else { Backend::simulated_tcp(sim) };
        let changes = class.filter(|_| controller).map(|class| (class, &parts));
        let mut episodes: Vec<_> =
            (0..random.random_range(0..=4)).map(|_| episode(random, nodes, changes)).collect();
        if matches!(seed % 4, 1 | 2) {
            episodes.insert(random.random_range(0..=episodes.len()), host_episode(random, nodes));
        }
        let steps = episodes.into_iter().flatten().collect();
        Self { parts, deployment, backend, controller, steps, label }
    }
}

/// Agents that can each serve one demand at the same price, so that the optimum is not unique.
fn tie(count: usize) -> Parts {
    number((0..count).map(|at| Part {
        variables: vec![Variable { min: 0.0, max: 2.0 + at as f64, ..Variable::smooth(0.0, 1.0) }],
        equalities: usize::from(at == 0),
        terms: vec![Term::affine(
            Row::equality(id(0), 0),
            &[1.0],
            if at == 0 { -3.0 } else { 0.0 },
        )],
        ..Part::default()
    }))
}

pub fn network(random: &mut Pcg64Mcg, seed: u64, by_broker: bool) -> Sim {
    // A broker's quota allows a packet only every 11 ms, so faster devices would only wait.
    let unit = if by_broker { 8.0 } else { *[0.05, 1.0, 1.0, 10.0].choose(random).unwrap() };
    let millis = |count: f64| Duration::from_secs_f64(unit * count / 1e3);
    let mut either = |most: f64| if random.random() { random.random_range(0.0..most) } else { 0.0 };
    let least = either(2.0);
    Sim::new(seed)
        .period(millis(1.0))
        .loss(either(0.3))
        .burst_loss(either(0.1), 1.0 + either(12.0))
        .delay(millis(least)..=millis(least + either(2.0)))
        .reordering(either(0.1), millis(1.0)..=millis(10.0))
        .duplication(either(0.2))
        .clock_spread(1.0 + either(2.0))
}

/// A fault, and mostly its end.
fn episode(
    random: &mut Pcg64Mcg,
    nodes: usize,
    changes: Option<(Class, &Parts)>,
) -> Vec<(Trigger, Act)> {
    let span = |random: &mut Pcg64Mcg| {
        let most = *[0, 10, 100, 1000, 3000, 7000].choose(random).unwrap();
        Duration::from_micros(random.random_range(0..=1000 * most))
    };
    let trigger = match random.random_range(0..3) {
        0 => {
            Trigger::Verdict(random.random_range(0..2), ms(*[0, 0, 1, 10].choose(random).unwrap()))
        }
        _ => Trigger::After(span(random) / 4),
    };
    let (node, other) = (random.random_range(0..nodes), random.random_range(0..nodes));
    let year = Duration::from_secs(365 * 86_400);
    let acts = match random.random_range(0..12) {
        0 | 1 => vec![Act::Crash(node), Act::Restart(node)],
        2 => vec![Act::Save, Act::Crash(node), Act::Restart(node)],
        3 => vec![Act::Crash(node), Act::LoseCheckpoint(node), Act::Crash(other)],
        4 => vec![Act::Partition((0..nodes).filter(|_| random.random()).collect()), Act::Mend],
        5 => vec![Act::Cut(node, other), Act::Mend],
        6 => vec![Act::Cut(node, other), Act::Restart(other)],
        7 => vec![Act::Loss(*[0.5, 0.8, 1.0].choose(random).unwrap()), Act::Loss(0.1)],
        8 => vec![Act::Disconnect(node), Act::RestartBroker],
        9 => vec![Act::StepBack(node, year * random.random_range(0..80)), Act::Restart(node)],
        10 => vec![Act::Drift(node, random.random_range(-0.1..0.1)), Act::Restart(node)],
        _ => vec![
            Act::StepAhead(node, *[ms(900), year].choose(random).unwrap()),
            Act::Restart(other),
        ],
    };
    let change = changes.filter(|_| random.random()).map(|(class, parts)| {
        let (agent, mut part) = parts.iter().choose(random).map(|(a, p)| (*a, p.clone())).unwrap();
        random::redraw(random, class, &mut part);
        Act::Replace(agent, part)
    });
    let (mut acts, mut first) = (acts, Some(trigger));
    let place = random.random_range(0..=acts.len());
    acts.splice(place..place, change);
    acts.into_iter()
        .map(|act| (first.take().unwrap_or_else(|| Trigger::After(span(random))), act))
        .collect()
}

/// A fault of one host's disk or clock, and its end.
fn host_episode(random: &mut Pcg64Mcg, nodes: usize) -> Vec<(Trigger, Act)> {
    let node = random.random_range(0..nodes);
    let span = ms(*[10, 300, 2000, 7000].choose(random).unwrap());
    let acts = match random.random_range(0..4) {
        0 => vec![Act::Suspend(node, span), Act::Save],
        1 => vec![Act::FillDisk(node), Act::Restart(node), Act::FreeDisk(node)],
        2 => vec![Act::Save, Act::TearDisk(node), Act::Restart(node)],
        _ => vec![
            Act::Save,
            Act::CopyDisk(node),
            Act::Save,
            Act::RestoreDisk(node),
            Act::Restart(node),
        ],
    };
    let first = Trigger::After(ms(random.random_range(0..300)));
    [first].into_iter().chain(std::iter::repeat(Trigger::After(span))).zip(acts).collect()
}

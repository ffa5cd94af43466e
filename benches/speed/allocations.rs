//! Allocations in updates, told apart from those in checks.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::grid::{Case, DcOpf};
use uzawa::{
    Agent, AgentId, LocalOracle, Magnitude, Mailbox, OracleError, Problem, Proximal, Settings,
    Shape, families,
};

use crate::counting::{Meter, allocations};
use crate::measure::{Run, count, endless};
use crate::{Figures, Result, Row, Session};

/// A stretch with fewer calls than this may lie wholly within the messages of two checks.
const SHORTEST_STRETCH: usize = 60;

/// The count of allocations at each call of `minimise`, and `None` at each call of `cost`, which
/// no update makes and every check does. It has its room in advance.
type Log = Arc<Mutex<Vec<Option<u64>>>>;

/// An oracle that keeps a [`Log`]. The solver's own trace would allocate.
struct Probe(Box<dyn LocalOracle>, Log);

impl LocalOracle for Probe {
    fn minimise(
        &mut self,
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> std::result::Result<(), OracleError> {
        self.1.lock().unwrap().push(Some(allocations()));
        self.0.minimise(multipliers, proximal, x)
    }
    fn cost(&self, x: &[f64]) -> f64 {
        self.1.lock().unwrap().push(None);
        self.0.cost(x)
    }
    fn shape(&self) -> Shape {
        self.0.shape()
    }
    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        self.0.terms(x, terms);
    }
    fn strong_convexity(&self) -> f64 {
        self.0.strong_convexity()
    }
    fn lipschitz(&self, owner: AgentId) -> f64 {
        self.0.lipschitz(owner)
    }
    fn magnitudes(&self) -> Option<Vec<Magnitude>> {
        self.0.magnitudes()
    }
    fn variable_scales(&self) -> Option<Vec<f64>> {
        self.0.variable_scales()
    }
    fn row_scales(&self) -> Option<Vec<f64>> {
        self.0.row_scales()
    }
    fn curvature(&self, x: &[f64], curvature: &mut [f64]) {
        self.0.curvature(x, curvature);
    }
    fn cost_slopes(&self) -> Option<Vec<f64>> {
        self.0.cost_slopes()
    }
    fn term_sizes(&self, x: &[f64], sizes: &mut [f64]) {
        self.0.term_sizes(x, sizes);
    }
    fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        self.0.infimum(direction, reach)
    }
}

/// Solves with a probe in the first agent.
fn probed(problem: &Problem, settings: &Settings) -> Result<(Run, Vec<Option<u64>>)> {
    let log = Log::new(Mutex::new(Vec::with_capacity(1 << 17)));
    let mut watched = Problem::new();
    for (id, agent) in problem.agents() {
        let (inner, log) = (agent.clone(), log.clone());
        watched.add(match id.index() {
            0 => Agent::from_fn(agent.name(), move || Probe(inner.oracle(), log.clone())),
            _ => inner,
        });
    }
    let _meter = Meter::start();
    let run = Run::of(&watched, settings, Mailbox::new())?;
    Ok((run, std::mem::take(&mut *log.lock().unwrap())))
}

/// The allocations of the whole process between the first and the last of these calls.
fn made_during(calls: &[Option<u64>]) -> f64 {
    let counts = || calls.iter().flatten();
    counts().next_back().zip(counts().next()).map_or(0, |(last, first)| last - first) as f64
}

pub fn run(session: &mut Session) -> Result<Figures> {
    let budget = families::built_in("allocation").ok_or("no built-in allocation")?.problem()?;
    let grid = DcOpf::by_bus(&Case::ieee14()).problem();
    let (mut made, mut updates, mut amortised) = (0.0, 0.0, Vec::new());
    for (name, problem) in [("allocation", budget), ("ieee14", grid)] {
        // The supervisor's timer allocates at each tick, which is no part of an update.
        let (long, log) = probed(&problem, &endless().max_interval(Duration::from_secs(60)))?;
        let stretches = log.split(Option::is_none).filter(|calls| calls.len() >= SHORTEST_STRETCH);
        let before = updates;
        for calls in stretches {
            let middle = &calls[calls.len() / 4..calls.len() * 3 / 4];
            made += made_during(middle);
            updates += (middle.len() * problem.len()) as f64;
        }
        if updates == before {
            return Err(format!("the checks of {name} never came far enough apart").into());
        }
        let (short, short_log) = probed(&problem, &session.settings())?;
        amortised.push(format!(
            "`{name}`: {:.2} in a solve of {} updates an agent, {:.2} in a run of {}",
            made_during(&short_log) / short.updates,
            count(short.updates_per_agent),
            made_during(&log) / long.updates,
            count(long.updates_per_agent),
        ));
    }
    Ok(vec![
        Row::judged(
            "Allocations in updates between checks, on `mailbox`",
            "none",
            format!("{} in about {} updates", count(made), count(updates)),
            made == 0.0,
        ),
        Row::reported("Allocations per update, checks included", amortised.join("; ")),
    ]
    .into())
}

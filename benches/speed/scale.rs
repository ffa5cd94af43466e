//! Memory and the cost of an update among very many agents.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use uzawa::{
    Agent, AgentId, EventKind, LocalOracle, Mailbox, OracleError, Problem, Proximal, Settings,
    Shape, Solver,
};

use crate::counting::Meter;
use crate::measure::count;
use crate::{Figures, Result, Row, Session};

/// The updates per agent between which a run is timed.
const WINDOW: (f64, f64) = (10.0, 40.0);
const LONGEST: Duration = Duration::from_secs(100);

/// A cell of a torus. It wants `wish`, and shares a budget of 5 with its four neighbours.
#[derive(Clone)]
struct Cell {
    owners: [AgentId; 5],
    wish: f64,
}

impl LocalOracle for Cell {
    fn shape(&self) -> Shape {
        let rows = self.owners.map(|owner| uzawa::Row::inequality(owner, 0));
        Shape::new(1).inequalities(1).terms(rows)
    }

    fn minimise(
        &mut self,
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> std::result::Result<(), OracleError> {
        let (weight, centre) = (proximal.weights()[0], proximal.centre()[0]);
        x[0] =
            (2.0 * self.wish - multipliers.iter().sum::<f64>() + weight * centre) / (2.0 + weight);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (x[0] - self.wish).powi(2)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms.fill(x[0] - 1.0);
    }

    fn strong_convexity(&self) -> f64 {
        2.0
    }
}

fn torus(width: usize, height: usize) -> Problem {
    let id = |x, y| AgentId::new((y % height * width + x % width) as u32);
    let mut problem = Problem::new();
    for cell in 0..width * height {
        let (x, y) = (cell % width + width, cell / width + height);
        let owners = [id(x, y), id(x - 1, y), id(x + 1, y), id(x, y - 1), id(x, y + 1)];
        let wish = 0.5 + 0.25 * (cell * cell % 11) as f64;
        problem.add(Agent::new(format!("cell {cell}"), Cell { owners, wish }));
    }
    problem
}

/// Bytes are per agent, and leave out the oracle's own data.
struct Usage {
    agents: String,
    nanoseconds: f64,
    running: f64,
    peak: f64,
}

/// The oracle is held twice: at work, and as the copy from which a restart would rebuild it.
const ORACLE_BYTES: f64 = 2.0 * size_of::<Cell>() as f64;

/// Runs until the window has passed and this many checks have finished.
fn observe((width, height): (usize, usize), checks: usize) -> Result<Usage> {
    let (agents, checked) = ((width * height) as f64, Arc::new(AtomicUsize::new(0)));
    let (meter, counter, began) = (Meter::start(), checked.clone(), Instant::now());
    let handle = Solver::new(torus(width, height))
        .settings(Settings::new().tolerance(1e-13))
        .on_event(move |event| {
            counter
                .fetch_add(usize::from(matches!(event.kind(), EventKind::Checked { .. })), Relaxed);
        })
        .spawn(Mailbox::new())?;
    let (mut first, mut cost, mut live) = (None, None, 0.0_f64);
    let seconds = loop {
        match cost {
            Some(seconds) if checked.load(Relaxed) >= checks => break seconds,
            _ if began.elapsed() > LONGEST => {
                let each = handle.metrics().updates() as f64 / agents;
                return Err(format!("{agents} agents made only {each:.0} updates each").into());
            }
            _ => std::thread::sleep(Duration::from_secs_f64(2e-6 * agents)),
        }
        live = live.max(meter.live());
        let (updates, now) = (handle.metrics().updates() as f64, Instant::now());
        match first {
            None if updates >= WINDOW.0 * agents => first = Some((updates, now)),
            Some((before, then)) if cost.is_none() && updates >= WINDOW.1 * agents => {
                cost = Some((now - then).as_secs_f64() / (updates - before));
            }
            _ => {}
        }
    };
    let [running, peak] = [live, meter.peak()].map(|bytes| bytes / agents - ORACLE_BYTES);
    drop((handle.stop(), handle));
    // Its threads free the run after it has ended, which the next meter would count as a saving.
    while meter.live() > 0.01 * live {
        if began.elapsed() > 2 * LONGEST {
            return Err(format!("a run that has ended holds {} bytes", meter.live()).into());
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(Usage { agents: count(agents), nanoseconds: 1e9 * seconds, running, peak })
}

pub fn run(session: &mut Session) -> Result<Figures> {
    let few = observe(session.size((100, 100), (40, 25)), 2)?;
    let many = observe(session.size((400, 250), (100, 100)), 0)?;
    let bytes = format!(
        "{} running, {} at the peak; {} among {} over two whole checks. \
         The oracle adds {ORACLE_BYTES}",
        count(many.running),
        count(many.peak),
        count(few.running),
        few.agents,
    );
    let ratio = many.nanoseconds / few.nanoseconds;
    Ok(vec![
        Row::reported(&format!("Bytes per agent, {} agents of degree 4", many.agents), bytes),
        Row::judged(
            &format!("Cost of an update among {} against {}", many.agents, few.agents),
            "≤ 2×",
            format!("{ratio:.2}×: {:.0} ns against {:.0} ns", many.nanoseconds, few.nanoseconds),
            ratio <= 2.0,
        ),
    ]
    .into())
}

//! Timing, and how numbers are written.

use std::time::Instant;

use uzawa::{Problem, Settings, Solution, Solver, Status, Transport};

use crate::Result;

/// What the benchmarks keep of one solve.
#[derive(Clone, Copy)]
pub struct Run {
    pub status: Status,
    pub updates: f64,
    pub updates_per_agent: f64,
    pub seconds: f64,
    pub virtual_seconds: f64,
    pub objective: Option<f64>,
}

impl Run {
    pub fn new(solution: &Solution, seconds: f64) -> Self {
        Self {
            status: solution.status(),
            updates: solution.metrics().updates() as f64,
            updates_per_agent: solution.updates_per_agent(),
            seconds,
            virtual_seconds: solution.virtual_time().unwrap_or_default().as_secs_f64(),
            objective: solution.objective(),
        }
    }

    /// Solves, and times all of it: threads, set-up, updates and checks.
    pub fn of(problem: &Problem, settings: &Settings, transport: impl Transport) -> Result<Self> {
        let solver = Solver::new(problem.clone()).settings(settings.clone());
        let (solution, seconds) = timed(|| solver.solve(transport));
        Ok(Self::new(&solution?, seconds))
    }

    pub fn is_solved(&self) -> bool {
        self.status == Status::Solved
    }

    /// Agent updates a second.
    pub fn rate(&self) -> f64 {
        self.updates / self.seconds
    }
}

/// Settings under which `auto` never arrives. A tiny step changes the numbers, and not the work.
/// The run ends before the first quasi-Newton search, which takes no such steps.
pub fn endless() -> Settings {
    Settings::new().step_factor(1e-30).max_updates(990)
}

/// The result of `work`, and the seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let began = Instant::now();
    (work(), began.elapsed().as_secs_f64())
}

/// The medians of `times` samples of N figures. Figures that are compared share a sample, so that
/// they meet the same machine.
pub fn medians<const N: usize>(
    times: usize,
    mut sample: impl FnMut() -> Result<[f64; N]>,
) -> Result<[f64; N]> {
    let mut samples = (0..times).map(|_| sample()).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|at| {
        samples.sort_by(|a, b| a[at].total_cmp(&b[at]));
        samples[times / 2][at]
    }))
}

/// A whole number, with commas.
pub fn count(number: f64) -> String {
    let mut text = format!("{number:.0}");
    for at in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(at, ',');
    }
    text
}

pub fn time(seconds: f64) -> String {
    match seconds {
        ..0.01 => format!("{:.2} ms", seconds * 1e3),
        ..1.0 => format!("{:.0} ms", seconds * 1e3),
        _ => format!("{seconds:.1} s"),
    }
}

pub fn millions(rate: f64) -> String {
    format!("{:.2} million", rate / 1e6)
}

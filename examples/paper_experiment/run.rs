//! One simulated run, watched update by update.

use std::{
    error::Error,
    sync::{Arc, Mutex},
};

use uzawa::{Settings, Sim, Solver, Status, Update};

use crate::problems::Stated;

/// ‖x − x*‖ against the mean number of updates per agent.
pub struct Curve {
    pub points: Vec<(f64, f64)>,
    pub status: Status,
    /// The age in stamps of the oldest value that any update read.
    pub max_staleness: u64,
}

impl Curve {
    pub fn first(&self) -> f64 {
        self.points[0].1
    }

    pub fn last(&self) -> (f64, f64) {
        self.points[self.points.len() - 1]
    }

    /// The updates per agent after which the distance stayed below `share` of its first value.
    pub fn updates_to(&self, share: f64) -> Option<f64> {
        let above = self.points.iter().rposition(|point| point.1 >= share * self.first())?;
        self.points.get(above + 1).map(|point| point.0)
    }
}

/// Keeps each agent's distance from its part of the optimum. The agents never see it.
struct Observer {
    optimum: Vec<Vec<f64>>,
    squares: Vec<f64>,
    updates: f64,
    /// Each point is the worst distance since the one before, so that no oscillation is hidden.
    worst: f64,
    next_point: f64,
    points: Vec<(f64, f64)>,
}

impl Observer {
    fn see(&mut self, update: &Update) {
        let agent = update.agent().index();
        let errors = update.x().iter().zip(&self.optimum[agent]).map(|(x, best)| x - best);
        self.squares[agent] = errors.map(|error| error * error).sum();
        self.updates += 1.0 / self.squares.len() as f64;
        // This is NaN, which `max` ignores, until every agent has been seen.
        self.worst = self.worst.max(self.squares.iter().sum());
        if self.updates >= self.next_point && self.worst > 0.0 {
            self.points.push((self.updates, self.worst.sqrt()));
            (self.next_point, self.worst) = (1.04 * self.updates, 0.0);
        }
    }
}

/// Solves `stated` on `network`.
pub fn run(
    stated: &Stated,
    settings: Settings,
    network: Sim,
) -> Result<Curve, Box<dyn Error + Send + Sync>> {
    let problem = stated.model.problem()?;
    let central = stated.model.solve_centrally()?;
    let mut optimum = vec![Vec::new(); problem.len()];
    for &variable in &stated.variables {
        optimum[variable.agent().index()].push(central.value(variable).ok_or("no optimum")?);
    }
    let observer = Arc::new(Mutex::new(Observer {
        squares: vec![f64::NAN; optimum.len()],
        optimum,
        updates: 0.0,
        worst: 0.0,
        next_point: 0.0,
        points: Vec::new(),
    }));
    let watching = Arc::clone(&observer);
    let solution = Solver::new(problem)
        .settings(settings)
        .on_update(move |update| watching.lock().expect("no observer panics").see(update))
        .solve(network)?;

    let points = std::mem::take(&mut observer.lock().expect("no observer panics").points);
    if points.is_empty() {
        return Err(format!("no agent updated: {}", solution.message()).into());
    }
    let staleness = solution.metrics().agents().iter().map(|agent| agent.max_staleness());
    Ok(Curve { points, status: solution.status(), max_staleness: staleness.max().unwrap_or(0) })
}

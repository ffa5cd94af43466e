//! A grid follows a day of load in 96 steps, over a network that loses a fifth of all messages.
//!
//! `cargo run --release --example load_following [CASE.m]`

use std::error::Error;
use std::f64::consts::TAU;

use uzawa::grid::{Case, DcOpf};
use uzawa::{Sim, Solution, Solver, Status};

/// A bus's load as a part of its peak. Each bus has its own small swing about the daily curve.
fn demand(step: u32, bus: usize) -> f64 {
    let day = TAU * f64::from(step) / 96.0;
    0.8 - 0.12 * (day - 0.8).cos() - 0.05 * (2.0 * day - 1.5).cos()
        + 0.02 * (3.0 * day + bus as f64).sin()
}

/// Shows each settled step to `watch`. Returns the updates of the day, as a part of those that
/// solving each step from cold takes.
pub fn follow(
    case: &Case,
    mut watch: impl FnMut(u32, &DcOpf, &Solution),
) -> Result<f64, Box<dyn Error>> {
    let network = |seed| Sim::new(seed).loss(0.2);
    let mut grid = DcOpf::by_bus(case);
    let controller = Solver::new(grid.problem()).control(network(0))?;

    let mut cold_updates = 0;
    for step in 0..96 {
        for (index, bus) in case.buses().iter().enumerate() {
            if bus.in_service() && bus.load_mw() != 0.0 {
                let (id, agent) = grid.set_load(index, bus.load_mw() * demand(step, index))?;
                controller.replace(id, agent)?;
            }
        }
        let solution = controller.wait();
        if solution.status() != Status::Solved {
            return Err(format!("step {step}: {}", grid.explain(&solution)).into());
        }
        watch(step, &grid, &solution);

        let cold = Solver::new(grid.problem()).solve(network(step.into()))?;
        cold_updates += cold.metrics().updates();
    }
    Ok(controller.metrics().updates() as f64 / cold_updates as f64)
}

fn main() -> Result<(), Box<dyn Error>> {
    let case = std::env::args().nth(1).map_or_else(|| Ok(Case::ieee14()), Case::read)?;
    let ratio = follow(&case, |step, grid, solution| {
        let Some(result) = grid.result(solution) else { return };
        let (hour, minute) = (step / 4, step % 4 * 15);
        let output: f64 = result.dispatch_mw().iter().sum();
        println!("{hour:02}:{minute:02} {output:9.1} MW {:12.2} $/h", result.cost());
    })?;
    println!("Warm steps took {:.0}% of the updates of cold ones.", 100.0 * ratio);
    Ok(())
}

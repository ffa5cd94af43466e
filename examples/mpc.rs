//! Distributed MPC: one plan for two rooms that trade heat through a wall.

use uzawa::families::{LinearSystem, Mpc};
use uzawa::{Mailbox, Solver};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A state is a room's distance from its set temperature, and an input is its heating.
    let room = |name, error| LinearSystem::new(name, [[0.8]], [[0.5]], [error]).input_limit(1.0);
    let model = Mpc::new(4)
        .system(room("hall", -4.0))
        .system(room("office", 1.5))
        .coupling("hall", "office", [[0.1]])
        .coupling("office", "hall", [[0.1]])
        .model()?;

    let solution = Solver::new(model.problem()?).solve(Mailbox::new())?;
    println!("{}", solution.status());
    let answer = model.answer(&solution);
    for (name, value) in answer.variables() {
        println!("{name} = {value:.3}");
    }
    Ok(())
}

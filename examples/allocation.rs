//! Resource allocation: three teams share 100 cores.

use uzawa::families::Allocation;
use uzawa::{Mailbox, Solver};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = Allocation::new(100.0)
        .consumer("search", 60.0, 2.0, 20.0..=80.0)
        .consumer("billing", 30.0, 4.0, 10.0..=40.0)
        .consumer("research", 70.0, 1.0, 0.0..=100.0)
        .model()?;

    let solution = Solver::new(model.problem()?).solve(Mailbox::new())?;
    println!("{}", solution.status());
    let answer = model.answer(&solution);
    for (name, value) in answer.variables().chain(answer.prices()) {
        println!("{name} = {value:.3}");
    }
    Ok(())
}

//! Convex network flow: water reaches a town by a narrow pipe and by a detour.

use uzawa::families::NetworkFlow;
use uzawa::{Mailbox, Solver};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = NetworkFlow::new()
        .node("lake", 7.0)
        .node("village", -1.0)
        .node("town", -6.0)
        .arc("lake", "town", 3.0, 0.2, 1.0)
        .arc("lake", "village", 10.0, 0.3, 0.5)
        .arc("village", "town", 10.0, 0.3, 0.5)
        .model()?;

    let solution = Solver::new(model.problem()?).solve(Mailbox::new())?;
    println!("{}", solution.status());
    let answer = model.answer(&solution);
    for (name, value) in answer.variables().chain(answer.prices()) {
        println!("{name} = {value:.3}");
    }
    Ok(())
}

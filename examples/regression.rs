//! Cost-coupled consensus: three sites fit one sparse model without pooling their samples.

use uzawa::families::Regression;
use uzawa::{Mailbox, Solver};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = Regression::new(0.5)
        .site("north", [([1.0, 0.2, 0.0], 2.1), ([0.0, 0.5, 1.0], -0.9)])
        .site("middle", [([0.5, 1.0, 0.5], 0.5), ([1.0, -0.4, 1.0], 1.0)])
        .site("south", [([2.0, 0.3, -1.0], 4.9), ([-1.0, 0.8, 0.0], -2.0)])
        .link("north", "middle")
        .link("middle", "south")
        .model()?;

    let solution = Solver::new(model.problem()?).solve(Mailbox::new())?;
    println!("{}", solution.status());
    let answer = model.answer(&solution);
    for (name, value) in answer.variables() {
        println!("{name} = {value:.3}");
    }
    Ok(())
}

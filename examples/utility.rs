//! Network utility maximisation: a long flow and two short ones share two links fairly.

use uzawa::families::NetworkUtility;
use uzawa::{Mailbox, Solver};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = NetworkUtility::new()
        .link("uplink", 10.0)
        .link("backbone", 6.0)
        .flow("long", 1.0, ["uplink", "backbone"])
        .flow("near", 1.0, ["uplink"])
        .flow("far", 1.0, ["backbone"])
        .model()?;

    let solution = Solver::new(model.problem()?).solve(Mailbox::new())?;
    println!("{}", solution.status());
    let answer = model.answer(&solution);
    for (name, value) in answer.variables().chain(answer.prices()) {
        println!("{name} = {value:.3}");
    }
    Ok(())
}

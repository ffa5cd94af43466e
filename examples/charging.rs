//! EV charging: three cars want the cheap hours, and the transformer also carries their losses.

use uzawa::families::{Car, Charging};
use uzawa::{Mailbox, Solver};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = Charging::new([0.30, 0.12, 0.10, 0.25], 16.0)
        .car(Car::new("van", 22.0, 11.0).loss(0.01))
        .car(Car::new("taxi", 12.0, 11.0).loss(0.02).slots(0..3))
        .car(Car::new("compact", 8.0, 7.4).loss(0.02).slots(2..4))
        .model()?;

    let solution = Solver::new(model.problem()?).solve(Mailbox::new())?;
    println!("{}", solution.status());
    let answer = model.answer(&solution);
    for (name, value) in answer.variables().chain(answer.prices()) {
        println!("{name} = {value:.3}");
    }
    Ok(())
}

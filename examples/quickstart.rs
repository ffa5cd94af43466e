//! Three loads share a 12 kW feeder. Each keeps its own cost to itself.

use uzawa::{Expr, Mailbox, Model, Solver};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut model = Model::new();
    let mut load = Expr::default();
    for (name, wish, urgency) in [("boiler", 4.0, 1.0), ("oven", 3.0, 2.0), ("car", 11.0, 0.5)] {
        let agent = model.add_agent(name);
        let power = model.add_variable(agent, "power", 0.0..=11.0);
        model.add_cost(agent, urgency * (power - wish).square());
        load += power + 0.01 * power.square(); // with the cable's loss
    }
    model.add_constraint("feeder", load.at_most(12.0));

    let solution = Solver::new(model.problem()?).solve(Mailbox::new())?;
    println!("{} {}", solution.status(), solution.message());
    let answer = model.answer(&solution);
    for (name, value) in answer.variables().chain(answer.prices()) {
        println!("{name} = {value:.3}");
    }
    Ok(())
}

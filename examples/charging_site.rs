//! Cars arrive at and leave a charging site, and share its feeder without telling their needs.

use std::collections::BTreeMap;
use std::error::Error;

use uzawa::{Expr, Mailbox, Model, Solution, Solver, Transport};

/// Each car's name, its hours of arrival and departure, its charger's limit and its urgency.
const VISITS: [(&str, u32, u32, f64, f64); 6] = [
    ("van", 7, 12, 22.0, 6.0),
    ("taxi", 8, 10, 50.0, 12.0),
    ("compact", 8, 17, 7.4, 3.0),
    ("estate", 9, 15, 11.0, 4.0),
    ("pickup", 12, 16, 22.0, 8.0),
    ("taxi", 13, 14, 50.0, 15.0),
];

/// Runs one day, and shows each settled hour to `watch`.
pub fn serve(
    transport: impl Transport,
    mut watch: impl FnMut(u32, &Model, &Solution),
) -> Result<(), Box<dyn Error>> {
    let mut model = Model::new();
    let site = model.add_agent("site");
    let feeder = model.add_constraint("feeder", Expr::default().at_most(40.0).owner(site));
    let controller = Solver::new(model.problem()?).control(transport)?;

    let mut parked = BTreeMap::new();
    for hour in 7..17 {
        for (name, arrival, departure, limit, urgency) in VISITS {
            if hour == arrival {
                let car = model.add_agent(name);
                let power = model.add_variable(car, "power", 0.0..=limit);
                model.add_cost(car, 0.1 * power - urgency * power.ln());
                // The feeder also carries the losses in the car's cable.
                model.set_term(feeder, car, power + 0.002 * power.square());
                controller.join(car, model.agent(car)?)?;
                parked.insert(name, car);
            } else if hour == departure
                && let Some(car) = parked.remove(name)
            {
                model.remove_agent(car)?;
                controller.leave(car)?;
            }
        }
        if hour == 11 {
            model.set_right_side(feeder, 25.0);
            controller.replace(site, model.agent(site)?)?;
        }
        watch(hour, &model, &controller.wait());
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    serve(Mailbox::new(), |hour, model, solution| {
        let answer = model.answer(solution);
        let all = answer.prices().chain(answer.variables());
        let values: Vec<_> = all.map(|(name, value)| format!("{name} {value:.2}")).collect();
        println!("{hour:02}:00 {}: {}", solution.status(), values.join(", "));
    })
}

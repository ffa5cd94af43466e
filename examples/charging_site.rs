//! Cars arrive at and leave a charging site, and share its feeder without telling their needs.
//! The feeder is guarded, so the chargers never draw more than it carries.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{Expr, Mailbox, Model, SetPoint, Settings, Solution, Solver, Transport};

/// Each car's name, its hours of arrival and departure, its charger's limit and its urgency.
const VISITS: [(&str, u32, u32, f64, f64); 6] = [
    ("van", 7, 12, 22.0, 6.0),
    ("taxi", 8, 10, 50.0, 12.0),
    ("compact", 8, 17, 7.4, 3.0),
    ("estate", 9, 15, 11.0, 4.0),
    ("pickup", 12, 16, 22.0, 8.0),
    ("taxi", 13, 14, 50.0, 15.0),
];

/// Runs one day. It gives each set-point to `apply`, and shows each settled hour to `watch`.
pub fn serve(
    transport: impl Transport,
    apply: impl Fn(&SetPoint) + Send + Sync + 'static,
    mut watch: impl FnMut(u32, &Model, &Solution),
) -> Result<(), Box<dyn Error>> {
    let mut model = Model::new();
    let site = model.add_agent("site");
    let feeder =
        model.add_constraint("feeder", Expr::default().at_most(40.0).owner(site).guarded());
    // These chargers follow at once. Real ones take seconds, which the default allows for.
    let settings = Settings::new().settle_time(Duration::from_millis(50));
    let controller =
        Solver::new(model.problem()?).settings(settings).on_set_point(apply).control(transport)?;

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
        // After the verdict, the allowances take a moment to follow it.
        controller.wait();
        watch(hour, &model, &controller.run_for(Duration::from_millis(250)));
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let chargers = Arc::new(Mutex::new(BTreeMap::new()));
    let applied = chargers.clone();
    let apply = move |set_point: &SetPoint| {
        if let (Ok(mut chargers), [power]) = (applied.lock(), set_point.x()) {
            chargers.insert(set_point.agent(), format!("{} {power:.2} kW", set_point.name()));
        }
    };
    serve(Mailbox::new(), apply, |hour, model, solution| {
        let Ok(chargers) = chargers.lock() else { return };
        let parked: Vec<_> =
            model.agent_ids().filter_map(|id| chargers.get(&id).cloned()).collect();
        println!("{hour:02}:00 {}: {}", solution.status(), parked.join(", "));
    })
}

//! A day of model-predictive control, by the homes themselves and by one central planner.

use std::error::Error;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{Changes, Sim, Solution, Solver, Transport};

use super::plan::{Plan, Powers, State, name};
use super::street::{DAY, Street};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// What the homes did in each step, and what that cost them in all.
pub struct Day {
    pub steps: Vec<Vec<Powers>>,
    pub cost: f64,
}

/// The equipment, which follows each set-point as it comes.
#[derive(Default)]
struct Equipment {
    powers: Vec<Powers>,
    /// The most that the transformer has carried at any instant, either way.
    peak: f64,
}

/// Devices that take a turn every 50 ms, on a poor radio network.
pub fn network(seed: u64) -> Sim {
    let ms = Duration::from_millis;
    Sim::new(seed).loss(0.2).period(ms(50)).delay(ms(10)..=ms(60))
}

fn live(
    street: &Street,
    mut decide: impl FnMut(&Plan, usize) -> Outcome<Vec<Powers>>,
) -> Outcome<Day> {
    let (mut plan, mut day) = (Plan::new(street), Day { steps: Vec::new(), cost: 0.0 });
    let mut states: Vec<_> = street.homes.iter().map(State::new).collect();
    for step in 0..DAY {
        for (at, (home, state)) in street.homes.iter().zip(&states).enumerate() {
            plan.set(at, home, *state, step)?;
        }
        let powers = decide(&plan, step)?;
        for ((state, home), powers) in states.iter_mut().zip(&street.homes).zip(&powers) {
            day.cost += state.advance(home, step, *powers);
        }
        day.steps.push(powers);
    }
    Ok(day)
}

/// Each step has `deadline`, and the set-points then in force hold until the next. Also returns the
/// peak of the transformer, and the controller's last result.
pub fn distributed(
    street: &Street,
    transport: impl Transport,
    deadline: Duration,
) -> Outcome<(Day, f64, Solution)> {
    let powers = vec![Powers::default(); street.homes.len()];
    let equipment = Arc::new(Mutex::new(Equipment { powers, peak: 0.0 }));
    let (mut transport, mut controller) = (Some(transport), None);
    let day = live(street, |plan, step| {
        if let Some(transport) = transport.take() {
            let (equipment, homes) = (equipment.clone(), plan.homes.clone());
            // The simulated devices follow at once.
            let settings = uzawa::Settings::new().settle_time(Duration::from_millis(50));
            let solver =
                Solver::new(plan.model.problem()?).settings(settings).first_start().step(0);
            let solver = solver.on_set_point(move |set_point| {
                if let (Ok(at), Ok(mut all)) =
                    (homes.binary_search(&set_point.agent()), equipment.lock())
                {
                    all.powers[at] = Powers::of(set_point.x());
                    all.peak =
                        all.peak.max(all.powers.iter().map(|own| own.grid).sum::<f64>().abs());
                }
            });
            controller = Some(solver.control(transport)?);
        }
        let controller = controller.as_ref().ok_or("the controller has not started")?;
        if step > 0 {
            let mut changes = Changes::new().step(step as u64).shift(1);
            for &home in &plan.homes {
                changes = changes.replace(home, plan.model.agent(home)?);
            }
            controller.apply(changes)?;
        }
        controller.run_for(deadline);
        Ok(equipment.lock().map_err(|_| "a hook panicked")?.powers.clone())
    })?;
    let last = controller.ok_or("the day has no steps")?.wait_for(Duration::from_secs(600));
    let peak = equipment.lock().map_err(|_| "a hook panicked")?.peak;
    Ok((day, peak, last))
}

/// The same day, if one planner knew every home's data and had all the time that it needs.
pub fn central(street: &Street) -> Outcome<Day> {
    live(street, |plan, step| {
        let answer = plan.model.solve_centrally()?;
        let powers = |at: usize| {
            let [grid, battery, heat, car] =
                Powers::NAMES.map(|own| answer.value_of(&format!("{}.{own}[0]", name(at))));
            Some(Powers { grid: grid?, battery: battery?, heat: heat?, car: car? })
        };
        let all: Option<_> = (0..street.homes.len()).map(powers).collect();
        Ok(all.ok_or(format!("the central plan of step {step} is {}", answer.status()))?)
    })
}

//! Closed-loop MPC: three carts joined by springs come to rest, and each input is due by a deadline.

use std::error::Error;
use std::time::Duration;

use uzawa::families::{LinearSystem, Mpc};
use uzawa::{Changes, Model, ModelError, Settings, Sim, Solution, Solver, Transport};

const CARTS: [&str; 3] = ["left", "middle", "right"];
const SPRINGS: [(usize, usize); 4] = [(0, 1), (1, 0), (1, 2), (2, 1)];

/// The position and speed of each cart.
pub type State = [[f64; 2]; 3];

fn plan(state: &State) -> Result<Model, ModelError> {
    let mut mpc = Mpc::new(5);
    for (name, now) in CARTS.iter().zip(state) {
        let cart = LinearSystem::new(*name, [[1.0, 0.5], [-0.2, 0.8]], [[0.0], [0.5]], *now);
        mpc = mpc.system(cart.input_limit(0.5));
    }
    for (from, to) in SPRINGS {
        mpc = mpc.coupling(CARTS[from], CARTS[to], [[0.0, 0.0], [0.1, 0.0]]);
    }
    mpc.model()
}

/// The real carts, which have less friction than the plan believes.
fn plant(state: &State, forces: [f64; 3]) -> State {
    let mut next = [0, 1, 2].map(|cart| {
        let [position, speed] = state[cart];
        [position + 0.5 * speed, -0.2 * position + 0.85 * speed + 0.5 * forces[cart]]
    });
    for (from, to) in SPRINGS {
        next[to][1] += 0.1 * state[from][0];
    }
    next
}

/// Runs 16 steps, shows each to `watch`, and returns the last state.
pub fn steer(
    transport: impl Transport,
    deadline: Duration,
    mut watch: impl FnMut(&State, &Model, &Solution),
) -> Result<State, Box<dyn Error>> {
    let mut state = [[2.0, 0.0], [-0.5, 0.0], [-1.5, 0.0]];
    // The carts follow a force at once, and only those that are read at a deadline are applied.
    let solver = Solver::new(plan(&state)?.problem()?).confirm_later();
    let controller =
        solver.settings(Settings::new().settle_time(Duration::ZERO)).control(transport)?;
    for step in 0..16 {
        let model = plan(&state)?;
        let mut changes = Changes::new().step(step);
        for id in model.agent_ids() {
            changes = changes.replace(id, model.agent(id)?);
        }
        controller.apply(changes)?;
        watch(&state, &model, &controller.wait_for(deadline));

        // A set-point is of this step's data and keeps its cart's limits, solved or not.
        let set_points = controller.set_points();
        let forces = CARTS.map(|cart| {
            let force = model.find_variable(&format!("{cart}.u0[0]"))?;
            let own = set_points.iter().find(|own| own.agent() == force.agent())?;
            (own.step() == Some(step)).then(|| own.x()[force.index()])
        });
        let forces = forces.map(|force| force.unwrap_or(0.0));
        state = plant(&state, forces);
    }
    Ok(state)
}

fn main() -> Result<(), Box<dyn Error>> {
    let network = Sim::new(1).loss(0.2);
    steer(network, Duration::from_secs(1), |state, _, solution| {
        let (status, violation) = (solution.status(), solution.max_violation().unwrap_or(f64::NAN));
        println!(
            "positions {:6.3?}: {status}, violation {violation:.1e}",
            state.map(|cart| cart[0])
        );
    })?;
    Ok(())
}

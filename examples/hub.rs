//! A process that knows of the rest of the problem only one neighbour.
//!
//! A boiler and a heat pump run here. For six hours they share a feeder of 9 kW with a battery that
//! runs elsewhere and dials in: start `python3 examples/leaf.py` before or after this.

use uzawa::{AgentId, Model, Peer, Settings, Solution, Solver, Tcp};

/// The agent that owns the feeder's rows, one for each hour.
pub const OWNER: AgentId = AgentId::new(0);
const BATTERY: AgentId = AgentId::new(2);

/// Each load pays the square of what it falls short of its wish.
pub fn loads() -> Model {
    let mut model = Model::new();
    let wishes = [("boiler", [3., 4., 3., 5., 6., 3.]), ("heat pump", [4., 4., 5., 7., 7., 5.])];
    let [boiler, pump] = wishes.map(|(name, wishes)| {
        let agent = model.add_agent(name);
        let power = model.add_vector(agent, "power", wishes.len(), 0.0..);
        power.iter().zip(wishes).for_each(|(&x, wish)| model.add_cost(agent, (x - wish).square()));
        power
    });
    for (hour, (boiler, pump)) in boiler.into_iter().zip(pump).enumerate() {
        model.add_constraint(format!("feeder[{hour}]"), (boiler + pump).at_most(9.0).owner(OWNER));
    }
    model
}

/// Listens at `address` until the run has its verdict.
pub fn solve(
    model: &Model,
    settings: Settings,
    address: &str,
) -> Result<Solution, Box<dyn std::error::Error>> {
    let mut problem = model.problem()?;
    problem.remote_neighbour(OWNER, BATTERY);

    // Beyond loopback, add `.tls(credentials)`.
    let battery = Peer::new("battery").agents([BATTERY]);
    let tcp = Tcp::new("hub").problem("feeder").listen(address).peer(battery);
    Ok(Solver::new(problem).settings(settings.q(16)).solve(tcp)?)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:7400".into());
    let solution = solve(&loads(), Settings::new(), &address)?;
    println!("{}, at a cost of {:.3}", solution.status(), solution.objective().unwrap_or(f64::NAN));
    for agent in solution.agents() {
        println!("{} draws {:.3?} kW", agent.name(), agent.x());
    }
    Ok(())
}

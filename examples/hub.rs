//! A process with its own oracles, which knows of the rest of the problem only one neighbour.
//!
//! A boiler and a heat pump run here. They share a feeder of 9 kW with a car that runs elsewhere
//! and dials in: start `python3 examples/leaf.py` before or after this. The three wish for 3, 5
//! and 7 kW, so each gives up 2 and the cost is 12.

use uzawa::{
    Agent, AgentId, Error, LocalOracle, OracleError, Peer, Problem, Proximal, Row, Settings, Shape,
    Solution, Solver, Tcp,
};

const BOILER: AgentId = AgentId::new(0);
const CAR: AgentId = AgentId::new(2);

/// Draws x at a cost of (x − wish)². The owner of the feeder also knows its limit.
#[derive(Clone)]
struct Load {
    wish: f64,
    limit: Option<f64>,
}

impl LocalOracle for Load {
    fn shape(&self) -> Shape {
        Shape::new(1).inequalities(self.limit.iter().len()).term(Row::inequality(BOILER, 0))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let (weight, centre) = (near.weights()[0], near.centre()[0]);
        x[0] = ((2.0 * self.wish - y[0] + weight * centre) / (2.0 + weight)).max(0.0);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (x[0] - self.wish).powi(2)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0] - self.limit.unwrap_or(0.0);
    }
}

/// Listens at `address` until the run has its verdict.
pub fn solve(address: &str) -> Result<Solution, Error> {
    let mut problem = Problem::new();
    problem.insert(BOILER, Agent::new("boiler", Load { wish: 3.0, limit: Some(9.0) }));
    problem.add(Agent::new("heat pump", Load { wish: 5.0, limit: None }));
    problem.remote_neighbour(BOILER, CAR);

    // Beyond loopback, add `.tls(credentials)`.
    let tcp =
        Tcp::new("hub").problem("feeder").listen(address).peer(Peer::new("car").agents([CAR]));
    Solver::new(problem).settings(Settings::new().q(16)).solve(tcp)
}

fn main() -> Result<(), Error> {
    let solution = solve(&std::env::args().nth(1).unwrap_or("127.0.0.1:7400".into()))?;
    println!("{}, at a cost of {:.3}", solution.status(), solution.objective().unwrap_or(f64::NAN));
    for agent in solution.agents() {
        println!("{} draws {:.3} kW", agent.name(), agent.x()[0]);
    }
    Ok(())
}

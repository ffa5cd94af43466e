//! The checks that run real agents, on a problem whose answer is known.
//!
//! Agent i pays (x − i − 2)² and has a budget of 1, pooled in a row of agent 0. With n agents the
//! wishes exceed the pool by n(n + 1)/2, which they give up in equal parts.

use uzawa_core::{
    Agent, AgentId, Error, LocalOracle, OracleError, Problem, Proximal, Row, Shape, Solution,
    Solver, Status,
};

use super::rig::{Outcome, Rig};

const OWNER: AgentId = AgentId::new(0);

#[derive(Clone)]
struct Buyer(AgentId);

impl Buyer {
    fn agent(id: AgentId) -> Agent {
        Agent::new(format!("buyer {id}"), Self(id))
    }

    fn wish(&self) -> f64 {
        f64::from(self.0.get()) + 2.0
    }
}

impl LocalOracle for Buyer {
    fn shape(&self) -> Shape {
        Shape::new(1).inequalities(usize::from(self.0 == OWNER)).term(Row::inequality(OWNER, 0))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let (weight, centre) = (near.weights()[0], near.centre()[0]);
        x[0] = (2.0 * self.wish() - y[0] + weight * centre) / (2.0 + weight);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (x[0] - self.wish()).powi(2)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0] - 1.0;
    }

    fn strong_convexity(&self) -> f64 {
        2.0
    }
}

fn problem(rig: &Rig, host: usize) -> Problem {
    let mut problem = Problem::new();
    for id in rig.hosts[host].agents() {
        problem.insert(id, Buyer::agent(id));
        for other in (0..4).map(AgentId::new) {
            if rig.host_of(other) != host && (id == OWNER || other == OWNER) {
                problem.remote_neighbour(id, other);
            }
        }
    }
    problem
}

fn expect(solution: &Solution, agents: f64) -> Outcome {
    let optimum = agents * ((agents + 1.0) / 2.0).powi(2);
    match (solution.status(), solution.objective()) {
        (Status::Solved, Some(cost)) if (cost - optimum).abs() <= 1e-4 * optimum => Ok(()),
        (Status::Solved, cost) => Err(format!("the cost is {cost:?}, not {optimum}")),
        (status, _) => Err(format!("the run ended {status}: {}", solution.message())),
    }
}

fn text(error: Error) -> String {
    error.to_string()
}

pub(super) fn solves_a_problem(rig: &Rig) -> Outcome {
    let spawn = |host| Solver::new(problem(rig, host)).spawn(rig.transport(host));
    let runs: Vec<_> = (0..rig.hosts.len()).map(spawn).collect::<Result<_, _>>().map_err(text)?;
    let outcome = runs.iter().try_for_each(|run| expect(&run.wait_for(rig.patience), 4.0));
    runs.iter().for_each(|run| drop(run.stop()));
    outcome
}

pub(super) fn admits_an_agent_at_run_time(rig: &Rig) -> Outcome {
    let run = Solver::new(problem(rig, 0)).control(rig.transport(0)).map_err(text)?;
    expect(&run.wait_for(rig.patience), 4.0)?;
    let newcomer = AgentId::new(4);
    run.join(newcomer, Buyer::agent(newcomer)).map_err(text)?;
    let outcome = expect(&run.wait_for(rig.patience), 5.0);
    drop(run.stop());
    outcome
}

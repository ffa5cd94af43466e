//! A central solve of a model, as a reference for the distributed one.

use std::collections::BTreeMap;

use uzawa_core::{Row, Status};

use super::{Answer, Model, ModelError};
use crate::local::{AgentData, lift};
use crate::program::{Failure, Lifted, Program, ProgramSolver};

/// The whole model as one program.
pub(super) struct Whole {
    pub program: Program,
    /// For each agent, the place of its first variable and the rows of its local constraints.
    agents: Vec<(usize, Vec<usize>)>,
    shared: BTreeMap<Row, usize>,
}

impl Whole {
    pub fn new(agents: &[AgentData]) -> Self {
        let mut program = Program::default();
        let mut sums = BTreeMap::<Row, Lifted>::new();
        let agents = agents.iter().map(|data| {
            let places = data.add_to(&mut program);
            for term in &data.terms {
                let lifted = lift(&term.function, places.0, &mut program);
                let sum = sums.entry(term.row()).or_default();
                sum.constant += lifted.constant;
                sum.pieces.extend(lifted.pieces);
            }
            places
        });
        let agents = agents.collect();
        let add =
            |(row, sum): (Row, Lifted)| (row, program.row(row.kind(), sum.pieces, sum.constant));
        let shared = sums.into_iter().map(add).collect();
        Self { program, agents, shared }
    }
}

impl Model {
    /// Solves the whole model in one place with Clarabel, using no agent, oracle or message.
    ///
    /// The answer's status is `solved`, `infeasible` or `unbounded`.
    ///
    /// # Errors
    /// As [`problem`](Self::problem). Also if the model has a hand-written oracle, or Clarabel fails.
    pub fn solve_centrally(&self) -> Result<Answer, ModelError> {
        let agents = self.all_data()?;
        let whole = Whole::new(&agents);
        let mut rows: BTreeMap<&str, usize> = BTreeMap::new();
        for (data, (_, local)) in agents.iter().zip(&whole.agents) {
            rows.extend(
                data.rules.iter().map(|rule| rule.name.as_str()).zip(local.iter().copied()),
            );
        }
        rows.extend(
            self.all_stored().filter_map(|(_, s)| Some((s.name.as_str(), whole.shared[&s.row?]))),
        );

        let mut solver = ProgramSolver::new(&whole.program);
        match solver.solve(&whole.program.cost) {
            Ok(()) => {}
            Err(Failure::Unbounded) => return Ok(Answer::new(Status::Unbounded, None)),
            Err(Failure::Infeasible(conflict)) => {
                let mut answer = Answer::new(Status::Infeasible, None);
                let names = self.all_stored().map(|(_, stored)| &stored.name);
                let guilty = |name: &&String| conflict.binary_search(&rows[name.as_str()]).is_ok();
                answer.conflict = names.filter(guilty).cloned().collect();
                return Ok(answer);
            }
            Err(Failure::Numerical(cause)) => {
                return Err(ModelError::new("the central solve", format!("failed: {cause}")));
            }
        }
        let points = agents
            .iter()
            .zip(&whole.agents)
            .map(|(data, &(first, _))| (data.id, &solver.x()[first..]));
        let points: BTreeMap<_, _> = points.collect();
        let objective = agents.iter().map(|data| data.cost.value(points[&data.id])).sum();
        let mut answer = Answer::new(Status::Solved, Some(objective));
        for (variable, name) in self.named_variables() {
            answer.values.push(variable, name, points[&variable.agent][variable.index]);
        }
        for (id, stored) in self.all_stored() {
            answer.prices.push(
                id,
                stored.name.clone(),
                solver.multipliers()[rows[stored.name.as_str()]],
            );
        }
        Ok(answer)
    }
}

//! A central solve of a model, as a reference for the distributed one.

use std::collections::{BTreeMap, HashMap};

use uzawa_core::{Row, RowKind, Status};

use super::{Answer, Links, Model, ModelError};
use crate::local::{AgentData, Function, lift};
use crate::program::{Failure, Lifted, Program, ProgramSolver};

/// The share of its summands by which a constraint may be broken.
const TOLERANCE: f64 = 1e-9;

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
    /// The answer's status is `solved`, `infeasible` or `unbounded`, and each is checked: a point
    /// against the model's own functions and the optimality conditions, and the other two against
    /// a certificate.
    ///
    /// # Errors
    /// As [`problem`](Self::problem). Also if the model has a hand-written oracle or a variable
    /// that takes only some values, or if no answer passes its check.
    pub fn solve_centrally(&self) -> Result<Answer, ModelError> {
        if let Some(name) = self.any_discrete() {
            let cause = "takes only some values, and a central solve finds no such point";
            return Err(ModelError::at("variable", &name, cause));
        }
        if self.has_spans || !self.links.is_empty() {
            return self.lift(&Links::default(), false)?.solve_centrally();
        }
        let agents = self.all_data()?;
        let whole = Whole::new(&agents);
        let mut rows: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for (data, (_, local)) in agents.iter().zip(&whole.agents) {
            rows.extend(
                data.rules
                    .iter()
                    .map(|rule| rule.name.as_str())
                    .zip(local.iter().map(|row| vec![*row])),
            );
        }
        let cones = agents.iter().flat_map(|data| &data.cones).zip(whole.program.rows.len()..);
        rows.extend(cones.map(|(cone, place)| (cone.name.as_str(), vec![place])));
        for (_, stored) in self.all_stored() {
            rows.entry(&stored.name)
                .or_default()
                .extend(stored.rows().map(|row| whole.shared[&row]));
        }

        let mut solver = ProgramSolver::new(&whole.program);
        match solver.solve(&whole.program.cost) {
            Ok(()) => {}
            Err(Failure::Unbounded) => return Ok(Answer::new(Status::Unbounded, None)),
            Err(Failure::Infeasible(conflict)) => {
                let mut answer = Answer::new(Status::Infeasible, None);
                for stored in self.constraints.values() {
                    if rows[stored.name.as_str()]
                        .iter()
                        .any(|row| conflict.binary_search(row).is_ok())
                    {
                        self.blame(stored, &mut answer);
                    }
                }
                return Ok(answer);
            }
            Err(Failure::Numerical(cause)) => return Err(failed(cause)),
        }
        solver.confirm().map_err(failed)?;
        let noise: Vec<f64> = (0..solver.x().len()).map(|v| solver.noise(v)).collect();
        self.recheck(&agents, &whole, solver.x(), &noise).map_err(failed)?;
        let points = agents
            .iter()
            .zip(&whole.agents)
            .map(|(data, &(first, _))| (data.id, &solver.x()[first..]));
        let points: BTreeMap<_, _> = points.collect();
        let objective = agents.iter().map(|data| data.cost.value(points[&data.id])).sum();
        let mut answer = Answer::new(Status::Solved, Some(objective));
        self.fill_values(&mut answer, |agent| points.get(&agent).copied());
        let (mut cone_prices, mut first) = (HashMap::new(), whole.program.rows.len());
        for data in agents.iter().filter(|data| !data.cones.is_empty()) {
            cone_prices.insert(data.id, &solver.multipliers()[first..]);
            first += data.cones.iter().map(|cone| cone.arguments.len()).sum::<usize>();
        }
        self.fill_cone_prices(&mut answer, cone_prices);
        for (id, stored) in
            self.all_stored().filter(|(_, own)| own.cone().is_none() && own.origin().is_none())
        {
            answer.prices.push(
                id,
                stored.name.clone(),
                rows[stored.name.as_str()].iter().map(|row| solver.multipliers()[*row]).sum(),
            );
        }
        Ok(answer)
    }

    /// Checks a point of the whole program against the bounds and constraints as they were written.
    fn recheck(
        &self,
        agents: &[AgentData],
        whole: &Whole,
        x: &[f64],
        noise: &[f64],
    ) -> Result<(), String> {
        let broken = |name: &str, sum: Sum| {
            format!("its point breaks constraint {name:?} by {:.1e}", sum.value.abs())
        };
        let mut shared = BTreeMap::<Row, Sum>::new();
        for (data, &(first, _)) in agents.iter().zip(&whole.agents) {
            let (x, noise) = (&x[first..], &noise[first..]);
            for (declared, x) in data.variables.iter().zip(x) {
                if !(declared.lower()..=declared.upper()).contains(x) {
                    let name = declared.full_name(&data.name);
                    return Err(format!("its point is outside the bounds of {name:?}"));
                }
            }
            if !data.cost.value(x).is_finite() {
                return Err(format!("the cost of {:?} is not finite at its point", data.name));
            }
            for rule in &data.rules {
                let mut sum = Sum::default();
                sum.add(&rule.function, x, noise);
                if !sum.holds(rule.equality) {
                    return Err(broken(&rule.name, sum));
                }
            }
            for cone in &data.cones {
                let (value, size) = cone.violation(x);
                let sum = Sum { value, allowance: TOLERANCE * size + cone.noise(|v| noise[v]) };
                if !sum.holds(false) {
                    return Err(broken(&cone.name, sum));
                }
            }
            for term in &data.terms {
                shared.entry(term.row()).or_default().add(&term.function, x, noise);
            }
        }
        for (_, stored) in self.all_stored() {
            if let Some(row) =
                stored.rows().find(|row| !shared[row].holds(row.kind() == RowKind::Equality))
            {
                return Err(broken(&stored.name, shared[&row]));
            }
        }
        Ok(())
    }
}

fn failed(cause: String) -> ModelError {
    ModelError::new("the central solve", format!("failed: {cause}"))
}

/// A constraint's value, and how far from 0 it may be.
#[derive(Clone, Copy, Default)]
struct Sum {
    value: f64,
    allowance: f64,
}

impl Sum {
    fn add(&mut self, function: &Function, x: &[f64], noise: &[f64]) {
        let doubt = |v: usize| TOLERANCE * x[v].abs() + noise[v];
        self.value += function.value(x);
        self.allowance += TOLERANCE * function.constant.abs();
        for m in &function.monomials {
            let slope = m.linear.abs() + 2.0 * m.quadratic * x[m.variable].abs();
            self.allowance += slope * doubt(m.variable);
        }
        for atom in &function.atoms {
            let slopes = atom.inner.slopes.iter().map(|&(v, slope)| slope.abs() * doubt(v));
            let shift = slopes.sum::<f64>() + TOLERANCE * atom.inner.constant.abs();
            let inner = atom.inner.value(x).abs();
            let change = atom.curve.value(inner + shift) - atom.curve.value(inner);
            self.allowance += atom.weight * change.abs() + TOLERANCE * atom.value(x).abs();
        }
    }

    fn holds(self, equality: bool) -> bool {
        self.value <= self.allowance && (!equality || self.value >= -self.allowance)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_recheck_names_what_a_point_breaks() {
        let mut model = Model::new();
        let [a, b] = ["a", "b"].map(|name| model.add_agent(name));
        let [x, y] = [a, b].map(|agent| model.add_variable(agent, "x", 0.0..=1e12));
        model.add_constraint("near", (x - 1e-9).abs().at_most(1e-9));
        model.add_constraint("total", (x + y).equals(3e-9));
        let agents = model.all_data().unwrap();
        let whole = Whole::new(&agents);
        let recheck = |x: f64, y: f64| {
            // The variable that stands for the absolute value is 0, whatever that value is.
            let mut point = vec![0.0; whole.program.cost.len()];
            (point[whole.agents[0].0], point[whole.agents[1].0]) = (x, y);
            model.recheck(&agents, &whole, &point, &vec![0.0; point.len()])
        };
        assert_eq!(recheck(2e-9, 1e-9), Ok(()));
        assert!(recheck(3e-9, 0.0).unwrap_err().contains("\"near\""));
        assert!(recheck(1e-9, 1e-9).unwrap_err().contains("\"total\""));
        assert!(recheck(1e-9, -1.0).unwrap_err().contains("\"b.x\""));
    }
}

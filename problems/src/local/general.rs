//! The local problem of any modelled agent, lifted to a separable program.

use uzawa_core::{OracleError, Proximal};

use super::AgentData;
use super::failure::{empty_domain, unbounded};
use crate::program::{Failure, LocalSolver};

pub(super) struct General {
    pub solver: LocalSolver,
    /// The program's row for each local constraint, ascending.
    rows: Vec<usize>,
}

impl General {
    pub fn new(data: &AgentData) -> Self {
        let (coupled, rows) = data.coupled();
        Self { solver: LocalSolver::new(coupled), rows }
    }

    pub fn minimise(
        &mut self,
        data: &AgentData,
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        self.solver.minimise(multipliers, proximal, x).map_err(|failure| match failure {
            Failure::Infeasible(rows) => {
                let first_cone = self.solver.program().rows.len();
                let rule = |row: &usize| match row.checked_sub(first_cone) {
                    Some(cone) => Some(data.rules.len() + cone),
                    None => self.rows.binary_search(row).ok(),
                };
                empty_domain(data, &rows.iter().filter_map(rule).collect::<Vec<_>>())
            }
            Failure::Unbounded => unbounded(data, None),
            Failure::Numerical(cause) => OracleError::Inconclusive(format!(
                "its local problem was not solved: {cause}; bound its variables, or restate \
                 constraints that are nearly parallel"
            )),
        })?;
        if proximal.is_checked() && !data.cost.value(x).is_finite() {
            let cause = "its local problem was not solved: the point found has no finite cost";
            return Err(OracleError::Inconclusive(cause.into()));
        }
        Ok(())
    }

    /// Those of the model's own rules, and then of its own cones.
    pub fn prices(&self, data: &AgentData) -> Vec<f64> {
        let all = self.solver.inner().multipliers();
        let rules = self.rows.iter().zip(data.written_rules()).map(|(&row, _)| all[row]);
        let cones = data.cones.iter().filter(|cone| !cone.is_hidden).flat_map(|c| &c.arguments);
        let cones = all[self.solver.program().rows.len()..].iter().zip(cones);
        rules.chain(cones.map(|(z, _)| *z)).collect()
    }
}

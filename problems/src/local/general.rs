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
                let rules = rows.iter().filter_map(|row| self.rows.binary_search(row).ok());
                empty_domain(data, &rules.collect::<Vec<_>>())
            }
            Failure::Unbounded => unbounded(data, None),
            Failure::Numerical(cause) => OracleError::Inconclusive(format!(
                "its local problem was not solved: {cause}; bound its variables, or restate \
                 constraints that are nearly parallel"
            )),
        })
    }

    pub fn prices(&self) -> Vec<f64> {
        self.rows.iter().map(|&row| self.solver.inner().multipliers()[row]).collect()
    }
}

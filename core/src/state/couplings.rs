//! An agent's terms and rows, by the shared constraint that they belong to.

use std::sync::Arc;

use super::Local;
use crate::RowKind;

/// Along links a constraint has a copy at each agent. Copies that flows join are one *coupling*.
pub(crate) struct Couplings {
    pub of_term: Vec<usize>,
    pub names: Vec<Arc<str>>,
    pub is_inequality: Vec<bool>,
    /// Each flow's variable, the term that adds it, and the term that subtracts it.
    pub flows: Vec<[usize; 3]>,
    /// The other variables.
    pub variables: Vec<usize>,
}

impl Couplings {
    /// Those of the agent's own rows come first.
    pub fn new(local: &Local) -> Self {
        let (rows, flows) = (local.multipliers.len(), local.oracle.flows());
        let mut all = Vec::from_iter((0..rows).map(|at| {
            (local.shape.row_at(local.id, at), local.oracle.row_name(at).map(Arc::from))
        }));
        let mut known = vec![None; local.terms.len()];
        local.own_terms().for_each(|(term, row)| known[term] = Some(row));
        flows.iter().for_each(|&[_, own, other]| known[other] = known[own]);
        let mut of_term = Vec::new();
        for (term, row) in local.shape.term_rows().iter().enumerate() {
            of_term.push(known[term].unwrap_or_else(|| {
                all.push((*row, local.names.as_ref().map(|names| names.terms[term].clone())));
                all.len() - 1
            }));
        }
        let is_inequality = all.iter().map(|(row, _)| row.kind() == RowKind::Inequality).collect();
        let names = all.into_iter().map(|(row, name)| {
            let numbered = || format!("{} {} of agent {}", row.kind(), row.index(), row.owner());
            name.filter(|name| !name.is_empty()).unwrap_or_else(|| numbered().into())
        });
        let mut is_flow = vec![false; local.x.len()];
        flows.iter().for_each(|&[flow, ..]| is_flow[flow] = true);
        let variables = (0..is_flow.len()).filter(|at| !is_flow[*at]).collect();
        Self { of_term, names: names.collect(), is_inequality, flows, variables }
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }
}

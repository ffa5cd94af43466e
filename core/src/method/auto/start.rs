//! How `auto` starts, and starts again after a change.

use super::{Auto, RowSums, Term, Variable};
use crate::{
    Row, RowKind,
    state::{Link, Local, Stop, publish},
};

impl Auto {
    /// Starts each term at the price heard, with its present value as its share.
    pub(super) fn first_values(&mut self, local: &mut Local, links: &[Link]) {
        local.prices.fill(0.0);
        for &(term, row) in &local.own {
            local.prices[term as usize] = local.multipliers[row as usize];
        }
        for link in links.iter().filter(|link| link.heard.header.epoch >= self.first_epoch) {
            link.rows_heard().for_each(|(term, [y, _])| local.prices[term] = *y);
        }
        for ((state, price), term) in self.terms.iter_mut().zip(&local.prices).zip(&local.terms) {
            state.now = [*price, *term, *term];
            (state.average, state.answered) = (state.now, *price);
        }
        self.variables.iter_mut().zip(&local.x).for_each(|(variable, x)| variable.average = *x);
        self.mark(local);
    }

    pub(super) fn at_rest(local: &Local) -> Self {
        let state = |row: &Row| Term {
            inequality: row.kind() == RowKind::Inequality,
            own: row.owner() == local.id,
            open: true,
            ..Term::default()
        };
        let mut rows = vec![RowSums::default(); local.multipliers.len()];
        for &(term, row) in &local.own {
            rows[row as usize].own_term = Some(term);
        }
        Self {
            tuning: None,
            terms: local.shape.term_rows().iter().map(state).collect(),
            variables: vec![Variable::default(); local.x.len()].into(),
            rows: rows.into(),
            centre: local.x.clone(),
            factors: Box::default(),
            stage: None,
            stiffness: 1.0,
            age: 0.0,
            first_epoch: 0,
            stale_weights: true,
            nonlinear: local.shape.term_rows().iter().any(|row| row.kind() == RowKind::Inequality),
        }
    }

    /// Adapts to a change of the oracle, of the scales or of who is present. If the agent has no
    /// point yet, it starts from the point of its domain that is nearest to 0.
    pub(super) fn follow_change(
        &mut self,
        local: &mut Local,
        links: &mut [Link],
    ) -> Result<(), Stop> {
        self.variables.iter_mut().for_each(|variable| variable.load = 0.0);
        for magnitude in &local.magnitudes {
            let scale = local.term_scales[magnitude.term as usize];
            self.variables[magnitude.variable as usize].load += scale * magnitude.size;
        }
        if self.factors.len() != local.magnitudes.len() {
            self.factors = vec![1.0; local.magnitudes.len()].into();
        }
        for link in links.iter() {
            link.mine.iter().for_each(|term| self.terms[*term as usize].open = link.is_present());
        }
        if local.placed {
            local.oracle.terms(&local.x, &mut local.terms);
        } else {
            self.project(local)?;
        }
        self.terms.iter_mut().zip(&local.terms).for_each(|(state, term)| state.now[2] = *term);
        self.stale_weights = true;
        if !local.started {
            publish(local, links);
        }
        Ok(())
    }
}

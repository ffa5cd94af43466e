//! How `auto` starts, and starts again after a change.

use super::{Auto, Port, RowSums, Variable};
use crate::{
    Row, RowKind,
    agent::{Link, Local, Stop},
    method::publish,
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
        for ((port, price), term) in self.ports.iter_mut().zip(&local.prices).zip(&local.terms) {
            port.now = [*price, *term, *term];
            (port.average, port.answered) = (port.now, *price);
        }
        self.variables.iter_mut().zip(&local.x).for_each(|(variable, x)| variable.average = *x);
        self.started = true;
    }

    pub fn new(local: &Local) -> Self {
        let port = |row: &Row| Port {
            inequality: row.kind() == RowKind::Inequality,
            own: row.owner() == local.id,
            open: true,
            ..Port::default()
        };
        let mut rows = vec![RowSums::default(); local.multipliers.len()];
        for &(term, row) in &local.own {
            rows[row as usize].own_term = Some(term);
        }
        Self {
            tuning: None,
            ports: local.shape.term_rows().iter().map(port).collect(),
            variables: vec![Variable::default(); local.x.len()].into(),
            rows: rows.into(),
            centre: local.x.clone(),
            stiffness: 1.0,
            age: 0.0,
            first_epoch: 0,
            started: false,
            stale_weights: true,
            nonlinear: local.shape.term_rows().iter().any(|row| row.kind() == RowKind::Inequality),
        }
    }

    /// Forgets an iteration that ran away before `epoch`.
    pub fn abandon(&mut self, local: &Local, epoch: u64) {
        *self = Self { first_epoch: epoch, ..Self::new(local) };
    }

    /// Follows a change of the oracle, of the scales or of who is present.
    /// Unless a point is `placed`, starts from the one in the domain that is nearest to 0.
    pub fn negotiate(
        &mut self,
        local: &mut Local,
        links: &mut [Link],
        placed: bool,
    ) -> Result<(), Stop> {
        self.variables.iter_mut().for_each(|variable| variable.load = 0.0);
        for magnitude in &local.magnitudes {
            let scale = local.term_scales[magnitude.term as usize];
            self.variables[magnitude.variable as usize].load += scale * magnitude.size;
        }
        for link in links.iter() {
            link.mine.iter().for_each(|term| self.ports[*term as usize].open = link.is_present());
        }
        if placed {
            local.oracle.terms(&local.x, &mut local.terms);
        } else {
            self.project(local)?;
        }
        self.ports.iter_mut().zip(&local.terms).for_each(|(port, term)| port.now[2] = *term);
        self.stale_weights = true;
        if !self.started {
            publish(local, links);
        }
        Ok(())
    }
}

//! Writes the state of a link into a message.

use std::sync::Arc;

use super::{Link, Machine, Presence};
use crate::{
    Message, RowKind,
    wire::{Constants, Control, Header, ROW_WIDTH},
};

impl Machine {
    /// Overwrites `message` with the state of link `at`, which is then no longer due.
    #[inline]
    pub fn write(&mut self, at: usize, message: &mut Message) {
        let link = &self.links[at];
        if link.offer.is_none() && !link.is_acknowledged() && link.presence != Presence::Away {
            self.links[at].offer = Some(Arc::new(self.control(at)));
        }
        let link = &mut self.links[at];
        link.due = false;
        self.sequence += 1;
        message.header = Header {
            from: self.local.id,
            to: link.peer,
            incarnation: self.incarnation,
            sequence: self.sequence,
            epoch: self.checker.round().epoch,
            stamp: self.stamp,
            ack: (link.heard.header.incarnation, link.revisions.heard),
            split: (link.theirs.len() * ROW_WIDTH) as u32,
            started: self.local.started,
        };
        message.values.clear();
        message.values.reserve_exact(link.out.len());
        message.values.extend_from_slice(&link.out);
        message.control.clone_from(&link.offer);
    }

    /// Makes due again every message that a neighbour may still be waiting for.
    pub fn resend(&mut self) {
        let active = !(self.checker.is_over() || self.flags.leaving);
        for link in self.links.iter_mut().filter(|link| link.is_present()) {
            link.due |= active || !link.is_acknowledged();
        }
    }

    fn control(&self, at: usize) -> Control {
        let link = &self.links[at];
        let introduce = link.revisions.acked < link.revisions.constants;
        Control {
            revision: link.revisions.current,
            constants: introduce.then(|| Arc::new(self.constants(link))),
            leaving: self.flags.leaving,
            ..self.checker.control(at, link)
        }
    }

    fn constants(&self, link: &Link) -> Constants {
        let (local, settings) = (&self.local, &self.config.settings);
        let rows = |kind| {
            let rows = link.mine.iter().map(|term| local.shape.term_rows()[*term as usize]);
            rows.filter(|row| row.kind() == kind).map(|row| row.index() as u32).collect()
        };
        Constants {
            method: settings.method,
            q: settings.q,
            tolerance: Some(settings.tolerance),
            name: Some(local.name.clone()),
            names: (local.names.iter())
                .flat_map(|names| link.mine.iter().map(|term| names.terms[*term as usize].clone()))
                .collect(),
            leaf: false,
            owner: !local.multipliers.is_empty(),
            version: self.version,
            inequalities: rows(RowKind::Inequality),
            equalities: rows(RowKind::Equality),
            scales: link.theirs.iter().map(|row| local.row_scales[*row as usize]).collect(),
            lipschitz: self.config.needs.constants.then(|| local.thetas.announce(link.peer)),
        }
    }
}

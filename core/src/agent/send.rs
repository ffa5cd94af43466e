//! Writes the state of a link into a message.

use std::{sync::Arc, time::Duration};

use super::Machine;
use crate::{
    Message, Method, RowKind,
    state::{Link, Presence},
    wire::{Constants, Control, Header, ROW_WIDTH},
};

/// A link through a transport is packed if it has this many rows. With fewer, the header outweighs them.
const PACKED_FROM: usize = 8;

impl Machine {
    /// Whether a message is owed on link `at`.
    #[inline]
    pub fn is_due(&self, at: usize) -> bool {
        self.links[at].due
    }

    /// Overwrites `message` with the state of link `at`, which is then no longer due.
    #[inline]
    pub fn write(&mut self, at: usize, message: &mut Message, now: Duration) {
        let link = &self.links[at];
        if link.offer.is_none() && !link.is_acknowledged() && link.presence != Presence::Away {
            self.make_offer(at);
        }
        let link = &mut self.links[at];
        link.due = false;
        self.pace.on_send(at, link, self.stamp, now);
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
        if link.mine.len() + link.theirs.len() >= PACKED_FROM
            && self.pace.lossy_mean(at).is_some()
            && link.peer_is.is_some_and(|peer| !peer.leaf)
        {
            // What is proven to converge gets exact values.
            let exact = self.config.settings.method != Method::Auto || self.local.in_step;
            link.differences.get_or_insert_default().pack(&link.out, exact, message);
        } else {
            message.values.clone_from(&link.out);
            message.packed = None;
        }
        message.control.clone_from(&link.offer);
    }

    #[inline(never)]
    fn make_offer(&mut self, at: usize) {
        self.links[at].offer = Some(Arc::new(self.control(at)));
    }

    fn control(&self, at: usize) -> Control {
        let link = &self.links[at];
        let introduce = link.revisions.acked < link.revisions.constants;
        let (revision, guard) = (link.revisions.current, self.guard.as_ref());
        let (usage, grant) =
            (guard.and_then(|own| own.usage(at)), guard.and_then(|own| own.grant(at)));
        // A verdict lists all members, so a heartbeat must not repeat it.
        if link.revisions.acked >= link.revisions.whole
            && link.peer_is.is_some_and(|peer| !peer.leaf)
        {
            return Control { revision, usage, grant, partial: true, ..Control::default() };
        }
        Control {
            revision,
            constants: introduce.then(|| self.introduction(at)),
            leaving: self.is_leaving(),
            usage,
            grant,
            published: self.rule.offer(link.peer),
            ..self.checker.control(at, link)
        }
    }

    /// All links are introduced at once, so those that say the same share it.
    fn introduction(&self, at: usize) -> Arc<Constants> {
        let constants = self.constants(&self.links[at]);
        let last = self.links[..at].last().and_then(|link| link.offer.as_ref()?.constants.as_ref());
        last.filter(|last| ***last == constants).cloned().unwrap_or_else(|| Arc::new(constants))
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
            lipschitz: self
                .config
                .needs
                .constants
                .then(|| Box::new(local.thetas.announce(link.peer))),
        }
    }
}

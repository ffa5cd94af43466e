//! Takes in a message, or says why not.

use std::{sync::Arc, time::Duration};

use super::Machine;
use crate::{
    EventKind, Message, Method,
    state::{Gate, Link, Notice, Presence, Role, match_rows, outrank, rematch},
    wire::{Constants, Control, ROW_WIDTH, TERM_WIDTH},
};

/// Why a message was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
enum Refusal {
    #[error("it holds a number that is not finite, or out of range")]
    Number,
    #[error("its length does not fit the rows that the two agents share")]
    Length,
    #[error("it names a row that the receiver does not own")]
    Row,
    #[error("its stamp is more than Q ahead")]
    Stamp,
    #[error("its sender runs method `{}` with Q = {}, not `{}` with Q = {}", .0.0, .0.1, .1.0, .1.1)]
    Settings((Method, u32), (Method, u32)),
}

impl Machine {
    /// Takes what is needed out of `message`, which came on link `at`. Returns whether it was sound.
    #[inline]
    pub fn receive(&mut self, at: usize, message: &mut Message, now: Duration) -> bool {
        if self.is_routine(&self.links[at], message) {
            self.store(at, message);
            return true;
        }
        self.accept(at, message, now).map_err(|refusal| self.complain(at, refusal)).is_ok()
    }

    /// Whether `message` is sound, and brings nothing but the next values. Most do.
    #[inline]
    fn is_routine(&self, link: &Link, message: &Message) -> bool {
        let (old, new) = (&link.heard.header, &message.header);
        message.control.is_none()
            && message.packed.is_none()
            && link.peer_is.is_some()
            && link.is_present()
            && new.sequence > old.sequence
            && (new.incarnation, new.epoch, new.split) == (old.incarnation, old.epoch, old.split)
            && new.ack == (self.incarnation, link.revisions.acked)
            && new.stamp <= Gate::LARGEST.min(self.stamp + self.config.gate.lead())
            && message.terms().len() == link.theirs.len() * TERM_WIDTH
            && has_sound_values(message)
    }

    #[cold]
    fn complain(&mut self, at: usize, refusal: Refusal) {
        let link = &mut self.links[at];
        if !std::mem::replace(&mut link.complained, true) {
            let (id, name, peer) = (self.local.id, &self.local.name, link.peer);
            let message =
                format!("agent {id} dropped a message from agent {peer} to {name:?}: {refusal}");
            self.notices.push(Notice::Event(EventKind::Network { message }));
        }
    }

    #[inline(never)]
    fn accept(&mut self, at: usize, message: &mut Message, now: Duration) -> Result<(), Refusal> {
        let link = &mut self.links[at];
        let (old, new) = (link.heard.header, message.header);
        let known = link.peer_is.is_some();
        if known && (new.incarnation, new.sequence) <= (old.incarnation, old.sequence) {
            // Its sender may have restarted with its clock set back, and is told what to exceed.
            let introduces = message.control.as_ref().is_some_and(|c| c.constants.is_some());
            link.due |= new.incarnation < old.incarnation || introduces;
            return Ok(());
        }
        if new.ack > (self.incarnation, link.revisions.current) && new.ack.0 < Gate::LARGEST / 2 {
            self.incarnation = outrank(self.incarnation, new.ack.0);
            self.links.iter_mut().for_each(Link::revise_constants);
            self.begin_epoch();
        }
        let link = &mut self.links[at];
        if let Some(packed) = message.packed.take() {
            let differences = link.differences.get_or_insert_default();
            if differences.unpack(&packed, self.incarnation, message).is_none() {
                // It counts as lost. Its sender is told what this agent has.
                link.due = true;
                return if packed.base == 0 { Err(Refusal::Length) } else { Ok(()) };
            }
        }
        let link = &self.links[at];
        let stranger = !known || new.incarnation != old.incarnation;
        let control =
            message.control.as_deref().filter(|c| stranger || c.revision > link.revisions.heard);
        let constants = control.and_then(|control| control.constants.as_deref());
        if stranger && constants.is_none() {
            // It is meant for an earlier incarnation of this agent, and will be followed by more.
            // The answer to a farewell is not.
            if self.is_leaving() {
                self.acknowledge(at, new.ack, now);
            }
            return Ok(());
        }

        if !has_sound_values(message) || new.stamp.max(new.epoch).max(new.ack.0) > Gate::LARGEST {
            return Err(Refusal::Number);
        }
        if !stranger && new.epoch <= old.epoch && new.stamp > self.stamp + self.config.gate.lead() {
            return Err(Refusal::Stamp);
        }
        let theirs =
            constants.map_or(link.theirs.len(), |c| c.inequalities.len() + c.equalities.len());
        if message.terms().len() != theirs * TERM_WIDTH
            || !fits(message.rows(), link.mine.len() * ROW_WIDTH)
        {
            return Err(Refusal::Length);
        }
        if let Some(control) = control {
            self.receive_control(at, control, theirs, stranger)?;
            control.published.iter().for_each(|own| self.rule.hear(new.from, own));
            if !control.partial {
                self.links[at].control.clone_from(&message.control);
            }
            if let Some((guard, control)) = self.guard.as_mut().zip(message.control.as_ref()) {
                guard.hear(at, control);
            }
        }

        if stranger {
            self.pace.trip(at).into_iter().for_each(|trip| trip.meet(now));
        }
        self.acknowledge(at, new.ack, now);
        self.links[at].due |= message.control.take().is_some();
        self.pending.negotiation |= new.split < old.split;
        self.store(at, message);
        if matches!(self.links[at].presence, Presence::Absent(_)) {
            self.set_presence(at, Presence::Present);
        }
        Ok(())
    }

    /// Keeps the header and the values of a sound message.
    #[inline]
    fn store(&mut self, at: usize, message: &Message) {
        let (link, new) = (&mut self.links[at], &message.header);
        if new.stamp != link.heard.header.stamp {
            (self.pending.update, link.answers) = (true, 0);
        }
        link.heard.copy_from(message);
        if let Some((_, horizon)) = self.shifted.as_deref().filter(|last| new.epoch <= last.0) {
            link.shift_heard(horizon);
        }
        (link.silence, link.complained) = (0, false);
        self.pending.round |= self.pending.negotiation;
    }

    #[inline]
    fn acknowledge(&mut self, at: usize, (incarnation, revision): (u64, u64), now: Duration) {
        let link = &mut self.links[at];
        if incarnation == self.incarnation && revision > link.revisions.acked {
            link.revisions.acked = revision.min(link.revisions.current);
            if link.is_acknowledged() {
                link.offer = None;
            }
            if let Some(trip) = self.pace.trip(at) {
                trip.acknowledge(revision, now, &self.config);
            }
        }
    }

    fn receive_control(
        &mut self,
        at: usize,
        control: &Control,
        theirs: usize,
        stranger: bool,
    ) -> Result<(), Refusal> {
        let link = &self.links[at];
        let usage = control.usage.as_deref();
        if !control.is_sound(Gate::LARGEST) || usage.is_some_and(|usage| !usage.is_sound(theirs)) {
            return Err(Refusal::Number);
        }
        if !fits(&control.frozen, 2 * link.mine.len()) || !fits(&control.checked, 2 * theirs) {
            return Err(Refusal::Length);
        }
        if control.intervals.as_deref().is_some_and(|intervals| {
            !fits(&intervals.limits, link.mine.len()) || !fits(&intervals.ranges, theirs)
        }) {
            return Err(Refusal::Length);
        }
        let restarted = stranger && link.peer_is.is_some();
        if let Some(constants) = &control.constants {
            self.receive_constants(at, constants)?;
        }
        let link = &mut self.links[at];
        link.revisions.heard = control.revision;
        if stranger {
            // A new incarnation has heard nothing from this agent.
            link.revise_constants();
            self.pending.negotiation = true;
        }
        self.pending.epoch |= restarted;
        self.pending.round = true;
        if control.leaving {
            self.set_presence(at, Presence::Away);
        } else if stranger {
            self.set_presence(at, Presence::Present);
        }
        Ok(())
    }

    fn receive_constants(&mut self, at: usize, constants: &Arc<Constants>) -> Result<(), Refusal> {
        let (link, local, settings) = (&mut self.links[at], &mut self.local, &self.config.settings);
        let (theirs, ours) = ((constants.method, constants.q), (settings.method, settings.q));
        if theirs != ours {
            return Err(Refusal::Settings(theirs, ours));
        }
        if constants.lipschitz.is_some() != self.config.needs.constants {
            return Err(Refusal::Number);
        }
        if !fits(&constants.scales, link.mine.len()) {
            return Err(Refusal::Length);
        }
        rematch(link, match_rows(local, constants).ok_or(Refusal::Row)?, local);
        // A leaf cannot begin an epoch when its data changes, so its neighbour does.
        let Constants { leaf, owner, version, .. } = **constants;
        self.pending.epoch |=
            leaf && link.claims.as_ref().is_some_and(|old| old.version != version);
        let differs = constants.tolerance.is_some_and(|theirs| theirs != settings.tolerance);
        let is_needed = differs || !constants.names.is_empty() || constants.lipschitz.is_some();
        link.claims = (leaf || is_needed).then(|| constants.clone());
        for (term, scale) in link.mine.iter().zip(&constants.scales) {
            local.term_scales[*term as usize] = *scale;
            link.scaled = true;
        }
        if let Some(name) = constants.name.as_ref().filter(|_| link.peer_is.is_none()) {
            self.notices.extend(self.pace.trip(at).map(|_| Notice::Name(link.peer, name.clone())));
        }
        link.peer_is = Some(Role { leaf, owner });
        self.pending.negotiation = true;
        Ok(())
    }
}

/// Whether every number is finite, and no compliance is negative.
#[inline(always)]
fn has_sound_values(message: &Message) -> bool {
    let terms = message.terms().as_chunks::<TERM_WIDTH>().0;
    message.values.iter().all(|value| value.is_finite())
        && terms.iter().all(|[.., compliance]| *compliance >= 0.0)
}

/// A part is either whole or not yet there.
#[inline]
fn fits<T>(part: &[T], length: usize) -> bool {
    part.is_empty() || part.len() == length
}

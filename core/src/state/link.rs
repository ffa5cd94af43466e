//! One agent's view of one neighbour.

use std::{collections::BTreeMap, sync::Arc};

use smallvec::SmallVec;

use super::differences::Differences;
use crate::{
    AgentId, Horizon, Message, SilencePolicy,
    oracle::shift,
    wire::{Constants, Control, Header, ROW_WIDTH, RoundId, TERM_WIDTH, Values},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Presence {
    /// In the gate and the tree.
    Present,
    /// Silent, and frozen or dropped until it is heard again.
    Absent(SilencePolicy),
    /// It has left, or has not yet joined.
    Away,
}

/// Some of an agent's terms or rows.
pub(crate) type Places = SmallVec<[u32; 4]>;

pub(crate) struct Link {
    pub peer: AgentId,
    pub presence: Presence,
    /// This agent's terms in the peer's rows, in the order of those rows.
    pub mine: Places,
    /// This agent's rows in which the peer has terms.
    pub theirs: Places,
    pub heard: Received,
    /// The newest control accepted, for as long as its round needs it.
    pub control: Option<Arc<Control>>,
    /// The peer's constants, once they have been heard.
    pub peer_is: Option<Role>,
    /// Those constants, if they are a leaf's, name rows, bound slopes, or differ from this agent's.
    pub claims: Option<Arc<Constants>>,
    /// Whether the scales of the peer's rows have been heard.
    pub scaled: bool,
    /// The values to send: the rows part, then the terms part.
    pub out: Values,
    /// Present once its values have gone packed, in either direction.
    pub differences: Option<Box<Differences>>,
    /// How many updates have answered the peer's newest values.
    pub answers: u8,
    /// The control to send, built when it is first needed.
    pub offer: Option<Arc<Control>>,
    pub revisions: Revisions,
    /// Whether a message is owed.
    pub due: bool,
    /// Whether all that the peer has yet to acknowledge is the renewal of a lease, which can wait.
    pub is_unhurried: bool,
    /// Whether the last one is to be repeated, unless the next step has a new one.
    pub overdue: bool,
    /// The supervisor's ticks since the peer was last heard.
    pub silence: u32,
    /// Whether a dropped message has been reported since the last good one.
    pub complained: bool,
}

/// What is kept of the newest message accepted.
#[derive(Default)]
pub(crate) struct Received {
    pub header: Position,
    pub values: Values,
}

/// The parts of a message's header that are about its sender's values.
#[derive(Clone, Copy, Default)]
pub(crate) struct Position {
    pub incarnation: u64,
    pub sequence: u64,
    pub epoch: u64,
    pub stamp: u64,
    pub split: u32,
    pub started: bool,
}

impl Received {
    #[inline]
    pub fn copy_from(&mut self, message: &Message) {
        let Header { incarnation, sequence, epoch, stamp, split, started, .. } = message.header;
        self.header = Position { incarnation, sequence, epoch, stamp, split, started };
        self.values.clone_from(&message.values);
    }

    #[inline]
    fn rows(&self) -> &[f64] {
        &self.values[..self.header.split as usize]
    }

    #[inline]
    fn terms(&self) -> &[f64] {
        &self.values[self.header.split as usize..]
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Role {
    pub leaf: bool,
    pub owner: bool,
}

pub(crate) struct Revisions {
    /// Of this agent's control.
    pub current: u64,
    /// The one in which this agent's constants last changed.
    pub constants: u64,
    /// The one in which anything but its usage or its grant last changed.
    pub whole: u64,
    /// The newest one that the peer has acknowledged.
    pub acked: u64,
    /// Of the peer's control.
    pub heard: u64,
}

impl Link {
    pub fn new(peer: AgentId, presence: Presence, mine: Places) -> Self {
        Self {
            peer,
            presence,
            out: std::iter::repeat_n(0.0, mine.len() * TERM_WIDTH).collect(),
            scaled: mine.is_empty(),
            mine,
            theirs: Places::default(),
            heard: Received::default(),
            control: None,
            peer_is: None,
            claims: None,
            differences: None,
            answers: 0,
            offer: None,
            revisions: Revisions { current: 1, constants: 1, whole: 1, acked: 0, heard: 0 },
            due: presence == Presence::Present,
            is_unhurried: false,
            overdue: false,
            silence: 0,
            complained: false,
        }
    }

    /// Whether the peer takes part: it has not left, and is neither frozen nor dropped.
    #[inline]
    pub fn is_present(&self) -> bool {
        self.presence == Presence::Present
    }

    /// Whether everything that an update reads has been heard.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.peer_is.is_some()
            && self.scaled
            && self.heard.rows().len() == self.mine.len() * ROW_WIDTH
    }

    /// Whether the peer's terms count, be it live or frozen.
    #[inline]
    pub fn contributes(&self) -> bool {
        matches!(self.presence, Presence::Present | Presence::Absent(SilencePolicy::Freeze))
    }

    #[inline]
    pub fn is_acknowledged(&self) -> bool {
        self.revisions.acked >= self.revisions.current
    }

    /// The peer's control, if it is in this round.
    #[inline]
    pub fn in_round(&self, round: RoundId) -> Option<&Control> {
        let control = self.control.as_deref()?;
        (control.directive.as_ref()?.round == round).then_some(control)
    }

    /// The peer's control, if it is in any round of this round's epoch.
    pub fn in_epoch(&self, round: RoundId) -> Option<&Control> {
        let control = self.control.as_deref()?;
        control.directive.as_ref()?.round.shares_epoch(round).then_some(control)
    }

    /// Notes that the control to send has changed.
    pub fn revise(&mut self) {
        self.revise_allowances(false);
        self.revisions.whole = self.revisions.current;
    }

    /// The same, if only its usage or its grant has. If that `is_renewal`, there is time to spare.
    pub fn revise_allowances(&mut self, is_renewal: bool) {
        (self.offer, self.is_unhurried) = (None, is_renewal && self.is_acknowledged());
        self.revisions.current += 1;
        self.due |= self.is_present();
    }

    pub fn revise_constants(&mut self) {
        self.revise();
        self.revisions.constants = self.revisions.current;
    }

    /// The multiplier and share heard for each of this agent's terms in the peer's rows.
    #[inline]
    pub fn rows_heard(&self) -> impl Iterator<Item = (usize, &[f64; ROW_WIDTH])> {
        self.mine.iter().map(|term| *term as usize).zip(self.heard.rows().as_chunks().0)
    }

    /// The term, price and compliance heard for each of this agent's rows.
    #[inline]
    pub fn terms_heard(&self) -> impl Iterator<Item = (usize, &[f64; TERM_WIDTH])> {
        self.theirs.iter().map(|row| *row as usize).zip(self.heard.terms().as_chunks().0)
    }

    /// Sets the values to send. `row` gets the row and what was heard for it.
    #[inline]
    pub fn publish(
        &mut self,
        row: impl Fn(usize, &[f64; TERM_WIDTH]) -> [f64; ROW_WIDTH],
        term: impl Fn(usize) -> [f64; TERM_WIDTH],
    ) {
        self.answers = 0;
        self.publish_mean(row, term);
    }

    /// Like [`publish`](Self::publish), but sends the mean of all answers to the peer's newest values.
    #[inline]
    pub fn publish_mean(
        &mut self,
        row: impl Fn(usize, &[f64; TERM_WIDTH]) -> [f64; ROW_WIDTH],
        term: impl Fn(usize) -> [f64; TERM_WIDTH],
    ) {
        self.answers = self.answers.saturating_add(1);
        let first = self.answers == 1;
        let part = if first { 1.0 } else { f64::from(self.answers).recip() };
        let blend = |out: &mut [f64], new: &[f64]| {
            for (out, new) in out.iter_mut().zip(new) {
                *out = if first { *new } else { *out + part * (new - *out) };
            }
        };
        let (rows, terms) = self.out.split_at_mut(self.theirs.len() * ROW_WIDTH);
        let heard = self.theirs.iter().zip(self.heard.terms().as_chunks().0);
        for (out, (at, heard)) in rows.as_chunks_mut::<ROW_WIDTH>().0.iter_mut().zip(heard) {
            blend(out, &row(*at as usize, heard));
        }
        for (out, at) in terms.as_chunks_mut::<TERM_WIDTH>().0.iter_mut().zip(&self.mine) {
            blend(out, &term(*at as usize));
        }
        self.due |= self.is_present();
    }

    /// Moves what is sent and what has been heard along the horizon.
    pub fn shift(&mut self, horizon: &Horizon) {
        let (rows, terms) = self.out.split_at_mut(self.theirs.len() * ROW_WIDTH);
        shift(rows.as_chunks_mut::<ROW_WIDTH>().0, &successors(&self.theirs, &horizon.rows));
        shift(terms.as_chunks_mut::<TERM_WIDTH>().0, &successors(&self.mine, &horizon.terms));
        self.answers = 0;
        self.shift_heard(horizon);
    }

    pub fn shift_heard(&mut self, horizon: &Horizon) {
        let (rows, terms) = self.heard.values.split_at_mut(self.heard.header.split as usize);
        shift(rows.as_chunks_mut::<ROW_WIDTH>().0, &successors(&self.mine, &horizon.terms));
        shift(terms.as_chunks_mut::<TERM_WIDTH>().0, &successors(&self.theirs, &horizon.rows));
    }

    /// Takes note of the rows in which the peer has terms, and offers it their `multipliers`.
    pub fn set_theirs(&mut self, theirs: Places, multipliers: &[f64]) {
        let rows = theirs.iter().flat_map(|row| [multipliers[*row as usize], f64::default()]);
        let terms = &self.out[self.theirs.len() * ROW_WIDTH..];
        self.out = rows.chain(terms.iter().copied()).collect();
        self.theirs = theirs;
    }
}

/// For each of `places`, where among them its successor stands, or else where it stands itself.
fn successors(places: &[u32], next: &[usize]) -> Vec<usize> {
    let found: BTreeMap<_, _> = places.iter().zip(0..).map(|(p, at)| (*p as usize, at)).collect();
    let later = |(place, at): (&u32, _)| found.get(&next[*place as usize]).copied().unwrap_or(at);
    places.iter().zip(0..).map(later).collect()
}

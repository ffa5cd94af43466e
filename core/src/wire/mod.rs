//! What agents say to each other. `docs/wire.md` describes the encoding.

mod allowance;
mod codec;
mod control;
mod packing;
mod rounding;
mod tally;
mod trial;

use std::sync::Arc;

use smallvec::SmallVec;

pub(crate) use allowance::{Award, Bid, Grant, TermGrant, TermUsage, Usage};
pub use codec::DecodeError;
pub(crate) use control::{
    Census, Constants, Control, Directive, Informed, Intervals, Lockstep, Published, RoundId,
    Summary, Tuning,
};
pub(crate) use packing::{Change, List, Packed};
pub(crate) use rounding::{Illegal, Pick, Rounding};
pub(crate) use tally::{Merit, Objection, Opening, Proof, Ray, Tally};
pub(crate) use trial::{Action, Aim, Products, Trial};

use crate::AgentId;

/// Numbers sent for each owned row: its multiplier, and the receiver's share of the row.
pub(crate) const ROW_WIDTH: usize = 2;
/// Numbers sent for each term: its value, the price that it answers, and its compliance.
pub(crate) const TERM_WIDTH: usize = 3;

/// The numbers of a message. Most links share one row each way.
pub(crate) type Values = SmallVec<[f64; ROW_WIDTH + TERM_WIDTH]>;

/// Two numbers for each row or term that a link shares.
pub(crate) type Pairs = SmallVec<[f64; 2]>;

/// The whole state of one link, in one direction. Its content is opaque to transports.
#[derive(Debug, Default, PartialEq)]
pub struct Message {
    pub(crate) header: Header,
    /// The rows part, and after it the terms part.
    pub(crate) values: Values,
    /// In place of the values, until its receiver has unpacked them.
    pub(crate) packed: Option<Box<Packed>>,
    /// Present until the receiver acknowledges its revision.
    pub(crate) control: Option<Arc<Control>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Header {
    pub from: AgentId,
    pub to: AgentId,
    pub incarnation: u64,
    pub sequence: u64,
    pub epoch: u64,
    pub stamp: u64,
    /// The receiver's incarnation and control revision, as last heard by the sender.
    pub ack: (u64, u64),
    /// The length of the rows part of the values.
    pub split: u32,
    /// Whether the values come from an update, not from the starting point.
    pub started: bool,
}

impl Message {
    /// The version of the encoding, which a transport should compare in its handshake.
    pub const WIRE_VERSION: u32 = 1;
    /// The largest encoding that [`decode`](Self::decode) accepts.
    pub const MAX_BYTES: usize = 16 << 20;

    /// The sender.
    #[inline]
    pub fn from(&self) -> AgentId {
        self.header.from
    }

    /// The receiver.
    #[inline]
    pub fn to(&self) -> AgentId {
        self.header.to
    }

    /// Grows each time that the sender restarts.
    #[inline]
    pub fn incarnation(&self) -> u64 {
        self.header.incarnation
    }

    /// Grows with each message of one incarnation.
    #[inline]
    pub fn sequence(&self) -> u64 {
        self.header.sequence
    }

    /// Whether this message makes `other`, of the same link, needless.
    #[inline]
    pub fn supersedes(&self, other: &Self) -> bool {
        (self.incarnation(), self.sequence()) > (other.incarnation(), other.sequence())
    }

    /// A message for testing a transport. It means nothing to an agent.
    pub fn probe(
        from: AgentId,
        to: AgentId,
        incarnation: u64,
        sequence: u64,
        payload: &[f64],
    ) -> Self {
        let header = Header { from, to, incarnation, sequence, ..Header::default() };
        Self { header, values: payload.iter().copied().collect(), ..Self::default() }
    }

    pub(crate) fn blank(from: AgentId) -> Self {
        Self { header: Header { from, ..Header::default() }, ..Self::default() }
    }

    /// The numbers given to [`probe`](Self::probe).
    pub fn payload(&self) -> &[f64] {
        &self.values
    }

    #[inline]
    pub(crate) fn rows(&self) -> &[f64] {
        &self.values[..self.header.split as usize]
    }

    #[inline]
    pub(crate) fn terms(&self) -> &[f64] {
        &self.values[self.header.split as usize..]
    }
}

impl Clone for Message {
    fn clone(&self) -> Self {
        let Self { header, values, packed, control } = self;
        Self {
            header: *header,
            values: values.clone(),
            packed: packed.clone(),
            control: control.clone(),
        }
    }

    /// Reuses this message's buffer.
    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.header = source.header;
        self.values.clone_from(&source.values);
        self.packed.clone_from(&source.packed);
        self.control.clone_from(&source.control);
    }
}

/// Encodes any list as a `Vec` does, which does not trust the length that its encoding claims.
mod list {
    use std::ops::Deref;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<T: Serialize, S: Serializer>(list: &[T], to: S) -> Result<S::Ok, S::Error> {
        list.serialize(to)
    }

    pub fn deserialize<'de, L, T, D>(from: D) -> Result<L, D::Error>
    where
        L: Deref<Target = [T]> + FromIterator<T>,
        T: Deserialize<'de>,
        D: Deserializer<'de>,
    {
        Vec::<T>::deserialize(from).map(L::from_iter)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn finite<'a>(numbers: impl IntoIterator<Item = &'a f64>) -> bool {
    numbers.into_iter().all(|number| number.is_finite())
}

//! Messages as MessagePack maps, or if they are packed as arrays of the same fields.

use std::{borrow::Cow, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Control, Header, List, Message, Packed};
use crate::AgentId;

/// Far deeper than any message, and far shallower than the stack.
const MAX_DEPTH: usize = 24;

/// The version of the protocol between nodes. Raise it whenever nodes of two builds could misread
/// each other, as when the check gets a new field. A leaf uses only the part that never changes.
const PROTOCOL: u32 = 2;

/// Why bytes were not taken as a message.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct DecodeError(Cause);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("not a message: {0}")]
    Malformed(String),
    #[error(
        "nodes of protocol versions {0} and {PROTOCOL} cannot work together; upgrade all nodes to \
         the same release"
    )]
    Protocol(u32),
}

impl DecodeError {
    /// Whether the message comes from a node that speaks another version of the protocol.
    pub fn is_other_protocol(&self) -> bool {
        matches!(self.0, Cause::Protocol(_))
    }

    fn malformed(cause: impl ToString) -> Self {
        Self(Cause::Malformed(cause.to_string()))
    }
}

#[derive(Serialize, Deserialize)]
struct Encoded<'a> {
    from: AgentId,
    to: AgentId,
    incarnation: u64,
    sequence: u64,
    epoch: u64,
    stamp: u64,
    ack: (u64, u64),
    started: bool,
    rows: Cow<'a, [f64]>,
    terms: Cow<'a, [f64]>,
    /// In place of those two.
    #[serde(default, skip_serializing)]
    packed: Option<Box<Packed>>,
    /// With that, in place of the control's `frozen` and `checked`.
    #[serde(default, skip_serializing)]
    check: Option<[List; 2]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    control: Option<Arc<Control>>,
    /// Goes with every control that a node sends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    protocol: Option<u32>,
}

impl Encoded<'_> {
    fn into_message(mut self) -> Result<Message, DecodeError> {
        // No agent is heard before its constants arrive, so checking those keeps out all the rest.
        let is_from_node = self.control.as_deref().is_some_and(|control| {
            let reports_verdicts = control.census.is_some() || !control.islands.is_empty();
            reports_verdicts || control.constants.as_ref().is_some_and(|sender| !sender.leaf)
        });
        let protocol = self.protocol.unwrap_or(1);
        if is_from_node && protocol != PROTOCOL {
            return Err(DecodeError(Cause::Protocol(protocol)));
        }
        let Self { from, to, incarnation, sequence, epoch, stamp, ack, started, .. } = self;
        let split = match &self.packed {
            Some(own) if own.split as usize <= own.values.len() => own.split,
            Some(_) => return Err(DecodeError::malformed("its rows are longer than its values")),
            None => u32::try_from(self.rows.len()).map_err(DecodeError::malformed)?,
        };
        if let Some(([frozen, checked], control)) = self.check.zip(self.control.as_mut()) {
            let (control, lists) =
                (Arc::make_mut(control), frozen.numbers().zip(checked.numbers()));
            (control.frozen, control.checked) = lists
                .ok_or_else(|| DecodeError::malformed("its check is cut short or too long"))?;
        }
        let header = Header { from, to, incarnation, sequence, epoch, stamp, ack, split, started };
        let values = self.rows.iter().chain(&*self.terms).copied().collect();
        Ok(Message { header, values, packed: self.packed, control: self.control })
    }
}

impl Serialize for Message {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Header { from, to, incarnation, sequence, epoch, stamp, ack, started, .. } =
            self.header;
        let (mut control, protocol) =
            (self.control.clone(), self.control.is_some().then_some(PROTOCOL));
        if let Some(packed) = &self.packed {
            let has_check = |own: &&mut Arc<Control>| own.frozen.len() + own.checked.len() > 0;
            let check = control.as_mut().filter(has_check).map(|own| {
                let Control { frozen, checked, .. } = Arc::make_mut(own);
                [frozen, checked].map(|list| List::of_numbers(&std::mem::take(list)))
            });
            let none: &[f64] = &[];
            return (
                from,
                to,
                incarnation,
                sequence,
                epoch,
                stamp,
                ack,
                started,
                none,
                none,
                packed,
                check,
                control,
                protocol,
            )
                .serialize(serializer);
        }
        Encoded {
            from,
            to,
            incarnation,
            sequence,
            epoch,
            stamp,
            ack,
            started,
            rows: self.rows().into(),
            terms: self.terms().into(),
            packed: None,
            check: None,
            control,
            protocol,
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Message {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Encoded::deserialize(deserializer)?.into_message().map_err(serde::de::Error::custom)
    }
}

impl Message {
    /// Appends the message's encoding to `buffer`.
    pub fn encode(&self, buffer: &mut Vec<u8>) {
        rmp_serde::encode::write_named(buffer, self).expect("a Vec takes every write");
    }

    /// Reads exactly one message. One from a node of another protocol version is refused, with an
    /// error that names both versions.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        if bytes.len() > Self::MAX_BYTES {
            let (size, limit) = (bytes.len(), Self::MAX_BYTES);
            let cause = format!("{size} bytes are more than the limit of {limit}");
            return Err(DecodeError::malformed(cause));
        }
        let mut reader = rmp_serde::Deserializer::from_read_ref(bytes);
        reader.set_max_depth(MAX_DEPTH);
        let encoded = Encoded::deserialize(&mut reader).map_err(DecodeError::malformed)?;
        match bool::deserialize(&mut reader) {
            Err(rmp_serde::decode::Error::InvalidMarkerRead(_)) => encoded.into_message(),
            _ => Err(DecodeError::malformed("bytes follow its end")),
        }
    }
}

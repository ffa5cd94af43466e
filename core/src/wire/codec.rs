//! Messages as MessagePack maps.

use std::{borrow::Cow, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Control, Header, Message};
use crate::AgentId;

/// Far deeper than any message, and far shallower than the stack.
const MAX_DEPTH: usize = 24;

/// Why bytes are not a message.
#[derive(Debug, thiserror::Error)]
#[error("not a message: {0}")]
pub struct DecodeError(String);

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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    control: Option<Arc<Control>>,
}

impl Serialize for Message {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Header { from, to, incarnation, sequence, epoch, stamp, ack, started, .. } =
            self.header;
        let (rows, terms, control) =
            (self.rows().into(), self.terms().into(), self.control.clone());
        Encoded {
            from,
            to,
            incarnation,
            sequence,
            epoch,
            stamp,
            ack,
            started,
            rows,
            terms,
            control,
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Message {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Encoded {
            from,
            to,
            incarnation,
            sequence,
            epoch,
            stamp,
            ack,
            started,
            rows,
            terms,
            control,
        } = Encoded::deserialize(deserializer)?;
        let split = u32::try_from(rows.len()).map_err(serde::de::Error::custom)?;
        let values = rows.iter().chain(&*terms).copied().collect();
        let header = Header { from, to, incarnation, sequence, epoch, stamp, ack, split, started };
        Ok(Self { header, values, control })
    }
}

impl Message {
    /// Appends the message's encoding to `buffer`.
    pub fn encode(&self, buffer: &mut Vec<u8>) {
        rmp_serde::encode::write_named(buffer, self).expect("a Vec takes every write");
    }

    /// Reads exactly one message.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        if bytes.len() > Self::MAX_BYTES {
            let (size, limit) = (bytes.len(), Self::MAX_BYTES);
            return Err(DecodeError(format!("{size} bytes are more than the limit of {limit}")));
        }
        let mut reader = rmp_serde::Deserializer::from_read_ref(bytes);
        reader.set_max_depth(MAX_DEPTH);
        let message = Self::deserialize(&mut reader).map_err(|e| DecodeError(e.to_string()))?;
        match bool::deserialize(&mut reader) {
            Err(rmp_serde::decode::Error::InvalidMarkerRead(_)) => Ok(message),
            _ => Err(DecodeError("bytes follow its end".into())),
        }
    }
}

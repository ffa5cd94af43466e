//! Sends a link's values as differences from a message that the peer is known to have.
//!
//! Each message still stands by itself beside that one, so any may be lost.

use std::collections::VecDeque;

use crate::{
    Message,
    wire::{Change, List, Packed, TERM_WIDTH, Values},
};

/// Both sides keep this many messages at most. If none of them is acknowledged, the next is whole.
const KEPT: usize = 8;
/// A compliance is only an estimate, so a change by less than this share is left out.
const COMPLIANCE: f64 = 1.0 / 128.0;

#[derive(Default)]
pub(crate) struct Differences {
    /// This agent's incarnation and the peer's. Nothing outlasts either.
    incarnations: (u64, u64),
    /// The sequence numbers of the newest messages, with their values as the receiver has them.
    sent: VecDeque<(u64, Values)>,
    heard: VecDeque<(u64, Values)>,
    acknowledged: u64,
}

impl Differences {
    /// Gives `message`, which has its header, these values. Unless they must be `exact`, the receiver's
    /// are off by a small share of how far they have moved.
    pub fn pack(&mut self, values: &[f64], exact: bool, message: &mut Message) {
        let header = message.header;
        self.meet((header.incarnation, header.ack.0));
        let base = from(&mut self.sent, self.acknowledged).filter(|old| old.len() == values.len());
        let is_compliance = |at: usize| {
            at.checked_sub(header.split as usize)
                .is_some_and(|at| at % TERM_WIDTH == TERM_WIDTH - 1)
        };
        let mut taken = Values::with_capacity(values.len());
        let change = |(at, &new): (usize, &f64)| {
            let old = base.map_or(0.0, |base| base[at]);
            let change = match () {
                () if exact || base.is_none() => Change::exactly(old, new),
                () if is_compliance(at) && (new - old).abs() <= COMPLIANCE * new => Change::None,
                () => Change::roughly(old, new),
            };
            taken.push(change.applied_to(old));
            change
        };
        message.values.clear();
        message.packed = Some(Box::new(Packed {
            base: base.map_or(0, |_| self.acknowledged),
            heard: self.heard.back().map_or(0, |(sequence, _)| *sequence),
            split: header.split,
            values: List::of_changes(values.iter().enumerate().map(change)),
        }));
        keep(&mut self.sent, header.sequence, taken);
    }

    /// Puts the values into a `message` that is newer than all before it. Fails if it is malformed, or
    /// rests on one that an agent of this `incarnation` does not have.
    pub fn unpack(
        &mut self,
        packed: &Packed,
        incarnation: u64,
        message: &mut Message,
    ) -> Option<()> {
        let header = message.header;
        self.meet((incarnation, header.incarnation));
        self.acknowledged = if header.ack.0 == incarnation { packed.heard } else { 0 };
        let base = if packed.base == 0 { &[] } else { from(&mut self.heard, packed.base)? };
        message.values = packed.values.applied_to(base)?;
        keep(&mut self.heard, header.sequence, message.values.clone());
        Some(())
    }

    fn meet(&mut self, incarnations: (u64, u64)) {
        if self.incarnations != incarnations {
            *self = Self { incarnations, ..Self::default() };
        }
    }
}

/// The values of this message, if they are kept. Nobody needs those before it any more.
fn from(kept: &mut VecDeque<(u64, Values)>, sequence: u64) -> Option<&[f64]> {
    let at = kept.iter().position(|(own, _)| *own == sequence)?;
    kept.drain(..at);
    Some(&kept[0].1)
}

fn keep(kept: &mut VecDeque<(u64, Values)>, sequence: u64, values: Values) {
    kept.drain(..kept.len().saturating_sub(KEPT - 1));
    kept.push_back((sequence, values));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Header;

    /// One side of a link: its incarnation, the peer's as last heard, and its differences.
    type Side = (u64, u64, Differences);

    fn write(side: &mut Side, sequence: u64, values: &[f64]) -> Message {
        let (incarnation, ack) = (side.0, (side.1, 0));
        let header = Header { incarnation, sequence, ack, split: 2, ..Header::default() };
        let mut message = Message { header, ..Message::default() };
        side.2.pack(values, false, &mut message);
        message
    }

    fn read(side: &mut Side, mut message: Message) -> Option<Values> {
        let packed = message.packed.take().unwrap();
        side.1 = message.header.incarnation;
        side.2.unpack(&packed, side.0, &mut message).map(|()| message.values)
    }

    #[test]
    fn every_message_that_arrives_is_read_whatever_was_lost() {
        for [forth, back] in [[1, 1], [2, 3], [13, 1], [1, 13], [7, 9]] {
            let (mut a, mut b) = ((1, 2, Differences::default()), (2, 1, Differences::default()));
            for turn in 1..200 {
                let values = [1.0 + (turn as f64).recip(), -0.01 * turn as f64];
                let (message, answer) = (write(&mut a, turn, &values), write(&mut b, turn, &[]));
                if turn % forth == 0 {
                    let heard = read(&mut b, message).unwrap();
                    assert!(heard.iter().zip(values).all(|(a, b)| (a - b).abs() < 4e-3), "{turn}");
                }
                if turn % back == 0 {
                    read(&mut a, answer).unwrap();
                }
            }
        }
    }

    #[test]
    fn a_peer_that_has_restarted_reads_no_difference_and_is_then_sent_whole_values() {
        let (mut a, mut b) = ((1, 2, Differences::default()), (2, 1, Differences::default()));
        read(&mut b, write(&mut a, 1, &[0.1, 0.2]));
        read(&mut a, write(&mut b, 1, &[]));
        b = (3, 0, Differences::default());
        assert_eq!(read(&mut b, write(&mut a, 2, &[0.11, 0.21])), None);
        read(&mut a, write(&mut b, 1, &[]));
        assert_eq!(*read(&mut b, write(&mut a, 3, &[0.12, 0.22])).unwrap(), [0.12, 0.22]);
    }
}

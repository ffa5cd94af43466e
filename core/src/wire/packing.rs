//! Long lists of numbers, as they go between nodes.
//!
//! A packed list has a byte with the two-bit tags of four numbers, then what those tags call for,
//! and so on.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Message, Pairs, Values};

/// A message's values, as differences from those of an earlier one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(u64, u64, u32, List)", into = "(u64, u64, u32, List)")]
pub(crate) struct Packed {
    /// The sequence number of that message, or 0 for differences from nothing.
    pub base: u64,
    /// That of the newest packed message that the sender has from the receiver, or 0.
    pub heard: u64,
    /// The length of the rows part.
    pub split: u32,
    pub values: List,
}

impl From<(u64, u64, u32, List)> for Packed {
    fn from((base, heard, split, values): (u64, u64, u32, List)) -> Self {
        Self { base, heard, split, values }
    }
}

impl From<Packed> for (u64, u64, u32, List) {
    fn from(packed: Packed) -> Self {
        (packed.base, packed.heard, packed.split, packed.values)
    }
}

/// How many numbers there are, and their bytes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct List(u32, ByteBuf);

/// A value, beside the one that the receiver has. The short forms have 8 significant bits.
#[derive(Clone, Copy)]
pub(crate) enum Change {
    None,
    By(u16),
    To(u16),
    Exactly(f64),
}

impl Change {
    /// It is off by at most 1/256 of the change, and of the `new` value. So signs are kept, and a
    /// value that stays is soon exact.
    pub fn roughly(old: f64, new: f64) -> Self {
        let rough = match new - old {
            _ if new == old => Some(Self::None),
            step if step.abs() < new.abs() => shorten(step).map(Self::By),
            _ => shorten(new).map(Self::To),
        };
        rough.unwrap_or(Self::Exactly(new))
    }

    pub fn exactly(old: f64, new: f64) -> Self {
        if new == old { Self::None } else { Self::Exactly(new) }
    }

    pub fn applied_to(self, old: f64) -> f64 {
        let widen = |short: u16| f64::from(f32::from_bits(u32::from(short) << 16));
        match self {
            Self::None => old,
            Self::By(step) => old + widen(step),
            Self::To(new) => widen(new),
            Self::Exactly(new) => new,
        }
    }
}

/// The upper half of the nearest `f32`, if the value is well within the range of those.
fn shorten(value: f64) -> Option<u16> {
    let fits = value == 0.0 || (1e-37..1e38).contains(&value.abs());
    fits.then(|| (((value as f32).to_bits() + 0x8000) >> 16) as u16)
}

impl List {
    pub fn of_changes(changes: impl Iterator<Item = Change>) -> Self {
        let (mut list, mut tags) = (Self::default(), 0);
        for change in changes {
            match change {
                Change::None => list.push(&mut tags, 0, &[]),
                Change::By(step) => list.push(&mut tags, 1, &step.to_be_bytes()),
                Change::To(new) => list.push(&mut tags, 2, &new.to_be_bytes()),
                Change::Exactly(new) => list.push(&mut tags, 3, &new.to_be_bytes()),
            }
        }
        list
    }

    /// The new values. Those that `old` lacks were 0.
    pub fn applied_to(&self, old: &[f64]) -> Option<Values> {
        let mut old = old.iter().copied();
        self.read([0, 2, 2, 8], |tag, bits| {
            let change = match tag {
                0 => Change::None,
                1 => Change::By(bits as u16),
                2 => Change::To(bits as u16),
                _ => Change::Exactly(f64::from_bits(bits)),
            };
            change.applied_to(old.next().unwrap_or(0.0))
        })
    }

    /// Exact numbers, of which many are 0, or the last whole one with either sign.
    pub fn of_numbers(numbers: &[f64]) -> Self {
        let (mut list, mut tags, mut last) = (Self::default(), 0, 0.0);
        for &number in numbers {
            match [0.0, last, -last].iter().position(|known| *known == number) {
                Some(tag) => list.push(&mut tags, tag as u8, &[]),
                None => {
                    list.push(&mut tags, 3, &number.to_be_bytes());
                    last = number;
                }
            }
        }
        list
    }

    pub fn numbers(&self) -> Option<Pairs> {
        let mut last = 0.0;
        self.read([0, 0, 0, 8], |tag, bits| {
            last = if tag == 3 { f64::from_bits(bits) } else { last };
            [0.0, last, -last, last][tag]
        })
    }

    pub fn len(&self) -> usize {
        self.0 as usize
    }

    /// `tags` is where the byte of tags stands that is being filled.
    fn push(&mut self, tags: &mut usize, tag: u8, bytes: &[u8]) {
        if self.0.is_multiple_of(4) {
            *tags = self.1.len();
            self.1.push(0);
        }
        self.1[*tags] |= tag << (2 * (self.0 % 4));
        self.1.extend_from_slice(bytes);
        self.0 += 1;
    }

    /// Each tag is followed by its number of `widths` bytes. Fails unless the bytes fit the count.
    fn read<T: FromIterator<f64>>(
        &self,
        widths: [usize; 4],
        mut number: impl FnMut(usize, u64) -> f64,
    ) -> Option<T> {
        let (mut rest, mut tags) = (&self.1[..], 0);
        let next = |at: usize| {
            if at.is_multiple_of(4) {
                tags = *rest.split_off_first()?;
            }
            let tag = usize::from(tags >> (2 * (at % 4))) % 4;
            let bytes = rest.split_off(..widths[tag])?;
            Some(number(tag, bytes.iter().fold(0, |bits, byte| bits << 8 | u64::from(*byte))))
        };
        // Unpacked, it takes no more memory than the longest message.
        let count = Some(self.len()).filter(|count| 8 * count <= Message::MAX_BYTES)?;
        (0..count).map(next).collect::<Option<T>>().filter(|_| rest.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VALUES: [f64; 11] =
        [0.0, 1.0, -1.0, 1.0 + 1e-15, 0.3, -7e5, 1e-300, 3e-37, 9.99e37, 1e300, -1e300];

    #[test]
    fn a_rough_change_keeps_the_sign_and_is_exact_once_the_value_has_stayed() {
        for (old, new) in VALUES.iter().flat_map(|old| VALUES.map(|new| (*old, new))) {
            let send = |old: f64| {
                let list = List::of_changes([Change::roughly(old, new)].into_iter());
                list.applied_to(&[old]).unwrap()[0]
            };
            let first = send(old);
            assert!(256.0 * (first - new).abs() <= new.abs().min((new - old).abs()), "{old} {new}");
            assert_eq!((0..7).fold(first, |old, _| send(old)), new, "from {old}");
        }
    }

    #[test]
    fn exact_numbers_come_back_and_repeats_take_two_bits() {
        assert_eq!(*List::of_numbers(&VALUES).numbers().unwrap(), VALUES);
        assert_eq!(List::of_numbers(&[-0.3, 0.3, 0.0, -0.3]).1.len(), 9);
    }

    #[test]
    fn bytes_that_do_not_fit_their_count_are_refused() {
        let List(count, bytes) = List::of_numbers(&VALUES);
        let cut = ByteBuf::from(&bytes[..bytes.len() - 1]);
        let zeros = ByteBuf::from(vec![0; 1 << 20]);
        for list in
            [List(count, cut), List(3, bytes.clone()), List(99, bytes), List(4 << 20, zeros)]
        {
            assert_eq!(list.numbers(), None);
        }
    }
}

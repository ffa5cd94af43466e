//! The memory that an agent's turn reads, so that it can be fetched while the agent before works.
//!
//! Among thousands of agents a turn finds nothing in the caches, and would wait for each line in
//! turn. A footprint is only a hint to the processor: one that is out of date costs time, no more.

use std::ops::Range;

const LINE: usize = 64;
/// Spans that are at most this many lines apart are fetched as one.
const GAP: usize = 2;
/// The processor reads ahead by itself in a span with more lines than this.
const LONGEST: usize = 63;
const SPANS: usize = 15;

/// Collects the cache lines of some values, the most needed first.
#[derive(Default)]
pub(crate) struct Spans(Vec<Range<usize>>);

impl Spans {
    pub fn add<T: ?Sized>(&mut self, value: &T) {
        let (start, size) = (std::ptr::from_ref(value).addr(), size_of_val(value));
        if size == 0 {
            return;
        }
        let mut new = start / LINE..(start + size).div_ceil(LINE).min(start / LINE + LONGEST);
        let mut place = self.0.len();
        for at in (0..self.0.len()).rev() {
            let old = &self.0[at];
            let both = old.start.min(new.start)..old.end.max(new.end);
            if both.len() <= (old.len() + new.len() + GAP).min(LONGEST) {
                self.0.remove(at);
                (new, place) = (both, at);
            }
        }
        self.0.insert(place, new);
        self.0.truncate(2 * SPANS);
    }

    pub fn finish(self) -> Footprint {
        let mut packed = [0; SPANS];
        for (span, lines) in packed.iter_mut().zip(self.0) {
            *span = lines.start * LINE + lines.len();
        }
        Footprint(packed)
    }
}

/// Each span is the address of its first line, plus its count of lines.
#[derive(Default)]
pub(crate) struct Footprint([usize; SPANS]);

impl Footprint {
    #[inline]
    pub fn prefetch(&self) {
        for span in self.0.iter().take_while(|span| **span != 0) {
            for line in 0..span % LINE {
                let address = std::ptr::without_provenance(span + line * LINE);
                branches::prefetch_read_data::<u8, 0>(address);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_values_share_a_span_and_far_ones_do_not() {
        #[repr(align(64))]
        struct Lines([[u8; LINE]; 200]);
        let (lines, mut spans) = (&Lines([[0; LINE]; 200]).0, Spans::default());
        [&lines[4..5], &lines[100..], &lines[..2], &lines[9..9]]
            .iter()
            .for_each(|part| spans.add(*part));
        let first = lines.as_ptr().addr();
        assert_eq!(spans.finish().0[..3], [first + 5, first + 100 * LINE + LONGEST, 0]);
    }
}

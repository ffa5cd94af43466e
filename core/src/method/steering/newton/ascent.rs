//! The root's side of one ascent: limited-memory BFGS on the dual of one proximal problem.
//!
//! The root never sees a row. It keeps the inner products of the remembered steps, and sends each
//! direction as coefficients. Differences of the dual's value are lost in rounding long before its
//! slopes are, so the line search uses slopes alone.

use std::collections::VecDeque;

use super::MEMORY;
use crate::wire::{Action, Products};

/// A length is accepted once the slope is within this share of the first, on either side.
const FLAT: f64 = 0.5;
/// A step length grows by at most this factor, and keeps 1/`STRIDE` of a bracket from either end.
const STRIDE: f64 = 100.0;
/// A line search that needs this many tries has met a kink, or noise.
const LENGTHS: u32 = 12;
/// An ascent ends after this many rounds without halving the gradient: the second if near rounding.
const IDLE: [u32; 2] = [200, 12];
const NEAR_ROUNDING: f64 = 1e3;

pub(super) enum Step {
    Try(Action, f64),
    /// The ascent is over. This is the remaining gradient, or its rounding, relative to the terms.
    Done(f64),
}

#[derive(Default)]
pub(super) struct Ascent {
    /// For each remembered step j, oldest first, and each i up to j: sᵢ·tⱼ and tᵢ·γtⱼ.
    products: VecDeque<Vec<[f64; 2]>>,
    /// The step length being tried, and the tries in this direction. Both are 0 in the first round.
    length: f64,
    lengths: u32,
    /// The longest length that was too short and the shortest that was too long, with their slopes.
    short: Option<[f64; 2]>,
    long: Option<[f64; 2]>,
    /// The least squared gradient so far by steps of 4, and the rounds since.
    least: Option<f64>,
    idle: u32,
}

impl Ascent {
    /// Takes in a round. A gradient within `accuracy` of the terms is small enough.
    pub fn next(&mut self, sums: &Products, accuracy: f64) -> Step {
        let ([first, slope], limit) = (sums.slopes, sums.blocking.recip());
        let (left, [size, priced, _]) = (sums.free + sums.held, sums.sizes);
        let rounding = f64::EPSILON.powi(2) * (size + priced);
        let share = |squares: f64| Step::Done((squares / size.max(f64::MIN_POSITIVE)).sqrt());
        if self.length > limit {
            return self.retry(limit);
        }
        if left <= rounding.max(accuracy * accuracy * size) {
            return share(rounding);
        }
        if self.least.is_none_or(|least| 4.0 * left < least) {
            (self.least, self.idle) = (Some(left), 0);
        }
        self.idle += 1;
        let is_blocked = self.length == limit && slope >= -FLAT * first;
        let is_flat = slope.abs() <= FLAT * first;
        if first > 0.0 && !is_blocked && !is_flat && self.lengths <= LENGTHS {
            let length = self.better_length(first, slope);
            // The last resort is the longest that was still uphill.
            let uphill = self.short.map_or(0.0, |[length, _]| length);
            return self.retry(if self.lengths < LENGTHS { length.min(limit) } else { uphill });
        }
        if self.idle > IDLE[usize::from(left <= NEAR_ROUNDING.powi(2) * rounding)] {
            return share(left);
        }
        // The steps describe the dual only over the rows that were free to move.
        let is_same_face = first > 0.0 && is_flat && !is_blocked && sums.held <= sums.free;
        let coefficients = is_same_face.then(|| self.direction(&sums.steps)).flatten();
        if coefficients.is_none() {
            self.products.clear();
        }
        (self.length, self.lengths, self.short, self.long) = (1.0, 1, None, None);
        Step::Try(Action::Turn(coefficients.unwrap_or_default()), 1.0)
    }

    fn retry(&mut self, length: f64) -> Step {
        (self.length, self.lengths) = (length, self.lengths + 1);
        Step::Try(Action::Retry, length)
    }

    /// The secant estimate of where the slope is 0. That converges slowly at a kink, so every third
    /// try bisects the bracket.
    fn better_length(&mut self, first: f64, slope: f64) -> f64 {
        let (before, now) = (self.short.unwrap_or([0.0, first]), [self.length, slope]);
        *(if slope > 0.0 { &mut self.short } else { &mut self.long }) = Some(now);
        let Some([long, falling]) = self.long else {
            let ahead = (now[0] - before[0]) * slope / (before[1] - slope).max(0.0);
            return (now[0] + ahead).min(STRIDE * now[0]);
        };
        let [short, rising] = self.short.unwrap_or([0.0, first]);
        let margin = STRIDE.recip();
        match self.lengths.is_multiple_of(3) {
            true if short > 0.0 => (short * long).sqrt(),
            true => long / 2.0,
            false => {
                short + (long - short) * (rising / (rising - falling)).clamp(margin, 1.0 - margin)
            }
        }
    }

    /// Remembers the newest step, and runs the two loops of L-BFGS on the inner products.
    fn direction(&mut self, steps: &[[f64; 4]]) -> Option<Vec<[f64; 2]>> {
        self.products.push_back(steps.iter().map(|[.., su, tu]| [*su, *tu]).collect());
        let (count, products) = (steps.len(), &self.products);
        if count != products.len() || steps.last()?[2] <= 0.0 {
            return None;
        }
        let [st, tt] =
            [0, 1].map(|part| move |i: usize, j: usize| products[i.max(j)][i.min(j)][part]);
        let mut all = vec![[0.0; 2]; count];
        for i in (0..count).rev() {
            let later: f64 = (i + 1..count).map(|j| all[j][1] * st(i, j)).sum();
            all[i][1] = (steps[i][0] - later) / st(i, i);
        }
        for i in 0..count {
            let taken: f64 = (0..count).map(|j| all[j][1] * tt(i, j)).sum();
            let earlier: f64 = (0..i).map(|j| all[j][0] * st(j, i)).sum();
            all[i][0] = all[i][1] - (steps[i][1] - taken + earlier) / st(i, i);
        }
        if count == MEMORY {
            self.products.pop_front();
            self.products.iter_mut().for_each(|column| _ = column.remove(0));
        }
        all.as_flattened().iter().all(|value| value.is_finite()).then_some(all)
    }
}

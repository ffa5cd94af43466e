//! What an agent holds for the round that it is in.

use std::sync::Arc;

use smallvec::smallvec;

use super::{View, parallel::Sketch, rounding::Rounder};
use crate::{
    state::{Local, Scratch},
    wire::{Directive, RoundId},
};

pub(super) struct Round {
    pub directive: Arc<Directive>,
    /// For each owned row: the frozen multiplier, and its direction.
    pub frozen: Box<[[f64; 2]]>,
    /// For each term: its value at the candidate, and its size.
    pub checked: Box<[[f64; 2]]>,
    pub history: Box<[History]>,
    /// Until round 1 has ended: the sketches of the terms, and of the owned rows.
    pub sketches: [Box<[Sketch]>; 2],
    /// The pairs of terms whose rows are nearly parallel.
    pub parallel: Box<[[u32; 2]]>,
    /// The stamp at which the epoch was surveyed.
    pub began: u64,
    /// How often the gap is to be tightened, until the next verdict.
    pub refinement: u8,
    /// The size of the cost's summands at the last candidate, and the largest at any solved one.
    pub summands: [f64; 2],
    /// Whether this agent objected to the last candidate.
    pub objected: bool,
    /// Present in a solve if the agent has discrete variables.
    pub rounder: Option<Box<Rounder>>,
}

/// What an owner remembers of a row from round to round.
#[derive(Clone, Copy, Default)]
pub(super) struct History {
    /// The largest size that it has had.
    pub peak: f64,
    /// The size of its right side, or of another summand that cannot vanish.
    pub fixed: f64,
    /// Its multiplier in the round before.
    pub price: f64,
    /// Its residual, its multiplier and the stamp when the residual last changed by over a fifth.
    pub steady: ([f64; 2], u64),
    /// Whether its right side stands for no limit.
    pub unlimited: bool,
}

impl Round {
    pub fn new(local: &Local, epoch: u64) -> Self {
        let round = RoundId { epoch, ..RoundId::default() };
        Self {
            directive: Arc::new(Directive { round, ..Directive::default() }),
            frozen: vec![[0.0; 2]; local.multipliers.len()].into(),
            checked: vec![[0.0; 2]; local.terms.len()].into(),
            history: vec![History::default(); local.multipliers.len()].into(),
            sketches: Default::default(),
            parallel: Box::default(),
            began: 0,
            rounder: None,
            refinement: 0,
            summands: [0.0; 2],
            objected: false,
        }
    }

    #[inline]
    pub fn id(&self) -> RoundId {
        self.directive.round
    }

    /// Sets the terms and sizes to send to the owners.
    pub fn offer(&mut self, terms: &[f64], sizes: &[f64]) {
        for ((checked, &term), size) in self.checked.iter_mut().zip(terms).zip(sizes) {
            *checked = [term, if size.is_finite() { size.abs() } else { term.abs() }];
        }
    }

    /// The frozen multiplier (part 0) or its direction (part 1) for each of the agent's terms.
    pub fn by_term(&self, agent: &View, part: usize) -> Scratch {
        let mut values: Scratch = smallvec![0.0; agent.local.terms.len()];
        for (term, row) in agent.local.own_terms() {
            values[term] = self.frozen[row][part];
        }
        for link in agent.links.iter().filter(|link| link.is_present()) {
            let heard = link.control.as_deref().map_or(&[][..], |control| &control.frozen);
            for (term, pair) in link.mine.iter().zip(heard.as_chunks::<2>().0) {
                values[*term as usize] = pair[part];
            }
        }
        values
    }
}

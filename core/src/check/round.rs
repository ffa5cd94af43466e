//! What an agent holds for the round that it is in.

use std::sync::Arc;

use crate::{
    state::Local,
    wire::{Directive, RoundId},
};

pub(super) struct Round {
    pub directive: Arc<Directive>,
    /// For each owned row: the frozen multiplier, and its direction.
    pub frozen: Box<[[f64; 2]]>,
    /// How far multipliers and variables have moved, squared and in units of cost, if the round
    /// measures it.
    pub moved: [f64; 2],
    /// For each term: its value at the candidate, and its size.
    pub checked: Box<[[f64; 2]]>,
    pub history: Box<[History]>,
    /// How often the gap is to be tightened, until the next verdict.
    pub refinement: u8,
    /// Whether this agent objected to the last candidate.
    pub objected: bool,
    /// The weight of the newest tuning, or of a warm start. It is 0 where there is none.
    pub weight: f64,
}

/// What an owner remembers of a row from round to round.
#[derive(Clone, Copy, Default)]
pub(super) struct History {
    /// The largest size that it has had.
    pub peak: f64,
    /// The size of its right side, or of another summand that cannot vanish.
    pub firm: f64,
    /// Whether its right side stands for no limit.
    pub unlimited: bool,
}

impl Round {
    pub fn new(local: &Local, epoch: u64, weight: f64) -> Self {
        let round = RoundId { epoch, ..RoundId::default() };
        Self {
            directive: Arc::new(Directive { round, ..Directive::default() }),
            frozen: vec![[0.0; 2]; local.multipliers.len()].into(),
            moved: [0.0; 2],
            checked: vec![[0.0; 2]; local.terms.len()].into(),
            history: vec![History::default(); local.multipliers.len()].into(),
            refinement: 0,
            objected: false,
            weight,
        }
    }

    #[inline]
    pub fn id(&self) -> RoundId {
        self.directive.round
    }
}

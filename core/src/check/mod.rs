//! The check: a frozen candidate is verified while the updates go on.
//!
//! A *round* spreads from the root like a wave, and the link on which an agent first hears of it
//! leads to its parent. So each round builds its own spanning tree, and nothing needs repair when
//! agents come and go. In a round every agent
//!
//! 1. freezes its multipliers and offers them to its neighbours;
//! 2. with theirs, solves once more, centred on its point, and offers the terms of that candidate;
//! 3. with theirs, sums its own rows, adds its children's tallies, and tells its parent.
//!
//! The root applies the [`rule`] to the whole tally, and its judgement travels with the next round.
//! The point returned is the candidate that was judged.

mod bound;
mod candidate;
mod checker;
mod infeasibility;
mod limits;
mod parallel;
mod ray;
mod root;
mod round;
mod rounding;
mod rows;
mod rule;

pub(crate) use checker::{Checker, rank};
pub(crate) use rule::MOST_REFINEMENT;

use crate::{
    method::UpdateRule,
    state::{Config, Link, Local, Notice, Pending},
};

/// What a [`Checker`] borrows of its agent.
pub(crate) struct View<'a> {
    pub config: &'a Config,
    pub local: &'a mut Local,
    pub links: &'a mut [Link],
    pub rule: &'a mut dyn UpdateRule,
    pub pending: &'a mut Pending,
    pub notices: &'a mut Vec<Notice>,
    pub stamp: u64,
    pub updates: u64,
    pub version: u64,
    pub step: Option<u64>,
}

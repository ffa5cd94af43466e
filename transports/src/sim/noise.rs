//! The random draws of a simulation: what becomes of a message, and how agents' clocks run.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashSet;
use uzawa_core::AgentId;

use super::plan::{Plan, nanos};

/// A sender and a receiver.
pub(crate) type Link = (AgentId, AgentId);

pub(crate) struct Noise {
    pub plan: Plan,
    pub random: Pcg64Mcg,
    /// The links that are in a burst of loss.
    bursts: FxHashSet<Link>,
}

impl Noise {
    pub fn new(plan: Plan) -> Self {
        Self { random: Pcg64Mcg::seed_from_u64(plan.seed), plan, bursts: FxHashSet::default() }
    }

    #[inline]
    pub fn happens(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.random.random::<f64>() < probability
    }

    #[inline]
    pub fn loses(&mut self, link: Link) -> bool {
        let own = self.plan.link_losses.get(&(link.0.min(link.1), link.0.max(link.1)));
        let loss = own.copied().unwrap_or(self.plan.loss);
        self.is_in_burst(link) || self.happens(loss)
    }

    /// A chain of two states on each link, which moves with each message.
    #[inline]
    fn is_in_burst(&mut self, link: Link) -> bool {
        let (share, length) = self.plan.burst;
        if share == 0.0 {
            return false;
        }
        let stays_or_begins = if self.bursts.remove(&link) {
            1.0 - length.recip()
        } else {
            share / (1.0 - share) / length
        };
        self.happens(stays_or_begins) && self.bursts.insert(link)
    }

    /// A message's delay, in nanoseconds.
    #[inline]
    pub fn delay(&mut self, (from, to): Link) -> u64 {
        let own = self.plan.link_delays.get(&(from.min(to), from.max(to)));
        own.unwrap_or(&self.plan.delay).draw(&mut self.random)
    }

    /// For how many more it is held back, so that later ones overtake it.
    #[inline]
    pub fn hold_back(&mut self) -> u64 {
        let (chance, extra) = self.plan.reordering;
        if self.happens(chance) { extra.draw(&mut self.random) } else { 0 }
    }

    /// The nanoseconds that a turn computes for, and the time until the next.
    #[inline]
    pub fn turn(&mut self, agent: AgentId) -> (u64, Duration) {
        let busy = self.plan.compute_time.draw(&mut self.random);
        let (chance, length) = self.plan.pauses;
        let pause = if self.happens(chance) { length.draw(&mut self.random) } else { 0 };
        (busy, Duration::from_nanos(self.period(agent).max(busy) + pause))
    }

    pub fn phase(&mut self, agent: AgentId) -> Duration {
        let period = self.period(agent);
        Duration::from_nanos(self.random.random_range(0..period))
    }

    /// It depends on the seed and the agent alone, so it outlasts a restart.
    #[inline]
    fn period(&self, agent: AgentId) -> u64 {
        let fastest = nanos(self.plan.period);
        if self.plan.clock_spread == 1.0 {
            return fastest;
        }
        let key = (self.plan.seed ^ 0x243f_6a88_85a3_08d3).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            ^ u64::from(agent.get());
        let state =
            (u128::from(key) * 2 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835);
        let share: f64 = Pcg64Mcg::new(state).random();
        (fastest as f64 * (1.0 + share * (self.plan.clock_spread - 1.0))) as u64
    }
}

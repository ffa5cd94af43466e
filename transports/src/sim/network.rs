//! The messages under way, the agents' clocks, and the script.

use std::{cmp::Reverse, collections::BinaryHeap, fmt, time::Duration};

use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::{FxHashMap, FxHashSet};
use uzawa_core::{AgentId, Delivery, Fault, Inbox, Message, Timeline};

use super::plan::{Action, Plan, nanos};

/// Empty unless the transport is open.
#[derive(Default)]
pub(super) struct Network(Mutex<Option<State>>);

struct State {
    /// Its script is in reverse order, so that the next action is last.
    plan: Plan,
    inbox: Inbox,
    random: Pcg64Mcg,
    now: u64,
    /// When the messages of the present turn leave.
    departure: u64,
    /// The time of arrival and the place in `pool` of each message under way.
    flying: BinaryHeap<Reverse<(u64, u32)>>,
    pool: Vec<Message>,
    free: Vec<u32>,
    /// The links that are in a burst of loss.
    bursts: FxHashSet<(AgentId, AgentId)>,
    /// Agents hear each other only within a side. Those not listed are on side 0.
    sides: FxHashMap<AgentId, u64>,
    side_count: u64,
}

impl Network {
    pub fn open(&self, mut plan: Plan, inbox: Inbox) {
        plan.script.sort_by_key(|(at, _)| *at);
        plan.script.reverse();
        let (flying, pool, free, bursts, sides) = Default::default();
        let random = Pcg64Mcg::seed_from_u64(plan.seed);
        *self.0.lock() = Some(State {
            plan,
            inbox,
            random,
            now: 0,
            departure: 0,
            flying,
            pool,
            free,
            bursts,
            sides,
            side_count: 0,
        });
    }

    pub fn close(&self) {
        *self.0.lock() = None;
    }

    #[inline]
    pub fn send(&self, message: &Message) {
        let Some(state) = &mut *self.0.lock() else { return };
        if state.loses(message) {
            return;
        }
        state.launch(message);
        if state.happens(state.plan.duplication) {
            state.launch(message);
        }
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").finish_non_exhaustive()
    }
}

impl Timeline for Network {
    fn advance(&self, limit: Duration) -> (Duration, Option<Fault>) {
        let mut guard = self.0.lock();
        let Some(state) = &mut *guard else { return (limit, None) };
        let scripted = state.plan.script.last().map(|(at, _)| *at).filter(|at| *at <= nanos(limit));
        let woke = state.deliver_until(scripted.unwrap_or(nanos(limit)));
        let now = Duration::from_nanos(state.now);
        let news = match state.plan.script.pop_if(|_| scripted.is_some() && !woke) {
            None => return (now, None),
            Some((_, Action::Fault(fault))) => return (now, Some(fault)),
            Some((_, Action::Partition(agents))) => state.partition(&agents),
            Some((_, Action::Heal)) => {
                state.sides.clear();
                "the partitions healed".into()
            }
        };
        drop(guard);
        (now, Some(Fault::Network(news)))
    }

    fn turn(&self, agent: AgentId) -> Duration {
        let Some(state) = &mut *self.0.lock() else { return Duration::MAX };
        let busy = state.plan.compute_time.draw(&mut state.random);
        state.departure = state.now.saturating_add(busy);
        let (chance, length) = state.plan.pauses;
        let pause = if state.happens(chance) { length.draw(&mut state.random) } else { 0 };
        Duration::from_nanos(state.period(agent).max(busy) + pause)
    }

    fn phase(&self, agent: AgentId) -> Duration {
        let Some(state) = &mut *self.0.lock() else { return Duration::ZERO };
        let period = state.period(agent);
        Duration::from_nanos(state.random.random_range(0..period))
    }

    fn has_script(&self) -> bool {
        self.0.lock().as_ref().is_some_and(|state| !state.plan.script.is_empty())
    }
}

impl State {
    #[inline]
    fn happens(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.random.random::<f64>() < probability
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

    #[inline]
    fn is_cut(&self, message: &Message) -> bool {
        !self.sides.is_empty() && self.sides.get(&message.from()) != self.sides.get(&message.to())
    }

    #[inline]
    fn loses(&mut self, message: &Message) -> bool {
        self.is_cut(message) || self.is_in_burst(message) || self.happens(self.plan.loss)
    }

    /// A chain of two states on each link, which moves with each message.
    #[inline]
    fn is_in_burst(&mut self, message: &Message) -> bool {
        let (share, length) = self.plan.burst;
        if share == 0.0 {
            return false;
        }
        let link = (message.from(), message.to());
        let stays_or_begins = if self.bursts.remove(&link) {
            1.0 - length.recip()
        } else {
            share / (1.0 - share) / length
        };
        self.happens(stays_or_begins) && self.bursts.insert(link)
    }

    #[inline]
    fn launch(&mut self, message: &Message) {
        let (from, to) = (message.from(), message.to());
        let span =
            self.plan.link_delays.get(&(from.min(to), from.max(to))).unwrap_or(&self.plan.delay);
        let mut delay = span.draw(&mut self.random);
        let (chance, extra) = self.plan.reordering;
        if self.happens(chance) {
            delay += extra.draw(&mut self.random);
        }
        let place = self.free.pop().unwrap_or_else(|| {
            self.pool.push(Message::default());
            self.pool.len() as u32 - 1
        });
        self.pool[place as usize].clone_from(message);
        self.flying.push(Reverse((self.departure.max(self.now).saturating_add(delay), place)));
    }

    /// Returns whether it stopped early, because a message woke an agent.
    #[inline]
    fn deliver_until(&mut self, limit: u64) -> bool {
        while let Some(&Reverse((arrival, place))) = self.flying.peek()
            && arrival <= limit
        {
            self.flying.pop();
            self.free.push(place);
            let message = &self.pool[place as usize];
            if !self.is_cut(message) && self.inbox.deliver(message) == Delivery::Woke {
                self.now = self.now.max(arrival);
                return true;
            }
        }
        self.now = self.now.max(limit);
        false
    }

    /// Splits every side in two, and says what happened.
    fn partition(&mut self, agents: &[AgentId]) -> String {
        let mut split = FxHashMap::default();
        for agent in agents {
            let side = self.sides.entry(*agent).or_default();
            *side = *split.entry(*side).or_insert_with(|| {
                self.side_count += 1;
                self.side_count
            });
            split.insert(*side, *side);
        }
        format!("a partition cut off {} of the agents", agents.len())
    }
}

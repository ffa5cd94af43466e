//! The messages under way, and the script.

use std::{cmp::Reverse, collections::BinaryHeap, fmt, time::Duration};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use uzawa_core::{AgentId, Delivery, Fault, Inbox, Message, Timeline};

use super::{
    noise::Noise,
    plan::{Action, Plan, nanos},
};

/// Empty unless the transport is open.
#[derive(Default)]
pub(super) struct Network(Mutex<Option<State>>);

struct State {
    /// The script of its plan is in reverse order, so that the next action is last.
    noise: Noise,
    inbox: Inbox,
    now: u64,
    /// When the messages of the present turn leave.
    departure: u64,
    /// The time of arrival and the place in `pool` of each message under way.
    flying: BinaryHeap<Reverse<(u64, u32)>>,
    pool: Vec<Message>,
    free: Vec<u32>,
    /// Agents hear each other only within a side. Those not listed are on side 0.
    sides: FxHashMap<AgentId, u64>,
    side_count: u64,
}

impl Network {
    pub fn open(&self, mut plan: Plan, inbox: Inbox) {
        plan.script.sort_by_key(|(at, _)| *at);
        plan.script.reverse();
        let (flying, pool, free, sides) = Default::default();
        *self.0.lock() = Some(State {
            noise: Noise::new(plan),
            inbox,
            now: 0,
            departure: 0,
            flying,
            pool,
            free,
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
        if state.is_cut(message) || state.noise.loses((message.from(), message.to())) {
            return;
        }
        state.launch(message);
        if state.noise.happens(state.noise.plan.duplication) {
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
        let scripted =
            state.noise.plan.script.last().map(|(at, _)| *at).filter(|at| *at <= nanos(limit));
        let woke = state.deliver_until(scripted.unwrap_or(nanos(limit)));
        let now = Duration::from_nanos(state.now);
        let news = match state.noise.plan.script.pop_if(|_| scripted.is_some() && !woke) {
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
        let (busy, period) = state.noise.turn(agent);
        state.departure = state.now.saturating_add(busy);
        period
    }

    fn phase(&self, agent: AgentId) -> Duration {
        self.0.lock().as_mut().map_or(Duration::ZERO, |state| state.noise.phase(agent))
    }

    fn has_script(&self) -> bool {
        self.0.lock().as_ref().is_some_and(|state| !state.noise.plan.script.is_empty())
    }
}

impl State {
    #[inline]
    fn is_cut(&self, message: &Message) -> bool {
        !self.sides.is_empty() && self.sides.get(&message.from()) != self.sides.get(&message.to())
    }

    #[inline]
    fn launch(&mut self, message: &Message) {
        let delay = self.noise.delay((message.from(), message.to())) + self.noise.hold_back();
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

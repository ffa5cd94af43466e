//! Where a transport leaves messages: one slot per link, in which the newest value wins.

use std::{
    fmt,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    task::Waker,
};

use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashMap;

use crate::{AgentId, Message};

/// The receiving side of all the agents in a process. Its memory is bounded by their links.
#[derive(Clone)]
pub struct Inbox(Arc<Slots>);

type Reporter = Box<dyn Fn(String) + Send + Sync>;

struct Slots {
    slots: RwLock<FxHashMap<(AgentId, AgentId), Arc<Slot>>>,
    agents: RwLock<FxHashMap<AgentId, Arc<Bell>>>,
    dropped: AtomicU64,
    reconnects: AtomicU64,
    report: Reporter,
}

/// What became of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery {
    /// It was stored, and its receiver was woken.
    Woke,
    /// It was stored for its receiver's next turn.
    Stored,
    /// A newer one is already waiting.
    Stale,
    /// Its receiver is not here, or its sender is no neighbour. It was dropped and counted.
    Refused,
}

impl Inbox {
    pub(crate) fn new(report: Reporter) -> Self {
        let (slots, agents, dropped, reconnects) = Default::default();
        Self(Arc::new(Slots { slots, agents, dropped, reconnects, report }))
    }

    /// Leaves a copy of `message` for its receiver. It never blocks for long.
    #[inline]
    pub fn deliver(&self, message: &Message) -> Delivery {
        let slots = self.0.slots.read();
        let Some(slot) = slots.get(&(message.from(), message.to())) else {
            self.count_drop();
            return Delivery::Refused;
        };
        {
            let mut waiting = slot.message.lock();
            if slot.full.load(Ordering::Relaxed) && !message.supersedes(&waiting) {
                return Delivery::Stale;
            }
            waiting.clone_from(message);
            slot.full.store(true, Ordering::Relaxed);
        }
        if slot.bell.ring() { Delivery::Woke } else { Delivery::Stored }
    }

    /// The agents in this process, by rising id.
    pub fn agents(&self) -> Vec<AgentId> {
        let mut agents = self.0.agents.read().keys().copied().collect::<Vec<_>>();
        agents.sort_unstable();
        agents
    }

    /// Every link into this process, as sender and receiver, in order.
    pub fn links(&self) -> Vec<(AgentId, AgentId)> {
        let mut links: Vec<_> = self.0.slots.read().keys().copied().collect();
        links.sort_unstable();
        links
    }

    /// Counts a message that the transport refused.
    pub fn count_drop(&self) {
        self.0.dropped.fetch_add(1, Ordering::Relaxed);
    }

    /// Counts a connection that was made again.
    pub fn count_reconnect(&self) {
        self.0.reconnects.fetch_add(1, Ordering::Relaxed);
    }

    /// The messages refused so far, before they reached an agent.
    pub fn dropped(&self) -> u64 {
        self.0.dropped.load(Ordering::Relaxed)
    }

    /// The connections made again so far.
    pub fn reconnects(&self) -> u64 {
        self.0.reconnects.load(Ordering::Relaxed)
    }

    /// Tells the application about the network, as an [`EventKind::Network`](crate::EventKind).
    pub fn report(&self, text: impl Into<String>) {
        (self.0.report)(text.into());
    }

    /// An inbox with no agents behind it, for testing a transport. Each link is a sender and a
    /// receiver.
    pub fn detached(links: impl IntoIterator<Item = (AgentId, AgentId)>) -> Self {
        let inbox = Self::new(Box::new(drop));
        for (from, to) in links {
            inbox.add_agent(to, Arc::default);
            inbox.slot(from, to);
        }
        inbox
    }

    /// Removes the message that waits on a link of a [detached](Self::detached) inbox.
    pub fn take(&self, from: AgentId, to: AgentId) -> Option<Message> {
        self.0.slots.read().get(&(from, to))?.take(std::mem::take)
    }

    /// The bell of an agent, which is entered with a new one unless it is here.
    pub(crate) fn add_agent(&self, agent: AgentId, bell: impl FnOnce() -> Arc<Bell>) -> Arc<Bell> {
        self.0.agents.write().entry(agent).or_insert_with(bell).clone()
    }

    pub(crate) fn has_agent(&self, agent: AgentId) -> bool {
        self.0.agents.read().contains_key(&agent)
    }

    /// Forgets an agent, and its links with these neighbours.
    pub(crate) fn remove(&self, agent: AgentId, neighbours: &[AgentId]) {
        self.0.agents.write().remove(&agent);
        let links = neighbours.iter().flat_map(|&other| [(agent, other), (other, agent)]);
        links.for_each(|link| drop(self.0.slots.write().remove(&link)));
    }

    /// The slot of a link to an agent here, which is made if there is none.
    pub(crate) fn slot(&self, from: AgentId, to: AgentId) -> Arc<Slot> {
        let make = || {
            let bell = self.0.agents.read().get(&to).cloned().unwrap_or_default();
            Arc::new(Slot { message: Mutex::default(), full: false.into(), bell })
        };
        self.0.slots.write().entry((from, to)).or_insert_with(make).clone()
    }

    pub(crate) fn wake_all(&self) {
        self.0.agents.read().values().for_each(|bell| bell.wake());
    }
}

impl fmt::Debug for Inbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inbox").field("links", &self.0.slots.read().len()).finish_non_exhaustive()
    }
}

pub(crate) struct Slot {
    message: Mutex<Message>,
    /// Changes only under the lock; it spares a reader the lock of an empty slot.
    full: AtomicBool,
    bell: Arc<Bell>,
}

impl Slot {
    /// Lets a sender in this process write in place.
    #[inline]
    pub fn put(&self, write: impl FnOnce(&mut Message)) {
        {
            let mut waiting = self.message.lock();
            write(&mut waiting);
            self.full.store(true, Ordering::Relaxed);
        }
        self.bell.ring();
    }

    #[inline]
    pub fn take<T>(&self, read: impl FnOnce(&mut Message) -> T) -> Option<T> {
        self.full.load(Ordering::Relaxed).then(|| {
            let mut waiting = self.message.lock();
            self.full.store(false, Ordering::Relaxed);
            read(&mut waiting)
        })
    }
}

/// Wakes an actor once, however many messages arrive. Unlike an actix message it allocates nothing.
#[derive(Default)]
pub(crate) struct Bell {
    /// While this is set, the actor will look at its slots without being woken.
    rung: AtomicBool,
    waker: OnceLock<Waker>,
}

impl Bell {
    /// Returns whether this woke the actor.
    #[inline]
    pub fn ring(&self) -> bool {
        let woke = !self.rung.swap(true, Ordering::AcqRel);
        if woke {
            self.wake();
        }
        woke
    }

    /// Wakes the actor even if it is not listening.
    #[inline]
    pub fn wake(&self) {
        if let Some(waker) = self.waker.get() {
            waker.wake_by_ref();
        }
    }

    /// Listens again, and returns whether the bell has rung. The slots are to be read after this.
    #[inline]
    pub fn listen(&self) -> bool {
        self.rung.swap(false, Ordering::AcqRel)
    }

    /// Stops listening: the actor has a timer, and will look then.
    #[inline]
    pub fn mute(&self) {
        self.rung.store(true, Ordering::Relaxed);
    }

    pub fn attach(&self, waker: &Waker) {
        self.waker.get_or_init(|| waker.clone());
    }
}

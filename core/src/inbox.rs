//! Where a transport leaves messages: one slot per link, in which the newest value wins.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use crate::{
    AgentId, Message,
    postbox::{Postbox, SlotKey},
};

/// The receiving side of all the agents in a process. Its memory is bounded by their links.
#[derive(Clone)]
pub struct Inbox(Arc<Inner>);

type Reporter = Box<dyn Fn(String) + Send + Sync>;

#[derive(Default)]
struct Routes {
    agents: FxHashMap<AgentId, Arc<Postbox>>,
    /// By sender and receiver: the slot in the receiver's postbox.
    links: FxHashMap<(AgentId, AgentId), SlotKey>,
}

impl Routes {
    #[inline]
    fn find(&self, from: AgentId, to: AgentId) -> Option<(&Arc<Postbox>, SlotKey)> {
        Some((self.agents.get(&to)?, *self.links.get(&(from, to))?))
    }
}

struct Inner {
    routes: RwLock<Routes>,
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
        let (routes, dropped, reconnects) = Default::default();
        Self(Arc::new(Inner { routes, dropped, reconnects, report }))
    }

    /// Leaves a copy of `message` for its receiver. It never blocks for long.
    #[inline]
    pub fn deliver(&self, message: &Message) -> Delivery {
        let routes = self.0.routes.read();
        let Some((postbox, key)) = routes.find(message.from(), message.to()) else {
            self.count_drop();
            return Delivery::Refused;
        };
        let write = |waiting: &mut Message, is_full: bool| {
            (!is_full || message.supersedes(waiting)).then(|| waiting.clone_from(message)).is_some()
        };
        match postbox.put(key, write) {
            Some(true) => Delivery::Woke,
            Some(false) => Delivery::Stored,
            None => Delivery::Stale,
        }
    }

    /// The agents in this process, by rising id.
    pub fn agents(&self) -> Vec<AgentId> {
        let mut agents = self.0.routes.read().agents.keys().copied().collect::<Vec<_>>();
        agents.sort_unstable();
        agents
    }

    /// Every link into this process, as sender and receiver, in order.
    pub fn links(&self) -> Vec<(AgentId, AgentId)> {
        let mut links: Vec<_> = self.0.routes.read().links.keys().copied().collect();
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
        let routes = self.0.routes.read();
        let (postbox, key) = routes.find(from, to)?;
        postbox.lock().take(key).map(std::mem::take)
    }

    /// The postbox of an agent, which is entered with a new one unless it is here.
    pub(crate) fn add_agent(
        &self,
        agent: AgentId,
        new: impl FnOnce() -> Arc<Postbox>,
    ) -> Arc<Postbox> {
        self.0.routes.write().agents.entry(agent).or_insert_with(new).clone()
    }

    pub(crate) fn has_agent(&self, agent: AgentId) -> bool {
        self.0.routes.read().agents.contains_key(&agent)
    }

    /// Forgets an agent, its links with these neighbours, and any other link to it.
    pub(crate) fn remove(&self, agent: AgentId, neighbours: &[AgentId]) {
        let Routes { agents, links } = &mut *self.0.routes.write();
        for (from, to) in neighbours.iter().flat_map(|&other| [(agent, other), (other, agent)]) {
            if let Some((key, postbox)) = links.remove(&(from, to)).zip(agents.get(&to)) {
                postbox.lock().remove(key);
            }
        }
        if agents.remove(&agent).is_some_and(|postbox| postbox.lock().has_links()) {
            links.retain(|(_, to), _| *to != agent);
        }
    }

    /// The slot of a link, which is made if there is none. `None` if the receiver is not here.
    pub(crate) fn slot(&self, from: AgentId, to: AgentId) -> Option<(Arc<Postbox>, SlotKey)> {
        let Routes { agents, links } = &mut *self.0.routes.write();
        let postbox = agents.get(&to)?;
        Some((postbox.clone(), *links.entry((from, to)).or_insert_with(|| postbox.lock().add())))
    }

    pub(crate) fn wake_all(&self) {
        self.0.routes.read().agents.values().for_each(|postbox| postbox.bell.wake());
    }
}

impl fmt::Debug for Inbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inbox")
            .field("links", &self.0.routes.read().links.len())
            .finish_non_exhaustive()
    }
}

//! Where a transport leaves messages: one slot per link, in which the newest value wins.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashMap;

use crate::{
    AgentId, Message,
    postbox::{Delivery, Postbox, SlotKey},
};

/// The receiving side of all the agents in a process. Its memory is bounded by their links.
#[derive(Clone)]
pub struct Inbox(Arc<Inner>);

/// How sure a peer is that another node runs under this one's name.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Twin {
    /// The late packets of an earlier run look the same.
    Likely,
    /// Both have answered on connections, in turn.
    Certain,
}

type Reporter = Box<dyn Fn(String) + Send + Sync>;

struct Inner {
    postboxes: RwLock<FxHashMap<AgentId, Arc<Postbox>>>,
    dropped: AtomicU64,
    reconnects: AtomicU64,
    twin: Mutex<Option<Twin>>,
    report: Reporter,
}

impl Inbox {
    pub(crate) fn new(report: Reporter) -> Self {
        let (postboxes, dropped, reconnects, twin) = Default::default();
        Self(Arc::new(Inner { postboxes, dropped, reconnects, twin, report }))
    }

    /// Leaves a copy of `message` for its receiver. It never blocks for long.
    #[inline]
    pub fn deliver(&self, message: &Message) -> Delivery {
        let postboxes = self.0.postboxes.read();
        let postbox = postboxes.get(&message.to());
        let delivery = postbox.map_or(Delivery::Refused, |postbox| postbox.deliver(message));
        if delivery == Delivery::Refused {
            self.count_drop();
        }
        delivery
    }

    /// The agents in this process, by rising id.
    pub fn agents(&self) -> Vec<AgentId> {
        let mut agents = self.0.postboxes.read().keys().copied().collect::<Vec<_>>();
        agents.sort_unstable();
        agents
    }

    /// Every link into this process, as sender and receiver, in order.
    pub fn links(&self) -> Vec<(AgentId, AgentId)> {
        let mut links = Vec::new();
        for (to, postbox) in &*self.0.postboxes.read() {
            links.extend(postbox.lock().senders().map(|from| (from, *to)));
        }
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

    /// Says that a peer hears another node under this one's name. A node that holds allowances and has
    /// yet to be granted any is then the second copy, and gives way.
    #[doc(hidden)]
    pub fn report_twin(&self, twin: Twin) {
        *self.0.twin.lock() = Some(twin);
    }

    pub(crate) fn take_twin(&self) -> Option<Twin> {
        self.0.twin.lock().take()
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
        let postboxes = self.0.postboxes.read();
        let mut slots = postboxes.get(&to)?.lock();
        slots.find(from).and_then(|key| slots.take(key))
    }

    /// The postbox of an agent, which is entered with a new one unless it is here.
    pub(crate) fn add_agent(
        &self,
        agent: AgentId,
        new: impl FnOnce() -> Arc<Postbox>,
    ) -> Arc<Postbox> {
        self.0.postboxes.write().entry(agent).or_insert_with(new).clone()
    }

    pub(crate) fn has_agent(&self, agent: AgentId) -> bool {
        self.0.postboxes.read().contains_key(&agent)
    }

    pub(crate) fn has_postbox(&self, postbox: &Arc<Postbox>) -> bool {
        self.0.postboxes.read().values().any(|own| Arc::ptr_eq(own, postbox))
    }

    /// Forgets an agent, its links with these neighbours, and any other link to it.
    pub(crate) fn remove(&self, agent: AgentId, neighbours: &[AgentId]) {
        let mut postboxes = self.0.postboxes.write();
        for (from, to) in neighbours.iter().flat_map(|&other| [(agent, other), (other, agent)]) {
            postboxes.get(&to).inspect(|postbox| postbox.lock().remove(from));
        }
        postboxes.remove(&agent);
    }

    /// The slot of a link, which is made if there is none. `None` if the receiver is not here.
    pub(crate) fn slot(&self, from: AgentId, to: AgentId) -> Option<(Arc<Postbox>, SlotKey)> {
        let postbox = self.0.postboxes.read().get(&to)?.clone();
        let key = postbox.lock().add(from);
        Some((postbox, key))
    }

    pub(crate) fn wake_all(&self) {
        self.0.postboxes.read().values().for_each(|postbox| postbox.bell.wake());
    }
}

impl fmt::Debug for Inbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inbox").field("links", &self.links().len()).finish_non_exhaustive()
    }
}

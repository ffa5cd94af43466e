//! One process among its peers: who may speak for whom, and where each message goes.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use uzawa_core::{AgentId, Delivery, Inbox, Message, TransportError};

use super::{
    frame::{Bye, Frame, Hello, quoted},
    outbox::{Occasion, Outbox},
    peer::{Peer, check_name},
    pieces::Joiner,
    reporter::Reporter,
};

/// How many changes of a peer's session are remembered.
const SESSIONS: usize = 6;
const MAX_PROBLEM_LABEL: usize = 256;

/// A peer of an open transport.
pub(crate) struct Remote {
    pub name: String,
    pub address: Option<String>,
    pub outbox: Outbox,
    /// Cancelled when the peer is removed or the transport closes.
    pub stop: CancellationToken,
    /// Whether it can be reached, or `None` until it has been heard.
    pub is_reachable: Mutex<Option<bool>>,
    /// Its last sessions, newest first.
    sessions: Mutex<VecDeque<u64>>,
    pieces: Mutex<Joiner>,
}

#[derive(Default)]
struct Roster {
    by_name: BTreeMap<String, (Arc<Remote>, Vec<AgentId>)>,
    by_agent: HashMap<AgentId, Arc<Remote>>,
    /// In the loopback modes, the one peer that stands for every agent.
    everyone: Option<Arc<Remote>>,
}

impl Roster {
    fn host(&self, agent: AgentId) -> Option<&Arc<Remote>> {
        self.everyone.as_ref().or_else(|| self.by_agent.get(&agent))
    }

    fn remove(&mut self, name: &str) -> Option<Arc<Remote>> {
        let (remote, agents) = self.by_name.remove(name)?;
        for agent in agents {
            self.by_agent.remove(&agent);
        }
        Some(remote)
    }
}

pub(crate) struct Router {
    pub name: String,
    pub inbox: Inbox,
    pub stop: CancellationToken,
    /// If one task serves all peers, it is told here of anything new for any.
    pub news: Option<Arc<Notify>>,
    clock: Box<dyn Fn() -> Duration + Send + Sync>,
    problem: String,
    closed: AtomicBool,
    roster: RwLock<Roster>,
    // Apart, so that strangers cannot use up the allowance for news of peers.
    about_peers: Reporter,
    about_strangers: Reporter,
}

impl Router {
    pub fn new(name: &str, problem: &str, inbox: Inbox) -> Result<Self, TransportError> {
        check_name(name).map_err(TransportError::new)?;
        if problem.len() > MAX_PROBLEM_LABEL {
            let cause = format!("the problem's label is longer than {MAX_PROBLEM_LABEL} bytes");
            return Err(TransportError::new(cause));
        }
        let began = Instant::now();
        Ok(Self {
            news: None,
            clock: Box::new(move || began.elapsed()),
            name: name.to_owned(),
            inbox,
            stop: CancellationToken::new(),
            problem: problem.to_owned(),
            closed: AtomicBool::new(false),
            roster: RwLock::default(),
            about_peers: Reporter::new(200),
            about_strangers: Reporter::new(20),
        })
    }

    pub fn with_clock(self, clock: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        Self { clock: Box::new(clock), ..self }
    }

    pub fn now(&self) -> Duration {
        (self.clock)()
    }

    /// The peers, in order of name.
    pub fn remotes(&self) -> Vec<Arc<Remote>> {
        self.roster.read().by_name.values().map(|(remote, _)| remote.clone()).collect()
    }

    pub fn is_reachable(&self, name: &str) -> Option<bool> {
        *self.roster.read().by_name.get(name)?.0.is_reachable.lock()
    }

    /// Adds peers, or replaces what is known of them. Returns those that need a new connection.
    pub fn add_peers(&self, peers: &[Peer]) -> Result<Vec<Arc<Remote>>, TransportError> {
        let mut local = self.inbox.agents();
        local.sort_unstable();
        let (mut roster, mut added) = (self.roster.write(), Vec::new());
        for peer in peers {
            self.check_peer(peer, &local, &roster).map_err(TransportError::new)?;
            let remote = match roster.remove(&peer.name) {
                Some(known) if known.address == peer.address => known,
                moved => {
                    moved.inspect(|old| old.stop.cancel());
                    let remote = self.remote(peer);
                    added.push(remote.clone());
                    remote
                }
            };
            roster.by_agent.extend(peer.agents.iter().map(|&agent| (agent, remote.clone())));
            roster.by_name.insert(peer.name.clone(), (remote, peer.agents.clone()));
        }
        Ok(added)
    }

    fn check_peer(&self, peer: &Peer, local: &[AgentId], roster: &Roster) -> Result<(), String> {
        let name = &peer.name;
        check_name(name)?;
        if roster.everyone.is_some() {
            return Err(format!("a loopback transport takes no peers, and {name} is one"));
        }
        if *name == self.name {
            return Err(format!("peer {name} has the name of this node"));
        }
        for agent in &peer.agents {
            if local.binary_search(agent).is_ok() {
                return Err(format!("agent {agent} lives here, so peer {name} cannot host it"));
            }
            if let Some(other) = roster.by_agent.get(agent).filter(|other| other.name != *name) {
                return Err(format!("agent {agent} is given to both {} and {name}", other.name));
            }
        }
        Ok(())
    }

    /// Adds the peer of a loopback mode, through which every message passes.
    pub fn add_mirror(&self, peer: &Peer) -> Arc<Remote> {
        let (remote, mut roster) = (self.remote(peer), self.roster.write());
        roster.by_name.insert(peer.name.clone(), (remote.clone(), Vec::new()));
        roster.everyone.insert(remote).clone()
    }

    fn remote(&self, peer: &Peer) -> Arc<Remote> {
        Arc::new(Remote {
            name: peer.name.clone(),
            address: peer.address.clone(),
            is_reachable: Mutex::default(),
            outbox: Outbox::new(self.news.clone().unwrap_or_default()),
            sessions: Mutex::default(),
            pieces: Mutex::default(),
            stop: self.stop.child_token(),
        })
    }

    pub fn remove_peer(&self, name: &str) {
        if let Some(remote) = self.roster.write().remove(name) {
            remote.stop.cancel();
        }
    }

    pub fn send(&self, message: &Message) {
        if self.closed.load(Ordering::Relaxed) {
            return;
        }
        if let Some(remote) = self.roster.read().host(message.to()) {
            return remote.outbox.put(message);
        }
        if self.inbox.deliver(message) == Delivery::Refused {
            self.report(&format!("no peer is known to host agent {}", message.to()));
        }
    }

    pub fn close(&self) {
        self.closed.store(true, Ordering::Relaxed);
        self.stop.cancel();
    }

    pub fn hello(&self, to: &str, session: u64) -> Hello {
        Hello {
            version: Message::WIRE_VERSION,
            problem: self.problem.clone(),
            from: self.name.clone(),
            to: to.to_owned(),
            session,
            pieces: true,
        }
    }

    /// The peer that sent `hello`, or why it is refused, in words that make sense on both sides.
    pub fn admit(&self, hello: &Hello) -> Result<Arc<Remote>, Bye> {
        let (me, them) = (&self.name, quoted(&hello.from));
        if hello.version != Message::WIRE_VERSION {
            let (ours, theirs) = (Message::WIRE_VERSION, hello.version);
            let reason = format!("{me} speaks protocol version {ours}, not version {theirs}");
            return Err(Bye::new("version", reason));
        }
        if hello.problem != self.problem {
            let theirs = quoted(&hello.problem);
            let reason = format!("{them} runs another problem (\"{theirs}\") than {me}");
            return Err(Bye::new("problem", reason));
        }
        if hello.to != *me {
            let reason = format!("{them} looks for {}, but reached {me}", quoted(&hello.to));
            return Err(Bye::new("identity", reason));
        }
        match self.roster.read().by_name.get(&hello.from) {
            Some((remote, _)) => Ok(remote.clone()),
            None => Err(Bye::new("identity", format!("{me} has no peer named {them}"))),
        }
    }

    /// Notes a peer's session. Returns whether it is another than the last, and whether sessions
    /// keep taking turns, as they do when two nodes have one name.
    pub fn follow(&self, remote: &Remote, session: u64) -> (bool, bool) {
        let mut sessions = remote.sessions.lock();
        if sessions.front() == Some(&session) {
            return (false, false);
        }
        let has_twin = sessions.iter().filter(|old| **old == session).count() >= 2;
        sessions.push_front(session);
        sessions.truncate(SESSIONS);
        drop(sessions);
        *remote.pieces.lock() = Joiner::default();
        if has_twin {
            self.report(&format!("two nodes are running as {}; stop one", remote.name));
        }
        (true, has_twin)
    }

    /// Acts on a frame from an admitted peer. Returns its farewell, if that is what the frame is.
    pub fn receive(&self, remote: &Remote, frame: Frame) -> Option<Bye> {
        let name = &remote.name;
        match frame {
            Frame::Message(message) => {
                let from = message.from();
                if self.roster.read().host(from).is_some_and(|host| host.name == *name) {
                    self.inbox.deliver(&message);
                } else {
                    self.drop_from(name, &format!("it may not speak for agent {from}"));
                }
            }
            Frame::BadMessage(cause) | Frame::OtherProtocol(cause) => {
                self.drop_from(name, &quoted(&cause))
            }
            Frame::Mark(number) => remote.outbox.on_mark(number),
            Frame::Ack(number) => remote.outbox.on_ack(number),
            Frame::Bye(bye) => return Some(bye),
            Frame::Piece(piece) => {
                let joined = remote.pieces.lock().join(piece);
                match joined.unwrap_or_else(|cause| Some(Frame::BadMessage(cause))) {
                    Some(Frame::Piece(_)) | None => {}
                    Some(frame) => return self.receive(remote, frame),
                }
            }
            Frame::Hello(_) | Frame::Unknown => {}
        }
        None
    }

    fn drop_from(&self, name: &str, cause: &str) {
        self.inbox.count_drop();
        let subject = format!("dropped a message from {name}");
        if self.about_peers.admits(&subject, self.now()) {
            self.inbox.report(format!("{subject}: {cause}"));
        }
    }

    /// Appends the frames that are due to `remote`, and says whether there were any. Through a
    /// broker, `out` may grow to `room` bytes at most.
    pub fn fill(
        &self,
        remote: &Remote,
        out: &mut Vec<u8>,
        occasion: Occasion,
        room: Option<usize>,
    ) -> bool {
        let start = out.len();
        for (from, to) in remote.outbox.fill(out, occasion, room) {
            self.inbox.count_drop();
            let cap = Message::MAX_BYTES;
            self.report(&format!("the message from agent {from} to {to} is over {cap} bytes"));
        }
        out.len() > start
    }

    pub fn report(&self, text: &str) {
        if self.about_peers.admits(text, self.now()) {
            self.inbox.report(text.to_owned());
        }
    }

    /// Counts and reports something refused from a sender that has not proven who it is.
    pub fn refuse(&self, text: &str) {
        self.inbox.count_drop();
        if self.about_strangers.admits(text, self.now()) {
            self.inbox.report(text.to_owned());
        }
    }
}

//! Agents in separate processes, over TCP.

mod connection;
mod endpoint;
mod handshake;
mod listen;
mod security;
mod socket;
#[cfg(feature = "tls")]
mod tls;

use std::{
    fmt, io,
    net::{Ipv4Addr, TcpListener},
    sync::{Arc, OnceLock},
    time::Duration,
};

use async_trait::async_trait;
use parking_lot::Mutex;
use uzawa_core::{AgentId, Inbox, Message, Transport, TransportError};

use self::{endpoint::Endpoint, security::Security};
use crate::{
    Peer,
    net::{self, router::Router, tasks::Tasks},
};

/// Carries messages between processes over TCP, with mutual TLS.
///
/// Peers are known by name and start in any order. One connection carries all links between two
/// processes, and is dialled again when it breaks. Only the newest message of each link waits for
/// a slow peer, which so never blocks the sender or grows its memory. Agents of one process talk
/// in memory.
///
/// ```
/// use uzawa_core::AgentId;
/// use uzawa_transports::{Peer, Tcp};
///
/// let transport = Tcp::new("boiler")
///     .problem("feeder-7")
///     .listen("127.0.0.1:7400")
///     .peer(Peer::new("car").address("127.0.0.1:7401").agents([AgentId::new(1)]));
/// ```
///
/// To change peers during a run, give the solver an `Arc<Tcp>` and keep a clone.
pub struct Tcp {
    name: String,
    problem: String,
    listen: Mutex<Option<Listen>>,
    peers: Mutex<Vec<Peer>>,
    security: Security,
    timeout: Duration,
    loopback: bool,
    open: OnceLock<Open>,
}

enum Listen {
    At(String),
    On(TcpListener),
}

struct Open {
    endpoint: Arc<Endpoint>,
    /// In loopback mode, the other end of the connection.
    mirror: Option<Arc<Endpoint>>,
    listens: bool,
    tasks: Tasks,
}

impl Tcp {
    /// The node of this name, which is written as for a [`Peer`].
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            problem: String::new(),
            listen: Mutex::new(None),
            peers: Mutex::default(),
            security: Security::default(),
            timeout: net::TIMEOUT,
            loopback: false,
            open: OnceLock::new(),
        }
    }

    /// Runs every agent in this process, and passes every message through a connection on
    /// loopback. It takes no other options but [`timeout`](Self::timeout).
    pub fn loopback() -> Self {
        Self { loopback: true, ..Self::new("near") }
    }

    /// A label for the problem, of at most 256 bytes. A peer with another label is refused.
    #[must_use]
    pub fn problem(mut self, label: impl Into<String>) -> Self {
        self.problem = label.into();
        self
    }

    /// Listens at `host:port`. Without it, this node only dials.
    ///
    /// `[::]:port` is every address of IPv4 and IPv6, or of IPv4 on a host with no IPv6.
    /// `0.0.0.0:port` is IPv4 alone.
    #[must_use]
    pub fn listen(mut self, address: impl Into<String>) -> Self {
        *self.listen.get_mut() = Some(Listen::At(address.into()));
        self
    }

    /// Listens on a socket that is already bound.
    #[must_use]
    pub fn listener(mut self, listener: TcpListener) -> Self {
        *self.listen.get_mut() = Some(Listen::On(listener));
        self
    }

    /// Adds a peer, in place of any of that name. Of two nodes, at least one must have the other's
    /// address.
    #[must_use]
    pub fn peer(mut self, peer: Peer) -> Self {
        self.peers.get_mut().push(peer);
        self
    }

    /// Requires TLS 1.3 on every connection, with each side's certificate bearing its name.
    #[cfg(feature = "tls")]
    #[must_use]
    pub fn tls(mut self, credentials: crate::Credentials) -> Self {
        self.security.credentials = Some(credentials);
        self
    }

    /// Allows plain text beyond loopback. Whoever reaches the port can then pose as any peer.
    #[must_use]
    pub fn allow_plaintext(mut self, allow: bool) -> Self {
        self.security.allow_plaintext = allow;
        self
    }

    /// How long each stage of a handshake may take, and a connection may be silent. At least 1 s. Default: 5 s.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Adds a peer at any time, or replaces the address and agents of the one of that name.
    pub fn add_peer(&self, peer: Peer) -> Result<(), TransportError> {
        let mut peers = self.peers.lock();
        let Some(open) = self.open.get() else {
            peers.retain(|known| known.name != peer.name);
            peers.push(peer);
            return Ok(());
        };
        self.start_peers(open, &[peer])
    }

    /// Disconnects the peer of this name, if there is one, and refuses it from now on.
    pub fn remove_peer(&self, name: &str) {
        self.peers.lock().retain(|peer| peer.name != name);
        if let Some(open) = self.open.get() {
            open.endpoint.router.remove_peer(name);
        }
    }

    /// Whether there is a connection to this peer, or `None` if there has never been one.
    pub fn is_reachable(&self, peer: &str) -> Option<bool> {
        self.open.get()?.endpoint.router.is_reachable(peer)
    }

    fn start_peers(&self, open: &Open, peers: &[Peer]) -> Result<(), TransportError> {
        for Peer { name, address, .. } in peers {
            match address {
                Some(address) => self.security.check_dial(address),
                None if open.listens => Ok(()),
                None => Err("it has no address, and this node does not listen".to_owned()),
            }
            .map_err(|cause| TransportError::new(format!("peer {name:?}: {cause}")))?;
        }
        for remote in open.endpoint.router.add_peers(peers)? {
            open.endpoint.attend(remote, &open.tasks);
        }
        Ok(())
    }

    fn bind(&self) -> Result<Option<TcpListener>, TransportError> {
        let cannot = |place: &str, cause: &io::Error| {
            let text = format!("cannot listen at {place}: {cause}");
            TransportError::new(io::Error::new(cause.kind(), text))
        };
        let listener = match self.listen.lock().take() {
            _ if self.loopback => TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
                .map_err(|cause| cannot("loopback", &cause))?,
            None => return Ok(None),
            Some(Listen::On(listener)) => listener,
            Some(Listen::At(address)) => {
                self.security.check_address(&address).map_err(TransportError::new)?;
                listen::bind(&address).map_err(|cause| cannot(&address, &cause))?
            }
        };
        let bound = listener.local_addr().map_err(TransportError::new)?;
        self.security.check_ip(bound.ip()).map_err(TransportError::new)?;
        Ok(Some(listener))
    }

    fn start(&self, inbox: Inbox, peers: &[Peer]) -> Result<Open, TransportError> {
        net::check_timeout(self.timeout)?;
        // In loopback mode nobody else is told the label, so no other local user can join in.
        let secret = format!("{:016x}{:016x}", net::random(), net::random());
        let problem = if self.loopback { &secret } else { &self.problem };
        let endpoint = |name: &str| {
            Endpoint::new(Router::new(name, problem, inbox.clone())?, &self.security, self.timeout)
        };
        let near = endpoint(&self.name)?;
        let listener = self.bind()?;
        let address = listener.as_ref().and_then(|listener| listener.local_addr().ok());
        let mut open =
            Open { endpoint: near, mirror: None, listens: address.is_some(), tasks: Tasks::new()? };
        if let Some(address) = address.filter(|_| self.loopback) {
            let far = endpoint("far")?;
            let near = &open.endpoint;
            near.attend(near.router.add_mirror(&Peer::new("far")), &open.tasks);
            let peer = Peer::new(&self.name).address(address.to_string());
            far.attend(far.router.add_mirror(&peer), &open.tasks);
            open.mirror = Some(far);
        }
        self.start_peers(&open, peers)?;
        if let Some(listener) = listener {
            open.endpoint.listen(listener, &open.tasks).map_err(TransportError::new)?;
        }
        Ok(open)
    }
}

impl fmt::Debug for Tcp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tcp").field("name", &self.name).finish_non_exhaustive()
    }
}

#[async_trait]
impl Transport for Tcp {
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        let peers = self.peers.lock();
        if self.open.get().is_some() {
            return Err(TransportError::new("a Tcp opens once; make a new one for each run"));
        }
        let open = self.start(inbox, &peers)?;
        self.open.get_or_init(|| open);
        Ok(())
    }

    fn send(&self, message: &Message) {
        if let Some(open) = self.open.get() {
            open.endpoint.router.send(message);
        }
    }

    async fn close(&self) {
        if let Some(open) = self.open.get() {
            open.endpoint.router.close();
            open.mirror.iter().for_each(|mirror| mirror.router.close());
            open.tasks.finish().await;
        }
    }

    fn is_direct(&self, _: AgentId, _: AgentId) -> bool {
        !self.loopback
    }
}

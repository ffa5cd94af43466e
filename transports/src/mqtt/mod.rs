//! Agents in separate processes, through an MQTT broker.

mod broker;
mod claim;
pub(crate) mod exchange;
mod session;

use std::{
    fmt,
    sync::{Arc, OnceLock},
    time::Duration,
};

use async_trait::async_trait;
use parking_lot::Mutex;
use uzawa_core::{AgentId, Inbox, Message, Transport, TransportError};

use self::broker::{Access, Url};
use crate::{
    Peer,
    net::{
        self,
        client::{Client, Limits},
        router::Router,
        tasks::Tasks,
    },
};

/// Carries messages between processes through an MQTT 3.1.1 broker. No process listens, so all
/// of them may be behind NAT.
///
/// The URL is `mqtts://host[:port][/prefix]`, or `mqtt://` for plain text. Router `a` publishes to
/// node `b` on `prefix/b/a`, at QoS 0, in batches of the newest message of each link. The broker
/// may start late or restart. It sees every message, and its access rules decide who may publish
/// as which node.
///
/// ```
/// use uzawa_core::AgentId;
/// use uzawa_transports::{Mqtt, Peer};
///
/// let transport = Mqtt::new("mqtts://hub.example/site-4", "boiler")
///     .problem("feeder-7")
///     .peer(Peer::new("car").agents([AgentId::new(1)]));
/// ```
///
/// To change peers during a run, give the solver an `Arc<Mqtt>` and keep a clone.
pub struct Mqtt {
    name: String,
    problem: String,
    access: Access,
    peers: Mutex<Vec<Peer>>,
    timeout: Duration,
    limits: Limits,
    loopback: bool,
    open: OnceLock<(Arc<Client>, Tasks)>,
}

impl Mqtt {
    /// The node of this name, which is written as for a [`Peer`].
    pub fn new(url: impl Into<String>, name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            problem: String::new(),
            access: Access { url: url.into(), ..Access::default() },
            peers: Mutex::default(),
            timeout: net::TIMEOUT,
            limits: Limits::DEFAULT,
            loopback: false,
            open: OnceLock::new(),
        }
    }

    /// Runs every agent in this process, and passes every message through the broker, on a topic
    /// of its own.
    pub fn loopback(url: impl Into<String>) -> Self {
        Self { loopback: true, ..Self::new(url, format!("solo-{:016x}", net::random())) }
    }

    /// A label for the problem, of at most 256 bytes. A peer with another label is refused.
    #[must_use]
    pub fn problem(mut self, label: impl Into<String>) -> Self {
        self.problem = label.into();
        self
    }

    /// Adds a peer, in place of any of that name.
    #[must_use]
    pub fn peer(mut self, peer: Peer) -> Self {
        self.peers.get_mut().push(peer);
        self
    }

    /// Logs in to the broker with a user name and a password.
    #[must_use]
    pub fn login(mut self, user: impl Into<String>, password: impl Into<String>) -> Self {
        self.access.login = Some((user.into(), password.into()));
        self
    }

    /// The id under which this node connects, for a broker that binds ids to devices. It is at most
    /// 256 bytes, and a broker lets only one client have it. Default: a random one.
    #[must_use]
    pub fn client_id(mut self, id: impl Into<String>) -> Self {
        self.access.client_id = Some(id.into());
        self
    }

    /// Trusts these authorities, in PEM, for the broker's certificate. A self-signed broker's own
    /// certificate will do. Default: the system's.
    #[must_use]
    pub fn authority(mut self, pem: impl Into<String>) -> Self {
        self.access.authority = Some(pem.into());
        self
    }

    /// Shows the broker this certificate. It and its key are in PEM.
    #[must_use]
    pub fn certificate(mut self, certificate: impl Into<String>, key: impl Into<String>) -> Self {
        self.access.certificate = Some((certificate.into(), key.into()));
        self
    }

    /// Allows `mqtt://` beyond loopback, which exposes the login and every message.
    #[must_use]
    pub fn allow_plaintext(mut self, allow: bool) -> Self {
        self.access.allow_plaintext = allow;
        self
    }

    /// How long the broker may take to answer, and MQTT's keep-alive. At least 1 s. Default: 5 s.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// The most publishes that the broker allows this node in any second. It is at least 1, and may
    /// be infinite. Each update takes one for each peer, so this sets the speed. Default: 100.
    #[must_use]
    pub fn publish_rate(mut self, per_second: f64) -> Self {
        self.limits.rate = per_second;
        self
    }

    /// The largest packet that the broker takes, in bytes. A larger message goes in pieces. It is
    /// at least 4,096. Default: 128,000.
    #[must_use]
    pub fn max_packet(mut self, bytes: usize) -> Self {
        self.limits.packet = bytes;
        self
    }

    /// Checks the URL, the certificates and the limits, as opening does, but connects to nothing.
    pub fn validate(&self) -> Result<(), TransportError> {
        self.broker().map(drop)
    }

    /// Whether `url` has this node's scheme, host and port, so that one login is meant for both.
    #[doc(hidden)]
    pub fn is_at(&self, url: &str) -> bool {
        let place = |url| Url::parse(url).map(|url| (url.tls, url.host.to_lowercase(), url.port));
        place(&self.access.url).is_ok_and(|own| place(url) == Ok(own))
    }

    fn broker(&self) -> Result<(Url<'_>, rumqttc::MqttOptions), TransportError> {
        net::check_timeout(self.timeout)?;
        let Limits { rate, packet } = self.limits;
        if rate.is_nan() || rate < 1.0 {
            return Err(TransportError::new(format!(
                "the publish rate, {rate}, is not at least 1"
            )));
        }
        if packet < Limits::SMALLEST_PACKET {
            let cause = format!("the packet limit, {packet}, is below {}", Limits::SMALLEST_PACKET);
            return Err(TransportError::new(cause));
        }
        let url = Url::parse(&self.access.url).map_err(TransportError::new)?;
        let options = self.access.options(&url, self.timeout)?;
        Ok((url, options))
    }

    /// Adds a peer at any time, or replaces the agents of the one of that name.
    pub fn add_peer(&self, peer: Peer) -> Result<(), TransportError> {
        let mut peers = self.peers.lock();
        let Some((client, _)) = self.open.get() else {
            peers.retain(|known| known.name != peer.name);
            peers.push(peer);
            return Ok(());
        };
        client.router.add_peers(&[peer]).map(drop)
    }

    /// Whether this peer has been heard within the timeout, or `None` if it has never been.
    pub fn is_reachable(&self, peer: &str) -> Option<bool> {
        let (client, _) = self.open.get()?;
        Some(client.router.is_reachable(peer)? && client.is_connected())
    }

    /// Ignores the peer of this name from now on.
    pub fn remove_peer(&self, name: &str) {
        self.peers.lock().retain(|peer| peer.name != name);
        if let Some((client, _)) = self.open.get() {
            client.router.remove_peer(name);
        }
    }
}

impl fmt::Debug for Mqtt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mqtt").field("name", &self.name).finish_non_exhaustive()
    }
}

#[async_trait]
impl Transport for Mqtt {
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        let peers = self.peers.lock();
        if self.open.get().is_some() {
            return Err(TransportError::new("an Mqtt opens once; make a new one for each run"));
        }
        let (url, options) = self.broker()?;
        let (mut router, tasks) = (Router::new(&self.name, &self.problem, inbox)?, Tasks::new()?);
        router.news = Some(Arc::default());
        if self.loopback {
            router.add_mirror(&Peer::new(&self.name));
        }
        router.add_peers(&peers)?;
        let client = Arc::new(Client::new(router, url.prefix, self.limits, self.timeout));
        session::start(&client, &url, options, self.timeout, &tasks);
        self.open.get_or_init(|| (client, tasks));
        Ok(())
    }

    fn send(&self, message: &Message) {
        if let Some((client, _)) = self.open.get() {
            client.router.send(message);
        }
    }

    async fn close(&self) {
        if let Some((client, tasks)) = self.open.get() {
            client.router.close();
            tasks.finish().await;
        }
    }

    fn is_direct(&self, _: AgentId, _: AgentId) -> bool {
        !self.loopback
    }
}

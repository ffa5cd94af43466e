//! Builds the transport that the settings describe.

use std::{path::Path, sync::Arc};

use uzawa_core::{Problem, Settings, Transport, TransportError};
use uzawa_transports::{Credentials, Mailbox, Mqtt, Peer, Tcp};

use super::{Options, TransportKind};
use crate::{
    Error,
    folder::{self, Manifest, PeerEntry},
    text,
};

impl Options {
    /// Whether nodes talk through a broker. Otherwise they use TCP.
    pub fn is_by_broker(&self) -> Result<bool, Error> {
        match (self.transport, self.given("transport")) {
            (TransportKind::Mqtt, _) => broker(self).map(|_| true),
            (TransportKind::Tcp, _) | (_, None) => Ok(false),
            (_, Some(given)) => Err(given.refuse("nodes talk over `tcp` or `mqtt`")),
        }
    }

    /// The transport of a run that has every agent of `problem` in this process.
    pub fn alone(&self, problem: &Problem) -> Result<Box<dyn Transport>, Error> {
        Ok(match self.transport {
            TransportKind::Mailbox => Box::new(Mailbox::new()),
            TransportKind::Sim => Box::new(self.sim(problem)?),
            TransportKind::Tcp | TransportKind::Mqtt => self.loopback()?,
        })
    }

    /// Every agent here, and every message over the network.
    pub(crate) fn loopback(&self) -> Result<Box<dyn Transport>, Error> {
        Ok(match self.is_by_broker()? {
            true => Box::new(between_nodes(Mqtt::loopback(broker(self)?), self, None)?),
            false => Box::new(self.network.timeout.into_iter().fold(Tcp::loopback(), Tcp::timeout)),
        })
    }

    /// The problem, with the settings that all nodes must share where they are not the defaults. So
    /// a node that differs is refused in the handshake, by a message that shows how.
    pub(crate) fn label(&self, problem: &str) -> String {
        let shared = |settings: &Settings| {
            [
                format!(" method={}", settings.get_method()),
                format!(" q={}", settings.get_q()),
                format!(" tolerance={}", settings.get_tolerance()),
            ]
        };
        let pairs = shared(&self.settings).into_iter().zip(shared(&Settings::new()));
        pairs
            .filter(|(own, usual)| own != usual)
            .fold(problem.to_owned(), |all, (own, _)| all + &own)
    }

    /// The transport of the node of `manifest`. Without a folder of `keys`, TCP is in plain text.
    pub fn wire(
        &self,
        manifest: &Manifest,
        label: &str,
        keys: Option<&Path>,
    ) -> Result<Wire, Error> {
        let (name, peers) = (&manifest.name, manifest.peers.iter().map(peer));
        if self.is_by_broker()? {
            let node = peers.fold(Mqtt::new(broker(self)?, name).problem(label), Mqtt::peer);
            return Ok(Wire::Mqtt(between_nodes(node, self, keys)?.into()));
        }
        let mut tcp = peers.fold(Tcp::new(name).problem(label), Tcp::peer);
        tcp = manifest.listen.iter().fold(tcp, Tcp::listen);
        tcp = self.network.timeout.into_iter().fold(tcp, Tcp::timeout);
        let Some(path) = keys.filter(|_| !self.network.plaintext) else {
            return Ok(Wire::Tcp(tcp.allow_plaintext(self.network.plaintext).into()));
        };
        let [authority, certificate, key] =
            [folder::AUTHORITY, folder::CERTIFICATE, folder::KEY].map(|name| pem(&path.join(name)));
        let credentials = Credentials::from_pem(&authority?, &certificate?, &key?);
        Ok(Wire::Tcp(tcp.tls(credentials.map_err(|error| Error::in_file(path, error))?).into()))
    }

    /// For `--io`: the broker at `url`, with the certificates of the node at `path`.
    pub fn for_lines(&self, url: &str, path: &Path, manifest: &Manifest) -> Result<Mqtt, Error> {
        let (network, name) = (&self.network, &manifest.name);
        // Lines cannot go in pieces, so only a limit that is known to hold may keep one back.
        let mut mqtt = Mqtt::new(url, name).problem(&manifest.problem).max_packet(usize::MAX);
        // The login and the packet limit of the broker between the nodes are for no other.
        if network.broker.as_ref().is_none_or(|broker| mqtt.is_at(broker)) {
            mqtt = logged_in(mqtt, "broker", &network.user, &network.password)?;
            mqtt = network.max_packet.into_iter().fold(mqtt, Mqtt::max_packet);
        }
        mqtt = tuned(logged_in(mqtt, "io", &network.io_user, &network.io_password)?, self);
        // A plain URL has no use for certificates that are meant for the broker between the nodes.
        if !url.starts_with("mqtt://") || !self.is_by_broker()? {
            mqtt = certified(mqtt, self, Some(path))?;
        }
        mqtt.validate().map_err(|error| Error::at("--io", error))?;
        Ok(mqtt)
    }
}

/// A node's transport, whose peers may change while it runs.
#[derive(Clone)]
pub enum Wire {
    Tcp(Arc<Tcp>),
    Mqtt(Arc<Mqtt>),
}

impl Wire {
    pub fn transport(&self) -> Arc<dyn Transport> {
        match self {
            Self::Tcp(tcp) => tcp.clone(),
            Self::Mqtt(mqtt) => mqtt.clone(),
        }
    }

    pub fn add_peer(&self, entry: &PeerEntry) -> Result<(), TransportError> {
        match self {
            Self::Tcp(tcp) => tcp.add_peer(peer(entry)),
            Self::Mqtt(mqtt) => mqtt.add_peer(peer(entry)),
        }
    }

    /// Whether a peer can be reached, or `None` if it has never been heard.
    pub(crate) fn is_reachable(&self, name: &str) -> Option<bool> {
        match self {
            Self::Tcp(tcp) => tcp.is_reachable(name),
            Self::Mqtt(mqtt) => mqtt.is_reachable(name),
        }
    }

    pub fn remove_peer(&self, name: &str) {
        match self {
            Self::Tcp(tcp) => tcp.remove_peer(name),
            Self::Mqtt(mqtt) => mqtt.remove_peer(name),
        }
    }
}

fn peer(entry: &PeerEntry) -> Peer {
    entry.address.iter().fold(Peer::new(&entry.name).agents(entry.ids()), Peer::address)
}

/// Sorts a transport that did not open into bad input and faults. Only a fault has a system's error.
pub fn blame(place: impl std::fmt::Display, error: &TransportError) -> Error {
    match error.get_ref().is::<std::io::Error>() {
        true => Error::Fault(error.to_string()),
        false => Error::at(place, error),
    }
}

fn broker(options: &Options) -> Result<&str, Error> {
    let missing = || Error::at("--transport mqtt", "give --broker, such as mqtts://host:8883");
    options.network.broker.as_deref().ok_or_else(missing)
}

fn between_nodes(mqtt: Mqtt, options: &Options, folder: Option<&Path>) -> Result<Mqtt, Error> {
    let network = &options.network;
    let mqtt = logged_in(mqtt, "broker", &network.user, &network.password)?;
    let mqtt = network.max_packet.into_iter().fold(mqtt, Mqtt::max_packet);
    let mqtt = certified(tuned(mqtt, options), options, folder)?;
    let place = options.given("broker").map_or("--broker", |given| &given.place);
    mqtt.validate().map_err(|error| Error::at(place, error))?;
    Ok(mqtt)
}

/// `flag` is the first word of the flags that gave the login.
fn logged_in(
    mqtt: Mqtt,
    flag: &str,
    user: &Option<String>,
    password: &Option<String>,
) -> Result<Mqtt, Error> {
    match (user, password) {
        (Some(user), password) => Ok(mqtt.login(user, password.as_deref().unwrap_or(""))),
        (None, Some(_)) => {
            Err(Error::at(format!("--{flag}-password"), format!("it needs --{flag}-user")))
        }
        (None, None) => Ok(mqtt),
    }
}

fn tuned(mut mqtt: Mqtt, options: &Options) -> Mqtt {
    let network = &options.network;
    mqtt = network.rate.into_iter().fold(mqtt, Mqtt::publish_rate);
    mqtt = network.client_id.iter().fold(mqtt, Mqtt::client_id);
    network.timeout.into_iter().fold(mqtt, Mqtt::timeout).allow_plaintext(network.plaintext)
}

fn certified(mut mqtt: Mqtt, options: &Options, folder: Option<&Path>) -> Result<Mqtt, Error> {
    let network = &options.network;
    let stored =
        folder.map(|path| path.join(folder::BROKER_AUTHORITY)).filter(|file| file.exists());
    if let Some(path) = network.authority.as_ref().or(stored.as_ref()) {
        mqtt = mqtt.authority(pem(path)?);
    }
    match (&network.certificate, &network.key) {
        (Some(certificate), Some(key)) => mqtt = mqtt.certificate(pem(certificate)?, pem(key)?),
        (None, None) => {}
        _ => return Err(Error::at("--broker-cert, --broker-key", "give both or neither")),
    }
    Ok(mqtt)
}

fn pem(path: &Path) -> Result<String, Error> {
    text::read(path, 4)
}

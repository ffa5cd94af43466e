//! Builds the real transport that the settings describe.

use std::{path::Path, sync::Arc};

use uzawa::{Credentials, Mqtt, Peer, Tcp, Transport, TransportError};

use super::folder::{self, Manifest};
use crate::cli::{
    Failure, files,
    settings::{Options, TransportKind},
};

/// The transport between nodes, which is TCP unless the settings ask for MQTT.
pub fn kind(options: &Options) -> Result<TransportKind, Failure> {
    match (options.transport, options.given("transport")) {
        (TransportKind::Mqtt, _) => broker(options).map(|_| TransportKind::Mqtt),
        (TransportKind::Tcp, _) | (_, None) => Ok(TransportKind::Tcp),
        (_, Some(given)) => Err(given.refuse("nodes talk over `tcp` or `mqtt`")),
    }
}

/// For `solve`: every agent here, and every message over the network.
pub fn loopback(options: &Options) -> Result<Box<dyn Transport>, Failure> {
    Ok(match kind(options)? {
        TransportKind::Mqtt => {
            Box::new(between_nodes(Mqtt::loopback(broker(options)?), options, None)?)
        }
        _ => Box::new(options.network.timeout.into_iter().fold(Tcp::loopback(), Tcp::timeout)),
    })
}

/// A node's transport, whose peers may change while it runs.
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

    pub fn add_peer(&self, peer: Peer) -> Result<(), TransportError> {
        match self {
            Self::Tcp(tcp) => tcp.add_peer(peer),
            Self::Mqtt(mqtt) => mqtt.add_peer(peer),
        }
    }

    pub fn remove_peer(&self, name: &str) {
        match self {
            Self::Tcp(tcp) => tcp.remove_peer(name),
            Self::Mqtt(mqtt) => mqtt.remove_peer(name),
        }
    }
}

/// For `node`: the transport of the node whose folder is at `path`.
pub fn node(
    path: &Path,
    manifest: &Manifest,
    label: &str,
    options: &Options,
) -> Result<Wire, Failure> {
    let peers = manifest.peers.iter().map(folder::PeerEntry::peer);
    wire(&manifest.name, manifest.listen.as_deref(), peers, Some(path), label, options)
}

/// The transport of the node `name`. Without a folder of keys at `path`, TCP is in plain text.
pub fn wire(
    name: &str,
    listen: Option<&str>,
    peers: impl Iterator<Item = Peer>,
    path: Option<&Path>,
    label: &str,
    options: &Options,
) -> Result<Wire, Failure> {
    if kind(options)? == TransportKind::Mqtt {
        let node = peers.fold(Mqtt::new(broker(options)?, name).problem(label), Mqtt::peer);
        return Ok(Wire::Mqtt(between_nodes(node, options, path)?.into()));
    }
    let mut tcp = peers.fold(Tcp::new(name).problem(label), Tcp::peer);
    tcp = listen.into_iter().fold(tcp, Tcp::listen);
    tcp = options.network.timeout.into_iter().fold(tcp, Tcp::timeout);
    let Some(path) = path.filter(|_| !options.network.plaintext) else {
        return Ok(Wire::Tcp(tcp.allow_plaintext(options.network.plaintext).into()));
    };
    let [authority, certificate, key] =
        [folder::AUTHORITY, folder::CERTIFICATE, folder::KEY].map(|name| pem(&path.join(name)));
    let credentials = Credentials::from_pem(&authority?, &certificate?, &key?);
    Ok(Wire::Tcp(tcp.tls(credentials.map_err(|error| Failure::in_file(path, error))?).into()))
}

/// For `--io`: the broker at `url`, with the node's login and certificates.
pub fn for_lines(url: &str, path: &Path, name: &str, options: &Options) -> Result<Mqtt, Failure> {
    let mut mqtt = logged_in(Mqtt::new(url, name), options)?;
    // A plain URL has no use for certificates that are meant for the broker between the nodes.
    if !url.starts_with("mqtt://") || kind(options)? != TransportKind::Mqtt {
        mqtt = certified(mqtt, options, Some(path))?;
    }
    mqtt.validate().map_err(|error| Failure::at("--io", error))?;
    Ok(mqtt)
}

/// Sorts a transport that did not open into bad input and faults. Only a fault has a system's error.
pub fn blame(place: impl std::fmt::Display, error: &TransportError) -> Failure {
    match error.get_ref().is::<std::io::Error>() {
        true => Failure::Fault(error.to_string()),
        false => Failure::at(place, error),
    }
}

fn broker(options: &Options) -> Result<&str, Failure> {
    let missing = || Failure::at("--transport mqtt", "give --broker, such as mqtts://host:8883");
    options.network.broker.as_deref().ok_or_else(missing)
}

fn between_nodes(mqtt: Mqtt, options: &Options, folder: Option<&Path>) -> Result<Mqtt, Failure> {
    let mqtt = certified(logged_in(mqtt, options)?, options, folder)?;
    let place = options.given("broker").map_or("--broker", |given| &given.place);
    mqtt.validate().map_err(|error| Failure::at(place, error))?;
    Ok(mqtt)
}

fn logged_in(mut mqtt: Mqtt, options: &Options) -> Result<Mqtt, Failure> {
    let network = &options.network;
    match (&network.user, &network.password) {
        (Some(user), password) => mqtt = mqtt.login(user, password.as_deref().unwrap_or("")),
        (None, Some(_)) => return Err(Failure::at("--broker-password", "it needs --broker-user")),
        (None, None) => {}
    }
    mqtt = network.rate.into_iter().fold(mqtt, Mqtt::publish_rate);
    mqtt = network.max_packet.into_iter().fold(mqtt, Mqtt::max_packet);
    mqtt = network.client_id.iter().fold(mqtt, Mqtt::client_id);
    Ok(network.timeout.into_iter().fold(mqtt, Mqtt::timeout).allow_plaintext(network.plaintext))
}

fn certified(mut mqtt: Mqtt, options: &Options, folder: Option<&Path>) -> Result<Mqtt, Failure> {
    let network = &options.network;
    let stored =
        folder.map(|path| path.join(folder::BROKER_AUTHORITY)).filter(|file| file.exists());
    if let Some(path) = network.authority.as_ref().or(stored.as_ref()) {
        mqtt = mqtt.authority(pem(path)?);
    }
    match (&network.certificate, &network.key) {
        (Some(certificate), Some(key)) => mqtt = mqtt.certificate(pem(certificate)?, pem(key)?),
        (None, None) => {}
        _ => return Err(Failure::at("--broker-cert, --broker-key", "give both or neither")),
    }
    Ok(mqtt)
}

pub fn pem(path: &Path) -> Result<String, Failure> {
    files::read(path, 4)
}

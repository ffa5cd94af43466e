//! Builds the real transport that the settings describe.

use std::path::Path;

use uzawa::{Credentials, Mqtt, Tcp, Transport};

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
        TransportKind::Mqtt => Box::new(mqtt(Mqtt::loopback(broker(options)?), options, None)?),
        _ => Box::new(options.network.timeout.into_iter().fold(Tcp::loopback(), Tcp::timeout)),
    })
}

/// For `node`: the transport of the node whose folder is at `path`.
pub fn node(
    path: &Path,
    manifest: &Manifest,
    label: &str,
    options: &Options,
) -> Result<Box<dyn Transport>, Failure> {
    let peers = manifest.peers.iter().map(folder::PeerEntry::peer);
    if kind(options)? == TransportKind::Mqtt {
        let node =
            peers.fold(Mqtt::new(broker(options)?, &manifest.name).problem(label), Mqtt::peer);
        let authority = Some(path.join(folder::BROKER_AUTHORITY)).filter(|file| file.exists());
        return Ok(Box::new(mqtt(node, options, authority.as_deref())?));
    }
    let mut tcp = peers.fold(Tcp::new(&manifest.name).problem(label), Tcp::peer);
    tcp = manifest.listen.iter().fold(tcp, Tcp::listen);
    tcp = options.network.timeout.into_iter().fold(tcp, Tcp::timeout);
    if options.network.plaintext {
        return Ok(Box::new(tcp.allow_plaintext(true)));
    }
    let [authority, certificate, key] =
        [folder::AUTHORITY, folder::CERTIFICATE, folder::KEY].map(|name| pem(&path.join(name)));
    let credentials = Credentials::from_pem(&authority?, &certificate?, &key?);
    Ok(Box::new(tcp.tls(credentials.map_err(|error| Failure::in_file(path, error))?)))
}

/// Sorts a transport that did not open into bad input and faults. Only a fault has a system's error.
pub fn blame(place: impl std::fmt::Display, error: &uzawa::TransportError) -> Failure {
    match error.get_ref().is::<std::io::Error>() {
        true => Failure::Fault(error.to_string()),
        false => Failure::at(place, error),
    }
}

fn broker(options: &Options) -> Result<&str, Failure> {
    let missing = || Failure::at("--transport mqtt", "give --broker, such as mqtts://host:8883");
    options.network.broker.as_deref().ok_or_else(missing)
}

fn mqtt(mut mqtt: Mqtt, options: &Options, authority: Option<&Path>) -> Result<Mqtt, Failure> {
    let network = &options.network;
    match (&network.user, &network.password) {
        (Some(user), password) => mqtt = mqtt.login(user, password.as_deref().unwrap_or("")),
        (None, Some(_)) => return Err(Failure::at("--broker-password", "it needs --broker-user")),
        (None, None) => {}
    }
    mqtt = network.rate.into_iter().fold(mqtt, Mqtt::publish_rate);
    mqtt = network.max_packet.into_iter().fold(mqtt, Mqtt::max_packet);
    mqtt = network.client_id.iter().fold(mqtt, Mqtt::client_id);
    if let Some(path) = network.authority.as_deref().or(authority) {
        mqtt = mqtt.authority(pem(path)?);
    }
    match (&network.certificate, &network.key) {
        (Some(certificate), Some(key)) => mqtt = mqtt.certificate(pem(certificate)?, pem(key)?),
        (None, None) => {}
        _ => return Err(Failure::at("--broker-cert, --broker-key", "give both or neither")),
    }
    mqtt = network.timeout.into_iter().fold(mqtt, Mqtt::timeout).allow_plaintext(network.plaintext);
    let place = options.given("broker").map_or("--broker", |given| &given.place);
    mqtt.validate().map_err(|error| Failure::at(place, error))?;
    Ok(mqtt)
}

pub fn pem(path: &Path) -> Result<String, Failure> {
    files::read(path, 4)
}

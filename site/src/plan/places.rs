//! The address of each node of a split.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
    net::{IpAddr, Ipv4Addr, TcpListener},
    ops::Range,
};

use crate::Error;

const DEFAULT_BASE_PORT: u16 = 7400;
/// Below the ports that systems give to outgoing connections, which could take one before its
/// node has started.
const FREE_PORTS: Range<u16> = 20_000..32_000;
/// How a folder says "every address". Any version of the command can bind this on any host.
const ANY: &str = "0.0.0.0";

/// Where a node is dialled, and what it binds.
#[derive(Debug, PartialEq)]
pub struct Place {
    pub address: String,
    pub listen: String,
}

/// One place for each node, or `None` for a node that only dials.
pub fn choose(
    nodes: usize,
    hosts: &[String],
    base_port: Option<u16>,
) -> Result<Vec<Option<Place>>, Error> {
    if hosts.is_empty() && base_port.is_none() {
        return free_ports(nodes);
    }
    if !hosts.is_empty() && hosts.len() != nodes {
        return Err(Error::at("--hosts", format!("{} given for {nodes} nodes", hosts.len())));
    }
    let mut taken = HashSet::new();
    let place = |node: usize| {
        let host = hosts.get(node).map_or("127.0.0.1", |host| host.trim());
        if host == "none" {
            return Ok(None);
        }
        let port = usize::from(base_port.unwrap_or(DEFAULT_BASE_PORT)) + node;
        let place = parse(host, port)?;
        if !taken.insert(place.address.clone()) {
            return Err(Error::at("--hosts", format!("{} stands twice", place.address)));
        }
        Ok(Some(place))
    };
    (0..nodes).map(place).collect()
}

/// The address to bind for a folder's `listen`, in which every address includes those of IPv6.
pub fn to_bind(listen: &str) -> String {
    match listen.rsplit_once(':') {
        Some((ANY, port)) => format!("[::]:{port}"),
        _ => listen.to_owned(),
    }
}

/// The place of a node that is enrolled, if it is to listen.
pub fn for_newcomer(host: &str, node: usize) -> Result<Place, Error> {
    let refuse = |_| Error::at("--host", format!("{host:?} is not HOST or HOST:PORT"));
    parse(host.trim(), usize::from(DEFAULT_BASE_PORT) + node).map_err(refuse)
}

fn parse(text: &str, default_port: usize) -> Result<Place, Error> {
    let refuse = || Error::at("--hosts", format!("{text:?} is not HOST, HOST:PORT or none"));
    let ip = |host: &str| {
        let bare = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        bare.unwrap_or(host).parse::<IpAddr>().ok()
    };
    let (host, port) = match text.rsplit_once(':').filter(|_| ip(text).is_none()) {
        Some((host, port)) => {
            (host, port.parse().ok().filter(|port| *port > 0).ok_or_else(refuse)?)
        }
        None => (
            text,
            u16::try_from(default_port)
                .map_err(|_| Error::at("--base-port", "it leaves too few ports for the nodes"))?,
        ),
    };
    let is_name = (1..=253).contains(&host.len())
        && host.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b));
    // Behind a firewall that forwards, a host cannot bind the address at which it is dialled.
    let (host, any) = match ip(host) {
        Some(ip) if ip.is_unspecified() => return Err(refuse()),
        Some(IpAddr::V6(ip)) => (format!("[{ip}]"), (!ip.is_loopback()).then_some("[::]")),
        Some(ip) => (ip.to_string(), (!ip.is_loopback()).then_some(ANY)),
        None if is_name => (host.to_lowercase(), Some(ANY)),
        None => return Err(refuse()),
    };
    let bound = any.filter(|_| host != "localhost").unwrap_or(&host);
    Ok(Place { address: format!("{host}:{port}"), listen: format!("{bound}:{port}") })
}

fn free_ports(nodes: usize) -> Result<Vec<Option<Place>>, Error> {
    let start = RandomState::new().hash_one(0) as usize % FREE_PORTS.len();
    let ports = FREE_PORTS.cycle().skip(start).take(FREE_PORTS.len());
    let free = ports.filter(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok());
    let places: Vec<_> = (free.take(nodes))
        .map(|port| parse("127.0.0.1", port.into()).map(Some))
        .collect::<Result<_, _>>()?;
    if places.len() < nodes {
        return Err(Error::Fault("too few ports are free on loopback; give --base-port".into()));
    }
    Ok(places)
}

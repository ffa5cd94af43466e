//! A node's `--metrics` and `--http`: where they listen, and what they are given to show.

use std::{
    collections::HashSet,
    io,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    sync::Arc,
};

use uzawa::{Handle, Reserve};

use super::folder::{Data, Folder};
use crate::cli::{Failure, page, terminal};

#[derive(clap::Args)]
pub struct Addresses {
    /// Serve Prometheus metrics at IP:PORT, or at a PORT on loopback (default: 127.0.0.1:9464)
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "9464",
        value_parser = address)]
    metrics: Option<SocketAddr>,
    /// Serve a live page, its state and the metrics at IP:PORT, or at a PORT on loopback
    #[arg(long, value_name = "ADDR", value_parser = address)]
    http: Option<SocketAddr>,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>();
    let address = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse());
    address.map_err(|_| "expected PORT or IP:PORT".to_owned())
}

/// They are bound before the run starts, so that a port in use stops the node at once.
pub struct Listeners {
    metrics: Option<TcpListener>,
    http: Option<TcpListener>,
}

impl Addresses {
    pub fn bind(&self) -> Result<Listeners, Failure> {
        let bind = |flag: &str, address: SocketAddr| {
            TcpListener::bind(address)
                .map_err(|error| Failure::Fault(format!("{flag} {address}: {error}")))
        };
        Ok(Listeners {
            metrics: self.metrics.map(|address| bind("--metrics", address)).transpose()?,
            http: self.http.map(|address| bind("--http", address)).transpose()?,
        })
    }
}

impl Listeners {
    /// Serves until the process ends.
    pub fn serve(self, folder: &Folder, handle: &Handle) -> io::Result<()> {
        let name = &folder.manifest.name;
        if self.metrics.is_none() && self.http.is_none() {
            return Ok(());
        }
        let node = Arc::new(describe(folder, handle));
        if let Some(listener) = self.metrics {
            let address = listener.local_addr()?;
            page::serve_metrics(listener, Arc::clone(&node))?;
            terminal::note(format_args!("{name}: metrics at http://{address}/metrics"));
        }
        if let Some(listener) = self.http {
            let address = listener.local_addr()?;
            page::serve(listener, node)?;
            terminal::note(format_args!("{name}: live page at http://{address}/"));
        }
        Ok(())
    }
}

fn describe(folder: &Folder, handle: &Handle) -> page::Node {
    let (mut labels, mut grid) = (Vec::new(), Vec::new());
    for entry in &folder.share.agents {
        match &entry.data {
            Data::Model(data) => labels.push((**data).clone()),
            Data::Ac(agent) => labels.push(agent.data().clone()),
            Data::Grid(data) => grid.push(data.clone()),
        }
    }
    let reserves = folder.share.agents.iter().flat_map(|entry| &entry.reserves);
    let holders: &HashSet<_> = &reserves.map(Reserve::holder).collect();
    let neighbours = folder.manifest.peers.iter().flat_map(|peer| {
        peer.agents.iter().map(move |(&id, name)| {
            let (name, node) = (name.clone(), peer.name.clone());
            (id, page::Neighbour { name, node, is_holder: holders.contains(&id) })
        })
    });
    let node = page::Node::new(&folder.manifest.name, handle.clone(), labels);
    node.grid(grid).neighbours(neighbours.collect())
}

//! What a node serves over HTTP: its live page, that page's state, and its metrics.

mod routes;
mod server;

use std::{
    io,
    net::{SocketAddr, TcpListener},
    sync::Arc,
};

use self::server::Server;
use crate::{
    Error,
    view::{Watch, page::Page},
};

/// They are bound before the run starts, so that a port in use stops the node at once.
pub struct Listeners {
    metrics: Option<TcpListener>,
    page: Option<TcpListener>,
}

impl Listeners {
    pub fn bind(metrics: Option<SocketAddr>, page: Option<SocketAddr>) -> Result<Self, Error> {
        let bind = |flag: &str, address: SocketAddr| {
            TcpListener::bind(address)
                .map_err(|error| Error::Fault(format!("{flag} {address}: {error}")))
        };
        Ok(Self {
            metrics: metrics.map(|address| bind("--metrics", address)).transpose()?,
            page: page.map(|address| bind("--http", address)).transpose()?,
        })
    }

    /// Serves until what it returns is dropped.
    pub fn serve(self, watch: Watch) -> io::Result<Vec<Server>> {
        let (watch, mut servers) = (Arc::new(watch), Vec::new());
        if let Some(listener) = self.metrics {
            let address = listener.local_addr()?;
            let on_loopback = address.ip().to_canonical().is_loopback();
            servers
                .push(server::spawn(listener, routes::only_metrics(watch.clone(), on_loopback))?);
            watch.journal.say(format_args!("metrics at http://{address}/metrics"));
        }
        if let Some(listener) = self.page {
            let address = listener.local_addr()?;
            let on_loopback = address.ip().to_canonical().is_loopback();
            servers
                .push(server::spawn(listener, routes::all(Page::new(watch.clone()), on_loopback))?);
            watch.journal.say(format_args!("live page at http://{address}/"));
        }
        Ok(servers)
    }
}

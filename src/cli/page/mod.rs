//! What a node serves over HTTP: its live page, that page's state, and its metrics.

mod agents;
mod events;
mod figures;
mod limits;
mod metrics;
mod node;
mod plans;
mod routes;
mod rows;
mod server;
mod state;

use std::{io, net::TcpListener, sync::Arc};

pub use node::{Neighbour, Node};

/// Serves the page, its state and the metrics until the process ends.
pub fn serve(listener: TcpListener, node: impl Into<Arc<Node>>) -> io::Result<()> {
    let on_loopback = listener.local_addr()?.ip().to_canonical().is_loopback();
    server::spawn(listener, routes::all(state::Page::new(node.into())?, on_loopback))
}

/// Serves only the metrics, at `/metrics` and at `/`, until the process ends.
pub fn serve_metrics(listener: TcpListener, node: Arc<Node>) -> io::Result<()> {
    server::spawn(listener, routes::only_metrics(node))
}

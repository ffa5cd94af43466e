//! What a node serves over HTTP: its live page, that page's state, and its metrics.

mod metrics;
mod node;
mod server;

use std::{io, net::TcpListener};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};

pub use node::Node;

/// Serves the page, its state and the metrics until the process ends.
pub fn serve(listener: TcpListener, node: Node) -> io::Result<()> {
    let router = Router::new().route("/state.json", get(state)).route("/metrics", get(metrics));
    server::spawn(listener, router.with_state(node))
}

/// Serves only the metrics, at `/metrics` and at `/`, until the process ends.
pub fn serve_metrics(listener: TcpListener, node: Node) -> io::Result<()> {
    let router = Router::new().route("/", get(metrics)).route("/metrics", get(metrics));
    let elsewhere = get((StatusCode::NOT_FOUND, "The metrics are at /metrics.\n"));
    server::spawn(listener, router.fallback_service(elsewhere).with_state(node))
}

async fn metrics(State(node): State<Node>) -> impl IntoResponse {
    let headers = [
        (header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (headers, metrics::text(&node.name, &node.handle.metrics()))
}

async fn state(State(node): State<Node>) -> impl IntoResponse {
    let state = serde_json::json!({ "node": node.name, "agents_here": node.labels.len() });
    ([(header::CONTENT_TYPE, "application/json")], state.to_string())
}

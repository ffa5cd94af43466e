//! Which path gives what, and to whom. Nothing here changes a node.

use std::{net::IpAddr, sync::Arc};

use axum::{
    Router,
    extract::{RawQuery, Request, State},
    http::{HeaderName, HeaderValue, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use uzawa_core::AgentId;

use crate::view::{Watch, metrics, page::Page};

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The path, the type and the text of each of the page's files.
const ASSETS: [(&str, &str, &str); 7] = [
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    ("/page.css", "text/css; charset=utf-8", include_str!("assets/page.css")),
    ("/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/page.js", SCRIPT, include_str!("assets/page.js")),
    ("/sections.js", SCRIPT, include_str!("assets/sections.js")),
    ("/charts.js", SCRIPT, include_str!("assets/charts.js")),
    ("/elements.js", SCRIPT, include_str!("assets/elements.js")),
];

const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'; trusted-types 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
];

pub fn all(page: Page, on_loopback: bool) -> Router {
    let mut router = Router::new()
        .route("/metrics", get(metrics).with_state(Arc::clone(&page.watch)))
        .route("/state.json", get(state))
        .route("/state", get(state))
        .fallback_service(get((StatusCode::NOT_FOUND, "There are /, /state.json and /metrics.\n")));
    for (path, kind, text) in ASSETS {
        router = router.route(path, get(([(header::CONTENT_TYPE, kind)], text)));
    }
    if on_loopback {
        router = router.layer(middleware::from_fn(refuse_other_hosts));
    }
    router.layer(middleware::map_response(add_headers)).with_state(Arc::new(page))
}

pub fn only_metrics(watch: Arc<Watch>) -> Router {
    Router::new()
        .route("/", get(metrics))
        .route("/metrics", get(metrics))
        .fallback_service(get((StatusCode::NOT_FOUND, "The metrics are at /metrics.\n")))
        .layer(middleware::map_response(add_headers))
        .with_state(watch)
}

async fn metrics(State(watch): State<Arc<Watch>>) -> impl IntoResponse {
    let text = metrics::text(&watch.snapshot());
    let text = text.map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()));
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

async fn state(State(page): State<Arc<Page>>, RawQuery(query): RawQuery) -> Response {
    let query = query.unwrap_or_default();
    let focus = query.split('&').find_map(|pair| pair.strip_prefix("agent="));
    let Ok(focus) = focus.map(|id| id.parse().map(AgentId::new)).transpose() else {
        return (StatusCode::BAD_REQUEST, "`agent` must be an agent's id.\n").into_response();
    };
    ([(header::CONTENT_TYPE, "application/json")], page.state(focus).to_string()).into_response()
}

async fn add_headers(mut response: Response) -> Response {
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Otherwise any web site could read the page, by pointing its own name at 127.0.0.1.
async fn refuse_other_hosts(request: Request, next: Next) -> Response {
    if request.headers().get_all(header::HOST).iter().all(is_loopback) {
        return next.run(request).await;
    }
    let why = "This page is on loopback, and answers only to localhost, 127.0.0.1 or [::1]. \
               A proxy must send one of these as Host.\n";
    (StatusCode::FORBIDDEN, why).into_response()
}

fn is_loopback(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
        authority.host().eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|address| address.to_canonical().is_loopback())
    })
}

//! Which path gives what, and to whom. Nothing here changes a node.

use std::{net::IpAddr, sync::Arc};

use axum::{
    Router,
    extract::{RawQuery, Request, State},
    http::{HeaderName, HeaderValue, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{Html, IntoResponse, Response},
    routing::get,
};
use uzawa_core::AgentId;

use crate::{
    sheet::STYLE_SHEET,
    view::{
        Watch, metrics,
        page::{self, Page},
    },
};

/// The path, the type and the text of each of the page's files.
const ASSETS: [(&str, &str, &str); 3] = [
    ("/page.css", "text/css; charset=utf-8", STYLE_SHEET),
    ("/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/page.js", "text/javascript; charset=utf-8", include_str!("assets/page.js")),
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
        .route("/", get(html))
        .route("/state.json", get(state))
        .route("/state", get(state))
        .fallback_service(get((StatusCode::NOT_FOUND, "There are /, /state.json and /metrics.\n")));
    for (path, kind, text) in ASSETS {
        router = router.route(path, get(([(header::CONTENT_TYPE, kind)], text)));
    }
    protect(router.with_state(Arc::new(page)), on_loopback)
}

fn protect(mut router: Router, on_loopback: bool) -> Router {
    if on_loopback {
        router = router.layer(middleware::from_fn(refuse_other_hosts));
    }
    router.layer(middleware::map_response(add_headers))
}

pub fn only_metrics(watch: Arc<Watch>, on_loopback: bool) -> Router {
    let router = Router::new()
        .route("/", get(metrics))
        .route("/metrics", get(metrics))
        .fallback_service(get((StatusCode::NOT_FOUND, "The metrics are at /metrics.\n")));
    protect(router.with_state(watch), on_loopback)
}

async fn metrics(State(watch): State<Arc<Watch>>) -> impl IntoResponse {
    let text = metrics::text(&watch.snapshot());
    let text = text.map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()));
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

type Refusal = (StatusCode, &'static str);

async fn html(State(page): State<Arc<Page>>, query: RawQuery) -> Result<Html<String>, Refusal> {
    Ok(Html(page::html(page.state(focus(query)?))))
}

async fn state(State(page): State<Arc<Page>>, query: RawQuery) -> Result<Response, Refusal> {
    let text = serde_json::json!(page.state(focus(query)?)).to_string();
    Ok(([(header::CONTENT_TYPE, "application/json")], text).into_response())
}

fn focus(RawQuery(query): RawQuery) -> Result<Option<AgentId>, Refusal> {
    let query = query.unwrap_or_default();
    let focus = query.split('&').find_map(|pair| pair.strip_prefix("agent="));
    let focus = focus.map(|id| id.parse().map(AgentId::new)).transpose();
    focus.map_err(|_| (StatusCode::BAD_REQUEST, "`agent` must be an agent's id.\n"))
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

//! The thin edges: OTLP over HTTP and gRPC, the SDKs' routes, the query API, MCP and the web pages.
//!
//! Both ports serve the same routes.

mod api;
mod auth;
mod connections;
mod listen;
mod lists;
mod mcp;
mod origin;
mod reply;
mod web;
mod write;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde_json::json;

pub use listen::{Listeners, tls_acceptor};
pub use origin::{Exposure, Origin};
pub use web::Sessions;
pub use write::Decoders;

use crate::access::{Directory, Site};
use crate::ingest::Ingest;
use crate::monitor::Monitor;
use crate::read::Reader;
use crate::read::params::Params;
use crate::store::Store;

pub struct Limits {
    /// Before and after inflating.
    pub request_bytes: usize,
    pub runless_bytes: usize,
    pub idle: Duration,
}

/// What every handler shares.
pub struct App {
    pub directory: Arc<Directory>,
    pub ingest: Arc<Ingest>,
    pub store: Store,
    pub monitor: Arc<Monitor>,
    pub sessions: Sessions,
    pub limits: Limits,
    pub exposure: Exposure,
    pub decoders: Decoders,
}

type Shared = State<Arc<App>>;

impl App {
    /// Who then sees all that this collector has acknowledged.
    async fn reader(&self, site: Arc<Site>, params: Params) -> Reader {
        self.ingest.catch_up(&site.id).await;
        Reader { store: self.store.site(site.id.clone(), site.kept_since()), site, params }
    }
}

pub async fn router(app: Arc<App>) -> Router {
    Router::new()
        .route("/healthz", get(async || axum::Json(json!({"status": "ok"}))))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .route("/mcp", axum::routing::any(mcp::serve))
        .merge(write::routes().await)
        .merge(api::routes())
        .merge(web::routes())
        .fallback(reply::no_such_route)
        .method_not_allowed_fallback(reply::no_such_method)
        .layer(map_response(async |mut response: Response| {
            response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
            response
        }))
        .with_state(app)
}

async fn ready(State(app): Shared) -> Response {
    if let Err(refusal) = app.ingest.check_ready() {
        return refusal.into_response();
    }
    let writing_to = if app.ingest.store_works() { "clickhouse" } else { "spool" };
    (StatusCode::OK, axum::Json(json!({"status": "ok", "writing_to": writing_to}))).into_response()
}

async fn metrics(State(app): Shared) -> impl IntoResponse {
    app.ingest.report();
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        app.monitor.prometheus_text(),
    )
}

//! The listeners, and the router that joins the edges. Both ports serve the same routes.

mod connections;
mod listen;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde_json::json;

pub use listen::{Listeners, tls_acceptor};

use crate::edge::{App, Shared, reply};
use crate::{api, mcp, receive, web};

pub async fn router(app: Arc<App>) -> Router {
    Router::new()
        .route("/healthz", get(async || axum::Json(json!({"status": "ok"}))))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .route("/mcp", axum::routing::any(mcp::serve))
        .merge(receive::routes().await)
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

//! The listeners, and the router that joins the edges. Both ports serve the same routes.

mod connections;
mod listen;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::{from_fn, from_fn_with_state, map_request, map_response};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tower_http::catch_panic::CatchPanicLayer;

pub use listen::{Listeners, tls_acceptor};

use crate::edge::routing::{any, get};
use crate::edge::{App, Shared, reply, warnings};
use crate::error::Error;
use crate::{api, mcp, receive, web};

pub async fn router(app: Arc<App>) -> Router {
    let pages = web::routes(app.clone()).layer(from_fn_with_state(app.clone(), api::divert_event_list));
    let router = Router::new()
        .route("/healthz", get(async || axum::Json(json!({"status": "ok"}))))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .route("/mcp", any(mcp::serve))
        .merge(receive::routes().await)
        .merge(api::routes().merge(pages).layer(from_fn(warnings::attach)))
        .fallback(no_such_route)
        .method_not_allowed_fallback(no_such_method)
        .with_state(app);
    let router = finish(router);
    // The only list of all routes that there is. A test holds its table of rights to it.
    tracing::trace!("{router:?}");
    Router::new().fallback_service(router).layer(map_request(receive::drop_path_prefix))
}

/// What holds for every answer.
fn finish(router: Router) -> Router {
    // The panic is logged where it happens.
    let own_fault = CatchPanicLayer::custom(|_| Error::Internal.into_response());
    router.layer(own_fault).layer(map_response(async |mut response: Response| {
        response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    }))
}

async fn no_such_route(State(app): Shared, method: Method, uri: Uri, headers: HeaderMap) -> Response {
    match receive::explain_if_otlp(&app, &method, &uri, &headers).await {
        Some(error) => error.into_response(),
        None => reply::no_such_route(&method, &headers),
    }
}

async fn no_such_method(State(app): Shared, method: Method, uri: Uri, headers: HeaderMap) -> Response {
    let explained = receive::explain_if_otlp(&app, &method, &uri, &headers).await;
    reply::no_such_method(explained.map_or(format!("this route does not take {method}"), |error| error.to_string()))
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

#[cfg(test)]
mod tests {
    use axum::body::{Body, to_bytes};
    use axum::extract::Request;
    use tower::ServiceExt;

    use super::*;

    #[tokio::test]
    async fn a_handler_that_panics_answers_that_the_fault_is_ours() {
        let router = finish(Router::new().fallback(async || -> StatusCode { panic!("a bug") }));
        let response = router.oneshot(Request::new(Body::empty())).await.unwrap();
        assert_eq!(response.status(), StatusCode::SERVICE_UNAVAILABLE);
        let body = to_bytes(response.into_body(), 1000).await.unwrap();
        assert!(String::from_utf8_lossy(&body).contains("internal_error"));
    }
}

//! The routes that take data. Each admits a request, decodes it into a batch, and answers once that is stored.

mod archive;
mod arriving;
mod body;
mod compute;
mod credential;
mod events;
mod flags;
mod json;
mod langfuse;
mod media;
mod misdirected;
mod otlp;
mod people;
mod route;
mod scores;
mod script;
mod trodo;
mod whyops;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{Method, header};
use axum::middleware::from_fn;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

pub use misdirected::explain_if_otlp;
pub use otlp::drop_path_prefix;

use crate::edge::App;

pub async fn routes() -> Router<Arc<App>> {
    let cors = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods([Method::POST])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([header::RETRY_AFTER, header::ETAG])
        .max_age(Duration::from_secs(7200));
    let of_sdks =
        trodo::routes().merge(people::routes()).merge(events::routes()).merge(whyops::routes()).merge(flags::routes());
    let of_sdks = of_sdks.merge(scores::routes()).merge(langfuse::routes());
    otlp::http_routes()
        .layer(cors.clone())
        .merge(of_sdks.layer(cors).layer(from_fn(credential::allow_beacons)))
        .merge(archive::routes())
        .merge(script::routes())
        .merge(otlp::grpc_routes().await)
}

//! The routes that take data. Each admits a request, decodes it into a batch, and answers once that is stored.

mod archive;
mod arriving;
mod body;
mod credential;
mod events;
mod flags;
mod json;
mod langfuse;
mod media;
mod misdirected;
mod otlp;
mod people;
mod scores;
mod script;
mod trodo;
mod whyops;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::handler::Handler;
use axum::http::{HeaderValue, Method, header};
use axum::middleware::from_fn;
use axum::routing::MethodRouter;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

pub use misdirected::explain_if_otlp;

use self::body::{Framing, Intake};
use crate::access::Writer;
use crate::edge::App;
use crate::error::{Error, Result};
use crate::ingest::Batch;
use crate::model::SiteId;
use crate::monitor::Refused;

/// A smaller body is decoded where it is, which is quicker than handing the thread over.
const INLINE_BYTES: usize = 32 << 10;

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

/// A route that a browser may post to. `CorsLayer` answers the preflight, but sees only methods that are routed.
fn post<T: 'static>(handler: impl Handler<T, Arc<App>>) -> MethodRouter<Arc<App>> {
    axum::routing::post(handler).options(async || ())
}

/// Runs CPU work, moving other tasks off this thread if it is long.
fn compute<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes > INLINE_BYTES { tokio::task::block_in_place(work) } else { work() }
}

/// Checks the credential and the rate limit, reads the body, lets `decode` fill the batch, and stores it.
async fn receive<T>(
    app: &App,
    request: Request,
    framing: Framing,
    decode: impl AsyncFnOnce(&[u8], &mut Batch) -> Result<T>,
) -> Result<(SiteId, T)> {
    let mut site_id = None;
    let outcome = async {
        let (mut head, body) = request.into_parts();
        let mut body = body::Unread::new(body, &head.headers);
        // A route may have let somebody in by a rule of its own.
        let writer = match head.extensions.remove::<Writer>() {
            Some(writer) => writer,
            None => {
                let principal = credential::principal(app, &head, &mut body).await?;
                site_id = principal.site().map(|site| site.id.clone());
                principal.may_write()?
            }
        };
        site_id = Some(writer.site.id.clone());
        let site = writer.site.clone();
        site.origins.check(head.headers.get(header::ORIGIN).map(HeaderValue::as_bytes))?;
        site.admit()?;
        let Intake { body, mut batch, decoder } = body::read(app, writer, &head.headers, &mut body, framing).await?;
        let value = decode(&body, &mut batch).await?;
        drop((body, decoder));
        app.ingest.commit(batch).await?;
        Ok((site.id.clone(), value))
    };
    let outcome: Result<_> = outcome.await;
    outcome.inspect_err(|error| match error {
        Error::Unauthenticated(advice) => app.monitor.advise(site_id.as_ref(), error.code(), advice),
        _ => app.monitor.refuse(site_id.as_ref(), Refused::Requests, error.code(), &error.to_string(), 1),
    })
}

//! What every route that takes data does with a request.

use axum::extract::Request;
use axum::http::{HeaderValue, header};
use axum::routing::MethodFilter;

use super::body::{self, Framing, Intake};
use super::credential;
use crate::access::Writer;
use crate::edge::App;
use crate::edge::routing::{self, Handler, Route};
use crate::error::{Error, Result};
use crate::ingest::Batch;
use crate::model::SiteId;
use crate::monitor::Refused;

/// A route that a browser may post to.
pub fn post<T>(handler: impl Handler<T>) -> Route {
    with_preflight(routing::post(handler))
}

/// `CorsLayer` answers the preflight, but sees only methods that are routed.
pub fn with_preflight(route: Route) -> Route {
    route.merge(routing::on(MethodFilter::OPTIONS, async || ()))
}

/// Checks the credential and the rate limit, reads the body, lets `decode` fill the batch, and stores it.
pub async fn receive<T>(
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

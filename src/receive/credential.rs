//! A beacon has no headers of its own, so some routes take their credential from the address or the body.

use std::sync::LazyLock;

use axum::Extension;
use axum::extract::Request;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;

use super::body::{self, Unread};
use super::compute::compute;
use crate::access::Principal;
use crate::edge::routing::Route;
use crate::edge::{App, auth};
use crate::error::{Error, Result};
use crate::model::{SiteId, Value};
use crate::read::params::Params;
use crate::wire::{from_utf16, json};

/// For a body that is read before its sender is known. A beacon has at most 64 KiB.
const MAX_BODY_BYTES: usize = 1 << 20;
/// All such bodies together get the share of one site.
static STRANGERS: LazyLock<SiteId> = LazyLock::new(|| SiteId::from_uuid(uuid::Uuid::nil()));
/// Where the vendors put it: in the body, or in each of its events.
const PLACES: [&[&str]; 5] = [&["token"], &["workspace_id"], &["app_key"], &["siteId"], &["sessionData", "site_id"]];

#[derive(Clone)]
struct MayBeAnywhere;

pub fn anywhere(route: Route) -> Route {
    route.layer(Extension(MayBeAnywhere))
}

/// A body that had to be read for it is put back as it was sent.
pub async fn principal(app: &App, head: &Parts, unread: &mut Unread) -> Result<Principal> {
    if head.extensions.get::<MayBeAnywhere>().is_none() || auth::has_credential(&head.headers) {
        return auth::principal(app, &head.headers).await;
    }
    if let Some(site_id) = Params::parse(head.uri.query().unwrap_or_default()).text("site_id") {
        return app.directory.authenticate(site_id).await;
    }
    let sender = body::Sender { site: &STRANGERS, key: None, cap: MAX_BODY_BYTES.min(app.limits.request_bytes) };
    let inflated = body::read_from(app, sender, &head.headers, unread, body::Framing::Http).await?;
    let named = compute(inflated.body.len(), || named_in(&inflated.body))?;
    drop(inflated.decoder);
    *unread = Unread::new(inflated.sent.into(), &head.headers);
    match named {
        Some(credential) => app.directory.authenticate(&credential).await,
        None => auth::principal(app, &head.headers).await,
    }
}

fn named_in(body: &[u8]) -> Result<Option<String>> {
    let body = from_utf16(body);
    let body = json::parse(&body).unwrap_or_default();
    let objects = [&body].into_iter().chain(body.get("events").map_or(&[][..], Value::items));
    let mut named = objects.filter_map(|object| PLACES.iter().find_map(|path| object.at(path)?.as_str()));
    let first = named.next();
    if named.any(|other| Some(other) != first) {
        return Err(Error::invalid("the events of one request must all name the same site"));
    }
    Ok(first.map(str::to_owned))
}

/// A browser sends a beacon with its cookies, and then takes no `*` for an answer. These routes read no cookie.
pub async fn allow_beacons(request: Request, next: Next) -> Response {
    let origin = request.headers().get(header::ORIGIN).filter(|_| !will_authenticate(request.headers())).cloned();
    let mut response = next.run(request).await;
    if let Some(origin) = origin {
        let headers = response.headers_mut();
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
        headers.append(header::VARY, HeaderValue::from_static("origin"));
    }
    response
}

/// Also for a preflight.
fn will_authenticate(headers: &HeaderMap) -> bool {
    let announced = headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS).and_then(|names| names.to_str().ok());
    headers.contains_key(header::AUTHORIZATION) || announced.is_some_and(|names| names.contains("authorization"))
}

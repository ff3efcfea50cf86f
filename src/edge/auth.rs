//! Finding the credential in a request, and the site that it may read.

use std::sync::Arc;

use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::App;
use super::cookies::{TOKEN, check_origin, cookie};
use crate::access::{Permission, Principal, SignIn, Site};
use crate::error::{Error, Result};
use crate::read::Reader;
use crate::read::filters::probes_content;
use crate::read::params::{Param, Parameters, Params, SiteChoice};

const MISSING: &str = "no credential was sent; send the site id or a key as `Authorization: Bearer …`";
const NO_SCHEME: &str = "the `Authorization` header lacks `Bearer` before the site id or key; set \
                         OTEL_EXPORTER_OTLP_HEADERS=\"Authorization=Bearer …\", with the quotes";

const VENDORS_HEADERS: [&str; 3] = ["x-trodo-site-id", "x-api-key", "x-reflect-app-key"];

/// In the order in which they are tried. A proxy may add an `Authorization` of its own beside a vendor's header.
fn credentials(headers: &HeaderMap) -> Vec<String> {
    let text = |name: &str| Some(headers.get(name)?.to_str().ok()?.trim());
    let authorization = text(header::AUTHORIZATION.as_str()).and_then(|value| {
        // Some exporters pass `Bearer%20…` from their environment variable on undecoded.
        match value.split_once(' ').or_else(|| value.split_once("%20")) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Some(token.trim().to_owned()),
            Some((scheme, pair)) if scheme.eq_ignore_ascii_case("basic") => {
                let pair = String::from_utf8(BASE64_STANDARD.decode(pair.trim()).ok()?).ok()?;
                pair.split_once(':').map(|(_, password)| password.to_owned())
            }
            _ => None,
        }
    });
    let others = VENDORS_HEADERS.into_iter().filter_map(text).map(str::to_owned);
    authorization.into_iter().chain(others).filter(|credential| !credential.is_empty()).collect()
}

pub fn has_credential(headers: &HeaderMap) -> bool {
    !credentials(headers).is_empty()
}

pub async fn principal(app: &App, headers: &HeaderMap) -> Result<Principal> {
    let mut refusal = None;
    for credential in credentials(headers) {
        match app.directory.authenticate(&credential).await {
            Ok(principal) => return Ok(principal),
            Err(error) => _ = refusal.get_or_insert(error),
        }
    }
    let sent = headers.get(header::AUTHORIZATION).map_or(&[][..], |value| value.as_bytes().trim_ascii());
    let advice = if sent.is_empty() || sent.eq_ignore_ascii_case(b"bearer") { MISSING } else { NO_SCHEME };
    Err(refusal.unwrap_or(Error::Unauthenticated(advice)))
}

/// Like `principal`, but for want of a credential in the headers it takes a person's cookie.
pub async fn caller(app: &App, headers: &HeaderMap) -> Result<Principal> {
    match cookie(headers, TOKEN).filter(|token| token.starts_with(SignIn::TOKEN_PREFIX)) {
        Some(token) if !headers.contains_key(header::AUTHORIZATION) && !has_credential(headers) => {
            check_origin(app, headers)?;
            app.directory.authenticate(token).await
        }
        _ => principal(app, headers).await,
    }
}

/// The parameters that a route takes.
#[derive(Clone)]
pub struct Allowed(pub Arc<[Param]>);

pub fn checked_params(parts: &Parts) -> Result<Params> {
    let params = Params::parse(parts.uri.query().unwrap_or_default());
    parts.extensions.get::<Allowed>().map_or(Ok(()), |allowed| params.check(&allowed.0))?;
    Ok(params)
}

/// A caller, the site that they were let into, and what they asked for.
pub struct Admitted {
    pub who: Principal,
    pub reader: Reader,
    pub params: Params,
}

/// For a credential with any of the `permissions`.
pub async fn admit(app: &App, parts: &Parts, permissions: &[Permission]) -> Result<Admitted> {
    let who = caller(app, &parts.headers).await?;
    who.may(permissions)?;
    let params = checked_params(parts)?;
    if probes_content(&params) {
        who.may(&[Permission::EventsRead])?;
    }
    let site = site_for(app, &who, SiteChoice::from_params(&params)?.named(), permissions).await?;
    Ok(Admitted { who, reader: app.reader(site).await, params })
}

/// `named` is a site or a team. It must leave just one of the sites that the caller sees.
pub async fn site_for(app: &App, who: &Principal, named: Option<&str>, any_of: &[Permission]) -> Result<Arc<Site>> {
    let choices = || {
        let seen = who.site().map_or_else(|| app.directory.sites_seen_by(who), |own| vec![own.clone()]);
        let is_named = |site: &Arc<Site>| named.is_none_or(|named| named == site.id.as_str() || named == site.team_id);
        Vec::from_iter(seen.into_iter().filter(is_named))
    };
    if who.site().is_none() && named.is_some() && choices().is_empty() {
        app.directory.catch_up().await?;
    }
    match (&choices()[..], who) {
        ([only], _) => who.may_in(only, any_of).map(|()| only.clone()),
        ([], _) if named.is_some() => Err(Site::not_found()),
        (_, Principal::Admin) => Err(Error::invalid("with the admin key, name a site with `site_id`")),
        _ => Err(Error::invalid("name a site with `site_id`; `GET /api/v1/sites` lists yours")),
    }
}

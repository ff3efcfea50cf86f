//! Extractors that settle who is calling before anything else is looked at.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use crate::access::{Permission, Principal, Site};
use crate::error::{Error, Result};
use crate::read::Reader;
use crate::read::params::{Allowed, Params};
use crate::server::{App, auth};
use crate::wire::{from_utf16, json};

const MAX_BODY_BYTES: usize = 1 << 20;

/// A reader who need only see totals.
pub struct StatsReader(pub Reader);

pub struct Admin(pub Params);

pub struct Anyone(pub Principal);

fn checked_params(parts: &Parts) -> Result<Params> {
    let params = Params::parse(parts.uri.query().unwrap_or_default());
    parts.extensions.get::<Allowed>().map_or(Ok(()), |allowed| params.check(&allowed.0))?;
    Ok(params)
}

impl Reader {
    pub async fn with_any(permissions: &[Permission], parts: &Parts, app: &App) -> Result<Self> {
        let principal = auth::principal(app, &parts.headers).await?;
        principal.may(permissions)?;
        let params = checked_params(parts)?;
        // Counting the matches of a search would spell out a prompt, letter by letter.
        if params.text("q").is_some() {
            principal.may(&[Permission::EventsRead])?;
        }
        let site = site_for(app, &principal, params.text("site_id").or(params.text("team_id"))).await?;
        Ok(app.reader(site, params).await)
    }
}

/// A key has its own site, and no other exists for it. The admin names one, unless there is only one.
pub async fn site_for(app: &App, principal: &Principal, named: Option<&str>) -> Result<Arc<Site>> {
    match (principal.site(), named) {
        (Some(own), named) if named.is_none_or(|named| named == own.id.as_str()) => Ok(own.clone()),
        (Some(_), _) => Err(Error::NotFound("there is no such site".into())),
        (None, Some(named)) => {
            if app.directory.site(named).is_none() {
                app.directory.catch_up().await?;
            }
            app.directory.existing_site(named)
        }
        (None, None) => match &app.directory.sites()[..] {
            [only] => Ok(only.clone()),
            _ => Err(Error::invalid("with the admin key, name a site with `site_id`")),
        },
    }
}

impl FromRequestParts<Arc<App>> for Reader {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Self::with_any(&[Permission::EventsRead], parts, app).await
    }
}

impl FromRequestParts<Arc<App>> for StatsReader {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Reader::with_any(&[Permission::EventsRead, Permission::MetricsRead], parts, app).await.map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::principal(app, &parts.headers).await?.must_be_admin()?;
        // Another collector may have changed what the admin is about to look at. In an outage, our copy serves.
        let _ = app.directory.catch_up().await;
        checked_params(parts).map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Anyone {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::principal(app, &parts.headers).await.map(Self)
    }
}

/// A JSON body, whatever its content type says, with mistakes named by their field.
pub struct Typed<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Arc<App>> for Typed<T> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        let body =
            tokio::time::timeout(app.limits.idle, axum::body::to_bytes(request.into_body(), MAX_BODY_BYTES)).await;
        let body = body.map_err(|_| Error::BodyInterrupted)?;
        let body = body.map_err(|_| {
            Error::TooLarge(format!("the body is larger than this route's limit of {MAX_BODY_BYTES} bytes"))
        })?;
        let body = from_utf16(&body);
        // A pattern that is misread would match nothing, without a word.
        str::from_utf8(&body)
            .map_err(|error| Error::invalid(format!("the body is not UTF-8 at byte {}", error.valid_up_to() + 1)))?;
        typed(json::parse(&body)?.to_serde()).map(Self)
    }
}

pub fn typed<T: DeserializeOwned>(value: serde_json::Value) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|error| Error::invalid(error.to_string()))
}

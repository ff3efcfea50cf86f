//! Extractors that settle who is calling before anything else is looked at.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use crate::access::{Permission, Principal};
use crate::edge::{App, auth};
use crate::error::{Error, Result};
use crate::read::Reader;
use crate::read::params::Params;
use crate::wire::{from_utf16, json};

const MAX_BODY_BYTES: usize = 1 << 20;

/// A reader who need only see totals.
pub struct StatsReader(pub Reader);

/// Somebody who may start and conclude experiments.
pub struct Experimenter(pub Reader);

pub struct Admin(pub Params);

pub struct Anyone(pub Principal);

/// The admin, or a key that may erase its site's users.
pub struct Eraser(pub Principal);

impl FromRequestParts<Arc<App>> for Reader {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::reader(app, parts, &[Permission::EventsRead]).await
    }
}

impl FromRequestParts<Arc<App>> for StatsReader {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::reader(app, parts, &[Permission::EventsRead, Permission::MetricsRead]).await.map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Experimenter {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::reader(app, parts, &[Permission::ExperimentsWrite]).await.map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::principal(app, &parts.headers).await?.must_be_admin()?;
        // Another collector may have changed what the admin is about to look at. In an outage, our copy serves.
        let _ = app.directory.catch_up().await;
        auth::checked_params(parts).map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Anyone {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::principal(app, &parts.headers).await.map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Eraser {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let principal = auth::principal(app, &parts.headers).await?;
        principal.may_erase()?;
        auth::checked_params(parts).map(|_| Self(principal))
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

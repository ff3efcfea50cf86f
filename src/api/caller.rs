//! Extractors that settle who is calling before anything else is looked at.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use crate::access::{Permission, Principal, Role, Team};
use crate::edge::auth::Admitted;
use crate::edge::{App, Origin, auth};
use crate::error::{Error, Result};
use crate::read::Reader;
use crate::read::params::Params;
use crate::wire::{from_utf16, json};

const MAX_BODY_BYTES: usize = 1 << 20;
const MAX_STRANGER_S_BYTES: usize = 4096;

/// Somebody who may start and conclude experiments.
pub struct Experimenter(pub Admitted);

/// The admin key.
pub struct Admin;

/// Any credential, with its rights as ClickHouse has them now.
pub struct Caller {
    pub who: Principal,
    pub params: Params,
}

/// The admin key or a person. The directory checks what they may do where.
pub struct Colleague(pub Principal);

/// A `Colleague` who is an admin of some team.
pub struct Manager(pub Principal);

/// A `Colleague` who is in the team that the path names.
pub struct InTeam {
    pub who: Principal,
    pub team: Team,
}

pub struct Anyone(pub Principal);

/// Somebody who may erase some site's users.
pub struct Eraser(pub Principal);

impl FromRequestParts<Arc<App>> for Reader {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Ok(Admitted::from_request_parts(parts, app).await?.reader)
    }
}

impl FromRequestParts<Arc<App>> for Admitted {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::admit(app, parts, &[Permission::EventsRead]).await
    }
}

impl FromRequestParts<Arc<App>> for Experimenter {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::admit(app, parts, &[Permission::ExperimentsWrite]).await.map(Self)
    }
}

/// `check` comes before the parameters, so that a refusal of the caller is the first that they get.
async fn fresh(parts: &Parts, app: &App, check: fn(&Principal) -> Result<()>) -> Result<Caller> {
    let who = auth::caller(app, &parts.headers).await?;
    // Another collector may have changed what the caller is about to look at. In an outage, our copy serves.
    if !matches!(who, Principal::SiteId(_)) {
        let _ = app.directory.catch_up().await;
    }
    let who = app.directory.renew(&who)?;
    check(&who)?;
    Ok(Caller { who, params: auth::checked_params(parts)? })
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        fresh(parts, app, |_| Ok(())).await
    }
}

impl FromRequestParts<Arc<App>> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        fresh(parts, app, Principal::must_be_admin).await.map(|_| Self)
    }
}

impl FromRequestParts<Arc<App>> for Colleague {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Ok(Self(fresh(parts, app, Principal::must_be_no_key).await?.who))
    }
}

impl FromRequestParts<Arc<App>> for Manager {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Ok(Self(fresh(parts, app, Principal::must_manage).await?.who))
    }
}

impl FromRequestParts<Arc<App>> for InTeam {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Colleague(who) = Colleague::from_request_parts(parts, app).await?;
        let path =
            RawPathParams::from_request_parts(parts, app).await.map_err(|error| Error::invalid(error.body_text()))?;
        let team_id = path.iter().find(|(name, _)| *name == "team_id").map_or("", |(_, id)| id);
        Ok(Self { team: app.directory.team_for(&who, team_id, Role::Member)?, who })
    }
}

impl FromRequestParts<Arc<App>> for Origin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Ok(app.exposure.origin(&parts.headers, &parts.uri))
    }
}

impl FromRequestParts<Arc<App>> for Anyone {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        auth::caller(app, &parts.headers).await.map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Eraser {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let principal = auth::caller(app, &parts.headers).await?;
        principal.may_erase()?;
        auth::checked_params(parts).map(|_| Self(principal))
    }
}

/// A JSON body, whatever its content type says, with mistakes named by their field.
pub struct Typed<T, const MAX_BYTES: usize = MAX_BODY_BYTES>(pub T);

/// On a route that needs no credential.
pub type FromStranger<T> = Typed<T, MAX_STRANGER_S_BYTES>;

impl<T: DeserializeOwned, const MAX_BYTES: usize> FromRequest<Arc<App>> for Typed<T, MAX_BYTES> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        let body = tokio::time::timeout(app.limits.idle, axum::body::to_bytes(request.into_body(), MAX_BYTES)).await;
        let body = body.map_err(|_| Error::BodyInterrupted)?;
        let body = body
            .map_err(|_| Error::TooLarge(format!("the body is larger than this route's limit of {MAX_BYTES} bytes")))?;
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

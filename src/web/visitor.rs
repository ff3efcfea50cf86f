//! Who is signed in to the pages, whether or not they have a site to look at.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};

use super::browser::{self, SESSION, SITE, ZONE, url};
use super::failure::Failure;
use crate::access::{Permission, Principal, Role, SignIn, Site, Team};
use crate::edge::cookies::{check_origin, cookie};
use crate::edge::sessions::{ADMIN, same};
use crate::edge::{App, Origin};
use crate::error::{Error, Result};
use crate::format::zone::Zone;
use crate::read::params::Params;

pub struct Visitor {
    pub who: Principal,
    pub zone: Zone,
    /// All that they see.
    pub sites: Vec<Arc<Site>>,
    /// The one that the navigation leads to.
    pub site: Option<Arc<Site>>,
    /// With their role in each. Empty while nobody has taken up teams, so that those stay out of sight.
    pub teams: Vec<(Team, Role)>,
    /// Goes into every form.
    pub form_token: String,
    /// Where the browser reaches us.
    pub origin: Origin,
    /// Where the page is the answer to a form that was refused.
    pub refusal: Option<Refusal>,
}

pub struct Refusal {
    pub fields: HashMap<String, String>,
    pub error: Error,
    /// Whether its form has shown it.
    pub is_shown: AtomicBool,
}

/// Whom the session's cookie stands for, if anybody.
pub async fn signed_in(app: &App, headers: &HeaderMap) -> Result<Option<Principal>> {
    if let Some(token) = cookie(headers, SESSION).filter(|cookie| cookie.starts_with(SignIn::TOKEN_PREFIX)) {
        return match app.directory.authenticate(token).await {
            Ok(who @ Principal::Person(_)) => Ok(Some(who)),
            Ok(_) | Err(Error::Unauthenticated(_)) => Ok(None),
            Err(error) => Err(error),
        };
    }
    let who = browser::session(app, headers).and_then(|session| match session.who {
        ADMIN => Some(Principal::Admin),
        key_id => app.directory.principal_of(&app.directory.key(key_id)?).ok(),
    });
    Ok(who.filter(|who| who.may(&[Permission::EventsRead]).is_ok()))
}

impl Visitor {
    pub fn check_form(&self, app: &App, headers: &HeaderMap, fields: &HashMap<String, String>) -> Result<()> {
        check_origin(app, headers)?;
        let is_ours = fields.get("form_token").is_some_and(|token| same(token, &self.form_token));
        if is_ours {
            Ok(())
        } else {
            Err(Error::Forbidden("this form is from an earlier session; reload the page".into()))
        }
    }

    /// Does what a checked form asks for, unless it is being sent again, as by a reload. The inner error is noted for
    /// the form's page. The outer one is for somebody who had no right to send it.
    pub async fn act<T>(
        &mut self,
        app: &App,
        fields: &HashMap<String, String>,
        deed: impl Future<Output = Result<T>>,
    ) -> Result<Result<T>> {
        let (error, fields) = if fields.get("form_id").is_some_and(|id| !app.sessions.is_first_use(id)) {
            (Error::Conflict("that form was sent already, so nothing more was done".into()), HashMap::new())
        } else {
            match deed.await {
                Ok(done) => return Ok(Ok(done)),
                Err(error @ (Error::Forbidden(_) | Error::NotFound(_))) => return Err(error),
                Err(error) => (error, fields.clone()),
            }
        };
        self.refusal = Some(Refusal { fields, error: error.clone(), is_shown: AtomicBool::new(false) });
        Ok(Err(error))
    }

    /// That of the current site, or else their first.
    pub fn usual_team(&self) -> Option<&(Team, Role)> {
        let of_site =
            self.teams.iter().find(|(team, _)| self.site.as_ref().is_some_and(|site| site.team_id == team.id));
        of_site.or(self.teams.first())
    }
}

impl FromRequestParts<Arc<App>> for Visitor {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> std::result::Result<Self, Response> {
        let headers = &parts.headers;
        let here = browser::page_of(parts).filter(|here| here != "/").unwrap_or_default();
        let to_login = || Redirect::to(&url("/login", &Params::default().with("next", &here))).into_response();
        let who =
            signed_in(app, headers).await.map_err(|error| Failure(error).into_response())?.ok_or_else(to_login)?;
        let (params, sites) = (Params::parse(parts.uri.query().unwrap_or_default()), app.directory.sites_seen_by(&who));
        let of_team = |site: &&Arc<Site>| params.text("team_id").is_none_or(|named| named == site.team_id);
        let last = sites.iter().filter(of_team).find(|site| Some(site.id.as_str()) == cookie(headers, SITE));
        let has_teams = app.mailer.is_some() || app.directory.roster().is_in_use();
        Ok(Self {
            zone: params.text("tz").or(cookie(headers, ZONE)).and_then(Zone::named).unwrap_or_default(),
            site: last.or(sites.iter().find(of_team)).cloned(),
            teams: if has_teams { app.directory.teams_of(&who) } else { Vec::new() },
            form_token: app.sessions.form_token(cookie(headers, SESSION).unwrap_or_default()),
            origin: app.exposure.origin(headers, &parts.uri),
            refusal: None,
            sites,
            who,
        })
    }
}

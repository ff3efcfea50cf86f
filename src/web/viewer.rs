//! Who is looking at a page.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};

use super::Failure;
use super::browser::{self, SITE, check_origin, cookie, local_path, set_cookie};
use crate::access::{Permission, Principal, Site};
use crate::edge::sessions::{ADMIN, same};
use crate::edge::{App, Origin};
use crate::error::{Error, Result};
use crate::read::Reader;
use crate::read::params::Params;

/// Somebody who is signed in, and the site that they are looking at.
pub struct Viewer {
    pub reader: Reader,
    /// For the admin, all sites; for a key, none.
    pub sites: Vec<Arc<Site>>,
    /// Goes into every form.
    pub form_token: String,
    /// Where the browser reaches us.
    pub origin: Origin,
}

impl Viewer {
    pub fn is_admin(&self) -> bool {
        !self.sites.is_empty()
    }

    pub fn params(&self) -> &Params {
        &self.reader.params
    }

    pub fn reader_with(&self, params: Params) -> Reader {
        Reader { params, ..self.reader.clone() }
    }

    pub fn check_form(&self, app: &App, headers: &HeaderMap, fields: &HashMap<String, String>) -> Result<()> {
        check_origin(app, headers)?;
        let is_ours = fields.get("form_token").is_some_and(|token| same(token, &self.form_token));
        if is_ours {
            Ok(())
        } else {
            Err(Error::Forbidden("this form is from an earlier session; reload the page".into()))
        }
    }
}

impl FromRequestParts<Arc<App>> for Viewer {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> std::result::Result<Self, Response> {
        let headers = &parts.headers;
        let here = parts.uri.path_and_query().map_or("/", |here| here.as_str());
        let to_login = || {
            Redirect::to(&super::widgets::url(
                "/login",
                &Params::default().with("next", if here == "/" { "" } else { here }),
            ))
            .into_response()
        };
        let session = browser::session(app, headers).ok_or_else(to_login)?;
        let principal = match session.who {
            ADMIN => Principal::Admin,
            key_id => {
                app.directory.key(key_id).and_then(|key| app.directory.principal_of(&key).ok()).ok_or_else(to_login)?
            }
        };
        principal.may(&[Permission::EventsRead]).map_err(|_| to_login())?;
        let params = Params::parse(parts.uri.query().unwrap_or_default());
        let sites = if let Principal::Admin = principal { app.directory.sites() } else { Vec::new() };
        if let Some(chosen) = params.text("site_id").and_then(|id| sites.iter().find(|site| site.id.as_str() == id)) {
            let rest = super::widgets::url(parts.uri.path(), &params.with("site_id", ""));
            return Err((set_cookie(app, headers, SITE, chosen.id.as_str()), Redirect::to(local_path(Some(&rest))))
                .into_response());
        }
        let chosen = || sites.iter().find(|site| Some(site.id.as_str()) == cookie(headers, SITE)).or(sites.first());
        let site = principal.site().or_else(chosen).cloned();
        let site = site.ok_or_else(|| {
            Failure(Error::NotFound("there is no site yet; make one with `spanloom site create NAME`".into()))
                .into_response()
        })?;
        Ok(Self {
            reader: app.reader(site, params).await,
            sites,
            form_token: app.sessions.form_token(&session),
            origin: app.exposure.origin(headers, &parts.uri),
        })
    }
}

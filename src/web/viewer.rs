//! Who is looking at a page, and the links that keep them on their site.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::Failure;
use super::browser::{self, SITE, ZONE, check_origin, cookie};
use crate::access::{Permission, Principal, Site};
use crate::edge::sessions::{ADMIN, same};
use crate::edge::{App, Origin, auth};
use crate::error::{Error, Result};
use crate::format::zone::Zone;
use crate::read::Reader;
use crate::read::params::{FILTERS, Param, Params, WINDOW};

const IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'@');

/// Somebody who is signed in, and the site that they are looking at.
pub struct Viewer {
    /// Its parameters are the address's, with the zone added.
    pub reader: Reader,
    /// Those of the address, without the site.
    pub params: Params,
    pub zone: Zone,
    /// For the admin, all sites; for a key, none.
    pub sites: Vec<Arc<Site>>,
    /// Whether the address names a site that the viewer's key cannot read.
    pub is_misled: bool,
    /// Goes into every form.
    pub form_token: String,
    /// Where the browser reaches us.
    pub origin: Origin,
}

pub fn url(path: &str, params: &Params) -> String {
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&params.0).finish();
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

/// `section/id`, whatever the id holds.
pub fn path(section: &str, id: &str) -> String {
    format!("{section}/{}", utf8_percent_encode(id, IN_SEGMENT))
}

impl Viewer {
    pub fn is_admin(&self) -> bool {
        !self.sites.is_empty()
    }

    pub fn reader_with(&self, params: &Params) -> Reader {
        Reader { params: params.or("tz", self.zone.name()), ..self.reader.clone() }
    }

    /// Unlike the API, the pages leave out traces with no AI span, unless those are asked or searched for.
    pub fn agent_reader(&self, params: &Params) -> Reader {
        self.reader_with(&params.or("agents_only", params.text("q").is_none()))
    }

    /// Refuses any parameter but the range, the filters and these.
    pub fn allow(&self, own: &[&[Param]]) -> Result<()> {
        self.params.check(&[&[WINDOW, FILTERS], own].concat().concat())
    }

    /// The range and the filters, which mean the same on another page.
    pub fn selection(&self) -> Params {
        self.params.among(&[WINDOW, FILTERS].concat())
    }

    /// The selection, with the week spelled out where it is only this page's default.
    pub fn bounded_selection(&self) -> Params {
        let selection = self.selection();
        if selection.text("from").is_some() { selection } else { selection.or("last", "7d") }
    }

    pub fn link(&self, path: &str, params: &Params) -> String {
        url(path, &params.with("site_id", &self.reader.site.id))
    }

    pub fn link_to(&self, path: &str) -> String {
        self.link(path, &Params::default())
    }

    pub fn link_to_item(&self, section: &str, id: &str) -> String {
        self.link_to(&path(section, id))
    }

    pub fn link_to_runs(&self, name: &str, value: &str) -> String {
        self.link("/runs", &Params::default().with(name, value))
    }

    /// A span without a run has a page of its own.
    pub fn link_to_span(&self, run_id: Option<&str>, span_id: Option<&str>) -> String {
        let page = run_id.map_or("/span".to_owned(), |run_id| path("/runs", run_id));
        self.link(&page, &Params::default().with("span", span_id.unwrap_or_default()))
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
        let here = parts.uri.path_and_query().map(|here| here.as_str()).filter(|here| *here != "/");
        let to_login =
            || Redirect::to(&url("/login", &Params::default().with("next", here.unwrap_or("")))).into_response();
        let failure = |error| Failure(error).into_response();
        let session = browser::session(app, headers).ok_or_else(to_login)?;
        let principal = match session.who {
            ADMIN => Principal::Admin,
            key_id => {
                app.directory.key(key_id).and_then(|key| app.directory.principal_of(&key).ok()).ok_or_else(to_login)?
            }
        };
        principal.may(&[Permission::EventsRead]).map_err(|_| to_login())?;
        let params = Params::parse(parts.uri.query().unwrap_or_default());
        if let Some(joined) = with_pairs_joined(&params).map_err(failure)? {
            return Err(Redirect::to(&url(parts.uri.path(), &joined)).into_response());
        }
        let named = params.text("site_id");
        let site = site_for(app, &principal, named, cookie(headers, SITE)).await.map_err(failure)?;
        let zone = params.text("tz").or(cookie(headers, ZONE)).and_then(Zone::named).unwrap_or_default();
        let own_params = params.with("site_id", "");
        Ok(Self {
            is_misled: named.is_some_and(|named| named != site.id.as_str()),
            reader: app.reader(site, own_params.or("tz", zone.name())).await,
            params: own_params,
            zone,
            sites: if let Principal::Admin = principal { app.directory.sites() } else { Vec::new() },
            form_token: app.sessions.form_token(&session),
            origin: app.exposure.origin(headers, &parts.uri),
        })
    }
}

async fn site_for(app: &App, principal: &Principal, named: Option<&str>, last: Option<&str>) -> Result<Arc<Site>> {
    match (principal.site(), named) {
        (Some(own), _) => Ok(own.clone()),
        (None, Some(_)) => auth::site_for(app, principal, named).await,
        (None, None) => (last.and_then(|id| app.directory.site(id)).or_else(|| app.directory.sites().first().cloned()))
            .ok_or_else(|| Error::NotFound("there is no site yet; make one with `spanloom site create NAME`".into())),
    }
}

/// A form cannot name a field by what is typed, so it sends a filter's key and value apart.
fn with_pairs_joined(params: &Params) -> Result<Option<Params>> {
    let mut joined = None;
    for family in ["metadata", "attributes"] {
        let [key, value] = ["key", "value"].map(|half| format!("{family}_{half}"));
        match (params.text(&key), params.text(&value)) {
            (None, None) => {}
            (Some(name), Some(wanted)) => {
                let rest = joined.as_ref().unwrap_or(params).with(&key, "").with(&value, "");
                joined = Some(rest.with(&format!("{family}.{name}"), wanted));
            }
            _ => return Err(Error::invalid(format!("a filter on {family} needs both a key and a value"))),
        }
    }
    Ok(joined)
}

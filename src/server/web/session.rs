//! Signing in. A session is a cookie signed with the admin key, so any collector accepts it. Only its end is stored.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Form, FromRequestParts, RawQuery, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use sha2::Sha256;
use subtle::ConstantTimeEq;

use super::{Failure, Page, layout};
use crate::access::{Permission, Principal, Site};
use crate::error::{Error, Result};
use crate::model::{Timestamp, random_secret};
use crate::read::Reader;
use crate::read::params::Params;
use crate::server::{App, Origin, Shared, reply};

const SESSION: &str = "spanloom_session";
/// The site that the admin last chose.
const SITE: &str = "spanloom_site";
const ADMIN: &str = "admin";
const SESSION_SECONDS: i64 = 7 * 86_400;
const LINK_LIFE: i64 = 3600 * Timestamp::SECOND;

pub type Fields = Form<HashMap<String, String>>;

pub struct Sessions {
    admin_key: String,
    /// Unused one-time tokens, and when each expires.
    links: Mutex<HashMap<String, Timestamp>>,
}

impl Sessions {
    pub fn new(admin_key: &str) -> Self {
        Self { admin_key: admin_key.to_owned(), links: Mutex::default() }
    }

    /// Signs in as the admin, once, within an hour, on this collector.
    pub fn one_time_path(&self) -> String {
        let (token, now, mut links) = (random_secret(), Timestamp::now(), self.links.lock());
        links.retain(|_, expiry| *expiry > now);
        links.insert(token.clone(), now.plus(LINK_LIFE));
        format!("/login?token={token}")
    }

    fn sign(&self, purpose: &str, text: &str) -> String {
        let mac = Hmac::<Sha256>::new_from_slice(self.admin_key.as_bytes());
        // HMAC takes a key of any length.
        mac.map_or_else(
            |_| random_secret(),
            |mac| hex::encode(mac.chain_update(purpose).chain_update(text).finalize().into_bytes()),
        )
    }

    /// `who` is `ADMIN` or a key's id.
    fn start(&self, who: &str) -> String {
        let claim = format!("{who}.{}", Timestamp::now().plus(SESSION_SECONDS * Timestamp::SECOND).0);
        format!("{claim}.{}", self.sign("session:", &claim))
    }
}

/// One that we started, and that has not ended.
struct Session<'c> {
    cookie: &'c str,
    /// `ADMIN` or a key's id.
    who: &'c str,
    expires_at: Timestamp,
}

impl<'c> Session<'c> {
    fn of(app: &App, headers: &'c HeaderMap) -> Option<Self> {
        let cookie = cookie(headers, SESSION)?;
        let (claim, signature) = cookie.rsplit_once('.')?;
        let (who, expiry) = claim.split_once('.')?;
        let expires_at = Timestamp(expiry.parse().ok()?);
        let has_ended = expires_at <= Timestamp::now() || app.directory.is_signed_out(cookie);
        (same(signature, &app.sessions.sign("session:", claim)) && !has_ended).then_some(Self {
            cookie,
            who,
            expires_at,
        })
    }
}

fn same(one: &str, other: &str) -> bool {
    one.as_bytes().ct_eq(other.as_bytes()).into()
}

fn header_text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name)?.to_str().ok()
}

fn cookie<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    let pairs = headers
        .get_all(header::COOKIE)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(';'));
    pairs.filter_map(|pair| pair.trim().split_once('=')).find(|(key, _)| *key == name).map(|(_, value)| value)
}

fn set_cookie(
    app: &App,
    headers: &HeaderMap,
    name: &str,
    value: &str,
) -> AppendHeaders<[(header::HeaderName, String); 1]> {
    let (seconds, secure) = (
        if value.is_empty() { 0 } else { SESSION_SECONDS },
        if app.exposure.is_https(headers) { "; Secure" } else { "" },
    );
    AppendHeaders([(
        header::SET_COOKIE,
        format!("{name}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}"),
    )])
}

/// A browser says where a form came from. Signing in has no session yet, so this is its only guard.
fn check_origin(app: &App, headers: &HeaderMap) -> Result<()> {
    let refusal = match (header_text(headers, "sec-fetch-site"), header_text(headers, "origin")) {
        (Some("same-origin" | "none"), _) | (None, None) => return Ok(()),
        (None, Some(origin)) if app.exposure.is_own(origin, headers) => return Ok(()),
        (Some(_), _) => "this form was sent from another site",
        (None, Some(_)) => "this form seems to be from another site; behind a proxy, start Spanloom with --public-url",
    };
    Err(Error::Forbidden(refusal.into()))
}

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
        let session = Session::of(app, headers).ok_or_else(to_login)?;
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
            form_token: app.sessions.sign("form:", session.cookie),
            origin: app.exposure.origin(headers, &parts.uri),
        })
    }
}

/// Never another site's address.
fn local_path(next: Option<&str>) -> &str {
    next.filter(|next| {
        next.starts_with('/')
            && !next.starts_with("//")
            && next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
    })
    .unwrap_or("/")
}

fn signed_in(app: &App, headers: &HeaderMap, who: &str, next: Option<&str>) -> Response {
    (set_cookie(app, headers, SESSION, &app.sessions.start(who)), Redirect::to(local_path(next))).into_response()
}

fn refused(error: &Error, next: Option<&str>) -> Response {
    reply::with_body(error, layout::login(Some(error), local_path(next)))
}

pub(super) async fn login_page(State(app): Shared, headers: HeaderMap, RawQuery(query): RawQuery) -> Response {
    let params = Params::parse(&query.unwrap_or_default());
    let next = params.text("next");
    let Some(token) = params.text("token") else { return layout::login(None, local_path(next)).into_response() };
    if app.sessions.links.lock().remove(token).is_some_and(|expiry| expiry > Timestamp::now()) {
        return signed_in(&app, &headers, ADMIN, next);
    }
    if Session::of(&app, &headers).is_some_and(|session| session.who == ADMIN) {
        return Redirect::to(local_path(next)).into_response();
    }
    refused(&Error::Unauthenticated("that link was used or has expired; `spanloom open` prints a new one"), next)
}

pub(super) async fn log_in(State(app): Shared, headers: HeaderMap, Form(fields): Fields) -> Response {
    let next = fields.get("next").map(String::as_str);
    let who = async {
        check_origin(&app, &headers)?;
        let principal = app.directory.authenticate(fields.get("key").map_or("", |key| key.trim())).await?;
        principal.may(&[Permission::EventsRead])?;
        Ok(if let Principal::Key(key, _) = principal { key.id.clone() } else { ADMIN.to_owned() })
    };
    who.await.map_or_else(|error| refused(&error, next), |who| signed_in(&app, &headers, &who, next))
}

pub(super) async fn log_out(
    State(app): Shared,
    viewer: Viewer,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    viewer.check_form(&app, &headers, &fields)?;
    let ended = match Session::of(&app, &headers) {
        Some(session) => app.directory.sign_out(session.cookie, session.expires_at).await,
        None => Ok(()),
    };
    // Even in an outage this browser is signed out, and is told that something failed.
    let answer = ended.map(|()| Redirect::to("/login")).map_err(Failure);
    Ok((set_cookie(&app, &headers, SESSION, ""), answer).into_response())
}

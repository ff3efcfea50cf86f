//! What a browser sends with each request: its cookies, and where a form came from.

use std::collections::HashMap;

use axum::extract::Form;
use axum::http::{HeaderMap, header};
use axum::response::AppendHeaders;

use crate::edge::App;
use crate::edge::sessions::{SESSION_SECONDS, Session};
use crate::error::{Error, Result};

pub const SESSION: &str = "spanloom_session";
/// The site that was last named, for an address that names none.
pub const SITE: &str = "spanloom_site";
/// The script sets it.
pub const ZONE: &str = "spanloom_zone";

pub type Fields = Form<HashMap<String, String>>;

pub fn session<'h>(app: &App, headers: &'h HeaderMap) -> Option<Session<'h>> {
    app.sessions.resume(cookie(headers, SESSION)?, &app.directory)
}

fn header_text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name)?.to_str().ok()
}

pub fn cookie<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    let pairs = headers
        .get_all(header::COOKIE)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(';'));
    pairs.filter_map(|pair| pair.trim().split_once('=')).find(|(key, _)| *key == name).map(|(_, value)| value)
}

pub fn set_cookie(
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
pub fn check_origin(app: &App, headers: &HeaderMap) -> Result<()> {
    let refusal = match (header_text(headers, "sec-fetch-site"), header_text(headers, "origin")) {
        (Some("same-origin" | "none"), _) | (None, None) => return Ok(()),
        (None, Some(origin)) if app.exposure.is_own(origin, headers) => return Ok(()),
        (Some(_), _) => "this form was sent from another site",
        (None, Some(_)) => "this form seems to be from another site; behind a proxy, start Spanloom with --public-url",
    };
    Err(Error::Forbidden(refusal.into()))
}

/// Never another site's address.
pub fn local_path(next: Option<&str>) -> &str {
    next.filter(|next| {
        next.starts_with('/')
            && !next.starts_with("//")
            && next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
    })
    .unwrap_or("/")
}

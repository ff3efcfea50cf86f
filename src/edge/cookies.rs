//! Cookies, and the guard that a request which relies on one needs.

use axum::http::{HeaderMap, header};
use axum::response::AppendHeaders;

use super::App;
use crate::access::SignIn;
use crate::error::{Error, Result};

/// A person's token, for the API.
pub const TOKEN: &str = "token";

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

/// An empty value removes it. A session may end before its cookie does.
pub fn set_cookie(
    app: &App,
    headers: &HeaderMap,
    name: &str,
    value: &str,
) -> AppendHeaders<[(header::HeaderName, String); 1]> {
    let (seconds, secure) = (
        if value.is_empty() { 0 } else { SignIn::SECONDS },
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

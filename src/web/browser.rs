//! What a browser sends with each request: its cookies and forms.

use std::collections::HashMap;

use axum::extract::Form;
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, Uri, header};

use crate::edge::App;
use crate::edge::cookies::cookie;
use crate::edge::sessions::Session;
use crate::error::{Error, Result};
use crate::model::Email;
use crate::read::params::Params;

pub const SESSION: &str = "spanloom_session";
/// The site that was last named, for an address that names none.
pub const SITE: &str = "spanloom_site";
/// The script sets it.
pub const ZONE: &str = "spanloom_zone";
/// The parameter that holds the filters and order of the list that is being worked through.
pub const LIST: &str = "list";

pub type Fields = Form<HashMap<String, String>>;

/// Empty if it is absent.
pub fn field<'f>(fields: &'f HashMap<String, String>, name: &str) -> &'f str {
    fields.get(name).map_or("", |value| value.trim())
}

pub fn email_field(fields: &HashMap<String, String>) -> Result<Email> {
    Email::try_from(field(fields, "email").to_owned()).map_err(|error| Error::invalid(error.to_string()))
}

/// One that was started with a key.
pub fn session<'h>(app: &App, headers: &'h HeaderMap) -> Option<Session<'h>> {
    app.sessions.resume(cookie(headers, SESSION)?, &app.directory)
}

/// The address of the page that is asked for, or else of the one that a form was on.
pub fn page_of(request: &Parts) -> Option<String> {
    let referrer = || request.headers.get(header::REFERER)?.to_str().ok()?.parse::<Uri>().ok();
    let address = if request.method == Method::POST { referrer()? } else { request.uri.clone() };
    Some(local_path(address.path_and_query()?.as_str()).to_owned())
}

/// Never another site's address.
pub fn local_path(next: &str) -> &str {
    let is_plain = next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if next.starts_with('/') && !next.starts_with("//") && is_plain { next } else { "/" }
}

pub fn url(path: &str, params: &Params) -> String {
    let query = params.to_query();
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

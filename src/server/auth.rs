//! Finding the credential in a request.

use axum::http::{HeaderMap, header};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::App;
use crate::access::Principal;
use crate::error::{Error, Result};

const MISSING: &str = "no credential was sent; send the site id or a key as `Authorization: Bearer …`";

/// In the order in which they are tried. A proxy may add an `Authorization` of its own beside a vendor's header.
fn credentials(headers: &HeaderMap) -> Vec<String> {
    let text = |name: &str| Some(headers.get(name)?.to_str().ok()?.trim());
    let authorization = text(header::AUTHORIZATION.as_str()).and_then(|value| {
        // Some exporters pass `Bearer%20…` from their environment variable on undecoded.
        match value.split_once(' ').or_else(|| value.split_once("%20")) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Some(token.trim().to_owned()),
            Some((scheme, pair)) if scheme.eq_ignore_ascii_case("basic") => {
                let pair = String::from_utf8(BASE64_STANDARD.decode(pair.trim()).ok()?).ok()?;
                pair.split_once(':').map(|(_, password)| password.to_owned())
            }
            _ => None,
        }
    });
    let others = ["x-trodo-site-id", "x-api-key"].into_iter().filter_map(text).map(str::to_owned);
    authorization.into_iter().chain(others).filter(|credential| !credential.is_empty()).collect()
}

pub async fn principal(app: &App, headers: &HeaderMap) -> Result<Principal> {
    let mut refusal = None;
    for credential in credentials(headers) {
        match app.directory.authenticate(&credential).await {
            Ok(principal) => return Ok(principal),
            Err(error) => _ = refusal.get_or_insert(error),
        }
    }
    Err(refusal.unwrap_or(Error::Unauthenticated(MISSING)))
}

//! Putting a reader's warnings on the answer, whichever route made it.

use std::cell::OnceCell;

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::error::Error;
use crate::read::{Reader, Warning};

pub const HEADER: HeaderName = HeaderName::from_static("spanloom-warning");

tokio::task_local! {
    /// That of the request under way. `App::reader` sets it, so that no route can forget to.
    static READER: OnceCell<Reader>;
}

pub(super) fn note(reader: &Reader) {
    let _ = READER.try_with(|own| own.set(reader.clone()).is_ok());
}

/// Each is a header. They also stand in a JSON object as `warnings`, and under a Markdown table.
pub async fn attach(request: Request, next: Next) -> Response {
    let answering = async {
        let response = next.run(request).await;
        (response, READER.with(|reader| reader.get().map(Reader::warnings).unwrap_or_default()))
    };
    let (response, mut warnings) = READER.scope(OnceCell::new(), answering).await;
    // A refusal has no costs, but what it did not find may be on its way.
    warnings.retain(|warning| response.status().is_success() || warning.code != Warning::STALE_PRICES);
    if warnings.is_empty() {
        return response;
    }
    let (mut head, body) = response.into_parts();
    for value in warnings.iter().filter_map(|warning| HeaderValue::from_str(&warning.message).ok()) {
        head.headers.append(HEADER, value);
    }
    // A download and an uploaded file stay as they are.
    let is_ours = [header::CONTENT_DISPOSITION, header::CONTENT_SECURITY_POLICY]
        .iter()
        .all(|name| !head.headers.contains_key(name));
    let add = match head.headers.get(header::CONTENT_TYPE).map(HeaderValue::as_bytes) {
        Some(b"application/json") if is_ours => add_to_json,
        Some(media_type) if is_ours && media_type.starts_with(b"text/markdown") => add_to_text,
        _ => return Response::from_parts(head, body),
    };
    head.headers.remove(header::CONTENT_LENGTH);
    match to_bytes(body, usize::MAX).await {
        Ok(body) => Response::from_parts(head, Body::from(add(&body, &warnings))),
        Err(error) => Error::internal(error).into_response(),
    }
}

fn add_to_json(body: &[u8], warnings: &[Warning]) -> Vec<u8> {
    let Some(members) = body.strip_suffix(b"}") else { return body.to_vec() };
    let comma: &[u8] = if members.ends_with(b"{") { b"" } else { b"," };
    [members, comma, br#""warnings":"#, &serde_json::to_vec(warnings).unwrap_or_default(), b"}"].concat()
}

fn add_to_text(body: &[u8], warnings: &[Warning]) -> Vec<u8> {
    [body, String::from_iter(warnings.iter().map(|warning| format!("\n{}\n", warning.message))).as_bytes()].concat()
}

//! Serving an uploaded file so that it cannot run as a page.

use axum::http::header;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::error::{Error, Result};
use crate::model::{Media, Timestamp};
use crate::read::Reader;

/// The purpose of a sealed link to a file, whose claim is the site's and the file's id.
pub const DOWNLOAD: &str = "download:";
pub const CONTENT_PATH: &str = "/api/public/media-content";

pub async fn find(reader: &Reader, id: &str) -> Result<(Media, Timestamp)> {
    reader
        .store
        .media(id)
        .await?
        .ok_or_else(|| Error::NotFound("there is no such file; its upload may have failed".into()))
}

pub fn bytes(media: &Media) -> Vec<u8> {
    BASE64_STANDARD.decode(&media.base64).unwrap_or_default()
}

/// An image is known by its first bytes, whatever it was declared as. Anything else is a download.
pub async fn serve(reader: &Reader, id: &str) -> Result<Response> {
    let bytes = bytes(&find(reader, id).await?.0);
    let (content_type, disposition) = match &bytes[..] {
        [0x89, b'P', b'N', b'G', ..] => ("image/png", "inline"),
        [0xff, 0xd8, 0xff, ..] => ("image/jpeg", "inline"),
        [b'G', b'I', b'F', b'8', ..] => ("image/gif", "inline"),
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => ("image/webp", "inline"),
        _ => ("application/octet-stream", "attachment"),
    };
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_DISPOSITION, disposition),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    Ok((headers, bytes).into_response())
}

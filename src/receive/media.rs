//! Langfuse's uploads: a client announces a file, gets a sealed address, puts the bytes there, and reports back.

use std::sync::Arc;

use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::routing::MethodFilter;
use axum::{Json, Router};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Body, json};
use sha2::{Digest, Sha256};

use super::body::Framing;
use super::compute::compute;
use super::json::store;
use super::route::{post, receive};
use crate::access::{Site, Writer};
use crate::edge::media::{self, CONTENT_PATH, DOWNLOAD};
use crate::edge::routing::{get, on};
use crate::edge::{App, Shared, auth};
use crate::error::{Error, Result};
use crate::model::{Credential, MAX_MEDIA_BYTES, Media, SiteId, Timestamp, canonical_run_id};
use crate::monitor::Refused;
use crate::wire::Fields;

const UPLOAD: &str = "upload:";
const UPLOAD_LIFE: i64 = 600 * Timestamp::SECOND;
const ID_CHARS: usize = 22;
const EXPIRED: Error = Error::Unauthenticated("this address has expired, or is none that Spanloom gave out");

/// What a client announced, and may then upload.
#[derive(Serialize, Deserialize)]
struct Announced {
    site_id: SiteId,
    /// `None` for the site id.
    key_id: Option<String>,
    run_id: String,
    span_id: String,
    content_type: String,
    /// In URL-safe Base64.
    sha256: String,
}

pub fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/api/public/media", post(announce))
        .route("/api/public/media/{media_id}", on(MethodFilter::PATCH, report))
        .route(&format!("{CONTENT_PATH}/{{seal}}"), get(download).merge(on(MethodFilter::PUT, upload)))
}

fn too_large() -> Error {
    Error::TooLarge(format!("a file may have up to {} MiB", MAX_MEDIA_BYTES >> 20))
}

fn announced(mut fields: Fields<'_>, writer: &Writer) -> Result<Announced> {
    if fields.number("content_length")?.is_some_and(|length| length > MAX_MEDIA_BYTES as f64) {
        return Err(too_large());
    }
    let hash = BASE64_STANDARD.decode(&*fields.required("sha256_hash")?).ok().filter(|hash| hash.len() == 32);
    Ok(Announced {
        site_id: writer.site.id.clone(),
        key_id: writer.key.as_ref().map(|key| key.id.clone()),
        run_id: canonical_run_id(&fields.required("trace_id")?),
        span_id: fields.label("observation_id")?.unwrap_or_default().into_owned(),
        content_type: fields.required("content_type")?.into_owned(),
        sha256: BASE64_URL_SAFE_NO_PAD
            .encode(hash.ok_or_else(|| fields.error("sha256Hash", "must be a SHA-256 in Base64"))?),
    })
}

/// Every file is asked for, since each run keeps its own copy. A site that drops content asks for none.
async fn announce(State(app): Shared, request: Request) -> Result<(StatusCode, Json<Body>)> {
    let origin = app.exposure.origin(request.headers(), request.uri());
    let ((file, is_wanted), _) = store(&app, request, Refused::Spans, |body, sink| {
        let writer = &sink.batch.writer;
        Ok((announced(Fields::new(body, "")?, writer)?, !writer.site.settings.drop_content))
    })
    .await?;
    let seal = app.sessions.seal(UPLOAD, &file, Timestamp::now().plus(UPLOAD_LIFE));
    let url = is_wanted.then(|| format!("{origin}{CONTENT_PATH}/{seal}"));
    Ok((StatusCode::CREATED, Json(json!({"mediaId": file.sha256[..ID_CHARS], "uploadUrl": url}))))
}

async fn upload(State(app): Shared, Path(seal): Path<String>, mut request: Request) -> Result<()> {
    let Announced { site_id, key_id, run_id, span_id, content_type, sha256 } =
        app.sessions.unseal(UPLOAD, &seal).ok_or(EXPIRED)?;
    if key_id.as_ref().is_some_and(|id| app.directory.key(id).is_none()) {
        // It may just have been made through another collector.
        app.directory.catch_up().await?;
    }
    let site = site(&app, &site_id).await?;
    let may_still_write = match key_id {
        Some(id) => app.directory.key(&id).is_some_and(|key| app.directory.principal_of(&key).is_ok()),
        None => site.settings.accept_site_id,
    };
    if !may_still_write {
        return Err(Error::Unauthenticated("the credential that asked for this address no longer works"));
    }
    request.extensions_mut().insert(Writer::new(site, Credential::Public));
    let storing = receive(&app, request, Framing::Http, async |body, batch| {
        if body.len() > MAX_MEDIA_BYTES {
            return Err(too_large());
        }
        compute(body.len(), || {
            if BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(body)) != sha256 {
                return Err(Error::invalid("these are not the bytes whose SHA-256 was announced"));
            }
            let (id, base64) = (sha256[..ID_CHARS].to_owned(), BASE64_STANDARD.encode(body));
            batch.push_media(Media { id, run_id, span_id, content_type, base64 })
        })
    });
    storing.await.map(drop)
}

/// The client's word on its upload. We know how that went.
async fn report(State(app): Shared, headers: HeaderMap) -> Result<StatusCode> {
    auth::principal(&app, &headers).await?.may_write().map(|_| StatusCode::NO_CONTENT)
}

async fn download(State(app): Shared, Path(seal): Path<String>) -> Result<Response> {
    let (site_id, id): (SiteId, String) = app.sessions.unseal(DOWNLOAD, &seal).ok_or(EXPIRED)?;
    media::serve(&app.reader(site(&app, &site_id).await?).await, &id).await
}

/// It may just have been made through another collector.
async fn site(app: &App, id: &SiteId) -> Result<Arc<Site>> {
    if app.directory.site(id.as_str()).is_none() {
        app.directory.catch_up().await?;
    }
    app.directory.site(id.as_str()).ok_or_else(Site::not_found)
}

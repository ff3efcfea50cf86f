//! Reading an uploaded file.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::Response;
use serde_json::{Value, json};

use crate::edge::media::{self, CONTENT_PATH, DOWNLOAD};
use crate::edge::{Origin, Shared};
use crate::error::Result;
use crate::model::Timestamp;
use crate::read::Reader;

/// The clients follow the link at once, without their credential.
const LINK_LIFE: i64 = 60 * Timestamp::SECOND;

pub async fn file(reader: Reader, Path(id): Path<String>) -> Result<Response> {
    media::serve(&reader, &id).await
}

pub async fn describe(
    State(app): Shared,
    reader: Reader,
    origin: Origin,
    Path(id): Path<String>,
) -> Result<Json<Value>> {
    let ((file, uploaded_at), expires_at) = (media::find(&reader, &id).await?, Timestamp::now().plus(LINK_LIFE));
    let seal = app.sessions.seal(DOWNLOAD, &(&reader.site.id, &id), expires_at);
    Ok(Json(json!({
        "mediaId": id,
        "contentType": file.content_type,
        "contentLength": media::bytes(&file).len(),
        "uploadedAt": uploaded_at,
        "url": format!("{origin}{CONTENT_PATH}/{seal}"),
        "urlExpiry": expires_at,
    })))
}

//! Runs and spans as a page of JSON or as a download, for the API and for a browser that has only a session.

use axum::Json;
use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};

use crate::error::Result;
use crate::read::export::{self, Download};
use crate::read::{Reader, runs};

pub async fn runs(reader: Reader) -> Result<Response> {
    Ok(match export::format(&reader.params)? {
        Some(format) => export::runs(reader, format).await?.into_response(),
        None => Json(runs::page(&reader, 50).await?).into_response(),
    })
}

pub async fn spans(reader: Reader) -> Result<Response> {
    Ok(match export::format(&reader.params)? {
        Some(format) => export::spans(reader, format).await?.into_response(),
        None => Json(runs::spans(&reader).await?).into_response(),
    })
}

impl IntoResponse for Download {
    fn into_response(self) -> Response {
        let headers = [
            (header::CONTENT_TYPE, self.media_type.to_owned()),
            (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{}\"", self.file_name)),
        ];
        (headers, Body::from_stream(self.chunks)).into_response()
    }
}

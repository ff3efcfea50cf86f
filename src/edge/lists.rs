//! Runs and spans as a page of JSON or as a download, for the API and for a browser that has only a session.

use std::collections::BTreeSet;

use axum::Json;
use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use serde_json::json;

use super::App;
use super::auth::Admitted;
use crate::access::Permission;
use crate::access::audit::{Action, Entry, Resource};
use crate::error::Result;
use crate::read::Question;
use crate::read::export::{self, Download, ListFormat};
use crate::read::filters::Selection;
use crate::read::params::Parameters;
use crate::read::runs::{ListRuns, ListSpans};

pub async fn runs(app: &App, caller: Admitted) -> Result<Response> {
    let Admitted { reader, params, .. } = &caller;
    match ListFormat::from_params(params)?.format {
        Some(format) => hand_over(app, &caller, export::runs(reader, params, format).await?).await,
        None => Ok(Json(ListRuns::from_params(params)?.answer(reader).await?).into_response()),
    }
}

pub async fn spans(app: &App, caller: Admitted) -> Result<Response> {
    let Admitted { reader, params, .. } = &caller;
    match ListFormat::from_params(params)?.format {
        Some(format) => hand_over(app, &caller, export::spans(reader, params, format).await?).await,
        None => Ok(Json(ListSpans::from_params(params)?.answer(reader).await?).into_response()),
    }
}

/// A filter's value may name a user who is later erased, so only the names are kept.
pub async fn record_export(app: &App, Admitted { who, reader, params }: &Admitted, file_name: &str) -> Result<()> {
    let filters = params.among(&Selection::all()).without(&["tz"]);
    let filters = BTreeSet::from_iter(filters.0.iter().filter_map(|(name, _)| name.split('.').next()));
    let entry = Entry::about_site(&reader.site, Action::Create, Resource::Export);
    app.directory.record(who, entry.noting(json!({"file": file_name, "parameters": filters}))).await
}

/// The download is recorded first, and breaks off if the caller loses the right to it.
pub async fn hand_over(app: &App, caller: &Admitted, download: Download) -> Result<Response> {
    record_export(app, caller, &download.file_name).await?;
    let (directory, who, site_id) = (app.directory.clone(), caller.who.clone(), caller.reader.site.id.clone());
    let chunks = download.chunks.map(move |chunk| {
        directory.site_for(&directory.renew(&who)?, site_id.as_str(), &[Permission::EventsRead])?;
        // Its reader learns only that it is cut short.
        chunk.inspect_err(|error| tracing::warn!("a download from the site {site_id} is broken off: {error}"))
    });
    let headers = [
        (header::CONTENT_TYPE, download.media_type.to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{}\"", download.file_name)),
    ];
    Ok((headers, Body::from_stream(chunks)).into_response())
}

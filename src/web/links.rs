//! Addresses that other things point at: an uploaded file, and the links that Langfuse's clients print.

use axum::extract::Path;
use axum::response::{Redirect, Response};

use super::browser::url;
use super::failure::Page;
use super::viewer::{Viewer, path};
use crate::edge::media;
use crate::read::params::Params;

pub(super) async fn file(viewer: Viewer, Path(id): Path<String>) -> Page<Response> {
    Ok(media::serve(&viewer.reader, &id).await?)
}

/// The project is the site. Anything but a trace is an experiment's link.
pub(super) async fn of_langfuse(Path((site_id, rest)): Path<(String, String)>) -> Redirect {
    let site = Params::default().with("site_id", site_id);
    Redirect::to(&match rest.strip_prefix("traces/") {
        Some(trace_id) => url(&path("/runs", trace_id), &site),
        None => url("/runs", &site.with("environment", "sdk-experiment")),
    })
}

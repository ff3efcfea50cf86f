//! Serving the browser script.

use std::io::Write;
use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::edge::App;
use crate::edge::routing::get;

static SCRIPT: LazyLock<String> = LazyLock::new(|| {
    let is_code = |line: &&str| !line.is_empty() && !["//", "/**", "*"].iter().any(|start| line.starts_with(start));
    Vec::from_iter(include_str!("spanloom.js").lines().map(str::trim).filter(is_code)).join("\n")
});
static GZIPPED: LazyLock<Option<Vec<u8>>> = LazyLock::new(|| {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
    encoder.write_all(SCRIPT.as_bytes()).and_then(|()| encoder.finish()).ok()
});

/// The second path is that of Millimetric's.
pub fn routes() -> Router<Arc<App>> {
    Router::new().route("/spanloom.js", get(serve)).route("/v1/a.js", get(serve))
}

async fn serve(headers: HeaderMap) -> Response {
    let about = [
        (header::CONTENT_TYPE, "text/javascript; charset=utf-8"),
        (header::CACHE_CONTROL, "public, max-age=3600"),
        (header::VARY, "accept-encoding"),
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
    ];
    let accepted = headers.get(header::ACCEPT_ENCODING).and_then(|accepted| accepted.to_str().ok());
    match GZIPPED.as_deref().filter(|_| accepted.is_some_and(|accepted| accepted.contains("gzip"))) {
        Some(gzipped) => (about, [(header::CONTENT_ENCODING, "gzip")], gzipped).into_response(),
        None => (about, SCRIPT.as_str()).into_response(),
    }
}

//! An exporter that posts to the wrong path. It shows only a status code, so the cause must be told elsewhere.

use axum::http::{HeaderMap, Method, Uri, header};

use crate::edge::{App, auth};
use crate::error::Error;

const ELSEWHERE: &str = "OTLP came to a path that does not take it: OTEL_EXPORTER_OTLP_ENDPOINT ends at the port, \
                         while OTEL_EXPORTER_OTLP_TRACES_ENDPOINT and an exporter's own URL end in /v1/traces";

/// For a request that no route takes. Tells the log and the set-up page too.
pub async fn explain_if_otlp(app: &App, method: &Method, uri: &Uri, headers: &HeaderMap) -> Option<Error> {
    let has = |name, start: &str| headers.get(name).is_some_and(|value| value.as_bytes().starts_with(start.as_bytes()));
    let path = uri.path().trim_end_matches('/');
    let is_otlp = ["/v1/traces", "/v1/logs"].iter().any(|ending| path.ends_with(ending))
        || has(header::CONTENT_TYPE, "application/x-protobuf")
        || has(header::USER_AGENT, "OTel");
    if method != Method::POST || !is_otlp || has(header::CONTENT_TYPE, "application/grpc") {
        return None;
    }
    let principal = auth::principal(app, headers).await.ok();
    let error = Error::NotFound(ELSEWHERE.to_owned());
    app.monitor.advise(principal.as_ref().and_then(|known| Some(&known.site()?.id)), error.code(), ELSEWHERE);
    Some(error)
}

//! Traces in other tools' JSON, turned into OTLP's.

mod console;
mod jaeger;
mod values;

use crate::model::Value;

/// One or more OTLP requests, if the document is of a kind that is known.
pub fn to_otlp<'a>(document: &Value<'a>) -> Option<Vec<Value<'a>>> {
    jaeger::requests(document).or_else(|| console::request(document).map(|request| vec![request]))
}

/// What a document that we cannot take seems to be.
pub fn describe(document: &Value<'_>) -> String {
    let has = |key: &str| document.entries().iter().any(|(name, _)| name == key);
    match () {
        () if has("resourceMetrics") || has("resource_metrics") => "metrics, which Spanloom does not store".into(),
        () if has("run_id") && has("started_at") => {
            "Spanloom's list of runs or spans, which is for reading; `spanloom export` writes what can be imported"
                .into()
        }
        () if has("traceId") && has("localEndpoint") => "Zipkin's JSON, which Spanloom does not read".into(),
        () => "JSON that is no OTLP, no download of Jaeger or Tempo, and no export".into(),
    }
}

//! OTLP over HTTP and gRPC.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use bytes::Bytes;
use http_body_util::StreamBody;
use hyper::body::Frame;
use opentelemetry_proto::tonic::collector::logs::v1::{ExportLogsPartialSuccess, ExportLogsServiceResponse};
use opentelemetry_proto::tonic::collector::trace::v1::{ExportTracePartialSuccess, ExportTraceServiceResponse};
use prost::Message;
use serde_json::json;
use tonic_health::ServingStatus;

use super::body::{Framing, Unread};
use super::compute::compute;
use super::route::{post, receive};
use crate::edge::{App, Shared, reply};
use crate::error::{Error, Result};
use crate::ingest::{Outcome, read_otlp};
use crate::monitor::Refused;
use crate::wire::from_utf16;
use crate::wire::otlp::{Format, Signal};

const TRACE_SERVICE: &str = "opentelemetry.proto.collector.trace.v1.TraceService";
const LOGS_SERVICE: &str = "opentelemetry.proto.collector.logs.v1.LogsService";
const METRICS_SERVICE: &str = "opentelemetry.proto.collector.metrics.v1.MetricsService";
const PROTOBUF: &str = "application/x-protobuf";

pub fn http_routes() -> Router<Arc<App>> {
    Router::new()
        .route("/v1/traces", post(async |State(app): Shared, request| http(&app, request, Signal::Traces).await))
        .route("/v1/logs", post(async |State(app): Shared, request| http(&app, request, Signal::Logs).await))
        .route(
            "/v1/metrics",
            post(async |request: Request| http_error(format_of(request.headers()), &no_metrics(request))),
        )
}

/// Vendors' exporters put a path of their own before OTLP's. This takes that off, and so must run before routing.
pub async fn drop_path_prefix(mut request: Request) -> Request {
    let path = request.uri().path();
    let ending = ["/v1/traces", "/v1/logs", "/v1/metrics"].into_iter().find(|own| path.ends_with(own) && path != *own);
    if let Some(ending) = ending.filter(|_| matches!(*request.method(), Method::POST | Method::OPTIONS)) {
        let query = request.uri().query().map(|query| format!("?{query}")).unwrap_or_default();
        *request.uri_mut() = format!("{ending}{query}").parse().unwrap_or_default();
    }
    request
}

pub async fn grpc_routes() -> Router<Arc<App>> {
    let (health, health_service) = tonic_health::server::health_reporter();
    for service in [TRACE_SERVICE, LOGS_SERVICE] {
        health.set_service_status(service, ServingStatus::Serving).await;
    }
    Router::new()
        .route(
            &format!("/{TRACE_SERVICE}/Export"),
            post(async |State(app): Shared, request| grpc(&app, request, Signal::Traces).await),
        )
        .route(
            &format!("/{LOGS_SERVICE}/Export"),
            post(async |State(app): Shared, request| grpc(&app, request, Signal::Logs).await),
        )
        .route(
            &format!("/{METRICS_SERVICE}/Export"),
            post(async |request| reply::grpc_status(&no_metrics(request)).into_http::<Body>()),
        )
        .route_service("/grpc.health.v1.Health/{method}", health_service)
}

/// Success would claim that they were stored, and any 5xx would be retried for ever.
fn no_metrics(request: Request) -> Error {
    let (head, body) = request.into_parts();
    drop(Unread::new(body, &head.headers));
    Error::NotFound("Spanloom stores traces, not metrics; set OTEL_METRICS_EXPORTER=none or send them elsewhere".into())
}

fn format_of(headers: &HeaderMap) -> Option<Format> {
    let media_type = headers.get(header::CONTENT_TYPE)?.to_str().ok()?.split(';').next()?;
    match media_type.trim().to_ascii_lowercase().as_str() {
        PROTOBUF | "application/protobuf" => Some(Format::Protobuf),
        "application/json" => Some(Format::Json),
        _ => None,
    }
}

/// The number of records refused and a message, unless there is nothing to tell.
type PartialSuccess = Option<(i64, String)>;

async fn export(
    app: &App,
    request: Request,
    framing: Framing,
    format: Option<Format>,
    signal: Signal,
) -> Result<PartialSuccess> {
    let (site, Outcome { refused, warning }) = receive(app, request, framing, async |body, batch| {
        let format = format
            .ok_or_else(|| Error::Unsupported(format!("the Content-Type must be {PROTOBUF} or application/json")))?;
        let body = if format == Format::Json { from_utf16(body) } else { body.into() };
        if body.is_empty() {
            Ok(Outcome::default())
        } else {
            compute(body.len(), || read_otlp(&app.ingest, &body, format, signal, batch))
        }
    })
    .await?;
    let (what, reason) =
        if signal == Signal::Traces { (Refused::Spans, "invalid") } else { (Refused::Logs, "not_genai") };
    for (message, &count) in &refused {
        app.monitor.refuse(Some(&site), what, reason, message, count);
    }
    let sentences: Vec<_> = refused
        .iter()
        .map(|(message, count)| format!("{count} refused: {message}"))
        .chain(warning.map(str::to_owned))
        .collect();
    Ok((!sentences.is_empty()).then(|| (refused.values().sum::<u64>() as i64, sentences.join("; "))))
}

fn protobuf_reply(partial: PartialSuccess, signal: Signal) -> Vec<u8> {
    match signal {
        Signal::Traces => {
            let partial_success = partial
                .map(|(rejected_spans, error_message)| ExportTracePartialSuccess { rejected_spans, error_message });
            ExportTraceServiceResponse { partial_success }.encode_to_vec()
        }
        Signal::Logs => {
            let partial_success = partial.map(|(rejected_log_records, error_message)| ExportLogsPartialSuccess {
                rejected_log_records,
                error_message,
            });
            ExportLogsServiceResponse { partial_success }.encode_to_vec()
        }
    }
}

async fn http(app: &App, request: Request, signal: Signal) -> Response {
    let format = format_of(request.headers());
    match (export(app, request, Framing::Http, format, signal).await, format) {
        (Err(error), _) => http_error(format, &error),
        (Ok(partial), Some(Format::Protobuf)) => {
            ([(header::CONTENT_TYPE, PROTOBUF)], protobuf_reply(partial, signal)).into_response()
        }
        (Ok(None), _) => Json(json!({})).into_response(),
        (Ok(Some((count, message))), _) => {
            let key = if signal == Signal::Traces { "rejectedSpans" } else { "rejectedLogRecords" };
            Json(json!({"partialSuccess": {key: count.to_string(), "errorMessage": message}})).into_response()
        }
    }
}

/// A `google.rpc.Status` in the request's own encoding.
fn http_error(format: Option<Format>, error: &Error) -> Response {
    let status = reply::grpc_status(error);
    if format == Some(Format::Protobuf) {
        return reply::with_body(error, ([(header::CONTENT_TYPE, PROTOBUF)], status.details().to_vec()));
    }
    let violation = json!({
        "@type": "type.googleapis.com/google.rpc.BadRequest",
        "fieldViolations": [{"field": "body", "description": status.message()}],
    });
    let details = Vec::from_iter(matches!(error, Error::Invalid { .. }).then_some(violation));
    reply::with_body(
        error,
        Json(json!({"code": status.code() as i32, "message": status.message(), "details": details})),
    )
}

/// Framed by hand: tonic's decoder would hold and inflate a message outside the memory budget, and answers an
/// oversized one with a code that senders retry.
async fn grpc(app: &App, request: Request, signal: Signal) -> Response {
    let mut response = match export(app, request, Framing::Grpc, Some(Format::Protobuf), signal).await {
        Err(error) => reply::grpc_status(&error).into_http(),
        Ok(partial) => {
            let message = protobuf_reply(partial, signal);
            let framed = Bytes::from([&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat());
            let trailers = HeaderMap::from_iter([(tonic::Status::GRPC_STATUS, HeaderValue::from_static("0"))]);
            let frames = [Frame::data(framed), Frame::trailers(trailers)].map(Ok::<_, Infallible>);
            (
                [(header::CONTENT_TYPE, "application/grpc")],
                Body::new(StreamBody::new(futures_util::stream::iter(frames))),
            )
                .into_response()
        }
    };
    response.headers_mut().insert("grpc-accept-encoding", HeaderValue::from_static("identity,gzip,deflate,zstd"));
    response
}

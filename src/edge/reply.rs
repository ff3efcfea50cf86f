//! The one place where an `Error` becomes an HTTP or gRPC status. What a sender retries hangs on this table.

use std::time::Duration;

use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use serde_json::{Map, Value};
use tonic::Code;
use tonic_types::{ErrorDetails, StatusExt};
use utoipa::ToSchema;

use crate::error::Error;

#[derive(Serialize, ToSchema)]
pub struct ErrorBody {
    error: ErrorDetail,
}

#[derive(Serialize, ToSchema)]
struct ErrorDetail {
    code: &'static str,
    message: String,
    details: Value,
}

/// There is no 500 and no 408: a sender would not retry them, and its data would be lost.
fn codes(error: &Error) -> (StatusCode, Code) {
    match error {
        Error::Unauthenticated(_) => (StatusCode::UNAUTHORIZED, Code::Unauthenticated),
        Error::Forbidden(_) => (StatusCode::FORBIDDEN, Code::PermissionDenied),
        Error::NotFound(_) => (StatusCode::NOT_FOUND, Code::Unimplemented),
        Error::Conflict(_) => (StatusCode::CONFLICT, Code::AlreadyExists),
        Error::Gone(_) => (StatusCode::GONE, Code::NotFound),
        Error::Invalid { .. } => (StatusCode::BAD_REQUEST, Code::InvalidArgument),
        Error::QueryTooCostly => (StatusCode::UNPROCESSABLE_ENTITY, Code::InvalidArgument),
        Error::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, Code::ResourceExhausted),
        Error::Unsupported(_) => (StatusCode::UNSUPPORTED_MEDIA_TYPE, Code::Unimplemented),
        Error::RateLimited { .. } | Error::TooOften { .. } => (StatusCode::TOO_MANY_REQUESTS, Code::Unavailable),
        Error::Overloaded
        | Error::TooManyAtOnce
        | Error::BodyInterrupted
        | Error::SpoolFull(_)
        | Error::DiskFull
        | Error::ErasureUnfinished(_)
        | Error::NoMail(_)
        | Error::Storage
        | Error::Internal => (StatusCode::SERVICE_UNAVAILABLE, Code::Unavailable),
    }
}

/// Whole seconds, and few: a long delay makes senders drop what they have queued.
fn retry_delay(error: &Error) -> Option<Duration> {
    match error {
        Error::RateLimited { wait, .. } | Error::TooOften { wait, .. } => Some(Duration::from_secs(wait.as_secs() + 1)),
        Error::Overloaded | Error::TooManyAtOnce | Error::BodyInterrupted => Some(Duration::from_secs(1)),
        Error::SpoolFull(_) | Error::DiskFull | Error::Storage | Error::Internal => Some(Duration::from_secs(3)),
        _ => None,
    }
}

/// The error's status and headers on any form of body.
pub fn with_body(error: &Error, body: impl IntoResponse) -> Response {
    let mut headers = HeaderMap::new();
    if let Some(delay) = retry_delay(error) {
        headers.insert(header::RETRY_AFTER, delay.as_secs().into());
    }
    if let Error::Unauthenticated(_) = error {
        headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    (codes(error).0, headers, body).into_response()
}

/// Its details are always a whole `google.rpc.Status`, which OTLP over HTTP sends as the body.
pub fn grpc_status(error: &Error) -> tonic::Status {
    let mut details = ErrorDetails::new();
    if let Some(delay) = retry_delay(error) {
        details.set_retry_info(Some(delay));
    }
    if let Error::Invalid { message, .. } = error {
        details.add_bad_request_violation("body", message);
    }
    tonic::Status::with_error_details(codes(error).1, error.to_string(), details)
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let details = if let Self::Invalid { details, .. } = &self { Value::clone(details) } else { Value::Null };
        let body = Json(ErrorBody { error: ErrorDetail { code: self.code(), message: self.to_string(), details } });
        with_body(&self, (Extension(Cause(self.clone())), body))
    }
}

/// Goes with an error's response, for `as_sentence`.
#[derive(Clone)]
struct Cause(Error);

/// OwlMetry's form of an error, which its command line prints as it is.
#[derive(Serialize, ToSchema)]
pub struct SentenceBody {
    error: String,
    code: &'static str,
    #[serde(flatten)]
    #[schema(ignore)]
    details: Map<String, Value>,
}

/// Leaves any other response as it is.
pub fn as_sentence(response: Response) -> Response {
    let Some(Cause(error)) = response.extensions().get() else { return response };
    let details = if let Error::Invalid { details, .. } = error { details.as_object().cloned() } else { None };
    let body = SentenceBody { error: error.to_string(), code: error.code(), details: details.unwrap_or_default() };
    with_body(error, Json(body))
}

pub fn no_such_route(method: &Method, headers: &HeaderMap) -> Response {
    let hint = if method == Method::POST {
        "; OTLP traces go to /v1/traces"
    } else {
        "; /api/v1/openapi.json lists the routes"
    };
    let error = Error::NotFound(format!("there is no such route{hint}"));
    if headers.get(header::CONTENT_TYPE).is_some_and(|value| value.as_bytes().starts_with(b"application/grpc")) {
        return grpc_status(&error).into_http();
    }
    error.into_response()
}

pub fn no_such_method(message: String) -> Response {
    let error = ErrorDetail { code: "method_not_allowed", message, details: Value::Null };
    (StatusCode::METHOD_NOT_ALLOWED, Json(ErrorBody { error })).into_response()
}

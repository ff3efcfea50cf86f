//! One OTLP export, over HTTP or gRPC, and what its answer means by OTLP's rules.

use std::io::Write;
use std::time::Duration;

use axum::http::Response;
use flate2::write::GzEncoder;
use http_body_util::{BodyExt, Limited};
use jiff::fmt::rfc2822;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;
use reqwest::StatusCode;
use reqwest::header::{self, HeaderMap};
use tonic::{Code, Status};
use tonic_types::StatusExt;

use super::destination::{Destination, Endpoint, Protocol};
use crate::system::http::{self, root_cause};
use crate::wire::otlp::Signal;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_ANSWER_BYTES: usize = 64 << 10;
/// A flag for compression, and the length.
const GRPC_PREFIX_BYTES: usize = 5;

pub struct Client {
    http: reqwest::Client,
    endpoint: Endpoint,
}

pub enum Answer {
    Accepted {
        rejected: u64,
        refusal: Refusal,
    },
    /// To be sent again.
    Later {
        reason: String,
        wait: Option<Duration>,
    },
    /// Invalid or too large, which may be due to a part of it.
    Unfit(Refusal),
    Refused(Refusal),
}

#[derive(Clone)]
pub struct Refusal {
    pub reason: String,
    /// The destination's own, which may quote what was sent.
    pub words: String,
}

fn refusal(reason: impl Into<String>) -> Refusal {
    Refusal { reason: reason.into(), words: String::new() }
}

impl Client {
    pub fn new(Destination { endpoint, headers, .. }: &Destination) -> reqwest::Result<Self> {
        let builder = http::client(endpoint.is_tls()).default_headers(headers.clone());
        let builder = builder.connect_timeout(CONNECT_TIMEOUT).timeout(TIMEOUT);
        let builder = if endpoint.protocol == Protocol::Grpc { builder.http2_prior_knowledge() } else { builder };
        Ok(Self { http: builder.build()?, endpoint: endpoint.clone() })
    }

    /// Protobuf requests in a row are one request.
    pub async fn export(&self, signal: Signal, requests: impl Iterator<Item = &[u8]>) -> Answer {
        let (request, protocol) = (self.http.post(self.endpoint.url(signal)), self.endpoint.protocol);
        let request = match protocol {
            Protocol::Http => {
                request.header("content-type", "application/x-protobuf").header("content-encoding", "gzip")
            }
            Protocol::Grpc => request
                .header("content-type", "application/grpc")
                .header("grpc-encoding", "gzip")
                .header("te", "trailers"),
        };
        let unreachable = |cause| Answer::Later { reason: format!("it cannot be reached: {cause}"), wait: None };
        let body = match tokio::task::block_in_place(|| compressed(requests, protocol)) {
            Ok(body) => body,
            Err(error) => return unreachable(error.to_string()),
        };
        let (head, body) = match request.body(body).send().await {
            Ok(response) => Response::from(response).into_parts(),
            Err(error) => return unreachable(root_cause(&error.without_url())),
        };
        let (trailers, body) = match Limited::new(body, MAX_ANSWER_BYTES).collect().await {
            Ok(whole) => (whole.trailers().cloned(), whole.to_bytes()),
            Err(_) => Default::default(),
        };
        let status = trailers.as_ref().and_then(Status::from_header_map).or(Status::from_header_map(&head.headers));
        match (protocol, status) {
            (Protocol::Grpc, Some(status)) => of_grpc(&status, body.get(GRPC_PREFIX_BYTES..).unwrap_or_default()),
            (Protocol::Grpc, None) if head.status.is_success() => unreachable("its answer has no gRPC status".into()),
            _ => of_http(head.status, &head.headers, &body),
        }
    }
}

fn compressed<'r>(requests: impl Iterator<Item = &'r [u8]>, protocol: Protocol) -> std::io::Result<Vec<u8>> {
    let prefix = if protocol == Protocol::Grpc { vec![1; GRPC_PREFIX_BYTES] } else { Vec::new() };
    let mut encoder = GzEncoder::new(prefix, flate2::Compression::fast());
    for request in requests {
        encoder.write_all(request)?;
    }
    let mut body = encoder.finish()?;
    if protocol == Protocol::Grpc {
        let length = (body.len() - GRPC_PREFIX_BYTES) as u32;
        body[1..GRPC_PREFIX_BYTES].copy_from_slice(&length.to_be_bytes());
    }
    Ok(body)
}

/// The answer to logs has the same layout.
fn accepted(body: &[u8]) -> Answer {
    let partial = ExportTraceServiceResponse::decode(body).unwrap_or_default().partial_success.unwrap_or_default();
    let refusal = Refusal { words: partial.error_message, ..refusal("it rejected some") };
    Answer::Accepted { rejected: partial.rejected_spans.try_into().unwrap_or(0), refusal }
}

fn of_http(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Answer {
    let text_of = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let reason = format!("it answered {status}");
    match status.as_u16() {
        // Such as the port of Jaeger's pages, which answers so to anything.
        200..300 if text_of(header::CONTENT_TYPE).starts_with("text/html") && body.trim_ascii().starts_with(b"<") => {
            Answer::Refused(refusal("it answered with a web page, so the URL is not that of an OTLP receiver"))
        }
        200..300 => accepted(body),
        429 | 502 | 503 | 504 => Answer::Later { reason, wait: retry_after(text_of(header::RETRY_AFTER)) },
        400 | 413 => {
            let said = tonic_types::Status::decode(body).map(|status| status.message);
            Answer::Unfit(Refusal { reason, words: said.unwrap_or_else(|_| String::from_utf8_lossy(body).into()) })
        }
        300..400 => Answer::Refused(refusal(format!("{reason}, and redirects are not followed"))),
        _ => Answer::Refused(refusal(reason)),
    }
}

/// Seconds, or a date.
fn retry_after(text: &str) -> Option<Duration> {
    let until_date = || jiff::Timestamp::now().duration_until(rfc2822::parse(text).ok()?.timestamp()).try_into().ok();
    text.trim().parse().ok().map(Duration::from_secs).or_else(until_date)
}

fn of_grpc(status: &Status, message: &[u8]) -> Answer {
    let reason = format!("it answered {:?}", status.code());
    let wait = status.get_details_retry_info().map(|info| info.retry_delay.unwrap_or_default());
    match status.code() {
        Code::Ok => accepted(message),
        Code::Cancelled
        | Code::DeadlineExceeded
        | Code::Aborted
        | Code::OutOfRange
        | Code::Unavailable
        | Code::DataLoss => Answer::Later { reason, wait },
        Code::ResourceExhausted if wait.is_some() => Answer::Later { reason, wait },
        Code::InvalidArgument | Code::ResourceExhausted => {
            Answer::Unfit(Refusal { reason, words: status.message().to_owned() })
        }
        _ => Answer::Refused(refusal(reason)),
    }
}

#[cfg(test)]
mod tests {
    use tonic_types::ErrorDetails;

    use super::*;

    fn is_retried(answer: &Answer) -> bool {
        matches!(answer, Answer::Later { .. })
    }

    #[test]
    fn only_the_answers_that_otlp_names_are_retried() {
        let http = |code: &u16| is_retried(&of_http(StatusCode::from_u16(*code).unwrap(), &HeaderMap::new(), b""));
        assert_eq!(Vec::from_iter((200..600).filter(http)), [429, 502, 503, 504]);
        let grpc = |code: &i32| is_retried(&of_grpc(&Status::new(Code::from(*code), ""), b""));
        assert_eq!(Vec::from_iter((0..=16).filter(grpc)), [1, 4, 10, 11, 14, 15]);
    }

    #[test]
    fn a_destination_says_how_long_to_wait() {
        let details = ErrorDetails::with_retry_info(Some(Duration::from_secs(7)));
        let answer = of_grpc(&Status::with_error_details(Code::ResourceExhausted, "", details), b"");
        assert!(matches!(answer, Answer::Later { wait: Some(wait), .. } if wait.as_secs() == 7));
        assert_eq!(retry_after("7"), Some(Duration::from_secs(7)));
        assert!(retry_after("Fri, 01 Jan 2100 00:00:00 GMT").unwrap() > Duration::from_secs(86_400));
        assert_eq!(["Sat, 01 Jan 2000 00:00:00 GMT", "-1", "soon"].map(retry_after), [None; 3]);
    }
}

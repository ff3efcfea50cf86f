//! What a destination's answer means.
//!
//! OTLP lets an app drop what gets a 401 or a 500, as it has nowhere to keep it. We have, so only an answer about the
//! records themselves is final.

use std::fmt::Display;
use std::time::Duration;

use axum::http::{Response, header};
use bytes::Bytes;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;
use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::system::http::retry_after;

#[derive(Clone, Debug)]
pub enum Answer {
    Accepted {
        rejected: u64,
        refusal: Refusal,
    },
    /// To be sent again.
    Later(Delay),
    /// Too much at once. Tempo says this of a rate that is too high, and of a batch that it would never take.
    Throttled(Delay),
    /// It does not take this signal, or the URL is wrong.
    NoRoute(Delay),
    /// Which may be due to a part of it.
    Invalid(Refusal),
    TooLarge(Refusal),
}

#[derive(Clone, Debug)]
pub struct Delay {
    pub reason: String,
    /// What the destination asks for.
    pub wait: Option<Duration>,
}

#[derive(Clone, Debug)]
pub struct Refusal {
    pub reason: String,
    /// The destination's own, which may quote what was sent.
    pub words: String,
}

impl Delay {
    pub fn because(reason: impl Display) -> Self {
        Self { reason: reason.to_string(), wait: None }
    }
}

impl Answer {
    pub fn unreachable(cause: impl Display) -> Self {
        Self::Later(Delay::because(format!("it cannot be reached: {cause}")))
    }

    /// The answer to logs has the same layout.
    pub fn accepted(body: &[u8]) -> Self {
        let partial = ExportTraceServiceResponse::decode(body).unwrap_or_default().partial_success.unwrap_or_default();
        let refusal = Refusal { reason: "it rejected some".into(), words: partial.error_message };
        Self::Accepted { rejected: partial.rejected_spans.try_into().unwrap_or(0), refusal }
    }

    pub fn of_http(response: Response<Bytes>) -> Self {
        let (status, headers, body) = (response.status(), response.headers(), &response.body()[..]);
        let is_html = headers.get(header::CONTENT_TYPE).is_some_and(|value| value.as_bytes().starts_with(b"text/html"));
        let reason = format!("it answered {status}");
        let delay = |reason| Delay { reason, wait: retry_after(headers) };
        let refusal = |reason| {
            let said = tonic_types::Status::decode(body).map(|status| status.message);
            Refusal { reason, words: said.unwrap_or_else(|_| String::from_utf8_lossy(body).into()) }
        };
        match status.as_u16() {
            // Such as the port of Jaeger's pages, which answers so to anything.
            200..300 if is_html && body.trim_ascii().starts_with(b"<") => {
                Self::Later(delay("it answered with a web page, so the URL is not that of an OTLP receiver".into()))
            }
            200..300 => Self::accepted(body),
            300..400 => Self::Later(delay(format!("{reason}, and redirects are not followed"))),
            400 | 422 => Self::Invalid(refusal(reason)),
            404 | 405 | 501 => Self::NoRoute(delay(reason)),
            413 => Self::TooLarge(refusal(reason)),
            429 => Self::Throttled(delay(reason)),
            _ => Self::Later(delay(reason)),
        }
    }

    /// For a call that failed.
    pub fn of_grpc(status: &Status) -> Self {
        let reason = format!("it answered {:?}", status.code());
        let wait = status.get_details_retry_info().and_then(|info| info.retry_delay);
        match status.code() {
            Code::InvalidArgument => Self::Invalid(Refusal { reason, words: status.message().to_owned() }),
            // gRPC's own servers answer one of these to a message that is too large.
            Code::ResourceExhausted | Code::OutOfRange => Self::Throttled(Delay { reason, wait }),
            Code::Unimplemented => Self::NoRoute(Delay { reason, wait }),
            _ => Self::Later(Delay { reason, wait }),
        }
    }
}

#[cfg(test)]
mod tests {
    use tonic_types::ErrorDetails;

    use super::*;

    fn is_final(answer: &Answer) -> bool {
        matches!(answer, Answer::Accepted { .. } | Answer::Invalid(_) | Answer::TooLarge(_))
    }

    #[test]
    fn only_an_answer_about_the_records_is_final() {
        let http =
            |code: &u16| is_final(&Answer::of_http(Response::builder().status(*code).body(Bytes::new()).unwrap()));
        assert_eq!(Vec::from_iter((300..600).filter(http)), [400, 413, 422]);
        let grpc = |code: &i32| is_final(&Answer::of_grpc(&Status::new(Code::from(*code), "")));
        assert_eq!(Vec::from_iter((1..=16).filter(grpc)), [Code::InvalidArgument as i32]);
    }

    #[test]
    fn a_destination_says_how_long_to_wait() {
        let details = ErrorDetails::with_retry_info(Some(Duration::from_secs(7)));
        let answer = Answer::of_grpc(&Status::with_error_details(Code::ResourceExhausted, "", details));
        assert!(matches!(answer, Answer::Throttled(Delay { wait: Some(wait), .. }) if wait.as_secs() == 7));
    }
}

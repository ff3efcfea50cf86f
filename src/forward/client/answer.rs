//! What a destination's answer means by OTLP's rules.

use std::fmt::Display;
use std::time::Duration;

use axum::http::{Response, header};
use bytes::Bytes;
use jiff::fmt::rfc2822;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;
use tonic::{Code, Status};
use tonic_types::StatusExt;

#[derive(Clone, Debug)]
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

#[derive(Clone, Debug)]
pub struct Refusal {
    pub reason: String,
    /// The destination's own, which may quote what was sent.
    pub words: String,
}

fn refusal(reason: impl Into<String>) -> Refusal {
    Refusal { reason: reason.into(), words: String::new() }
}

impl Answer {
    pub fn unreachable(cause: impl Display) -> Self {
        Self::Later { reason: format!("it cannot be reached: {cause}"), wait: None }
    }

    /// The answer to logs has the same layout.
    pub fn accepted(body: &[u8]) -> Self {
        let partial = ExportTraceServiceResponse::decode(body).unwrap_or_default().partial_success.unwrap_or_default();
        let refusal = Refusal { words: partial.error_message, ..refusal("it rejected some") };
        Self::Accepted { rejected: partial.rejected_spans.try_into().unwrap_or(0), refusal }
    }

    pub fn of_http(response: Response<Bytes>) -> Self {
        let (status, headers, body) = (response.status(), response.headers(), &response.body()[..]);
        let text_of = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let reason = format!("it answered {status}");
        match status.as_u16() {
            // Such as the port of Jaeger's pages, which answers so to anything.
            200..300
                if text_of(header::CONTENT_TYPE).starts_with("text/html") && body.trim_ascii().starts_with(b"<") =>
            {
                Self::Refused(refusal("it answered with a web page, so the URL is not that of an OTLP receiver"))
            }
            200..300 => Self::accepted(body),
            429 | 502 | 503 | 504 => Self::Later { reason, wait: retry_after(text_of(header::RETRY_AFTER)) },
            400 | 413 => {
                let said = tonic_types::Status::decode(body).map(|status| status.message);
                Self::Unfit(Refusal { reason, words: said.unwrap_or_else(|_| String::from_utf8_lossy(body).into()) })
            }
            300..400 => Self::Refused(refusal(format!("{reason}, and redirects are not followed"))),
            _ => Self::Refused(refusal(reason)),
        }
    }

    /// For a call that failed.
    pub fn of_grpc(status: &Status) -> Self {
        let reason = format!("it answered {:?}", status.code());
        let wait = status.get_details_retry_info().map(|info| info.retry_delay.unwrap_or_default());
        match status.code() {
            Code::Cancelled
            | Code::DeadlineExceeded
            | Code::Aborted
            | Code::OutOfRange
            | Code::Unavailable
            | Code::DataLoss => Self::Later { reason, wait },
            Code::ResourceExhausted if wait.is_some() => Self::Later { reason, wait },
            Code::InvalidArgument | Code::ResourceExhausted => {
                Self::Unfit(Refusal { reason, words: status.message().to_owned() })
            }
            _ => Self::Refused(refusal(reason)),
        }
    }
}

/// Seconds, or a date.
fn retry_after(text: &str) -> Option<Duration> {
    let until_date = || jiff::Timestamp::now().duration_until(rfc2822::parse(text).ok()?.timestamp()).try_into().ok();
    text.trim().parse().ok().map(Duration::from_secs).or_else(until_date)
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
        let http =
            |code: &u16| is_retried(&Answer::of_http(Response::builder().status(*code).body(Bytes::new()).unwrap()));
        assert_eq!(Vec::from_iter((200..600).filter(http)), [429, 502, 503, 504]);
        let grpc = |code: &i32| is_retried(&Answer::of_grpc(&Status::new(Code::from(*code), "")));
        assert_eq!(Vec::from_iter((1..=16).filter(grpc)), [1, 4, 10, 11, 14, 15]);
    }

    #[test]
    fn a_destination_says_how_long_to_wait() {
        let details = ErrorDetails::with_retry_info(Some(Duration::from_secs(7)));
        let answer = Answer::of_grpc(&Status::with_error_details(Code::ResourceExhausted, "", details));
        assert!(matches!(answer, Answer::Later { wait: Some(wait), .. } if wait.as_secs() == 7));
        assert_eq!(retry_after("7"), Some(Duration::from_secs(7)));
        assert!(retry_after("Fri, 01 Jan 2100 00:00:00 GMT").unwrap() > Duration::from_secs(86_400));
        assert_eq!(["Sat, 01 Jan 2000 00:00:00 GMT", "-1", "soon"].map(retry_after), [None; 3]);
    }
}

//! Queries whose answers may hold users' text.
//!
//! The client library looks for errors in the text of an answer. It misses those of unofficial builds, and takes a
//! stored tool result that quotes one for an error of the query. But a query that fails after its answer has begun
//! always breaks the answer off, so we look for the error only then.

use std::fmt::Write;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::header::CONTENT_TYPE;
use hyper::{Request, StatusCode};
use memchr::memmem;
use url::form_urlencoded;

use super::connection::Connection;
use super::settings::Setting;
use crate::store::{Result, StoreError};

/// ClickHouse writes this between the rows that it has sent and its error.
const ERROR_MARK: &[u8] = b"__exception__\r\n";
/// It cuts such an error to fit these.
const ERROR_BYTES: usize = 16 << 10;

/// A value that travels apart from the SQL.
pub struct Parameter {
    pub name: String,
    /// In ClickHouse's escaped form.
    pub value: String,
}

pub struct Question<'q> {
    pub sql: &'q str,
    pub parameters: &'q [Parameter],
    pub settings: Vec<Setting>,
    pub format: &'q str,
    /// A longer answer fails with `OverCap`.
    pub max_bytes: usize,
}

/// The form of a `String` parameter.
pub fn escaped(text: &str) -> String {
    text.replace('\\', r"\\").replace('\t', r"\t").replace('\n', r"\n").replace('\r', r"\r").replace('\0', r"\0")
}

impl Connection {
    pub async fn ask(&self, question: Question<'_>) -> Result<Bytes> {
        let request = self.request(&question).map_err(|error| StoreError::Internal(error.to_string()))?;
        let response = self.http.request(request).await.map_err(|error| StoreError::network(&error))?;
        let (head, mut body) = response.into_parts();
        let is_refusal = head.status != StatusCode::OK || head.headers.contains_key("x-clickhouse-exception-code");
        let mut answer = Vec::new();
        while let Some(frame) = body.frame().await {
            let chunk = match frame {
                Ok(frame) => frame.into_data().unwrap_or_default(),
                Err(_) if is_refusal => break,
                Err(error) => return Err(error_at_end(&answer).unwrap_or_else(|| StoreError::network(&error))),
            };
            if !is_refusal && answer.len() + chunk.len() > question.max_bytes {
                return Err(StoreError::OverCap);
            }
            answer.extend_from_slice(&chunk);
        }
        if is_refusal {
            let text = String::from_utf8_lossy(&answer);
            return Err(StoreError::reported(if text.trim().is_empty() { head.status.as_str() } else { &text }));
        }
        Ok(answer.into())
    }

    fn request(&self, question: &Question<'_>) -> hyper::http::Result<Request<String>> {
        let mut options = form_urlencoded::Serializer::new(String::new());
        options.append_pair("database", &self.address.database).append_pair("default_format", question.format);
        // Otherwise an error in a JSON format comes as one more row.
        options.append_pair("http_write_exception_in_output_format", "0");
        options.extend_pairs(question.settings.iter().map(|setting| (setting.name, &setting.value)));
        let request = Request::post(format!("{}?{}", self.address, options.finish()))
            .header("x-clickhouse-user", &self.address.user)
            .header("x-clickhouse-key", &self.address.password);
        if question.parameters.is_empty() {
            return request.body(question.sql.to_owned());
        }
        // A form, since a URL may be too short for the parameters, and ends up in proxies' logs.
        let (boundary, mut form) = (format!("{:032x}", rand::random::<u128>()), String::new());
        let mut add = |name: &str, value: &str| {
            let _ = write!(form, "--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n");
        };
        add("query", question.sql);
        question.parameters.iter().for_each(|Parameter { name, value }| add(&format!("param_{name}"), value));
        let request = request.header(CONTENT_TYPE, format!("multipart/form-data; boundary={boundary}"));
        request.body(format!("{form}--{boundary}--\r\n"))
    }
}

/// The error that ends an answer which was broken off. From 25.11 on, a tag stands before it and the mark after it.
fn error_at_end(answer: &[u8]) -> Option<StoreError> {
    let end = &answer[answer.len().saturating_sub(ERROR_BYTES)..];
    let end = end.strip_suffix(ERROR_MARK).unwrap_or(end);
    let marked = &end[memmem::rfind(end, ERROR_MARK)?..];
    Some(StoreError::reported(&String::from_utf8_lossy(&marked[memmem::find(marked, b"Code: ")?..])))
}

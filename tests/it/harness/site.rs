//! Making a site, writing to it and reading it back.

use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};

use super::collector::Collector;
use super::http::{HTTP, Reply};
use super::json::has;
use super::spans;
use super::wait::eventually;

#[derive(Clone)]
pub struct Site {
    pub url: String,
    pub id: String,
    pub read_key: String,
}

impl Collector {
    pub fn site(&self) -> Site {
        self.site_with(json!({}))
    }

    pub fn site_with(&self, mut settings: Json) -> Site {
        settings["name"] = "test".into();
        let made = self.admin(Method::POST, "/api/v1/sites", settings).json(201);
        Site {
            url: self.url.clone(),
            id: made["site_id"].as_str().unwrap().into(),
            read_key: made["read_key"].as_str().unwrap().into(),
        }
    }

    pub fn mcp(&self, site: &Site, method: &str, params: Json) -> RequestBuilder {
        let request = self.request(Method::POST, "/mcp").bearer_auth(&site.read_key);
        let request = request.header("accept", "application/json, text/event-stream");
        request.json(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
    }

    /// Makes a key, and returns its id and secret.
    pub fn key(&self, site: &Site, mut fields: Json) -> (String, String) {
        (fields["name"], fields["site_id"]) = ("test".into(), site.id.clone().into());
        let made = self.admin(Method::POST, "/v1/auth/keys", fields).json(201);
        (made["api_key"]["id"].as_str().unwrap().into(), made["key"].as_str().unwrap().into())
    }

    pub fn forget(&self, site: &Site, user: &str) -> Json {
        self.admin(Method::POST, "/v1/forget", json!({"site_id": site.id, "user_id": user})).json(200)
    }
}

impl Site {
    pub fn through(&self, collector: &Collector) -> Self {
        Self { url: collector.url.clone(), ..self.clone() }
    }

    pub fn writing(&self, path: &str) -> RequestBuilder {
        HTTP.request(Method::POST, format!("{}{path}", self.url)).bearer_auth(&self.id)
    }

    pub fn post(&self, path: &str, body: Json) -> Reply {
        Reply::of(self.writing(path).json(&body))
    }

    /// Posts, and fails unless that succeeds.
    #[track_caller]
    pub fn put(&self, path: &str, body: Json) {
        let reply = self.post(path, body);
        assert!((200..300).contains(&reply.status), "{path}: {}", reply.text());
    }

    pub fn protobuf(&self, path: &str, body: Vec<u8>) -> RequestBuilder {
        self.writing(path).header("content-type", "application/x-protobuf").body(body)
    }

    /// Sends spans over OTLP, and fails unless all are accepted.
    #[track_caller]
    pub fn export(&self, spans: &[spans::Span]) {
        let reply = Reply::of(self.protobuf("/v1/traces", spans::protobuf(spans)));
        assert_eq!((reply.status, reply.text().as_str()), (200, ""));
    }

    /// Posts a captured OTLP body. Its name tells the signal and the encoding.
    pub fn replay(&self, file: &Path) -> Reply {
        let name = file.to_string_lossy();
        let request = self.writing(if name.contains(".logs.") { "/v1/logs" } else { "/v1/traces" });
        let content_type = if name.ends_with(".json") { "application/json" } else { "application/x-protobuf" };
        Reply::of(request.header("content-type", content_type).body(std::fs::read(file).unwrap()))
    }

    /// As Langfuse's clients do before an upload.
    pub fn announce(&self, run_id: &str, bytes: &[u8]) -> Reply {
        let hash = BASE64_STANDARD.encode(Sha256::digest(bytes));
        let file =
            json!({"traceId": run_id, "contentType": "image/png", "contentLength": bytes.len(), "sha256Hash": hash});
        self.post("/api/public/media", file)
    }

    /// Returns the file's id.
    pub fn upload(&self, run_id: &str, bytes: &[u8]) -> String {
        let made = self.announce(run_id, bytes).json(201);
        assert_eq!(Reply::of(HTTP.put(made["uploadUrl"].as_str().unwrap()).body(bytes.to_vec())).status, 200);
        made["mediaId"].as_str().unwrap().into()
    }

    pub fn read(&self, path: &str) -> Reply {
        Reply::of(HTTP.get(format!("{}{path}", self.url)).bearer_auth(&self.read_key))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Json {
        self.read(path).json(200)
    }

    /// Waits until the answer has all that `expected` has.
    #[track_caller]
    pub fn shows(&self, path: &str, expected: Json) -> Json {
        let answer = eventually(
            || Shown(serde_json::from_slice(&self.read(path).body).unwrap(), &expected),
            |answer| has(&answer.0, &expected),
        );
        answer.0
    }

    #[track_caller]
    pub fn run_shows(&self, trace: u64, expected: Json) -> Json {
        self.shows(&format!("/api/v1/runs/{}", spans::trace_id(trace)), expected)
    }

    /// The rows of a query's answer, each as a list.
    #[track_caller]
    pub fn rows(&self, text: &str) -> Json {
        let request = HTTP.post(format!("{}/query", self.url)).bearer_auth(&self.read_key);
        let answer = Reply::of(request.json(&json!({"q": text, "format": "json", "limit": 10_000}))).json(200);
        let as_list = |row: &Json| Json::from_iter(row.as_object().unwrap().values().cloned());
        answer["rows"].as_array().unwrap().iter().map(as_list).collect()
    }

    /// The same site, written to with a key.
    pub fn with_key(&self, collector: &Collector, fields: Json) -> Self {
        Self { id: collector.key(self, fields).1, ..self.clone() }
    }

    pub fn query(&self, text: &str, format: &str) -> Reply {
        Reply::of(
            HTTP.post(format!("{}/query", self.url))
                .bearer_auth(&self.read_key)
                .json(&json!({"q": text, "format": format})),
        )
    }
}

struct Shown<'e>(Json, &'e Json);

impl std::fmt::Debug for Shown<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "expected {:.2000}\n  within {:.5000}", self.1.to_string(), self.0.to_string())
    }
}

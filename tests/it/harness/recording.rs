//! Requests that vendors' clients really sent.

use base64::Engine;
use reqwest::Method;
use serde_json::Value as Json;

use super::collector::Collector;
use super::http::{Reply, gzip};
use super::machine::fixture;
use super::site::Site;

pub fn recorded(client: &str, scenario: &str) -> Vec<Json> {
    let lines = std::fs::read_to_string(fixture(&format!("sdk/{client}.jsonl"))).unwrap();
    let requests: Vec<Json> = lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .filter(|request: &Json| request["scenario"] == scenario)
        .collect();
    assert!(!requests.is_empty(), "{client} has no {scenario}");
    requests
}

/// With the recorded headers, but this site's credential in them.
pub fn send(collector: &Collector, site: &Site, request: &Json) -> Reply {
    let (path, headers) = (request["path"].as_str().unwrap(), request["headers"].as_object().unwrap());
    let credential = if path == "/query" { &site.read_key } else { &site.id };
    let mut sending = collector.request(request["method"].as_str().unwrap().parse::<Method>().unwrap(), path);
    for (name, value) in headers {
        sending = match name.as_str() {
            "authorization" => sending.bearer_auth(credential),
            "x-trodo-site-id" | "x-api-key" => sending.header(name, credential),
            _ => sending.header(name, value.as_str().unwrap()),
        };
    }
    let body = request["body_base64"].as_str().map_or_else(
        || request["body"].to_string().into_bytes(),
        |text| base64::prelude::BASE64_STANDARD.decode(text).unwrap(),
    );
    Reply::of(sending.body(if headers.contains_key("content-encoding") { gzip(&body) } else { body }))
}

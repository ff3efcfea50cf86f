//! What a release stored opens whole, and gives the answers that the release gave. See `fixtures/released/make.py`.

use std::collections::HashMap;
use std::fs::{self, File};

use reqwest::Method;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::harness::{Collector, eventually, fixture, has};

#[derive(Deserialize)]
struct Credentials {
    keys: HashMap<String, String>,
}

#[derive(Deserialize)]
struct Recorded {
    #[serde(rename = "as")]
    credential: String,
    path: String,
    body: Json,
    status: u16,
    answer: Json,
}

fn open(release: &str) -> Collector {
    Collector::embedded_in(|data| {
        let archive = File::open(fixture(&format!("released/{release}.tar.gz"))).unwrap();
        tar::Archive::new(flate2::read::GzDecoder::new(archive)).unpack(data).unwrap();
        assert!(fs::read_dir(data.join("spool")).unwrap().count() > 0);
    })
}

#[test]
fn the_folder_of_the_first_release_opens_whole_and_its_answers_hold() {
    let collector = open("format-1");
    let recording = fs::read_to_string(fixture("released/format-1.jsonl")).unwrap();
    let (credentials, answers) = recording.split_once('\n').unwrap();
    let Credentials { keys } = serde_json::from_str(credentials).unwrap();
    assert!(answers.lines().count() > 40);
    for line in answers.lines() {
        let Recorded { credential, path, body, status, answer } = serde_json::from_str(line).unwrap();
        let method = if body.is_null() { Method::GET } else { Method::POST };
        let ask = || {
            let reply = collector.call(&keys[&credential], method.clone(), &path, body.clone());
            (&path, reply.status, reply.text())
        };
        eventually(ask, |(_, found, text)| *found == status && has(&serde_json::from_str(text).unwrap(), &answer));
    }
    // Its runs are assembled again, and gain what the release did not derive.
    let read = |path| collector.call(&keys["shop"], Method::GET, path, Json::Null).json(200);
    let failed = || read("/api/v1/runs?has_errors=true")["runs"].as_array().unwrap().clone();
    eventually(failed, |runs| !runs.is_empty() && runs.iter().all(|run| run["error_message"].is_string()));
    let tools = || read("/api/v1/tools?from=2020-01-01")["tools"].as_array().unwrap().clone();
    eventually(tools, |tools| !tools.is_empty() && tools.iter().all(|tool| tool["total_ms"].is_number()));
    assert_eq!(collector.metric("spool_set_aside_total"), 0.0);
    let repriced = collector.admin(Method::POST, "/api/v1/reprice?site_id=shop", Json::Null).json(200);
    assert!(repriced["checked"] != 0 && repriced["changed"] == 0, "{repriced}");

    // A stored run goes on, with the client key, and under the site's own price and redaction.
    let call =
        json!({"span_id": "more", "kind": "llm", "model": "house-model", "input_tokens": 1000, "input": "x@y.org"});
    collector
        .call(&keys["client"], Method::POST, "/api/sdk/runs/unassembled/spans", json!({"spans": [call]}))
        .json(200);
    let grown = json!({"agent_name": "clerk", "span_count": 3, "input_tokens": 3000, "cost_usd": 0.0042});
    eventually(|| read("/api/v1/runs/unassembled"), |run| has(run, &grown));
    assert!(read("/api/v1/runs/unassembled/spans").to_string().contains(r#""input":"[redacted email]""#));
}

//! What a release stored opens whole, and gives the answers that the release gave. See `fixtures/released/make.py`.

use std::collections::HashMap;
use std::fs::{self, File};

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use prost::Message;
use reqwest::Method;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::harness::destination::Destination;
use crate::harness::spans::Request;
use crate::harness::{Collector, assert_has, eventually, files_holding, fixture, has};

/// In all that the second release erased, and in a late span of an erased run, which is in its spool and outbox.
const ERASED: &str = "erased-secret";

/// Where the second release's answers were wrong, with the right values: a loss beside a sale in another currency is
/// not known, and a change to a profile is no activity.
const MENDED: [(&str, &str, Option<&str>); 9] = [
    ("/api/v1/users/bob-phone", "/totals/margin_usd", None),
    ("/api/v1/users", "/users/4/margin_usd", None),
    ("/api/v1/groups/team/blue", "/members/3/margin_usd", None),
    ("/api/v1/groups/team/blue", "/totals/margin_usd", None),
    ("/query", "/rows/0/sum_margin_usd", None),
    ("/api/v1/users", "/users/1/last_active_at", Some("2026-12-31T07:12:37.613167022Z")),
    ("/api/v1/users", "/users/2/last_active_at", Some("2026-12-31T07:12:31.705298798Z")),
    ("/api/v1/groups/team/blue", "/members/1/last_active_at", Some("2026-12-31T07:12:37.613167022Z")),
    ("/api/v1/groups/team/blue", "/members/2/last_active_at", Some("2026-12-31T07:12:31.705298798Z")),
];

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
    /// A string, if it was not JSON.
    answer: Json,
}

impl Recorded {
    fn check(&self, collector: &Collector, key: &str) {
        let method = if self.body.is_null() { Method::GET } else { Method::POST };
        let ask = || {
            let reply = collector.call(key, method.clone(), &self.path, self.body.clone());
            (&self.path, reply.status, reply.text())
        };
        let read = |text: &str| serde_json::from_str(text).unwrap_or_else(|_| text.into());
        eventually(ask, |(_, status, text)| *status == self.status && has(&as_released(read(text)), &self.answer));
    }
}

/// Undoes two changes that `CHANGELOG.md` states, and that have their own tests: a run that has waited long for its
/// end is `incomplete`, and scores on conversations stand in runs and in the summary.
fn as_released(answer: Json) -> Json {
    let is_run = answer["run_id"].is_string();
    let was_listed = |score: &Json| if is_run { score["run_id"].is_string() } else { score["runs"] != 0 };
    let member = |(key, mut value): (String, Json)| {
        match (key.as_str(), &mut value) {
            ("status", Json::String(status)) if status == "incomplete" => *status = "running".to_owned(),
            ("scores", Json::Array(scores)) => scores.retain(was_listed),
            _ => {}
        }
        (key, as_released(value))
    };
    match answer {
        Json::Object(members) => members.into_iter().map(member).collect(),
        Json::Array(items) => items.into_iter().map(as_released).collect(),
        other => other,
    }
}

fn kept(name: &str) -> Vec<u8> {
    fs::read(fixture(&format!("released/{name}"))).unwrap()
}

/// The release's credentials by their names, and its answers.
fn recording(release: &str) -> (HashMap<String, String>, Vec<Recorded>) {
    let text = String::from_utf8(kept(&format!("{release}.jsonl"))).unwrap();
    let (credentials, answers) = text.split_once('\n').unwrap();
    let Credentials { keys } = serde_json::from_str(credentials).unwrap();
    let mut answers: Vec<Recorded> = answers.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for (path, place, right) in MENDED.iter().filter(|_| release == "format-2") {
        let mut asked = answers.iter_mut().filter(|one| one.path == *path);
        *asked.find_map(|one| one.answer.pointer_mut(place)).unwrap() = json!(right);
    }
    assert!(answers.len() > 40);
    (keys, answers)
}

/// Checks the release's answers, and returns its credentials.
fn open(release: &str) -> (Collector, HashMap<String, String>) {
    let collector = Collector::embedded_in(|data| {
        let archive = File::open(fixture(&format!("released/{release}.tar.gz"))).unwrap();
        tar::Archive::new(flate2::read::GzDecoder::new(archive)).unpack(data).unwrap();
        assert!(fs::read_dir(data.join("spool")).unwrap().flatten().any(|entry| entry.path().is_file()));
    });
    let (keys, answers) = recording(release);
    answers.iter().for_each(|recorded| recorded.check(&collector, &keys[&recorded.credential]));
    assert_eq!(collector.metric("spool_set_aside_total"), 0.0);
    (collector, keys)
}

#[test]
fn the_folder_of_the_first_release_opens_whole_and_its_answers_hold() {
    let (collector, keys) = open("format-1");
    // Its runs are assembled again, and gain what the release did not derive.
    let read = |path| collector.call(&keys["shop"], Method::GET, path, Json::Null).json(200);
    let failed = || read("/api/v1/runs?has_errors=true")["runs"].as_array().unwrap().clone();
    eventually(failed, |runs| !runs.is_empty() && runs.iter().all(|run| run["error_message"].is_string()));
    let tools = || read("/api/v1/tools?from=2020-01-01")["tools"].as_array().unwrap().clone();
    eventually(tools, |tools| !tools.is_empty() && tools.iter().all(|tool| tool["total_ms"].is_number()));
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

/// An export has every stored field, also those that no other answer shows.
fn assert_exports_what_the_second_release_did(collector: &Collector, key: &str) {
    let rows = |export: &[u8]| -> Vec<Json> {
        serde_json::Deserializer::from_slice(export).into_iter().skip(1).map(Result::unwrap).collect()
    };
    let expected = rows(&kept("format-2.export.jsonl"));
    let found = rows(&collector.call(key, Method::GET, "/api/v1/export", Json::Null).body);
    assert!(expected.len() > 50 && found.len() == expected.len(), "{} rows of {}", found.len(), expected.len());
    for row in &expected {
        assert!(found.iter().any(|found| has(found, row)), "no row has {row}");
    }
}

fn tables_holding(collector: &Collector, text: &str) -> Vec<String> {
    let names = |sql: &str| -> Vec<String> {
        let output = collector.cli(&["sql", &format!("{sql} FORMAT TSV")]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().split_whitespace().map(str::to_owned).collect()
    };
    let tables = names("SELECT name FROM system.tables WHERE database = currentDatabase() AND engine LIKE '%Tree'");
    let search = |table| format!("SELECT '{table}' FROM {table} WHERE position(toString(tuple(*)), '{text}') > 0");
    names(&Vec::from_iter(tables.iter().map(search)).join(" UNION DISTINCT "))
}

/// Each group of spans with its resource and scope, in an order that batching does not change.
fn groups_of(request: &Request) -> Vec<Vec<u8>> {
    let mut groups = Vec::from_iter(request.resource_spans.iter().map(Message::encode_to_vec));
    groups.sort();
    groups
}

#[test]
fn the_folder_of_the_second_release_opens_whole_and_what_it_left_waiting_is_finished() {
    // An outbox belongs to its destination's URL, so these are the release's ports. The third is its alerts'.
    let [by_http, by_grpc, _webhook] = [31871, 31872, 31873].map(Destination::up_at);
    let (mut collector, keys) = open("format-2");
    assert_exports_what_the_second_release_did(&collector, &keys["shop"]);
    assert!(tables_holding(&collector, "Still in the spool").contains(&"spans".to_owned()));
    eventually(|| tables_holding(&collector, ERASED), Vec::is_empty);

    collector.stop("TERM");
    let spool = collector.data().join("spool");
    for file in files_holding(&spool.join("set-aside"), "refused") {
        fs::rename(&file, spool.join(file.file_name().unwrap())).unwrap();
    }
    collector.restart_with(&["--forward-url", &by_http.url("http"), "--forward-url", &by_grpc.url("grpc")]);
    let runs = || collector.call(&keys["quiet"], Method::GET, "/api/v1/runs", Json::Null).json(200);
    eventually(runs, |runs| has(runs, &json!({"runs": [{"agent_name": "refused"}, {"agent_name": "quiet"}]})));

    let outboxes = || fs::read_dir(collector.data().join("forward")).unwrap().map(|entry| entry.unwrap().path());
    eventually(|| outboxes().flat_map(|outbox| fs::read_dir(outbox).unwrap()).count(), |files| *files == 0);
    let expected = groups_of(&Request::decode(&*kept("format-2.traces.pb")).unwrap());
    assert!(expected.len() >= 4);
    for destination in [&by_http, &by_grpc] {
        assert!(groups_of(&destination.traces()) == expected, "{:#?}", destination.traces());
    }
    let logs = |bytes: Vec<u8>| ExportLogsServiceRequest::decode(&*bytes).unwrap().resource_logs;
    let (found, expected) = (logs(by_http.log().logs.concat()), logs(kept("format-2.logs.pb")));
    assert!(!expected.is_empty() && found == expected, "{found:#?}");

    // The user's erased run stays erased, and the site's own price still holds.
    let call = json!({"span_id": "more", "model": "house-model", "input_tokens": 1000, "input": ERASED});
    for run in ["run-forgotten", "run-ada"] {
        let path = format!("/api/sdk/runs/{run}/spans");
        collector.call(&keys["client"], Method::POST, &path, json!({"spans": [call]})).json(200);
    }
    let read = |path| collector.call(&keys["shop"], Method::GET, path, Json::Null);
    let grown = json!({"input_tokens": 3000, "cost_usd": 0.0042});
    eventually(|| read("/api/v1/runs/run-ada").json(200), |run| has(run, &grown));
    assert_has(&read("/api/v1/spans?q=erased-secret").json(200), json!({"spans": [{"run_id": "run-ada"}]}));
}

#[test]
fn the_export_of_the_second_release_imports_whole() {
    let collector = Collector::start();
    let site = collector.site_with(json!({"site_id": "shop"}));
    let export = fixture("released/format-2.export.jsonl");
    collector.run(&["import", "--site", &site.id, export.to_str().unwrap()]).unwrap();
    let (_, mut answers) = recording("format-2");
    answers.retain(|recorded| recorded.credential == "shop");
    assert!(answers.len() > 20);
    answers.iter().for_each(|recorded| recorded.check(&collector, &site.read_key));
    assert_exports_what_the_second_release_did(&collector, &site.read_key);
}

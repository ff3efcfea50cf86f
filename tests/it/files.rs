//! `spanloom export` and `spanloom import`. `cli.rs` has OTLP's own encodings.

use std::fs;
use std::path::Path;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call};
use crate::harness::{Collector, Site, assert_has, each, eventually, fixture, gzip, scratch};

fn export(collector: &Collector, site: &Site, filters: &[&str]) -> String {
    collector.run(&[&["export", "--site", &site.id], filters].concat()).unwrap()
}

fn import_path(collector: &Collector, site: &Site, path: &Path) -> Result<String, String> {
    collector.run(&["import", "--site", &site.id, path.to_str().unwrap()])
}

fn import(collector: &Collector, site: &Site, content: impl AsRef<[u8]>) -> Result<String, String> {
    let folder = scratch();
    fs::write(folder.path().join("f"), content).unwrap();
    import_path(collector, site, &folder.path().join("f"))
}

/// Two users with a run, an event and a score each. Ada has also come from a device.
fn fill(site: &Site) {
    for (trace, user) in [(1, "ada"), (2, "bob")] {
        let said = format!("Write to {user}@example.com please");
        let fields = json!({"user.id": user, "session.id": format!("chat-{user}"), "input.value": said});
        site.export(&[call(trace, 1, 0).with(fields)]);
        site.put("/track", json!({"event_type": "signup", "user_id": user, "user_properties": {"motto": said}}));
        let score = json!({"conversation_id": format!("chat-{user}"), "name": "tone", "value": said, "comment": said});
        site.put("/api/v1/scores", score);
    }
    site.put("/track", json!({"event_type": "visit", "device_id": "phone"}));
    site.put("/identify", json!({"user_id": "ada", "device_id": "phone"}));
    site.shows("/api/v1/users/ada", json!({"aliases": ["phone"]}));
}

#[test]
fn an_export_rebuilds_the_same_runs_scores_people_and_events_elsewhere() {
    let (here, there) = (Collector::start(), Collector::start());
    let demo: Json = serde_json::from_str(&here.run(&["demo", "--json"]).unwrap()).unwrap();
    let text = |key: &str| demo[key].as_str().unwrap().to_owned();
    let site = Site { url: here.url.clone(), id: text("site_id"), read_key: text("read_key") };
    fill(&site);
    let file = site.upload(&spans::run_id(1), b"a file");
    site.put("/api/events", json!({"eventType": "user_message", "traceId": "t", "agentName": "a", "content": "Hi"}));
    site.put("/api/sdk/runs/start", json!({"run": {"run_id": "open", "agent_name": "job"}}));
    for case in fs::read_dir(fixture("otlp")).unwrap() {
        let bodies = fs::read_dir(case.unwrap().path()).unwrap().map(|body| body.unwrap().path());
        bodies.filter(|body| !body.ends_with("truth.json")).for_each(|body| assert_eq!(site.replay(&body).status, 200));
    }
    let (exported, copy) = (export(&here, &site, &[]), there.site());
    let said = import(&there, &copy, gzip(exported.as_bytes())).unwrap();
    assert!(["spans", "scores", "events", "changes to profiles"].iter().all(|kind| said.contains(kind)), "{said}");
    [&here, &there].into_iter().for_each(Collector::settle);

    let lists =
        ["runs?format=jsonl", "spans?format=jsonl", "scores?limit=1000", "events?limit=1000", "users?limit=1000"];
    let others = ["groups", "users/ada", &format!("media/{file}"), "runs/t"].map(str::to_owned);
    for path in lists.map(str::to_owned).iter().chain(&others) {
        let [ours, theirs] = [&site, &copy].map(|site| site.read(&format!("/api/v1/{path}")));
        assert_eq!((ours.status, theirs.status), (200, 200), "{path}");
        assert_eq!(ours.text().lines().count(), theirs.text().lines().count(), "{path}");
        for (ours, theirs) in ours.text().lines().zip(theirs.text().lines()).filter(|(one, other)| one != other) {
            // Sums may differ in their last digit.
            let [ours, theirs]: [Json; 2] = [ours, theirs].map(|line| serde_json::from_str(line).unwrap());
            assert_has(&theirs, ours.clone());
            assert_has(&ours, theirs);
        }
    }
    for query in ["runs | count, sum cost_usd by agent", "users | sum margin_usd by source", "funnel signup -> run:*"] {
        assert_has(&copy.rows(query), site.rows(query));
    }
    let rows = |export: &str| Vec::from_iter(export.lines().skip(1).map(str::to_owned));
    assert!(rows(&export(&there, &copy, &[])).len() == rows(&exported).len());
}

#[test]
fn a_filter_exports_its_runs_with_their_people_and_an_import_obeys_its_site() {
    let collector = Collector::start();
    let site = collector.site();
    fill(&site);
    let hers = export(&collector, &site, &["--user", "ada"]);
    assert!(!hers.contains("bob"));
    let copy = collector.site();
    for _ in 0..2 {
        import(&collector, &copy, &hers).unwrap();
        copy.shows("/api/v1/users/ada", json!({"aliases": ["phone"], "totals": {"runs": 1, "events": 2}}));
    }
    assert_has(&copy.get("/api/v1/scores"), json!({"scores": [{"conversation_id": "chat-ada"}]}));
    collector.forget(&copy, "ada");
    import(&collector, &copy, &hers).unwrap();
    assert_eq!(export(&collector, &copy, &[]).lines().count(), 2);
    assert!(!export(&collector, &site, &["--to", "2020-01-01"]).contains("{\"record\""));

    let all = export(&collector, &site, &[]);
    for (settings, gone) in [(json!({"redact": ["emails"]}), "@example"), (json!({"drop_content": true}), "please")] {
        let private = collector.site_with(settings);
        import(&collector, &private, &all).unwrap();
        private.shows("/api/v1/stats", json!({"totals": {"runs": 2, "cost_usd": 2.0 * spans::CALL_COST}}));
        assert!(all.contains(gone) && !export(&collector, &private, &[]).contains(gone));
    }

    collector.admin(Method::DELETE, &format!("/api/v1/sites/{}", site.id), Json::Null).json(200);
    let again = collector.site_with(json!({"site_id": site.id}));
    assert!(import(&collector, &again, &all).unwrap_err().contains("import into a site with a new id"));
}

#[test]
fn a_damaged_export_loses_only_what_is_damaged_and_says_so() {
    let collector = Collector::start();
    let (site, whole) = (collector.site(), fs::read_to_string(fixture("import/spanloom-1.jsonl")).unwrap());
    let cases = [
        (whole.replacen("\"input\":1000", "\"input\":\"many\"", 1), "line 2: record.facts.usage.input: invalid type"),
        (whole.replacen("\"cost_usd\":", "\"cost_usd\":-", 1), "line 2: a cost is negative"),
        (whole.replacen("\"attributes\":\"{", "\"attributes\":\"", 1), "line 2: its attributes"),
        (whole.replacen("\"format\":1", "\"format\":2", 1), "a later version"),
        (whole[..whole.rfind("{\"end\"").unwrap()].to_owned(), "cut short"),
    ];
    for (content, words) in cases {
        let errors = import(&collector, &site, content).unwrap_err();
        assert!(errors.contains(words) && errors.lines().count() == 2, "{errors}");
    }
    // The file is of format 1, which stays readable.
    let run = json!({"distinct_id": "ada", "cost_usd": spans::CALL_COST, "input": "Hello", "scores": [{"value": 0.5}]});
    site.run_shows(1, run);
    site.shows("/api/v1/users/ada", json!({"properties": {"plan": "pro"}, "totals": {"events": 1}}));
}

#[test]
fn other_tools_files_are_read_from_a_folder() {
    let collector = Collector::start();
    let (site, folder) = (collector.site(), scratch());
    fs::create_dir(folder.path().join("inner")).unwrap();
    for file in fs::read_dir(fixture("import")).unwrap().map(|file| file.unwrap()) {
        if file.path().extension().unwrap() != "jsonl" {
            fs::copy(file.path(), folder.path().join("inner").join(file.file_name())).unwrap();
        }
    }
    fs::write(folder.path().join(".DS_Store"), [0; 9]).unwrap();
    assert_eq!(import_path(&collector, &site, folder.path()), Ok("Imported 11 spans.\n".into()));
    let console =
        json!([{"name": "root", "duration_ms": 0.38}, {"model": "gpt-4o", "parent_span_id": "d7ccf0dc56df7772"}]);
    site.shows("/api/v1/runs/20d4c865f97d849c8146b0389b3e6762/spans", json!({"spans": console}));
    site.shows("/api/v1/runs/bd64dc7752f14e42a43f5d351a4d2503", json!({"distinct_id": "maria", "input_tokens": 1200}));
    site.shows("/api/v1/runs/af743a9c444155f7fb931a87d2595fa1", json!({"input_tokens": 10}));

    let tag = |key: &str, kind: &str, value: Json| json!({"key": key, "type": kind, "value": value});
    let span = json!({
        "traceID": "7", "spanID": "2", "operationName": "chat", "startTime": *spans::START / 1000, "duration": 1500,
        "references": [{"refType": "FOLLOWS_FROM", "traceID": "8", "spanID": "9"}, {"refType": "CHILD_OF", "traceID": "7", "spanID": "1"}],
        "tags": [
            tag("gen_ai.usage.input_tokens", "int64", json!("12")), tag("error", "bool", json!(true)),
            tag("otel.status_description", "string", json!("it broke")), tag("otel.scope.name", "string", json!("lib")),
        ],
        "logs": [{"timestamp": *spans::START / 1000, "fields": [tag("event", "string", json!("retry"))]}],
        "processID": "p1",
    });
    let trace = json!({"traceID": "7", "spans": [span], "processes": {"p1": {"serviceName": "shop"}}});
    import(&collector, &site, trace.to_string()).unwrap();
    let expected = json!({
        "parent_span_id": "0000000000000001", "duration_ms": 1.5, "status": "error", "error_message": "it broke",
        "scope": "lib", "attributes": {"gen_ai.usage.input_tokens": 12}, "resource": {"service.name": "shop"},
        "events": [{"name": "retry"}], "links": [{"trace_id": spans::trace_id(8)}],
    });
    site.shows(&format!("/api/v1/runs/{}/spans", spans::run_id(7)), json!({"spans": [expected]}));
}

#[test]
fn a_file_that_cannot_be_read_is_named_once_for_what_it_seems_to_be() {
    let collector = Collector::start();
    let site = collector.site();
    let line =
        |trace| serde_json::to_string(&spans::request(&[call(trace, 1, 0).with(json!({"user.id": "zo?"}))])).unwrap();
    let legacy = format!("\n{}\n", line(3)).bytes().map(|byte| if byte == b'?' { 0xeb } else { byte }).collect();
    let cases: [(Vec<u8>, _); 7] = [
        ("{\"level\": \"info\"}\n".repeat(500).into(), "line 1 seems to be JSON that is no OTLP"),
        ("{\"resourceMetrics\": []}\n".repeat(3).into(), "metrics, which Spanloom does not store (and 2 more like it)"),
        ("name,count\n".repeat(500).into(), "a table, such as CSV"),
        (b"PK\x03\x04rest".into(), "a zip archive"),
        (format!("{}\n{{\"resourceSpans\": [{{}}\n{}\n", line(1), line(2)).into(), "at line 2, column 22"),
        (legacy, "line 2 is not UTF-8; convert the file"),
        (gzip(line(4).as_bytes())[..60].into(), "incomplete deflate stream"),
    ];
    for (content, words) in cases {
        let errors = import(&collector, &site, content).unwrap_err();
        assert!(errors.contains(words) && errors.lines().count() == 2, "{errors}");
    }
    let stored = eventually(|| each(&site.get("/api/v1/runs")["runs"], "run_id"), |runs| runs[1].is_string());
    assert_eq!(stored, json!([spans::run_id(2), spans::run_id(1)]));
}

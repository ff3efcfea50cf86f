//! What must go: a forgotten user, group or conversation, and a deleted site.

mod cost;
mod groups;
mod histories;
mod jobs;
mod repeated;
mod spooled;

use opentelemetry_proto::tonic::trace::v1::Span;
use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call, span, tool};
use crate::harness::{ADMIN_KEY, Collector, Database, Engine, Gate, Hold, Reply, Site, assert_has, each};

fn named(trace: u64, id: u64, parent: u64, user: &str) -> Span {
    call(trace, id, parent).with(json!({"user.id": user}))
}

/// `subject` is the body without its site.
fn forget(collector: &Collector, site: &Site, mut subject: Json) -> Reply {
    subject["site_id"] = site.id.clone().into();
    collector.admin(Method::POST, "/v1/forget", subject)
}

/// Returns at once, for a request that is to be cut short.
fn send_and_leave(collector: &Collector, method: Method, path: &str, body: Json) {
    let request = collector.request(method, path).bearer_auth(ADMIN_KEY).json(&body);
    std::thread::spawn(|| request.send());
}

/// Changes columns that are part of the table's key, which no mutation can.
pub fn rewrite(database: &Database, table: &str, columns: &str) {
    database.sql(&format!("CREATE TABLE rewritten ENGINE = Memory AS SELECT * REPLACE ({columns}) FROM {table}"));
    database.sql(&format!("TRUNCATE {table}"));
    database.sql(&format!("INSERT INTO {table} SELECT * FROM rewritten"));
    database.sql("DROP TABLE rewritten");
}

/// A prompt for a span, as an OTLP log.
fn log(site: &Site, trace: u64, id: u64, text: &str) {
    let record = json!({
        "traceId": spans::trace_id(trace), "spanId": format!("{id:016x}"), "timeUnixNano": spans::START.to_string(),
        "eventName": "gen_ai.user.message", "body": {"stringValue": text},
    });
    site.put("/v1/logs", json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [record]}]}]}));
}

#[test]
fn forgetting_takes_whole_runs_and_leaves_other_people_s() {
    let collector = Collector::start();
    let (site, elsewhere) = (collector.site(), collector.site());
    site.export(&[
        span(1, 1, 0, "unnamed-root"),
        named(1, 2, 1, "ada"),
        named(2, 1, 0, "bob"),
        tool(2, 2, 1, "t"),
        named(2, 3, 2, "ada"),
    ]);
    site.put(
        &format!("/api/sdk/runs/{}/feedback", spans::run_id(2)),
        json!({"comment": "her words", "distinct_id": "ada"}),
    );
    site.put("/api/sdk/spans/append", json!({"tool": "her-tool", "distinct_id": "ada"}));
    elsewhere.export(&[named(1, 1, 0, "ada")]);
    site.shows("/api/v1/stats", json!({"totals": {"runs": 2, "spans": 5}}));
    collector.forget(&site, "ada");
    assert_eq!(site.read(&format!("/api/v1/runs/{}", spans::run_id(1))).status, 404);
    assert_eq!(
        ["unnamed-root", "her words", "her-tool"].map(|text| collector.database().tables_holding(text)).concat(),
        [""; 0]
    );
    site.run_shows(2, json!({"distinct_id": "bob", "span_count": 2, "feedback": []}));
    elsewhere.run_shows(1, json!({"distinct_id": "ada"}));
    site.export(&[named(3, 1, 0, "ada")]);
    site.shows("/api/v1/users/ada", json!({"totals": {"runs": 1}}));
}

#[test]
fn no_repeat_or_straggler_brings_back_an_erased_run_or_span() {
    let collector = Collector::start();
    let other = Collector::on(collector.database(), &[]);
    let (site, elsewhere) = (collector.site(), collector.site());
    let child = call(1, 2, 1).with(json!({"gen_ai.prompt": "hers-child"}));
    site.export(&[named(1, 1, 0, "ada"), child.clone(), named(2, 1, 0, "bob"), named(2, 2, 1, "ada")]);
    log(&site, 2, 2, "hers-logged");
    log(&site, 2, 1, "his-logged");
    collector.forget(&site, "ada");
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);

    let late = site.through(&other);
    late.export(&[child, call(1, 3, 1), named(2, 2, 1, "ada"), call(2, 3, 1)]);
    log(&late, 1, 2, "hers-late");
    log(&late, 2, 2, "hers-late");
    elsewhere.through(&other).export(&[call(1, 2, 1)]);
    other.settle();
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    let his = r#"[{"role":"user","content":"his-logged"}]"#;
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"distinct_id": "bob", "span_count": 2, "input": his}]}));
    elsewhere.run_shows(1, json!({"span_count": 1}));
    assert_eq!(other.metric("erased_on_arrival_total"), 5.0);
}

#[test]
fn forgetting_reports_the_site_and_what_it_found() {
    let collector = Collector::start();
    let site = collector.site_with(json!({"redact": ["api_keys"]}));
    let user = "sk-abcdefghijklmnopqrstuv";
    site.export(&[call(1, 1, 0).with(json!({"user.id": user})), call(1, 2, 1), call(2, 1, 0)]);
    site.put("/track", json!({"event_type": "e", "user_id": user, "device_id": "phone"}));
    let forget = |json: &[&str]| {
        let mut command = collector.cli(&["forget", user, "--yes", "--site", &site.id, "--key", ADMIN_KEY]);
        String::from_utf8(command.args(json).output().unwrap().stdout).unwrap()
    };
    let counts = json!({"runs": 1, "spans": 2, "feedback": 0, "events": 1, "profile_changes": 2, "aliases": 1});
    let answer = serde_json::from_str(&forget(&["--json"])).unwrap();
    assert_has(&answer, counts);
    assert_has(&answer, json!({"forgotten": true, "site_id": site.id}));
    assert!(forget(&[]).starts_with(&format!("Nothing matched in the site {}", site.id)));
    site.put("/track", json!({"event_type": "e", "user_id": user}));
    let printed = forget(&[]);
    assert!(printed.contains(&site.id) && printed.contains("events           1\n"), "{printed}");
}

#[test]
fn forgetting_takes_what_lies_below_the_user_and_leaves_what_lies_beside() {
    let collector = Collector::start();
    let site = collector.site();
    let named = |id, parent, name: &str, user: &str| span(1, id, parent, name).with(json!({"user.id": user}));
    let hers = [named(2, 1, "hers-job", "ada"), span(1, 3, 2, "hers-step"), span(1, 4, 3, "hers-call")];
    site.export(&[&hers[..], &[span(1, 1, 0, "cron"), named(5, 1, "his", "bob"), named(6, 2, "cy", "cy")]].concat());
    let runs = [
        json!({"run_id": "a", "distinct_id": "ada"}),
        json!({"run_id": "b", "parent_run_id": "a", "input": "hers-child"}),
        json!({"run_id": "c", "parent_run_id": "b", "input": "hers-grandchild"}),
        json!({"run_id": "d", "parent_run_id": "a", "distinct_id": "bob"}),
    ];
    runs.into_iter().for_each(|run| site.put("/api/sdk/runs/ingest", run));
    assert_has(&collector.forget(&site, "ada"), json!({"runs": 3, "spans": 3}));
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    site.run_shows(1, json!({"distinct_id": "bob", "span_count": 3}));
    site.get("/api/v1/runs/d");
}

#[test]
fn the_logs_of_spans_below_the_user_go_even_if_they_lie_in_another_trace() {
    let collector = Collector::start();
    let site = collector.site();
    let in_job = |id, parent, user: &str| call(1, id, parent).with(json!({"user.id": user, "trodo.run_id": "job"}));
    site.export(&[in_job(1, 0, "bob"), in_job(2, 1, "ada"), in_job(3, 2, ""), in_job(4, 1, "")]);
    log(&site, 1, 3, "hers-logged");
    log(&site, 1, 4, "his-logged");
    collector.forget(&site, "ada");
    log(&site, 1, 2, "hers-late");
    collector.flush();
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    assert_eq!(collector.database().tables_holding("his-logged"), ["spans", "texts"]);
}

#[test]
fn a_span_below_the_user_goes_even_if_only_its_parent_names_another_run() {
    let collector = Collector::start();
    let site = collector.site();
    let hers = span(1, 2, 1, "hers-job").with(json!({"user.id": "ada", "trodo.run_id": "job"}));
    site.export(&[call(1, 1, 0), hers, span(1, 3, 2, "hers-step"), span(1, 4, 3, "hers-call")]);
    collector.forget(&site, "ada");
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    site.run_shows(1, json!({"span_count": 1}));
}

#[test]
fn whoever_shared_a_device_with_a_forgotten_user_stays_established() {
    let collector = Collector::start();
    let site = collector.site();
    for user in ["bob", "carol"] {
        site.put("/identify", json!({"user_id": user, "device_id": "kiosk"}));
    }
    collector.forget(&site, "bob");
    site.put("/identify", json!({"user_id": "mallory", "device_id": "carol"}));
    assert_eq!(site.get("/api/v1/users/carol")["distinct_id"], "carol");
    assert_eq!(collector.database().tables_holding("kiosk"), [""; 0]);
}

#[test]
fn no_flood_of_sign_ins_keeps_a_user_from_being_forgotten() {
    let collector = Collector::start();
    let site = collector.site();
    let named = |trace, user: &str| call(trace, 1, 0).with(json!({"user.id": user}));
    site.put("/identify", json!({"user_id": "bob"}));
    site.export(&[named(1, "ada"), named(2, "her-phone"), named(3, "bob")]);
    collector.settle();
    let session = r#"concat('{"op":"session_started","session_id":"', repeat('x', 1000), '"}')"#;
    collector.database().sql(&format!(
        "INSERT INTO changes (site_id, id_hash, id, change_id, operation)
         SELECT '{}', xxh3('ada'), 'ada', toString(number), {session} FROM numbers(70000)",
        site.id
    ));
    for device in ["her-phone", "bob"] {
        site.put("/identify", json!({"user_id": "ada", "device_id": device}));
    }
    assert_eq!(site.read("/api/v1/users/ada").status, 422);
    assert_has(&collector.forget(&site, "ada"), json!({"runs": 2, "aliases": 1}));
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"distinct_id": "bob"}]}));
}

#[test]
fn somebody_else_s_run_stays_even_while_it_waits_to_be_assembled() {
    let collector = Collector::start();
    let (site, database) = (collector.site(), collector.database());
    site.export(&[named(1, 1, 0, "bob"), named(1, 2, 0, "ada"), named(3, 1, 0, "ada"), named(3, 2, 1, "bob")]);
    // A span's word on the user outranks a resource's.
    let by_resource = spans::with_resource(&[call(2, 1, 0)], json!({"user.id": "ada"}));
    Reply::of(site.protobuf("/v1/traces", by_resource)).assert_says(200, "");
    site.export(&[named(2, 2, 1, "bob")]);
    for (trace, user) in [(1, "bob"), (2, "bob"), (3, "ada")] {
        site.run_shows(trace, json!({"distinct_id": user}));
    }
    // As between an earlier erasure and the assembly that it asks for.
    database.sql("ALTER TABLE runs DELETE WHERE 1 SETTINGS mutations_sync = 1");
    assert_has(&collector.forget(&site, "ada"), json!({"runs": 1}));
    for trace in [1, 2] {
        site.run_shows(trace, json!({"distinct_id": "bob", "span_count": 1}));
    }
}

#[test]
fn the_logs_of_a_late_span_that_names_an_erased_run_go_with_it() {
    let collector = Collector::start();
    let site = collector.site();
    site.put("/api/sdk/runs/ingest", json!({"run_id": "hers", "distinct_id": "ada"}));
    collector.forget(&site, "ada");
    log(&site, 1, 1, "hers-before-its-span");
    collector.flush();
    site.export(&[call(1, 1, 0).with(json!({"trodo.run_id": "hers", "gen_ai.prompt": "hers-prompt"}))]);
    collector.settle();
    log(&site, 1, 1, "hers-after-its-span");
    collector.settle();
    assert_eq!(collector.database().tables_holding("hers"), [""; 0]);
}

#[test]
fn a_late_span_below_an_erased_one_goes_unless_it_names_somebody() {
    let collector = Collector::start();
    let site = collector.site();
    site.export(&[named(1, 1, 0, "bob"), named(1, 2, 1, "ada")]);
    collector.forget(&site, "ada");
    site.export(&[span(1, 3, 2, "hers-step"), span(1, 4, 3, "hers-call"), named(1, 5, 2, "cy")]);
    collector.settle();
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"distinct_id": "bob", "span_count": 2}]}));
}

#[test]
fn a_late_span_below_an_erased_conversation_s_goes_though_it_names_a_user() {
    let collector = Collector::start();
    let site = collector.site();
    let within = |id, parent, name: &str| span(1, id, parent, "turn").with(json!({"gen_ai.conversation.id": name}));
    site.export(&[within(1, 0, "kept"), within(2, 1, "gone")]);
    collector.run(&["forget", "--site", &site.id, "--conversation", "gone", "--yes"]).unwrap();
    site.export(&[span(1, 3, 2, "late-step").with(json!({"user.id": "carol"}))]);
    collector.settle();
    assert_eq!(collector.database().tables_holding("late-step"), [""; 0]);
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"conversation_id": "kept", "span_count": 1}]}));
    assert!(collector.run(&["audit"]).unwrap().contains("subject: conversation"));
}

#[test]
fn what_a_shared_device_sent_in_its_next_user_s_session_stays_theirs() {
    let collector = Collector::start();
    let site = collector.site();
    let mut time = spans::now() / spans::SECOND - 600;
    let mut send = |name: &str, session: &str, user: Json| {
        time += 10;
        let who = json!({"name": name, "device_id": "kiosk", "session_id": session, "user_id": user, "time": time});
        site.put("/api/v1/events", who);
    };
    send("hers-landing", "first", Json::Null);
    send("hers-sign-in", "first", "ada".into());
    send("hers-alone", "second", Json::Null);
    send("his-landing", "third", Json::Null);
    send("his-sign-in", "third", "bob".into());
    // One that they both use.
    send("hers-return", "fourth", Json::Null);
    send("hers-sign-out", "fourth", "ada".into());
    send("his-return", "fourth", Json::Null);
    send("his-purchase", "fourth", "bob".into());
    assert_has(&collector.forget(&site, "ada"), json!({"events": 5, "aliases": 1}));
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    let his = json!(["his-purchase", "his-return", "his-sign-in", "his-landing"]);
    assert_eq!(each(&site.get("/api/v1/events?distinct_id=bob")["events"], "name"), his);
    collector.forget(&site, "bob");
    assert_eq!(collector.database().tables_holding("his-"), [""; 0]);
}

#[test]
fn somebody_else_s_run_is_there_once_at_every_step() {
    let gate = Gate::before(&Engine::shared().database());
    let collector = Collector::on(&gate.database, &[]);
    for step in ["ALTER TABLE spans DELETE", "INSERT INTO runs", "ALTER TABLE runs DELETE"] {
        let site = collector.site();
        // Without her span, the run starts in another minute.
        let hers = named(1, 2, 1, "ada").during(*spans::START - 300 * spans::SECOND, 1);
        site.export(&[named(1, 1, 0, "bob"), hers]);
        collector.settle();
        let users = || each(&site.get("/api/v1/runs")["runs"], "distinct_id");
        let meanwhile = std::thread::scope(|scope| {
            gate.hold(Hold::Answer, step, || _ = scope.spawn(|| collector.forget(&site, "ada")));
            let meanwhile = users();
            gate.release();
            meanwhile
        });
        assert_eq!((meanwhile, users()), (json!(["bob"]), json!(["bob"])), "{step}");
        site.export(&[call(1, 3, 1)]);
        site.run_shows(1, json!({"span_count": 2}));
    }
}

#[test]
fn forgetting_a_conversation_takes_its_runs_and_scores_and_leaves_its_user() {
    let collector = Collector::start();
    let site = collector.site();
    let runs = [
        json!({"run_id": "a", "distinct_id": "ada", "conversation_id": "secret-chat", "input": "secret-question"}),
        json!({"run_id": "b", "parent_run_id": "a", "input": "secret-child"}),
        json!({"run_id": "c", "distinct_id": "ada", "conversation_id": "other-chat"}),
    ];
    runs.into_iter().for_each(|run| site.put("/api/sdk/runs/ingest", run));
    let score = |chat| json!({"conversation_id": chat, "name": "solved", "value": true, "comment": chat});
    site.put("/api/v1/scores", json!([score("secret-chat"), score("other-chat")]));
    let printed = collector.run(&["forget", "--conversation", "secret-chat", "--site", &site.id, "--yes"]).unwrap();
    assert!(printed.contains("runs             2\n") && printed.contains("feedback         1\n"), "{printed}");
    assert_eq!(collector.database().tables_holding("secret-"), [""; 0]);
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"run_id": "c", "distinct_id": "ada"}]}));
    assert_has(&site.get("/api/v1/scores"), json!({"scores": [{"comment": "other-chat"}]}));
    for subject in [json!({}), json!({"user_id": "ada", "conversation_id": "c"}), json!({"group_id": "acme"})] {
        forget(&collector, &site, subject).assert_says(400, "name one of");
    }
}

#[test]
fn a_collector_whose_clock_is_ahead_stores_nothing_that_is_then_spared() {
    let erasing = Collector::start();
    let mut ahead = Collector::on(erasing.database(), &[]);
    ahead.stop("TERM");
    let library = ahead.data().join("clock.so");
    let mut compiler = std::process::Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-o"]).arg(&library).arg(crate::harness::fixture("clock_ahead.c"));
    assert!(compiler.status().unwrap().success());
    ahead.environment.push(("LD_PRELOAD".into(), library.display().to_string()));
    ahead.restart();
    assert!(ahead.log().contains("3600 s ahead of ClickHouse's"), "{}", ahead.log());
    let site = ahead.site();
    site.export(&[named(1, 1, 0, "ada-id")]);
    site.put("/track", json!({"event_type": "seen", "user_id": "ada-id", "user_properties": {"plan": "pro"}}));
    ahead.settle();
    erasing.forget(&site, "ada-id");
    assert_eq!(erasing.database().tables_holding("ada-id"), [""; 0]);
}

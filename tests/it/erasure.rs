//! What must go: a forgotten user, and a deleted site.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call, span, tool};
use crate::harness::{ADMIN_KEY, Collector, Engine, Gate, Hold, Site, assert_has, eventually};

#[test]
fn forgetting_takes_whole_runs_and_leaves_other_people_s() {
    let collector = Collector::start();
    let (site, elsewhere) = (collector.site(), collector.site());
    let named = |trace, id, parent, user: &str| call(trace, id, parent).with(json!({"user.id": user}));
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
fn no_spool_brings_back_a_forgotten_user_or_a_deleted_site() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut spooling, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let (site, doomed) = (spooling.site(), spooling.site());
    site.export(&[span(1, 1, 0, "hers-stored"), call(2, 1, 0).with(json!({"user.id": "ada-id"}))]);
    doomed.export(&[span(1, 1, 0, "doomed-span")]);
    doomed.put(
        "/track",
        json!({"event_type": "doomed-event", "user_id": "u", "user_properties": {"a": "doomed-profile"}}),
    );
    spooling.settle();
    engine.kill();
    site.export(&[
        span(2, 2, 1, "hers-spooled"),
        span(3, 1, 0, "hers-by-alias").with(json!({"user.id": "her-device"})),
        span(4, 1, 0, "his"),
    ]);
    site.export(&[call(1, 2, 1).with(json!({"user.id": "ada-id"}))]);
    site.put("/identify", json!({"user_id": "ada-id", "device_id": "her-device"}));
    doomed.export(&[span(2, 1, 0, "doomed-span")]);
    spooling.stop("KILL");
    engine.restart();
    erasing.forget(&site, "ada-id");
    erasing.admin(Method::DELETE, &format!("/api/v1/sites/{}", doomed.id), Json::Null).json(200);
    assert_eq!(database.tables_holding("doomed-"), [""; 0]);

    spooling.restart();
    eventually(|| spooling.metric("spool_bytes"), |bytes| *bytes == 0.0);
    spooling.settle();
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"agent_name": "his"}]}));
    assert_eq!(
        ["hers-", "ada-id", "her-device", "doomed-"].map(|text| database.tables_holding(text)).concat(),
        [""; 0]
    );
    assert_eq!((doomed.read("/api/v1/runs").status, doomed.post("/v1/traces", json!({})).status), (401, 401));
}

#[test]
fn a_forgotten_user_s_spooled_records_take_nothing_of_other_people_s_with_them() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut spooling, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = spooling.site();
    let named = |trace, id, parent, user: &str| call(trace, id, parent).with(json!({"user.id": user}));
    site.export(&[named(1, 1, 0, "bob"), named(3, 1, 0, "shared-device")]);
    site.put("/identify", json!({"user_id": "bob", "device_id": "shared-device"}));
    spooling.settle();
    engine.kill();
    site.export(&[named(1, 2, 1, "ada-id"), named(2, 1, 0, "bob"), named(2, 2, 1, "ada-id")]);
    site.put("/identify", json!({"user_id": "ada-id", "device_id": "shared-device"}));
    spooling.stop("KILL");
    engine.restart();
    erasing.forget(&site, "ada-id");

    spooling.restart();
    eventually(|| spooling.metric("spool_bytes"), |bytes| *bytes == 0.0);
    site.shows("/api/v1/stats?distinct_id=bob", json!({"totals": {"runs": 3, "spans": 3}}));
    assert_eq!(database.tables_holding("ada-id"), [""; 0]);
}

#[test]
fn an_erasure_that_was_cut_short_is_finished_with_what_came_for_its_runs_since() {
    let mut collector = Collector::start();
    let site = collector.site();
    let named = |trace, id, parent, user: &str| call(trace, id, parent).with(json!({"user.id": user}));
    site.export(&[named(1, 1, 0, "ada-id"), named(2, 1, 0, "bob"), named(2, 2, 1, "ada-id")]);
    let erased_at = chrono::Utc::now().timestamp_nanos_opt().unwrap();
    site.export(&[call(1, 2, 1)]);
    site.shows("/api/v1/stats", json!({"totals": {"spans": 4}}));
    collector.stop("TERM");

    // The state after a crash: the erasure is recorded and her spans are gone, but both runs' rows still stand.
    let database = collector.database();
    let targets = format!("[('user', 'ada-id'), ('run', '{}'), ('totals', '{}')]", spans::run_id(1), spans::run_id(2));
    database.sql(&format!(
        "INSERT INTO erasures SELECT '{}', t.1, xxh3(t.2), {erased_at} FROM (SELECT arrayJoin({targets}) AS t)",
        site.id
    ));
    database.sql("ALTER TABLE spans DELETE WHERE distinct_id = 'ada-id' SETTINGS mutations_sync = 1");
    collector.restart();
    site.shows("/api/v1/runs", json!({"runs": [{"distinct_id": "bob", "span_count": 1}]}));
    assert_eq!(collector.database().sql("SELECT count() FROM spans"), json!([[1]]));
}

#[test]
fn what_a_cut_off_collector_took_for_a_deleted_site_is_not_replayed() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut cut_off, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = cut_off.site();
    cut_off.stop("TERM");
    erasing.admin(Method::DELETE, &format!("/api/v1/sites/{}", site.id), Json::Null).json(200);
    drop(erasing);
    engine.kill();
    cut_off.restart();
    site.export(&[span(1, 1, 0, "doomed-span")]);
    engine.restart();
    eventually(|| cut_off.metric("spool_bytes"), |bytes| *bytes == 0.0);
    assert_eq!(database.tables_holding("doomed-"), [""; 0]);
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
fn no_repeat_or_straggler_brings_back_an_erased_run_or_span() {
    let collector = Collector::start();
    let other = Collector::on(collector.database(), &[]);
    let (site, elsewhere) = (collector.site(), collector.site());
    let named = |trace, id, parent, user: &str| call(trace, id, parent).with(json!({"user.id": user}));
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
fn a_span_that_waits_in_another_spool_takes_its_logs_and_no_established_user_along() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut spooling, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = spooling.site();
    let named = |trace, id, parent, user: &str| call(trace, id, parent).with(json!({"user.id": user}));
    site.export(&[named(1, 1, 0, "bob")]);
    site.put("/identify", json!({"user_id": "bob"}));
    log(&site, 1, 2, "hers-stored");
    spooling.settle();
    engine.kill();
    site.export(&[named(1, 2, 1, "ada")]);
    log(&site, 1, 2, "hers-spooled");
    site.put("/identify", json!({"user_id": "ada", "device_id": "bob"}));
    spooling.stop("KILL");
    engine.restart();
    erasing.forget(&site, "ada");

    spooling.restart();
    eventually(|| spooling.metric("spool_bytes"), |bytes| *bytes == 0.0);
    spooling.settle();
    assert_eq!(database.tables_holding("hers-"), [""; 0]);
    site.run_shows(1, json!({"distinct_id": "bob", "span_count": 1}));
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
fn forgetting_again_finishes_what_a_kill_cut_short() {
    let gate = Gate::before(&Engine::shared().database());
    let mut collector = Collector::on(&gate.database, &[]);
    let site = collector.site();
    for table in ["runs", "spans"] {
        let (hers, child) = (format!("{table}-parent"), format!("{table}-child"));
        let ingest = |run| site.put("/api/sdk/runs/ingest", json!({"run": run}));
        ingest(json!({"run_id": hers, "agent_name": "a", "distinct_id": "ada"}));
        ingest(json!({"run_id": child, "agent_name": "a", "parent_run_id": hers, "input": "her-words"}));
        let request = collector.request(Method::POST, "/v1/forget").bearer_auth(ADMIN_KEY);
        let request = request.json(&json!({"site_id": site.id, "user_id": "ada"}));
        gate.hold(Hold::Answer, &format!("ALTER TABLE {table} DELETE"), || _ = std::thread::spawn(|| request.send()));
        collector.stop("KILL");
        gate.cut();
        collector.restart();
        collector.forget(&site, "ada");
        assert_eq!(collector.database().tables_holding("her-words"), [""; 0], "{table}");
    }
}

#[test]
fn repeating_an_erasure_spares_the_logs_of_the_user_s_later_runs() {
    let collector = Collector::start();
    let (site, database) = (collector.site(), collector.database());
    let erased_at = chrono::Utc::now().timestamp_nanos_opt().unwrap();
    site.export(&[call(1, 1, 0).with(json!({"user.id": "ada", "trodo.run_id": "later"}))]);
    log(&site, 1, 1, "her-new-words");
    collector.flush();
    // Forgetting one of two who were erased together repeats that erasure at once, as the sweep would later.
    let users = "arrayJoin(['ada', 'device'])";
    database.sql(&format!("INSERT INTO erasures SELECT '{}', 'user', xxh3({users}), {erased_at}", site.id));
    collector.forget(&site, "device");
    assert_eq!(database.tables_holding("her-new-words"), ["spans"]);
}

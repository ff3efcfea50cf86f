//! Scores: how they come, and where they show.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call};
use crate::harness::{Collector, Engine, Gate, Hold, Reply, Site, assert_has, each};

const SCORES: &str = "/api/v1/scores";

fn run(site: &Site, id: &str, version: &str) {
    let run = json!({
        "run_id": id, "agent_name": "a", "distinct_id": id, "conversation_id": format!("chat-{id}"),
        "metadata": {"prompt": version},
    });
    site.put("/api/sdk/runs/ingest", json!({"run": run}));
}

fn found(site: &Site, filter: &str) -> String {
    let runs = each(&site.get(&format!("/api/v1/runs?{filter}&order=asc"))["runs"], "run_id");
    runs.as_array().unwrap().iter().map(|id| id.as_str().unwrap()).collect()
}

#[test]
fn a_score_may_come_first_is_updated_by_its_id_and_shows_everywhere() {
    let collector = Collector::start();
    let site = collector.site();
    let server = site.with_key(&collector, json!({"key_type": "server"}));
    let score = |run: &str, name: &str, value: Json| json!({"run_id": run, "id": name, "name": name, "value": value});
    site.put(SCORES, json!([score("a", "accuracy", json!(0.1)), score("a", "accuracy", json!(0.25))]));
    assert_has(&site.get("/api/v1/scores?run_id=a"), json!({"scores": [{"value": 0.25}], "next_cursor": null}));
    assert_eq!(found(&site, ""), "");
    for (id, version) in [("a", "v1"), ("b", "v1"), ("c", "v2"), ("d", "v2")] {
        run(&site, id, version);
    }
    server.put(SCORES, score("b", "accuracy", json!(0.75)));
    // The site id is public, so it replaces nothing that a key has said.
    site.put(SCORES, score("b", "accuracy", json!(0)));
    let by_admin = json!([
        score("c", "accuracy", json!(1)),
        score("c", "toxic", json!(false)),
        score("a", "topic", json!("Tents"))
    ]);
    collector.admin(Method::POST, &format!("{SCORES}?site_id={}", site.id), by_admin).json(200);
    site.put(SCORES, json!({"conversation_id": "chat-d", "name": "solved", "value": true, "comment": "At once"}));
    site.put("/api/sdk/runs/c/feedback", json!({"satisfaction": "negative", "rating": 2, "comment": "Too slow"}));
    site.post(SCORES, json!({"run_id": "a", "name": "n"})).assert_says(400, "value is required");

    let of_c = json!([
        {"name": "accuracy", "value": 1, "source": "api"},
        {"name": "toxic", "value": false, "label": null},
        {"name": "rating", "value": 2, "comment": "Too slow", "source": "feedback"},
        {"name": "satisfaction", "value": 0, "label": "negative"},
    ]);
    assert_has(&site.get("/api/v1/runs/c"), json!({"scores": of_c, "feedback": [{"rating": 2}], "span_count": 0}));
    let filters = [
        ("score.accuracy=<0.5", "a"),
        ("score.accuracy=>=0.75", "bc"),
        ("score.accuracy=0.1", ""),
        ("score.accuracy=1&score.toxic=false", "c"),
        ("score.accuracy=*", "abc"),
        ("score.accuracy=!*", "d"),
        ("score.topic=tents", "a"),
        ("score.satisfaction=negative", "c"),
        ("score.solved=true", "d"),
    ];
    assert_eq!(
        filters.map(|(filter, _)| (filter, found(&site, filter))),
        filters.map(|(filter, ids)| (filter, ids.into()))
    );
    site.read("/api/v1/runs?score.accuracy=<low").assert_says(400, "a number after the sign");

    let lines = site.read("/api/v1/runs?score.satisfaction=negative&format=jsonl").text();
    assert_has(&serde_json::from_str(&lines).unwrap(), json!({"run_id": "c", "scores": of_c}));
    assert_eq!(site.rows("runs | avg score.accuracy by metadata.prompt"), json!([["v2", 1], ["v1", 0.5]]));
    assert_eq!(site.rows("runs | where score.toxic = false | list run_id, score.rating"), json!([["c", "2"]]));
    assert!(site.rows("fields").as_array().unwrap().contains(&json!(["score.accuracy", "runs", 3])));
    let summary = site.get("/api/v1/scores/summary?metadata.prompt=v1");
    let topic = json!({"name": "topic", "mean": null, "labels": [{"label": "Tents", "runs": 1}]});
    assert_has(&summary, json!({"scores": [{"name": "accuracy", "runs": 2, "mean": 0.5}, topic]}));
    let measures = site.get("/api/v1/compare?by=prompt")["measures"].take();
    let mean = measures.as_array().unwrap().iter().find(|measure| measure["name"] == "Score accuracy, mean");
    assert_has(mean.unwrap(), json!({"a": 0.5, "b": 1.0, "change": 1.0}));
    let plan = json!({"key": "k", "hypothesis": "h", "targetMetric": "paid", "mde": 0.1, "metadataKey": "prompt", "variants": ["v1", "v2"], "startedAt": "2020-01-01"});
    server.put("/v1/experiments", plan);
    let control = json!({"scores": [{"name": "accuracy", "runs": 2, "mean": 0.5}]});
    assert_has(&site.get("/v1/experiments/k/readout"), json!({"control": control}));
    assert_has(&site.get("/api/v1/suggestions?field=score.topic"), json!({"suggestions": [{"value": "Tents"}]}));

    let (mut names, mut cursor) = (Vec::new(), json!(""));
    while let Some(after) = cursor.as_str() {
        let mut page = site.get(&format!("{SCORES}?limit=3&cursor={after}"));
        names.extend(each(&page["scores"], "name").as_array().unwrap().clone());
        cursor = page["next_cursor"].take();
    }
    assert_eq!(
        json!(names),
        json!(["satisfaction", "rating", "solved", "toxic", "accuracy", "topic", "accuracy", "accuracy"])
    );
    let printed = collector.run(&["scores", "--site", &site.id, "--score", "topic=*"]).unwrap();
    assert!(printed.contains("0.25") && printed.contains("Tents 1"), "{printed}");
}

#[test]
fn evaluations_come_as_logs_events_spans_and_annotations_and_count_once() {
    let collector = Collector::start();
    let site = collector.site();
    let annotated = call(1, 1, 0).with(json!({
        "session.id": "chat",
        "annotations.0.annotation.name": "style", "annotations.0.annotation.label": "terse",
        "trace.evaluations.0.evaluation.name": "grounded", "trace.evaluations.0.evaluation.score": 0.5,
        "trace.evaluations.0.evaluation.explanation": "Half of it",
        "session.annotations.0.annotation.name": "solved", "session.annotations.0.annotation.score": 1,
    }));
    let judge = spans::span(1, 2, 1, "judge")
        .with(json!({"gen_ai.evaluation.name": "child", "gen_ai.evaluation.score.value": 3}));
    let (trace_id, span_id) = (spans::trace_id(1), "0000000000000001");
    let text = |key: &str, value: &str| json!({"key": key, "value": {"stringValue": value}});
    let named = |name| text("gen_ai.evaluation.name", name);
    let (event, now) = ("gen_ai.evaluation.result", jiff::Timestamp::now().as_nanosecond().to_string());
    let log = |attributes| json!({"traceId": trace_id, "spanId": span_id, "eventName": event, "observedTimeUnixNano": now, "attributes": attributes});
    let logs = [
        log(json!([named("logged"), text("gen_ai.evaluation.score.label", "pass")])),
        log(json!([named("broken"), text("error.type", "Timeout")])),
        json!({"eventName": event, "observedTimeUnixNano": now, "attributes": [named("lost")]}),
    ];
    let events = [
        json!({"name": event, "timeUnixNano": now, "attributes": [named("evented"), text("gen_ai.evaluation.score.value", "4")]}),
    ];
    let with_event = json!({
        "traceId": trace_id, "spanId": "0000000000000003", "parentSpanId": span_id, "name": "s",
        "startTimeUnixNano": now, "endTimeUnixNano": now, "events": events,
    });
    for _ in 0..2 {
        site.export(&[annotated.clone(), judge.clone()]);
        site.put("/v1/traces", json!({"resourceSpans": [{"scopeSpans": [{"spans": [with_event]}]}]}));
        let reply = site.post("/v1/logs", json!({"resourceLogs": [{"scopeLogs": [{"logRecords": logs}]}]}));
        reply.assert_says(200, "the trace and span id of what it judges");
    }
    let mut scores = site.get(SCORES)["scores"].as_array().unwrap().clone();
    scores.sort_by_key(|score| score["name"].to_string());
    let expected = json!([
        {"name": "broken", "value": null, "comment": "The evaluator failed: Timeout"},
        {"name": "child", "value": 3, "span_id": span_id},
        {"name": "evented", "value": 4, "span_id": "0000000000000003"},
        {"name": "grounded", "value": 0.5, "comment": "Half of it", "span_id": null, "run_id": spans::run_id(1)},
        {"name": "logged", "value": "pass", "span_id": span_id, "source": "otlp"},
        {"name": "solved", "value": 1, "conversation_id": "chat", "run_id": null},
        {"name": "style", "value": "terse", "span_id": span_id},
    ]);
    assert_has(&json!(scores), expected);
    site.run_shows(1, json!({"span_count": 3, "llm_calls": 1}));
}

#[test]
fn redaction_dropping_and_erasure_cover_scores() {
    let collector = Collector::start();
    let redacting = collector.site_with(json!({"redact": ["emails"], "redact_patterns": [r"\d{6}"]}));
    let score = json!({
        "run_id": "r", "id": "x@y.org", "name": "by x@y.org", "value": 0.123456, "label": "x@y.org",
        "comment": "Ask x@y.org about the tent.", "metadata": {"why": "Since x@y.org said so, twice over."},
    });
    redacting.put(SCORES, score.clone());
    let kept =
        json!({"value": 0.123456, "label": "[redacted email]", "comment": "Ask [redacted email] about the tent."});
    assert_has(&redacting.get(SCORES), json!({"scores": [kept]}));
    assert_eq!(collector.database().tables_holding("x@y.org"), [""; 0]);
    let dropping = collector.site_with(json!({"drop_content": true}));
    dropping.put(SCORES, score);
    assert_has(&dropping.get(SCORES), json!({"scores": [{"value": 0.123456, "comment": "[dropped]"}]}));
    assert!(!dropping.read(SCORES).text().contains("twice"));

    let site = collector.site();
    for user in ["gone", "stays"] {
        run(&site, user, "v1");
        let score =
            |key: &str, id: String| json!({key: id, "name": "n", "value": 1, "comment": format!("about-{user}")});
        site.put(SCORES, json!([score("run_id", user.into()), score("conversation_id", format!("chat-{user}"))]));
    }
    collector.forget(&site, "gone");
    assert_eq!(each(&site.get(SCORES)["scores"], "comment"), json!(["about-stays", "about-stays"]));
    assert_eq!(collector.database().tables_holding("about-gone"), [""; 0]);
}

#[test]
fn a_run_that_is_being_erased_never_shows_without_its_scores() {
    let gate = Gate::before(&Engine::shared().database());
    let collector = Collector::on(&gate.database, &[]);
    let site = collector.site();
    let unwaived = || site.rows("runs | where score.waived != true | count by distinct_id");
    run(&site, "ada", "v1");
    assert_eq!(unwaived(), json!([["ada", 1]]));
    site.put(SCORES, json!({"run_id": "ada", "name": "waived", "value": true}));
    assert_eq!(unwaived(), json!([]));
    let meanwhile = std::thread::scope(|scope| {
        gate.hold(Hold::Answer, "ALTER TABLE spans DELETE", || _ = scope.spawn(|| collector.forget(&site, "ada")));
        let meanwhile = unwaived();
        gate.release();
        meanwhile
    });
    assert_eq!(meanwhile, json!([]));
}

#[test]
fn the_sql_view_has_the_scores_that_the_api_has() {
    let collector = Collector::start();
    let site = collector.site();
    let scores = json!([
        {"run_id": "r", "id": "a", "name": "n", "value": 1},
        {"run_id": "r", "id": "a", "name": "n", "value": 0.5, "comment": "later", "span_id": "s"},
        {"conversation_id": "c", "name": "tone", "value": "rude", "metadata": {"by": "judge"}},
    ]);
    site.put("/api/v1/scores", json!({"scores": scores}));
    site.put("/api/sdk/runs/r/feedback", json!({"satisfaction": "negative", "rating": 2}));
    site.put("/api/sdk/runs/other/feedback", json!({"comment": "only words"}));
    let mut listed = site.get("/api/v1/scores")["scores"].as_array().unwrap().clone();
    listed.sort_by_key(|score| score["name"].to_string());
    let texts = ["id", "name", "label", "comment", "run_id", "span_id", "conversation_id", "source"];
    let rows = |columns: &str| collector.database().sql(&format!("SELECT {columns} FROM agent_scores ORDER BY name"));
    let expected = listed.iter().map(|score| Json::from_iter(texts.map(|field| score[field].clone())));
    assert_eq!(rows(&texts.join(", ")), Json::from_iter(expected));
    assert_eq!(rows("value"), json!([[null], [0.5], [2], [0], [null]]));
    let fields = Vec::from_iter(listed[0].as_object().unwrap().keys().cloned());
    assert!(rows(&fields.join(", "))[4].to_string().contains("judge"));
}

#[test]
fn a_flood_by_the_site_id_hides_no_trusted_score() {
    let collector = Collector::start();
    let site = collector.site();
    run(&site, "r", "v1");
    let trusted = site.with_key(&collector, json!({"key_type": "client"}));
    trusted.put(SCORES, json!({"run_id": "r", "name": "quality", "value": "bad"}));
    site.put(SCORES, json!({"scores": vec![json!({"run_id": "r", "name": "x", "value": 1}); 100]}));
    let shown = site.shows("/api/v1/runs/r", json!({"has_more_scores": true}));
    assert_eq!((&shown["scores"][0]["name"], shown["scores"].as_array().unwrap().len()), (&json!("quality"), 100));
}

#[test]
fn an_annotation_is_erased_with_the_user_of_its_span() {
    let collector = Collector::start();
    let site = collector.site();
    let note = "trace.annotations.0.annotation";
    let guest = json!({"user.id": "guest", format!("{note}.name"): "n", format!("{note}.explanation"): "guests-words"});
    site.export(&[call(1, 1, 0).with(json!({"user.id": "owner"})), call(1, 2, 1).with(guest)]);
    site.run_shows(1, json!({"scores": [{"comment": "guests-words"}]}));
    collector.forget(&site, "guest");
    site.run_shows(1, json!({"distinct_id": "owner", "scores": []}));
}

#[test]
fn nobody_replaces_a_person_s_score_or_gives_one_in_their_name() {
    let collector = Collector::start();
    let team = collector.team("t");
    let site = collector.site_with(json!({"team_id": team}));
    let [ada, bob] = ["ada@x.test", "bob@x.test"].map(|email| collector.person(&team, email, "member").token);
    let (_, key) = collector.key(&site, json!({"key_type": "server"}));
    site.put("/api/sdk/runs/ingest", json!({"run": {"run_id": "r"}}));
    let page = |token: &str| {
        let shown = collector.request(Method::GET, &format!("/runs/r?site_id={}", site.id));
        Reply::of(shown.header("cookie", format!("spanloom_session={token}"))).text()
    };
    let form_token =
        page(&ada).split(r#"name="form_token" value=""#).nth(1).unwrap().split('"').next().unwrap().to_owned();
    let review = collector.request(Method::POST, &format!("/runs/r/review?site_id={}", site.id));
    let review = review
        .header("cookie", format!("spanloom_session={ada}"))
        .form(&[("form_token", &*form_token), ("pressed", "bad")]);
    assert_eq!(Reply::of(review).status, 303);
    let of_ada = site.get("/api/v1/scores")["scores"][0]["id"].clone();

    let give = |by: &str, id: &Json, value: &str| {
        let score =
            json!({"run_id": "r", "id": id, "name": "quality", "value": value, "metadata": {"by": "ada@x.test"}});
        collector.call(by, Method::POST, &format!("/api/v1/scores?site_id={}", site.id), score).json(200);
    };
    give(&bob, &of_ada, "forged");
    give(&key, &of_ada, "forged by a key");
    for (by, value) in [(&ada, "first"), (&bob, "his"), (&ada, "hers")] {
        give(by, &json!("shared id"), value);
    }
    let expected = [("ada", "hers"), ("bob", "his"), ("bob", "forged"), ("ada", "bad")];
    let expected = expected.map(|(author, label)| json!({"author": format!("{author}@x.test"), "label": label}));
    assert_has(&site.get("/api/v1/scores"), json!({"scores": expected}));
    assert!(page(&ada).contains(r#"aria-pressed="true" aria-keyshortcuts="b""#));
}

#[test]
fn a_query_may_name_many_scores() {
    let collector = Collector::start();
    let site = collector.site();
    for (id, name, value) in [("a", "s0", 1), ("a", "s44", 5), ("b", "s44", 2), ("c", "s7", 0)] {
        run(&site, id, "v1");
        assert!(site.post(SCORES, json!({"run_id": id, "name": name, "value": value})).status < 300);
    }
    site.shows("/api/v1/runs", json!({"runs": [{}, {}, {}]}));
    let any = Vec::from_iter((0..45).map(|index| format!("score.s{index} > 0"))).join(" or ");
    assert_eq!(site.rows(&format!("runs | where {any} | sum score.s44")), json!([[7]]));
    assert_eq!(site.rows(&format!("runs | where {any} | where score.s0 > 0 | count")), json!([[1]]));
}

//! Passing OTLP on. `tests/e2e/test_forwarding.py` has Datadog's tracer and agent.

use std::path::PathBuf;

use opentelemetry_proto::tonic::trace::v1::span::Event;
use prost::Message;
use serde_json::{Value as Json, json};

use crate::harness::destination::{Destination, Limiter, holds};
use crate::harness::spans::{self, Building, Span, call, span};
use crate::harness::{ADMIN_KEY, Collector, Engine, Reply, Site, assert_refused, eventually, files_holding, fixture};

const URL: &str = "--forward-url";
const HEADER: &str = "--forward-header";

fn shows(site: &Site, forwarding: Json) {
    site.shows("/api/v1/diagnosis", json!({"forwarding": forwarding}));
}

fn names(spans: &[Span]) -> Vec<&str> {
    spans.iter().map(|span| span.name.as_str()).collect()
}

fn message_log(trace: u64, text: &str) -> Json {
    let record = json!({
        "traceId": spans::trace_id(trace), "spanId": "0000000000000001", "timeUnixNano": spans::now(),
        "eventName": "gen_ai.user.message", "body": {"stringValue": text},
    });
    json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [record, {"body": {"stringValue": "declined"}}]}]}]})
}

#[test]
fn each_destination_gets_what_was_accepted_as_it_was_sent_with_its_own_headers() {
    let [by_http, by_grpc] = [(); 2].map(|()| Destination::up());
    let (http_url, grpc_url) = (by_http.url("http") + "/v1/traces", by_grpc.url("grpc"));
    let collector = Collector::with(&[URL, &http_url, HEADER, "x-one=a%2Cb", URL, &grpc_url, HEADER, "x-two=c"]);
    let site = collector.site();
    let captures = std::fs::read_dir(fixture("otlp")).unwrap().map(|case| case.unwrap().path().join("01.pb"));
    let mut sent = spans::Request::default();
    for body in captures.filter_map(|file| std::fs::read(file).ok()) {
        sent.merge(&*body).unwrap();
    }
    assert!(sent.resource_spans.len() > 5);
    let mut with_invalid = sent.clone();
    with_invalid.resource_spans[0].scope_spans[0].spans.insert(0, Span::default());
    Reply::of(site.protobuf("/v1/traces", with_invalid.encode_to_vec())).assert_says(200, "1 refused");
    let as_json = serde_json::to_string(&sent).unwrap().replace(r#""doubleValue":null"#, r#""doubleValue":"NaN""#);
    Reply::of(site.writing("/v1/traces").header("content-type", "application/json").body(as_json)).json(200);
    sent.resource_spans.extend(sent.resource_spans.clone());
    for (destination, own, other) in [(&by_http, ("x-one", "a,b"), "x-two"), (&by_grpc, ("x-two", "c"), "x-one")] {
        eventually(|| destination.traces().resource_spans.len(), |groups| *groups >= sent.resource_spans.len());
        // As bytes, since a capture holds NaN.
        assert!(destination.traces().encode_to_vec() == sent.encode_to_vec());
        let headers = destination.log().headers[0].clone();
        assert!(headers[own.0] == own.1 && !headers.contains_key(other) && !format!("{headers:?}").contains(&site.id));
    }

    site.put("/v1/logs", message_log(1, "hello"));
    let logs = eventually(|| by_http.log().logs.concat(), |logs| !logs.is_empty());
    assert!(holds(&logs, "hello") && !holds(&logs, "declined"));
    shows(&site, json!([{"destination": by_http.address(), "dropped": 0}, {"dropped": 0, "logs_not_taken": 1}]));
}

#[test]
fn a_destination_that_is_down_misses_nothing_across_a_kill_and_an_outage_of_clickhouse() {
    let (destination, mut engine) = (Destination::down(), Engine::start());
    let mut collector = Collector::on(&engine.database(), &[URL, &destination.url("grpc")]);
    let site = collector.site();
    // More than a gRPC server takes at once.
    let large = Vec::from_iter((1..=50).map(|id| call(1, id, 0).with(json!({"note": "x".repeat(100_000)}))));
    site.export(&large);
    let label = format!("{{destination=\"{}\"}}", destination.address());
    eventually(|| collector.metric(&format!("forward_retries_total{label}")), |retries| *retries > 0.0);
    assert!(collector.metric(&format!("forward_waiting_bytes{label}")) > 5e6);
    site.export(&[call(2, 1, 0)]);
    collector.stop("KILL");
    destination.log().statuses.push_back(503);
    destination.start();
    collector.restart();
    assert!(destination.spans(51) == [&large[..], &[call(2, 1, 0)]].concat());

    engine.kill();
    eventually(|| collector.metric("clickhouse_up"), |up| *up == 0.0);
    site.export(&[call(3, 1, 0)]);
    eventually(|| collector.metric(&format!("forward_sent_total{label}")), |sent| *sent == 52.0);
    eventually(|| files_holding(&collector.data().join("forward"), "gpt-4o"), Vec::is_empty);
}

#[test]
fn a_refusal_is_final_and_costs_only_the_request_that_caused_it() {
    let destination = Destination::down();
    let collector = Collector::with(&[URL, &destination.url("http")]);
    let site = collector.site();
    for (trace, name) in (1..).zip(["first", "second", "poison", "third", "fourth"]) {
        site.export(&[span(trace, 1, 0, name)]);
    }
    destination.log().poison = Some(("poison", 400));
    destination.log().statuses.push_back(429);
    destination.start();
    shows(&site, json!([{"sent": 4, "dropped": 1, "waiting_bytes": 0, "failure": null}]));
    assert_eq!(names(&destination.spans(4)), ["first", "second", "third", "fourth"]);
    let dropped = format!("forward_dropped_total{{destination=\"{}\",reason=\"refused\"}}", destination.address());
    assert_eq!(collector.metric(&dropped), 1.0);
}

#[test]
fn nothing_is_dropped_while_a_destination_refuses_everything() {
    let destinations = [(); 2].map(|()| Destination::up());
    let collector = Collector::with(&[URL, &destinations[0].url("http"), URL, &destinations[1].url("grpc")]);
    let site = collector.site();
    let refusals = [
        (401, ["401 Unauthorized", "Unauthenticated"]),
        (403, ["403 Forbidden", "PermissionDenied"]),
        (500, ["500 Internal Server Error", "Internal"]),
        (404, ["404 Not Found", "Unavailable"]),
        (307, ["307 Temporary Redirect, and redirects are not followed", "Unavailable"]),
        (400, ["400 Bad Request, also to an empty request", "InvalidArgument, also to an empty request"]),
    ];
    for (trace, (status, answers)) in (1..).zip(refusals) {
        destinations.iter().for_each(|destination| destination.log().standing_status = Some(status));
        site.export(&Vec::from_iter((1..=100).map(|id| call(trace, id, 0))));
        shows(&site, json!(answers.map(|answer| json!({"failure": format!("it answered {answer}")}))));
        destinations.iter().for_each(|destination| destination.log().standing_status = None);
        let whole = json!({"sent": trace * 100, "dropped": 0, "waiting_bytes": 0, "failure": null});
        shows(&site, json!([whole, whole]));
    }
    assert!(destinations.iter().all(|destination| destination.spans(600).len() == 600));
}

#[test]
fn nothing_is_dropped_if_an_outage_ends_between_a_refusal_and_the_empty_request() {
    let destination = Destination::up();
    destination.log().statuses.push_back(400);
    let collector = Collector::with(&[URL, &destination.url("http")]);
    let site = collector.site();
    site.export(&[span(1, 1, 0, "kept")]);
    shows(&site, json!([{"sent": 1, "dropped": 0}]));
}

#[test]
fn tempo_gets_all_in_batches_that_fit_its_burst_and_at_its_rate() {
    let tempos = [(); 2].map(|()| Destination::up());
    tempos.iter().for_each(|tempo| tempo.log().limiter = Some(Limiter::new(1e6, 500e3)));
    let collector = Collector::with(&[URL, &tempos[0].url("http"), URL, &tempos[1].url("grpc")]);
    let site = collector.site();
    let request = |trace| Vec::from_iter((1..=300).map(|id| call(trace, id, 0).with(json!({"a": "x".repeat(3000)}))));
    let sent = [1, 2, 3, 4, 5, 6].map(request);
    let limited = |tempo: &Destination| tempo.log().limiter.as_ref().map(|of| (of.too_large, of.too_fast)).unwrap();
    site.export(&sent[0]);
    let first = tempos.each_ref().map(|tempo| (tempo.spans(300), limited(tempo).0));
    sent[1..].iter().for_each(|request| site.export(request));
    for (tempo, (_, too_large_at_first)) in tempos.iter().zip(first) {
        assert!(tempo.spans(1800) == sent.concat());
        let (too_large, too_fast) = limited(tempo);
        // The size is remembered, but for one try at a larger. And each refusal is followed by a pause.
        assert!(too_large_at_first > 0 && too_large <= too_large_at_first + 8, "{too_large} were too large");
        assert!(too_fast < 200, "{too_fast} came too fast");
    }
    shows(&site, json!([{"sent": 1800, "dropped": 0}, {"sent": 1800, "dropped": 0}]));
}

#[test]
fn spans_above_tempo_s_burst_are_not_tried_ahead_of_new_ones() {
    let tempo = Destination::up();
    tempo.log().limiter = Some(Limiter::new(1e9, 10e3));
    let collector = Collector::with(&[URL, &tempo.url("http")]);
    let site = collector.site();
    site.export(&Vec::from_iter((1..=8).map(|id| call(1, id, 0).with(json!({"a": "x".repeat(20_000)})))));
    let refused = || tempo.log().limiter.as_ref().unwrap().too_large;
    eventually(refused, |refused| *refused >= 7);
    site.export(&[span(2, 1, 0, "small")]);
    let before = refused();
    assert_eq!(names(&tempo.spans(1)), ["small"]);
    let ahead = tempo.log().limiter.as_ref().unwrap().too_large_when_taking.saturating_sub(before);
    assert!(ahead <= 2, "{ahead} went ahead of it");
}

#[test]
fn a_span_that_always_fails_is_kept_and_holds_up_no_other() {
    let destination = Destination::up();
    destination.log().poison = Some(("poison", 500));
    let collector = Collector::with(&[URL, &destination.url("http")]);
    let site = collector.site();
    site.export(&[span(1, 1, 0, "beside"), span(1, 2, 1, "poison")]);
    shows(&site, json!([{"failure": "it answered 500 Internal Server Error"}]));
    site.export(&[span(2, 1, 0, "behind")]);
    assert_eq!(names(&destination.spans(2)), ["beside", "behind"]);
    destination.log().poison = None;
    shows(&site, json!([{"sent": 3, "dropped": 0, "waiting_bytes": 0}]));
}

#[test]
fn grpc_goes_past_the_proxy_for_http() {
    let (destination, proxy) = (Destination::up(), Destination::down());
    let mut collector = Collector::with(&[URL, &destination.url("grpc")]);
    collector.stop("KILL");
    let variables = [("HTTP_PROXY", proxy.url("http")), ("NO_PROXY", String::new()), ("no_proxy", String::new())];
    collector.environment.extend(variables.map(|(name, value)| (name.to_owned(), value)));
    collector.restart();
    collector.site().export(&[span(1, 1, 0, "direct")]);
    assert_eq!(names(&destination.spans(1)), ["direct"]);
}

#[test]
fn a_destination_may_have_a_path_of_its_own_and_take_no_logs() {
    let splunk = Destination::up();
    splunk.log().only_path = Some("/v2/trace/otlp");
    let collector = Collector::with(&[URL, &splunk.url("http"), "--forward-traces-path", "/v2/trace/otlp"]);
    let site = collector.site();
    site.put("/v1/logs", message_log(1, "hello"));
    site.export(&[span(1, 1, 0, "taken")]);
    shows(&site, json!([{"sent": 1, "dropped": 0, "logs_not_taken": 1, "waiting_bytes": 0, "failure": null}]));
}

#[test]
fn the_pages_of_a_proxy_in_front_of_a_grpc_destination_cost_no_spans() {
    let destination = Destination::down();
    destination.log().proxy_statuses.extend([502, 200, 404]);
    destination.start();
    let collector = Collector::with(&[URL, &destination.url("grpc")]);
    let site = collector.site();
    site.export(&[span(1, 1, 0, "held up")]);
    shows(&site, json!([{"sent": 1, "dropped": 0, "waiting_bytes": 0, "failure": null}]));
    assert_eq!(names(&destination.spans(1)), ["held up"]);
}

#[test]
fn a_full_outbox_drops_the_oldest_of_the_busiest_site_and_refuses_nobody() {
    let destination = Destination::down();
    let collector = Collector::with(&[URL, &destination.url("http"), "--forward-mib", "1"]);
    let (quiet, busy) = (collector.site(), collector.site());
    quiet.export(&[span(1, 1, 0, "quiet")]);
    for trace in 2..32 {
        busy.export(&[span(trace, 1, 0, &trace.to_string()).with(json!({"note": "x".repeat(100_000)}))]);
    }
    busy.shows("/api/v1/stats", json!({"totals": {"runs": 30}}));
    destination.start();
    shows(&quiet, json!([{"sent": 1, "dropped": 0}]));
    shows(&busy, json!([{"sent": 10, "dropped": 20, "waiting_bytes": 0}]));
    assert_eq!(names(&destination.spans(11)).last(), Some(&"31"));
}

#[test]
fn redaction_and_dropping_apply_and_a_destination_can_go_without_content() {
    let [whole, bare] = [(); 2].map(|()| Destination::up());
    let urls = format!("{},{}", whole.url("http"), bare.url("http"));
    let collector = Collector::with(&[URL, &urls, "--forward-drop-content", "2:true", "--forward-keep-keys", "2:db.*"]);
    let asked = |text: &str| {
        let said = spans::attributes(json!({"content": text}));
        let event =
            Event { name: "gen_ai.user.message".into(), attributes: said, time_unix_nano: 7, ..Event::default() };
        let span = call(1, 1, 0)
            .with(json!({"gen_ai.output.messages": text, "acme.said": text, "db.query": "SELECT a FROM b"}));
        let mut span = Span { events: vec![event], ..span.failed() };
        span.status.as_mut().unwrap().message = text.into();
        spans::with_resource(&[span], json!({"service.name": "shop", "acme.note": text}))
    };
    let send = |settings: Json, count| {
        [&whole, &bare].into_iter().for_each(|destination| *destination.log() = Default::default());
        let site = collector.site_with(settings);
        site.put("/v1/logs", message_log(1, "Where is the order of ada@example.com?"));
        assert_eq!(Reply::of(site.protobuf("/v1/traces", asked("Write to ada@example.com"))).status, 200);
        shows(&site, json!([{"sent": count, "waiting_bytes": 0}, {"sent": 1, "waiting_bytes": 0}]));
        let got = bare.log().traces.concat();
        assert!(!holds(&got, "Write to") && ["gpt-4o", "shop", "input_tokens"].iter().all(|kept| holds(&got, kept)));
        got
    };

    assert!(holds(&send(json!({}), 2), "SELECT a FROM b"));
    assert_eq!(whole.log().traces, [asked("Write to ada@example.com")]);
    send(json!({"redact": ["emails"]}), 2);
    assert_eq!(whole.traces(), spans::Request::decode(&*asked("Write to [redacted email]")).unwrap());
    assert!(holds(&whole.log().logs.concat(), "the order of [redacted email]?"));
    assert!(!holds(&send(json!({"drop_content": true}), 1), "SELECT"));
    assert_eq!(whole.traces(), bare.traces());
}

#[test]
fn what_is_erased_leaves_the_outbox_and_is_never_sent() {
    let (destination, database) = (Destination::down(), Engine::shared().database());
    let collector = Collector::on(&database, &[URL, &destination.url("http")]);
    let (site, other) = (collector.site(), Collector::on(&database, &[]));
    let of = |user: &str, trace| span(trace, 1, 0, user).with(json!({"user.id": user}));
    site.export(&[span(1, 2, 1, "adas-child"), of("bob", 2), span(3, 2, 1, "cys-child")]);
    site.export(&[of("ada", 1), of("cy", 3)]);
    site.export(&[of("ada", 4).with(json!({"trodo.run_id": "declared"}))]);
    [1, 4].into_iter().for_each(|trace| site.put("/v1/logs", message_log(trace, "adas-words")));
    let outbox = collector.data().join("forward");
    assert!(!files_holding(&outbox, "adas-words").is_empty());
    collector.forget(&site, "ada");
    assert_eq!(files_holding(&outbox, "adas-"), [] as [PathBuf; 0]);
    assert_eq!(database.tables_holding("adas-"), [""; 0]);

    other.forget(&site, "cy");
    site.put("/v1/logs", message_log(4, "adas-late-words"));
    site.export(&[span(1, 3, 1, "adas-straggler"), span(2, 2, 1, "bobs-child")]);
    destination.start();
    shows(&site, json!([{"sent": 2, "dropped": 0, "waiting_bytes": 0}]));
    assert_eq!(names(&destination.spans(2)), ["bob", "bobs-child"]);
}

#[test]
fn what_waits_goes_only_to_its_own_destination_and_a_removed_folder_comes_back() {
    let (destination, database) = (Destination::down(), Engine::shared().database());
    let url = destination.url("http");
    let mut first = Collector::on(&database, &[URL, &url, HEADER, "team=a", URL, &url, HEADER, "team=b"]);
    let site = first.site();
    site.export(&[span(1, 1, 0, "for-both")]);
    first.stop("KILL");
    first.restart_with(&["--clickhouse-url", &database.url(), "--admin-key", ADMIN_KEY, URL, &url, HEADER, "team=c"]);
    assert_eq!(first.log().matches("no longer named").count(), 2);
    std::fs::remove_dir_all(first.data().join("forward")).unwrap();
    destination.start();
    site.export(&[span(2, 1, 0, "later")]);
    assert_eq!(names(&destination.spans(1)), ["later"]);
}

#[test]
fn a_backlog_follows_a_change_of_options_and_obeys_the_new_ones() {
    let (mistyped, meant, database) = (Destination::down(), Destination::up(), Engine::shared().database());
    let mut collector = Collector::on(&database, &[URL, &mistyped.url("grpc")]);
    let (named, left_out) = (collector.site(), collector.site());
    named.export(&[call(1, 1, 0).with(json!({"gen_ai.input.messages": "a prompt", "acme.said": "a prompt too"}))]);
    named.put("/v1/logs", message_log(1, "a prompt in a log"));
    left_out.export(&[span(2, 1, 0, "left out")]);
    let (url, own) = (meant.url("http"), ["--clickhouse-url", &database.url(), "--admin-key", ADMIN_KEY]);
    collector.stop("KILL");
    collector.restart_with(&[&own[..], &[URL, &url, "--forward-drop-content", "--forward-site", &named.id]].concat());
    shows(&named, json!([{"sent": 1, "dropped": 0, "waiting_bytes": 0}]));
    let got = meant.log().traces.concat();
    assert!(holds(&got, "gpt-4o") && !holds(&got, "a prompt") && !holds(&got, "left out"));
    assert!(meant.log().logs.is_empty());

    collector.stop("KILL");
    collector.restart_with(&[&own[..], &[URL, &url]].concat());
    assert_eq!(names(&meant.spans(2))[1], "left out");
}

#[test]
fn a_mistake_in_the_options_is_refused_without_its_secret() {
    let [one, two] = ["http://127.0.0.1:1", "grpc://127.0.0.1:2"];
    assert_refused(&[URL, "hunter2@127.0.0.1:1"], &["--forward-url must be http(s)://"]);
    assert_refused(&[HEADER, "key=hunter2"], &["needs --forward-url"]);
    assert_refused(&[URL, one, HEADER, "key: hunter2"], &["NAME=VALUE"]);
    assert_refused(&[HEADER, "key=hunter2", URL, one, URL, two], &["several destinations"]);
    assert_refused(&[URL, one, HEADER, "2:key=hunter2"], &["destination 2, but there are 1"]);
    assert_refused(&[URL, one, "--forward-traces-path", "otlp?key=hunter2"], &["takes a path"]);
    assert_refused(&[URL, two, "--forward-traces-path", "/otlp"], &["paths are fixed"]);
    assert_refused(&[URL, one, URL, one], &["one destination twice"]);
    let own = Destination::down();
    assert_refused(&["--http", &own.address(), URL, &own.url("http")], &["Spanloom's own"]);
}

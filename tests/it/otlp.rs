//! OTLP over HTTP, from the request to the run.

use std::io::{Cursor, Write};

use flate2::write::{DeflateEncoder, ZlibEncoder};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;
use reqwest::Method;
use reqwest::blocking::Body;
use serde_json::json;

use crate::harness::spans::{self, Building, CALL_COST, SECOND, START, Span, call, span};
use crate::harness::{Collector, Reply, assert_has, each, fixture, gzip};

fn rpc_message(reply: &Reply) -> String {
    assert_eq!(reply.header("content-type"), "application/x-protobuf");
    tonic_types::Status::decode(&*reply.body).unwrap().message
}

#[test]
fn every_path_format_encoding_and_credential_header_is_taken() {
    let collector = Collector::start();
    let site = collector.site();
    type Encode = fn(&[u8]) -> Vec<u8>;
    let encoders: [(&str, Encode); 5] = [
        ("identity", <[u8]>::to_vec),
        ("GZIP", gzip),
        ("zstd", |bytes| zstd::encode_all(bytes, 1).unwrap()),
        ("deflate", |bytes| {
            let mut encoder = ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
            encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
        }),
        ("deflate", |bytes| {
            let mut encoder = DeflateEncoder::new(Vec::new(), flate2::Compression::fast());
            encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
        }),
    ];
    let mut sent = 0;
    for prefix in ["", "/api/sdk/otel", "/otlp", "/api/public/otel"] {
        for ((encoding, encode), is_json) in
            encoders.into_iter().flat_map(|encoder| [(encoder, true), (encoder, false)])
        {
            sent += 1;
            let request = spans::request(&[call(sent, 1, 0)]);
            let (media_type, body) = if is_json {
                ("Application/JSON; charset=utf-8", serde_json::to_vec(&request).unwrap())
            } else {
                ("application/x-protobuf", request.encode_to_vec())
            };
            let posting = collector
                .request(Method::POST, &format!("{prefix}/v1/traces"))
                .header("content-type", media_type)
                .header("content-encoding", encoding);
            let posting = match sent % 4 {
                0 => posting.bearer_auth(&site.id),
                1 => posting.header("x-trodo-site-id", &site.id),
                2 => posting.header("x-api-key", &site.id),
                _ => posting.basic_auth("pk-lf-anything", Some(&site.id)),
            };
            // A reader of unknown length is sent in chunks.
            let reply = Reply::of(posting.body(if sent % 3 == 0 {
                Body::new(Cursor::new(encode(&body)))
            } else {
                encode(&body).into()
            }));
            let expected = if is_json { ("application/json", "{}") } else { ("application/x-protobuf", "") };
            assert_eq!(
                (reply.status, (reply.header("content-type"), reply.text().as_str())),
                (200, expected),
                "{prefix} {encoding}"
            );
        }
    }
    site.shows("/api/v1/stats", json!({"totals": {"runs": sent, "spans": sent, "cost_usd": CALL_COST * sent as f64}}));
}

#[test]
fn refusals_have_the_codes_and_bodies_that_senders_expect() {
    let collector = Collector::start();
    let site = collector.site();
    let as_protobuf = |request: reqwest::blocking::RequestBuilder| {
        Reply::of(request.header("content-type", "application/x-protobuf").body(vec![0xff; 3 << 20]))
    };
    let unknown = as_protobuf(collector.request(Method::POST, "/v1/traces").bearer_auth("nobody"));
    assert_eq!(
        (unknown.status, rpc_message(&unknown).as_str()),
        (401, "the credential is no site id or key of this Spanloom")
    );
    let garbage = as_protobuf(site.writing("/v1/traces"));
    assert!(garbage.status == 400 && rpc_message(&garbage).starts_with("invalid OTLP protobuf"));
    assert_eq!(as_protobuf(site.writing("/v1/traces").header("content-encoding", "br")).status, 415);
    as_protobuf(site.writing("/v1/traces").header("content-encoding", "gzip")).assert_says(400, "not valid gzip");
    as_protobuf(site.writing("/v1/metrics")).assert_says(404, "not metrics");
    Reply::of(site.writing("/v1/traces").header("content-type", "text/plain").body("{}"))
        .assert_says(415, "application/json");
    let object = json!({"resourceSpans": [{"resource": {"attributes": {"a": 1}}}]});
    assert!(
        site.post("/v1/traces", object).json(400)["message"]
            .as_str()
            .unwrap()
            .starts_with("`attributes` must be a list")
    );
    assert_eq!(
        (site.post("/v1/traces", json!({})).json(200), Reply::of(site.protobuf("/v1/traces", Vec::new())).status),
        (json!({}), 200)
    );
    assert_eq!(collector.metric(r#"requests_refused_total{reason="invalid"}"#), 3.0);
    assert_has(
        &site.get("/api/v1/diagnosis")["refusals"][0],
        json!({"what": "requests", "reason": "invalid", "count": 1}),
    );
}

#[test]
fn a_bad_span_costs_only_itself() {
    let collector = Collector::start();
    let site = collector.site();
    let batch =
        [Span { span_id: vec![1; 3], ..call(1, 2, 0) }, call(1, 1, 0), Span { end_time_unix_nano: 0, ..call(1, 3, 0) }];
    let partial = &site.post("/v1/traces", json!(spans::request(&batch))).json(200)["partialSuccess"];
    let message = "1 refused: the end time is missing or before the start time; 1 refused: the span id must be 8 bytes (16 hex digits), not all zeros";
    assert_eq!(*partial, json!({"rejectedSpans": "2", "errorMessage": message}));
    site.run_shows(1, json!({"span_count": 1}));
    assert_eq!(
        (collector.metric("spans_accepted_total"), collector.metric(r#"spans_refused_total{reason="invalid"}"#)),
        (1.0, 2.0)
    );

    let logs =
        Reply::of(site.protobuf("/v1/traces", std::fs::read(fixture("otlp/py-openai-v2-logs/01.logs.pb")).unwrap()));
    let partial = ExportTraceServiceResponse::decode(&*logs.body).unwrap().partial_success.unwrap();
    assert!(partial.rejected_spans == 8 && partial.error_message.contains("/v1/logs"), "{partial:?}");
    let plain_log = json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [{"body": {"stringValue": "started"}}]}]}]});
    assert_has(&site.post("/v1/logs", plain_log).json(200), json!({"partialSuccess": {"rejectedLogRecords": "1"}}));
}

#[test]
fn browsers_may_write_and_may_not_read() {
    let collector = Collector::start();
    let preflight = |path| {
        let request = collector
            .request(Method::OPTIONS, path)
            .header("origin", "http://app.test")
            .header("access-control-request-method", "POST");
        Reply::of(request.header("access-control-request-headers", "authorization,content-type"))
    };
    for path in ["/v1/traces", "/api/sdk/spans/append", "/track", "/api/events"] {
        let reply = preflight(path);
        assert_eq!(
            (reply.status, reply.header("access-control-allow-origin"), reply.header("access-control-allow-headers")),
            (200, "*", "authorization,content-type"),
            "{path}"
        );
    }
    assert_eq!(preflight("/api/v1/runs").header("access-control-allow-origin"), "");
}

#[test]
fn large_and_odd_values_are_stored_whole_and_once() {
    let collector = Collector::start();
    let site = collector.site();
    let (prompt, blob, odd) =
        ("question ".repeat(250_000) + "needle", "x".repeat(10 << 20), "nul \0 quote ' \" \\ ? {p1:String} \u{1f600}");
    site.export(
        &[call(1, 1, 0).with(json!({"gen_ai.input.messages": prompt, "blob": blob, odd: odd, "user.id": odd}))],
    );
    assert!(site.run_shows(1, json!({"span_count": 1, "distinct_id": odd}))["input"] == prompt);
    let stored = &site.get(&format!("/api/v1/runs/{}/spans", spans::trace_id(1)))["spans"][0];
    assert!(stored["input"] == prompt && stored["attributes"]["blob"] == blob && stored["attributes"][odd] == odd);
    assert!(stored["attributes"].get("gen_ai.input.messages").is_none());
    let query = url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs([("q", "NEEDLE"), ("distinct_id", odd)])
        .finish();
    assert_eq!(site.get(&format!("/api/v1/runs?{query}"))["runs"][0]["input"].as_str().unwrap().chars().count(), 301);
}

#[test]
fn a_run_is_right_as_its_root_comes_late_and_moves_its_start() {
    let collector = Collector::start();
    let site = collector.site();
    let resource = json!({"service.name": "shop", "trodo.distinct_id": "process", "trodo.metadata.region": "eu"});
    let child = call(1, 2, 1).with(json!({"trodo.distinct_id": "ada", "trodo.metadata.n": 3}));
    Reply::of(site.protobuf("/v1/traces", spans::with_resource(&[child], resource.clone()))).assert_says(200, "");
    site.run_shows(
        1,
        json!({
            "root_seen": false,
            "status": "incomplete",
            "agent_name": "shop",
            "distinct_id": "ada",
            "run_id": spans::run_id(1),
            "trace_id": spans::trace_id(1),
        }),
    );
    let root = |start| span(1, 1, 0, "POST /chat").during(start, 7200 * SECOND).failed();
    Reply::of(site.protobuf("/v1/traces", spans::with_resource(&[root(*START - 7000 * SECOND)], resource)))
        .assert_says(200, "");
    let whole = json!({
        "root_seen": true,
        "status": "error",
        "span_count": 2,
        "duration_ms": 7_200_000,
        "distinct_id": "ada",
        "metadata": {"n": 3, "region": "eu"},
    });
    site.shows("/api/v1/runs", json!({"runs": [whole]}));

    // The same span id again, at another time: one copy stands, also after ClickHouse has merged its parts.
    site.export(&[root(*START - 60 * SECOND)]);
    collector.settle();
    for table in ["spans", "runs"] {
        collector.database().sql(&format!("OPTIMIZE TABLE {table} FINAL"));
    }
    site.export(&[call(1, 3, 1)]);
    site.shows("/api/v1/runs", json!({"runs": [{"span_count": 3, "duration_ms": 7_200_000}]}));
    assert_eq!(
        collector.database().sql("SELECT (SELECT count() FROM agent_runs), (SELECT count() FROM agent_spans)"),
        json!([[1, 3]])
    );
}

#[test]
fn two_sites_with_one_trace_id_see_only_their_own() {
    let collector = Collector::start();
    let (one, other) = (collector.site(), collector.site());
    one.export(&[call(1, 1, 0).with(json!({"user.id": "one"})), call(2, 1, 0)]);
    other.export(&[span(1, 1, 0, "root").with(json!({"user.id": "other"})), span(1, 2, 1, "child")]);
    one.run_shows(1, json!({"span_count": 1, "distinct_id": "one", "llm_calls": 1}));
    other.run_shows(1, json!({"span_count": 2, "distinct_id": "other", "llm_calls": 0}));
    assert_eq!(other.read(&format!("/api/v1/runs/{}", spans::trace_id(2))).status, 404);
    assert_eq!(each(&other.get("/api/v1/spans")["spans"], "name"), json!(["child", "root"]));
}

#[test]
fn a_site_can_name_the_user_by_any_attribute_and_set_its_own_prices() {
    let collector = Collector::start();
    let price = json!({"model": "ours-*", "input_mtok": 1, "output_mtok": 2});
    let site =
        collector.site_with(json!({"identity_lookup": "{app.tenant}|{app.user},{enduser.id}", "prices": [price]}));
    let own_model = |trace, model: &str| call(trace, 2, 1).with(json!({"gen_ai.request.model": model}));
    let batch = [
        span(1, 1, 0, "GET").with(json!({"trodo.distinct_id": "built-in"})),
        own_model(1, "ours-v2").with(json!({"app.user": 7})),
    ];
    Reply::of(site.protobuf("/v1/traces", spans::with_resource(&batch, json!({"app.tenant": "acme"}))))
        .assert_says(200, "");
    site.export(&[own_model(2, "theirs").with(json!({"enduser.id": "e", "user.id": "u"}))]);
    site.run_shows(1, json!({"distinct_id": "acme|7", "cost_usd": 0.0012, "unpriced_calls": 0}));
    site.run_shows(2, json!({"distinct_id": "e", "cost_usd": null, "unpriced_calls": 1}));
    let refusal = collector
        .admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"identity_lookup": "{a},{b"}))
        .json(400);
    assert_has(
        &refusal,
        json!({
            "error": {"message": "`identity_lookup`: `{` is never closed at position 5", "details": {"position": 5}},
        }),
    );
}

#[test]
fn concurrent_one_span_requests_share_inserts() {
    let collector = Collector::start();
    let site = &collector.site();
    std::thread::scope(|scope| {
        (0..32).for_each(|sender| {
            _ = scope.spawn(move || (1..=20).for_each(|turn| site.export(&[call(sender * 100 + turn, 1, 0)])))
        })
    });
    site.shows("/api/v1/stats", json!({"totals": {"runs": 640}}));
    assert!(collector.metric("insert_seconds_count") < 320.0);
}

#[test]
fn thousands_of_runs_in_one_request_are_assembled_read_and_erased() {
    let collector = Collector::start();
    let site = collector.site();
    let run = |trace| call(trace, 1, 0).with(json!({"user.id": "ada", "gen_ai.prompt": "question"}));
    site.export(&(1..=12_000).map(run).collect::<Vec<_>>());
    site.shows("/api/v1/stats?q=question", json!({"totals": {"runs": 12_000}}));
    assert_eq!(each(&site.get("/api/v1/spans?limit=10000")["spans"], "input"), json!(vec!["question"; 10_000]));
    collector.forget(&site, "ada");
    assert_eq!(collector.database().tables_holding("question"), [""; 0]);
}

#[test]
fn a_run_of_100_000_spans_is_assembled_and_paged() {
    let collector = Collector::start();
    let site = collector.site();
    let deep: Vec<_> = (1..=100_000)
        .map(|id| if id % 1000 == 0 { call(1, id, id - 1) } else { spans::tool(1, id, id - 1, "t") })
        .collect();
    deep.chunks(25_000).for_each(|chunk| site.export(chunk));
    site.run_shows(1, json!({"span_count": 100_000, "llm_calls": 100, "root_seen": true}));
    let page = site.get(&format!("/api/v1/runs/{}/spans?payloads=false&limit=10000", spans::trace_id(1)));
    assert!(
        page["spans"].as_array().unwrap().len() == 10_000
            && page["next_cursor"].is_string()
            && page["spans"][0].get("attributes").is_none()
    );
}

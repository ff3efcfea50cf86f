//! Seeded properties of all write routes: no field carries a secret past redaction, and no key carries a sentence past
//! the dropping of content.

use std::fs;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value as Json, json};

use crate::harness::{Collector, Engine, Reply, Site, spans};

const SEED: u64 = 20_260_104;
/// Each secret and sentence holds one of these.
const NEEDLES: [&str; 3] = ["zqzq", "99999993", "9999-9993"];
const KEY: &str = "sk-zqzqzqzqzqzqzqzqzq";
const SECRETS: [&str; 5] = [KEY, "zqzq@example.com", "4000999999999993", "4000-9999-9999-9993", "ACCT-zqzq"];
/// The id of a user or a conversation loses only keys.
const IDENTITY: &str = "who-";
const TRACE: &str = "0000000000000000000000000000000a";

struct Request {
    path: String,
    body: Json,
}

fn key_values(object: Json) -> Json {
    let pair = |(key, value): (&String, &Json)| json!({"key": key, "value": {"stringValue": value}});
    object.as_object().unwrap().iter().map(pair).collect()
}

fn otlp_span(id: u8, attributes: Json) -> Json {
    let (span_id, start, any) = (format!("{id:016x}"), spans::START.to_string(), key_values(json!({"k": "v"})));
    let span = json!({
        "traceId": TRACE, "spanId": span_id, "traceState": "a=b", "name": "tools/call t",
        "startTimeUnixNano": start, "endTimeUnixNano": start, "status": {"code": 2, "message": "m"},
        "attributes": key_values(attributes), "events": [{"name": "e", "attributes": any}],
        "links": [{"traceId": TRACE, "spanId": span_id, "traceState": "a=b", "attributes": any}],
    });
    let resource = json!({"attributes": key_values(json!({"service.name": "s", "trodo.metadata.r": "v"}))});
    let scope = json!({"name": "n", "version": "1", "attributes": any});
    json!({"resourceSpans": [{"resource": resource, "scopeSpans": [{"scope": scope, "spans": [span]}]}]})
}

/// Each kind of body, with every field that its route reads.
fn requests() -> Vec<Request> {
    let log = json!({
        "traceId": TRACE, "spanId": "0000000000000001", "timeUnixNano": spans::START.to_string(),
        "eventName": "gen_ai.user.message", "body": {"stringValue": "q"}, "attributes": key_values(json!({"k": "v"})),
    });
    let call = json!({
        "gen_ai.request.model": "m", "gen_ai.response.model": "m", "gen_ai.provider.name": "p",
        "gen_ai.response.id": "i", "gen_ai.agent.name": "a", "gen_ai.prompt": "q", "gen_ai.completion": "a",
        "user.id": "who-1", "session.id": "who-2", "trodo.parent_run_id": "r", "ai.telemetry.metadata.m": "v",
    });
    let span = json!({
        "span_id": "s", "parent_span_id": "p", "name": "n", "kind": "k", "model": "m", "provider": "p", "tool": "t",
        "agent_name": "a", "distinct_id": "who-1", "conversation_id": "who-2", "client_label": "c",
        "input": {"a": "q"}, "output": "a", "error": "e", "attributes": {"k": "v"}, "usage_details": {"input": 1},
    });
    let run = json!({
        "run_id": "r", "parent_run_id": "p", "agent_name": "a", "distinct_id": "who-1", "conversation_id": "who-2",
        "input": "q", "output": "a", "error_summary": "e", "metadata": {"k": "v"}, "attributes": {"k": "v"},
        "user": {"properties": {"k": "v"}, "setOnce": {"k": "v"}},
    });
    let feedback = json!({"satisfaction": "s", "comment": "c", "distinct_id": "who-1", "attributes": {"k": "v"}});
    let whyops = |event_type: &str| {
        json!({
            "eventType": event_type, "traceId": "w", "spanId": "s", "agentName": "a", "externalUserId": "who-1",
            "content": {"message": "c", "toolCalls": [{"name": "t"}]},
            "metadata": {"model": "m", "provider": "p", "tool": "t", "systemPrompt": "s"},
        })
    };
    let properties = json!({"k": "v"});
    let edit = json!({
        "userId": "who-1", "groupKey": "g", "groupId": "i", "key": "k", "keys": ["k"],
        "values": ["v"], "properties": properties, "amount": 1,
    });
    let mut bodies = vec![
        ("/v1/traces", otlp_span(1, call)),
        ("/v1/traces", otlp_span(2, json!({"openinference.span.kind": "AGENT", "metadata": r#"{"k":"v"}"#}))),
        (
            "/v1/traces",
            otlp_span(3, json!({"mcp.method.name": "tools/call", "gen_ai.tool.call.id": "c", "trodo.run_id": "r"})),
        ),
        ("/v1/logs", json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [log]}]}]})),
        ("/api/sdk/spans/append", span.clone()),
        ("/api/sdk/runs/ingest", json!({"run": run, "spans": [span]})),
        ("/api/sdk/runs/r/end", json!({"status": "s", "output": "a", "error_summary": "e", "metadata": properties})),
        ("/api/sdk/batch", json!({"items": [{"run_id": "r", "feedback": feedback}]})),
        ("/api/events", whyops("llm_response")),
        ("/api/events/ingest", whyops("tool_call")),
        ("/api/events/ingest", whyops("error")),
        ("/api/entities/init", json!({"agentName": "a", "metadata": {"systemPrompt": "s"}})),
        (
            "/api/events/bulk",
            json!({
                "events": [{"event_id": "e", "event_name": "n", "event_category": "c", "user_id": "who-1",
                "session_id": "s", "custom_properties": properties}],
            }),
        ),
        (
            "/track",
            json!({
                "insert_id": "f", "event_type": "n", "user_id": "who-1", "device_id": "who-3",
                "session_id": "s", "event_properties": properties, "user_properties": properties,
            }),
        ),
        ("/v1/track", json!({"event": "n", "user_id": "who-1", "anonymous_id": "who-4", "properties": properties})),
        (
            "/identify",
            json!({
                "user_id": "who-1", "device_id": "who-5", "user_property_ops": {"$set_once": properties,
                "$add": {"n": 1}, "$unset": ["k"]},
            }),
        ),
        ("/v1/identify", json!({"user_id": "who-1", "anonymous_id": "who-6", "traits": properties})),
        ("/api/sdk/identify", json!({"distinctId": "who-7", "identifyId": "who-1", "sessionId": "s"})),
        ("/api/sdk/users/upsert", json!({"userId": "who-1", "fixedProperties": properties})),
        ("/api/sdk/track", json!({"sessionData": {"session_id": "s", "userId": "who-1"}})),
        (
            "/api/v1/events",
            json!({
                "name": "n", "event_id": "g", "user_id": "who-1", "device_id": "who-8", "page": "/p", "category": "c",
                "environment": "e", "visit": {"url": "http://a.test/", "referrer": "http://b.test/"},
            }),
        ),
        ("/api/v1/events", json!({"name": "n", "utm_source": "s", "utm_medium": "m", "utm_campaign": "c"})),
        ("/v1/ingest", json!({"message": "m", "level": "info", "screen_name": "s", "experiments": {"k": "v"}})),
        ("/v1/feedback", json!({"message": "m", "submitter_name": "n"})),
        (
            "/api/events/ingest",
            json!({"event": "$click", "userId": "who-1", "properties": {"path": "/p", "text": "t", "context": "c"}}),
        ),
        (
            "/api/sdk/track-agent",
            json!({
                "event_type": "agent_call", "agent_id": "a", "conversation_id": "who-2", "message_id": "m",
                "prompt": "q",
            }),
        ),
        ("/api/sdk/wallet-address", json!({"userId": "who-1", "walletAddress": "w"})),
    ];
    let edits = [
        "/api/sdk/people/set",
        "/api/sdk/people/unset",
        "/api/sdk/people/increment",
        "/api/sdk/people/append",
        "/api/sdk/people/union",
        "/api/sdk/people/remove",
        "/api/sdk/people/track_charge",
        "/api/sdk/groups/set_group",
        "/api/sdk/groups/add_group",
        "/api/sdk/groups/remove_group",
        "/api/sdk/groups/profile/set_once",
    ];
    bodies.extend(edits.map(|path| (path, edit.clone())));
    bodies.into_iter().map(|(path, body)| Request { path: path.to_owned(), body }).collect()
}

/// The JSON pointer of `value` and of everything in it.
fn pointers(value: &Json, at: &str) -> Vec<String> {
    let below: Vec<_> = match value {
        Json::Object(members) => members.iter().map(|(key, member)| pointers(member, &format!("{at}/{key}"))).collect(),
        Json::Array(items) => (0..).zip(items).map(|(index, item)| pointers(item, &format!("{at}/{index}"))).collect(),
        _ => Vec::new(),
    };
    [vec![at.to_owned()], below.concat()].concat()
}

/// One request for each place in each body where `edit` does something. Each is a record of its own.
fn variations(mut edit: impl FnMut(&str, &mut Json)) -> Vec<Request> {
    let mut varied = Vec::new();
    for Request { path, body } in requests() {
        for pointer in pointers(&body, "") {
            let mut edited = body.clone();
            edit(&format!("{path}#{pointer}"), edited.pointer_mut(&pointer).unwrap());
            if edited != body {
                let own_ids = edited.to_string().replace(TRACE, &spans::trace_id(varied.len() as u64 + 1));
                let own_ids = own_ids.replace(r#"_id":""#, &format!(r#"_id":"{} "#, varied.len()));
                varied.push(Request { path: path.clone(), body: serde_json::from_str(&own_ids).unwrap() });
            }
        }
    }
    varied
}

/// An id or a time that is no longer one is refused, but most must be taken.
fn send(site: &Site, requests: &[Request]) {
    let statuses: Vec<_> =
        requests.iter().map(|request| site.post(&request.path, request.body.clone()).status).collect();
    assert!(statuses.iter().all(|status| [200, 201, 202, 400].contains(status)), "{statuses:?}");
    assert!(statuses.iter().filter(|status| **status == 400).count() < statuses.len() / 8, "{statuses:?}");
}

fn disguised(secret: &str, random: &mut StdRng) -> String {
    let document = json!({"content": format!("a\n{secret}\tb")}).to_string();
    let first_escaped = format!(r#""\u{:04x}{}""#, secret.as_bytes()[0], &secret[1..]);
    let forms = [
        format!("a {secret}"),
        document[..document.len() - 2].to_owned(),
        format!("It said: {}", json!(document)),
        document.replace('"', "'"),
        format!("/?q=a%0A{}", secret.replace('@', "%40")),
        first_escaped,
        document,
    ];
    forms.choose(random).unwrap().clone()
}

/// Sends to a site with these settings, and to one without, which shows that the needles can be found.
fn assert_never_stored(settings: Json, send_all: impl Fn(&Site)) {
    let control = Collector::start();
    send_all(&control.site());
    control.settle();
    let holding = control.database().tables_holding(NEEDLES[0]);
    let tables = ["changes", "product_events", "profiles", "spans"];
    assert!(tables.iter().all(|table| holding.contains(&(*table).to_owned())), "{holding:?}");

    let mut engine = Engine::start();
    let collector = Collector::on(&engine.database(), &[]);
    let site = collector.site_with(settings);
    engine.kill();
    send_all(&site);
    let spool = fs::read_dir(collector.data().join("spool")).unwrap();
    let spooled: Vec<_> = spool.flat_map(|file| fs::read(file.unwrap().path()).unwrap()).collect();
    assert!(spooled.len() > 10_000);
    engine.restart();
    collector.settle();
    let files = String::from_utf8_lossy(&spooled).into_owned() + &collector.log();
    for needle in NEEDLES {
        let around = |at: usize| files.get(at.saturating_sub(200)..).map(|rest| rest.chars().take(260).collect());
        assert_eq!(files.find(needle).map(around), None::<Option<String>>);
        assert_eq!(collector.database().tables_holding(needle), [""; 0]);
    }
}

#[test]
fn a_secret_in_any_field_of_any_route_is_in_no_table_and_no_file() {
    let mut random = StdRng::seed_from_u64(SEED);
    let mut place = |_: &str, value: &mut Json| {
        let is_identity = value.as_str().is_some_and(|text| text.starts_with(IDENTITY));
        let secret = disguised(if is_identity { KEY } else { SECRETS.choose(&mut random).unwrap() }, &mut random);
        match value {
            Json::String(text) => *text = secret,
            Json::Object(members) => _ = members.insert(secret.clone(), json!([secret, 4_000_999_999_999_993_u64])),
            _ => {}
        }
    };
    let mut requests = variations(&mut place);
    requests.extend(variations(&mut place));
    let settings = json!({"redact": ["emails", "card_numbers", "api_keys"], "redact_patterns": [r"\bACCT-\w+"]});
    assert_never_stored(settings, |site| {
        send(site, &requests);
        site.put("/api/sdk/runs/zqzq@example.com/end", json!({}));
        let event = json!({"eventType": "user_message", "traceId": "h", "agentName": "a"});
        Reply::of(site.writing("/api/events/ingest").header("x-external-user-id", KEY).json(&event)).json(202);
    });
}

#[test]
fn with_content_dropped_no_sentence_under_any_key_is_stored() {
    let starts =
        ["", "acme.", "gen_ai.", "gen_ai.request.", "ai.", "llm.", "service.", "http.", "exception.", "trodo."];
    let ends = ["said", "name", "id", "type", "status", "message", "model.0.label", "userPrompt", "tags", "route"];
    let sentences =
        ["Where is my zqzq order?", "zqzq is what I would like", "我的订单在哪里呢 zqzq", "where+is+my+zqzq"];
    let mut random = StdRng::seed_from_u64(SEED);
    let mut place = |at: &str, value: &mut Json| {
        let mut key =
            [starts.choose(&mut random), ends.choose(&mut random)].map(Option::unwrap).map(|part| *part).concat();
        // These are a span's or a service's name, which stays.
        if ["name", "service.name"].contains(&&*key) {
            key.insert(0, '_');
            key.push_str(".name");
        }
        let text = *sentences.choose(&mut random).unwrap();
        let forms = [
            json!(text),
            json!([text]),
            json!({"name": text}),
            json!({text: 1}),
            json!(json!({"a": text}).to_string()),
        ];
        let is_declared = at.starts_with("/api/sdk/runs") && at.ends_with("/metadata");
        match value {
            Json::Array(pairs) if at.ends_with("/attributes") => {
                pairs.push(json!({"key": key, "value": {"stringValue": text}}));
                pairs.push(json!({"key": text, "value": {"arrayValue": {"values": [{"intValue": 1}]}}}));
            }
            Json::Object(members) if !is_declared => {
                _ = members.insert(key, forms.choose(&mut random).unwrap().clone())
            }
            _ => {}
        }
    };
    let requests: Vec<_> = (0..4).flat_map(|_| variations(&mut place)).collect();
    assert_never_stored(json!({"drop_content": true}), |site| send(site, &requests));
}

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{
    AnyValue, ArrayValue, InstrumentationScope, KeyValue, KeyValueList, any_value,
};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1 as trace;
use proptest::prelude::*;
use prost::Message;
use serde_json::{Value as Json, json};

use super::raw::RawSpan;
use super::*;
use crate::model::Value;
use crate::testing::{any_json, assert_has, seeded};
use crate::wire::MAX_VALUES;

const TRACE: &str = "5b8efff798038103d269b633813fc60c";

fn items(body: &[u8], format: Format) -> Result<Vec<Item<'_>>, DecodeError> {
    let mut items = Vec::new();
    decode(body, format, Signal::Traces, |item, _| {
        items.push(item);
        Ok::<_, DecodeError>(())
    })?;
    Ok(items)
}

fn last_span(body: &[u8], format: Format) -> Json {
    match items(body, format).map(|mut items| items.pop()) {
        Err(error) => json!({"invalid": error.to_string()}),
        Ok(Some(Item::Span(raw))) => raw.check().map_or_else(
            |reason| json!({"refused": reason}),
            |span| {
                let facts = span.facts;
                json!({
                    "run": facts.run_id,
                    "id": facts.span_id,
                    "parent": facts.parent_span_id,
                    "name": facts.name,
                    "status": facts.status,
                    "start": facts.started_at.0,
                    "end": facts.ended_at.0,
                    "attributes": Value::Map(span.attributes).to_json(),
                    "otel": Value::Map(span.otel).to_serde(),
                })
            },
        ),
        Ok(other) => json!({"refused": format!("{other:?}")}),
    }
}

/// `members` come last in a valid span, and so replace its own.
#[track_caller]
fn check(members: &str, expected: Json) {
    let times = r#""startTimeUnixNano":"5000000000","endTimeUnixNano":"6000000000""#;
    let span = format!(r#"{{"traceId":"{TRACE}","spanId":"eee19b7ec3c1b174",{times},{members}}}"#);
    assert_has(
        &last_span(
            format!(r#"{{"resourceSpans":[{{"scopeSpans":[{{"spans":[{span}]}}]}}]}}"#).as_bytes(),
            Format::Json,
        ),
        &expected,
    );
}

#[track_caller]
fn check_value(value: &str, expected: &str) {
    check(
        &format!(r#""attributes":[{{"key":"k","value":{value}}}]"#),
        json!({"attributes": format!(r#"{{"k":{expected}}}"#)}),
    );
}

#[test]
fn values_are_read_as_real_senders_write_them() {
    for (value, expected) in [
        (r#"{"intValue":9007199254740993}"#, "9007199254740993"),
        (r#"{"intValue":"-9007199254740993"}"#, "-9007199254740993"),
        (r#"{"doubleValue":null}"#, "null"),
        (r#"{"doubleValue":"NaN"}"#, "null"),
        (r#"{"doubleValue":"1.5"}"#, "1.5"),
        (r#"{"doubleValue":2}"#, "2.0"),
        ("{}", "null"),
        (r#"{"arrayValue":{}}"#, "[]"),
        (r#"{"kvlistValue":{}}"#, "{}"),
        (r#"{"bytesValue":"AQI="}"#, r#""AQI=""#),
        (r#"{"string_value":"a\u0000\ud83d"}"#, "\"a\\u0000\u{fffd}\""),
        (r#"{"newKindOfValue":1,"boolValue":true}"#, "true"),
    ] {
        check_value(value, expected);
    }
}

#[test]
fn each_spelling_of_a_wrapper_counts_alike_against_the_limit_on_values() {
    let has_room_for = |kind: &str, attributes: usize| {
        let pairs = vec![format!(r#"{{"key":"k","value":{{"{kind}":"AQI="}}}}"#); attributes].join(",");
        let body = format!(r#"{{"resourceSpans":[{{"scopeSpans":[{{"spans":[{{"attributes":[{pairs}]}}]}}]}}]}}"#);
        items(body.as_bytes(), Format::Json).is_ok()
    };
    for kind in ["stringValue", "string_value", "bytesValue"] {
        assert!(has_room_for(kind, MAX_VALUES / 2), "{kind}");
        assert!(!has_room_for(kind, MAX_VALUES / 2 + 1), "{kind}");
    }
}

#[test]
fn fields_are_read_as_real_senders_write_them() {
    check(
        r#""startTimeUnixNano":1797727178660152684,"endTimeUnixNano":1797727178660152685"#,
        json!({"start": 1_797_727_178_660_152_684_i64}),
    );
    check(r#""startTimeUnixNano":{"low":-1,"high":0}"#, json!({"start": u32::MAX}));
    check(
        r#""parentSpanId":"","name":null,"events":null,"status":{},"unknown":[{}]"#,
        json!({"parent": "", "name": "", "status": "ok"}),
    );
    check(&format!(r#""parentSpanId":"{TRACE}""#), json!({"parent": ""}));
    check(
        r#""traceId":"W47/95gDgQPSabYzgT/GDA==","spanId":"7uGbfsPBsXQ=""#,
        json!({"run": "5b8efff7-9803-8103-d269-b633813fc60c", "id": "eee19b7ec3c1b174"}),
    );
    check(r#""parent_span_id":"EEE19B7EC3C1B173""#, json!({"parent": "eee19b7ec3c1b173"}));
    check(
        r#""kind":"SPAN_KIND_SERVER","status":{"code":"STATUS_CODE_ERROR"}"#,
        json!({"status": "error", "otel": {"kind": "server"}}),
    );
    check(r#""endTimeUnixNano":"4999999999""#, json!({"end": 5_000_000_000_i64, "otel": {"ended_before_start_ns": 1}}));
}

#[test]
fn impossible_spans_are_refused_with_the_reason() {
    for (members, reason) in [
        (
            r#""traceId":"00000000000000000000000000000000""#,
            "the trace id must be 16 bytes (32 hex digits), not all zeros",
        ),
        (r#""spanId":"abc""#, "the span id must be 8 bytes (16 hex digits), not all zeros"),
        (r#""parentSpanId":"abc""#, "the parent span id must be empty or 8 bytes (16 hex digits)"),
        (r#""startTimeUnixNano":0"#, "the start time is missing"),
        (r#""endTimeUnixNano":null"#, "the end time is missing or before the start time"),
        (
            r#""endTimeUnixNano":"18446744073709551615""#,
            "a time is after the year 2100; times are nanoseconds since 1970",
        ),
    ] {
        check(members, json!({"refused": reason}));
    }
}

#[test]
fn a_body_of_the_wrong_shape_is_invalid() {
    check(
        r#""attributes":{"a":1}"#,
        json!({"invalid": r#"`attributes` must be a list such as [{"key": "a", "value": {"stringValue": "b"}}]"#}),
    );
    assert_eq!(last_span(br#"{"spans":[]}"#, Format::Json), json!({"invalid": "the body has no `resourceSpans`"}));
    assert_eq!(items(b"{}", Format::Json), Ok(Vec::new()));
}

#[test]
fn a_resource_applies_to_spans_written_before_it() {
    let body = concat!(
        r#"{"resource_spans":[{"scope_spans":[{"spans":[{}],"scope":{"name":"s"}}],"#,
        r#""resource":{"attributes":[{"key":"k"}]}}]}"#,
    )
    .as_bytes();
    let expected = [
        Item::Resource(vec![("k".into(), Value::Null)]),
        Item::Scope(Scope { name: "s".into(), ..Scope::default() }),
        Item::Span(RawSpan::default()),
    ];
    assert_eq!(items(body, Format::Json).unwrap(), expected);
}

fn request(spans: Vec<trace::Span>, shared: Vec<KeyValue>) -> ExportTraceServiceRequest {
    let scope = Some(InstrumentationScope {
        name: "scope".into(),
        version: "1".into(),
        attributes: shared.clone(),
        ..Default::default()
    });
    let scope_spans = vec![trace::ScopeSpans { scope, spans, ..Default::default() }];
    let resource = Some(Resource { attributes: shared, ..Default::default() });
    ExportTraceServiceRequest {
        resource_spans: vec![trace::ResourceSpans { resource, scope_spans, ..Default::default() }],
    }
}

#[test]
fn invalid_utf8_costs_one_character() {
    let ids = trace::Span {
        trace_id: vec![1; 16],
        span_id: vec![1; 8],
        start_time_unix_nano: 1,
        end_time_unix_nano: 1,
        ..Default::default()
    };
    let mut body = request(vec![trace::Span { name: "a?b".into(), ..ids }], Vec::new()).encode_to_vec();
    let at = body.windows(3).position(|bytes| bytes == b"a?b").unwrap();
    body[at + 1] = 0xff;
    assert_has(&last_span(&body, Format::Protobuf), &json!({"name": "a\u{fffd}b"}));
}

fn any_value(json: &Json) -> AnyValue {
    use any_value::Value::{
        ArrayValue as List, BoolValue, BytesValue, DoubleValue, IntValue, KvlistValue, StringValue,
    };
    let value = match json {
        Json::Null => BytesValue(vec![0, 255]),
        Json::Bool(flag) => BoolValue(*flag),
        Json::Number(number) => number.as_i64().map_or_else(|| DoubleValue(number.as_f64().unwrap()), IntValue),
        Json::String(text) => StringValue(text.clone()),
        Json::Array(items) => List(ArrayValue { values: items.iter().map(any_value).collect() }),
        Json::Object(members) => KvlistValue(KeyValueList { values: members.iter().map(pair).collect() }),
    };
    AnyValue { value: Some(value) }
}

fn pair((key, json): (&String, &Json)) -> KeyValue {
    KeyValue { key: key.clone(), value: Some(any_value(json)), ..Default::default() }
}

fn any_request() -> impl Strategy<Value = ExportTraceServiceRequest> {
    let attributes = || {
        prop::collection::btree_map(".{0,8}", any_json(), 0..3)
            .prop_map(|members| members.iter().map(pair).collect::<Vec<_>>())
    };
    let span = (any::<([u8; 16], [u8; 8], Option<[u8; 8]>, [u64; 2], u32)>(), ".{0,9}", 0..6, 0..3, attributes());
    let span =
        span.prop_map(|((trace_id, span_id, parent, [start, end], flags), name, kind, code, attributes)| trace::Span {
            trace_id: trace_id.into(),
            span_id: span_id.into(),
            parent_span_id: parent.map(Vec::from).unwrap_or_default(),
            trace_state: name.clone(),
            flags,
            kind,
            start_time_unix_nano: start,
            end_time_unix_nano: end,
            dropped_attributes_count: flags / 2,
            dropped_events_count: flags / 3,
            dropped_links_count: flags / 4,
            events: vec![trace::span::Event {
                name: name.clone(),
                time_unix_nano: start / 8,
                attributes: attributes.clone(),
                ..Default::default()
            }],
            links: vec![trace::span::Link {
                trace_id: trace_id.into(),
                span_id: span_id.into(),
                trace_state: name.clone(),
                attributes: attributes.clone(),
                ..Default::default()
            }],
            status: Some(trace::Status { code, message: name.clone() }),
            name,
            attributes,
        });
    (prop::collection::vec(span, 1..3), attributes()).prop_map(|(spans, shared)| request(spans, shared))
}

fn encoded_again(body: &[u8], format: Format) -> Vec<u8> {
    let mut builder = builder::Builder::new(usize::MAX);
    decode(body, format, Signal::Traces, |item, source| {
        match item {
            Item::Resource(attributes) => builder.set_resource(encode::resource(source, &attributes, &|_| {})),
            Item::Scope(scope) => builder.set_scope(encode::scope(source, &scope, &|_| {})),
            Item::Span(raw) => builder.push(&encode::span(source, &raw.check().unwrap())),
            other => panic!("{other:?}"),
        }
        Ok::<_, DecodeError>(())
    })
    .unwrap();
    builder.finish().remove(0).body
}

fn in_both_formats(request: &ExportTraceServiceRequest) -> [(Vec<u8>, Format); 2] {
    [(request.encode_to_vec(), Format::Protobuf), (serde_json::to_vec(request).unwrap(), Format::Json)]
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn what_is_decoded_is_encoded_as_it_was_sent(mut request in any_request(), count in any::<u32>()) {
        let of_resource = &mut request.resource_spans[0];
        let of_scope = &mut of_resource.scope_spans[0];
        (of_resource.schema_url, of_scope.schema_url) = ("one".into(), "other".into());
        of_resource.resource.as_mut().unwrap().dropped_attributes_count = count;
        of_scope.scope.as_mut().unwrap().dropped_attributes_count = count / 2;
        for span in &mut of_scope.spans {
            (span.start_time_unix_nano, span.end_time_unix_nano) = (1 + u64::from(count), 1 << 60);
            (span.events[0].dropped_attributes_count, span.links[0].dropped_attributes_count) = (count / 3, count / 4);
            span.links[0].flags = count / 5;
        }
        for (body, format) in in_both_formats(&request) {
            prop_assert_eq!(&ExportTraceServiceRequest::decode(&*encoded_again(&body, format)).unwrap(), &request);
        }
    }

    #[test]
    fn json_and_protobuf_give_the_same_spans_and_so_do_their_splits(request in any_request()) {
        let (protobuf, json) = (request.encode_to_vec(), serde_json::to_vec_pretty(&request).unwrap());
        let expected = items(&protobuf, Format::Protobuf).unwrap();
        prop_assert_eq!(expected.len(), 2 + request.resource_spans[0].scope_spans[0].spans.len());
        prop_assert_eq!(&items(&json, Format::Json).unwrap(), &expected);
        let mut splitter = split::Splitter::default();
        splitter.add_protobuf(&protobuf).unwrap();
        prop_assert!(splitter.add_json(crate::wire::json::Reader::for_otlp(&json)).unwrap());
        let requests = splitter.take_all();
        prop_assert_eq!(requests.len(), 2);
        for request in requests {
            prop_assert_eq!(&items(&request.body, request.format).unwrap(), &expected);
        }
    }

    #[test]
    fn damaged_bodies_never_panic_and_what_prost_reads_we_read(
        request in any_request(),
        edits in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        for (mut body, format) in in_both_formats(&request) {
            for (at, byte) in &edits {
                *at.get_mut(&mut body) = *byte;
            }
            let mut splitter = split::Splitter::default();
            let _ = (splitter.add_protobuf(&body), splitter.add_json(crate::wire::json::Reader::for_otlp(&body)));
            let ours = items(&body, format)
                .map(|items| items.into_iter().filter(|item| matches!(item, Item::Span(_) | Item::Refused(_))).count());
            let theirs = ExportTraceServiceRequest::decode(&*body);
            if let (Ok(theirs), Ok(ours), Format::Protobuf) = (theirs, ours, format) {
                let scopes = theirs.resource_spans.iter().flat_map(|group| &group.scope_spans);
                prop_assert_eq!(ours, scopes.map(|scope| scope.spans.len()).sum::<usize>());
            }
        }
    }
}

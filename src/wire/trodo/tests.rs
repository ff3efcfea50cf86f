use proptest::prelude::*;
use serde_json::{Value as Json, json};

use super::*;
use crate::model::SiteId;
use crate::model::Value;
use crate::testing::{any_json, assert_has, seeded, value};
use crate::wire::{product, whyops};

const NOW: Timestamp = Timestamp(1_767_528_000 * Timestamp::SECOND);

/// `sent` is added to a minimal runless span.
#[track_caller]
fn check(sent: Json, expected: Json) {
    let mut members = json!({"tool": "find", "distinct_id": "u"}).as_object().cloned().unwrap();
    members.extend(sent.as_object().cloned().unwrap());
    let actual = match span(Fields::new(value(&members.into()), "spans[3]").unwrap(), None, NOW) {
        Err(error) => json!({"refused": error.to_string()}),
        Ok(span) => json!({
            "id": span.facts.span_id,
            "name": span.facts.name,
            "kind": span.facts.kind,
            "agent": span.facts.agent_name,
            "status": span.facts.status,
            "start": span.facts.started_at,
            "ms": span.facts.duration_ms(),
            "tokens": span.facts.usage.input,
            "input": span.input,
            "user": span.facts.distinct_id, "attributes": Value::Map(span.attributes).to_serde(),
        }),
    };
    assert_has(&actual, &expected);
}

#[test]
fn defaults_are_filled_in() {
    check(
        json!({"duration_ms": 1500}),
        json!({
            "name": "tool.find",
            "kind": "tool",
            "agent": "MCP",
            "status": "ok",
            "start": "2026-01-04T11:59:58.500Z",
        }),
    );
    check(
        json!({"error": "boom", "clientLabel": "cursor", "mine": 1}),
        json!({"status": "error", "attributes": {"mcp_client_label": "cursor", "mine": 1}}),
    );
}

#[test]
fn what_people_type_is_accepted() {
    check(
        json!({"durationMs": " 12.5", "InputTokens": "7", "input": {"a": 1}, "distinct_id": 42}),
        json!({"ms": 12.5, "tokens": 7, "input": r#"{"a":1}"#, "user": "42"}),
    );
    for start in
        [json!("2026-01-04 10:00:00"), json!("2026-01-04T11:00:00+01:00"), json!(1_767_520_800), json!("1767520800000")]
    {
        check(json!({"startedAt": start, "duration_ms": 5}), json!({"start": "2026-01-04T10:00:00Z", "ms": 5.0}));
    }
}

#[test]
fn what_is_ambiguous_is_refused_by_item_and_field() {
    for (sent, message) in [
        (json!({"distinct_id": " "}), "spans[3].distinct_id is required for a span without a run_id"),
        (json!({"duration_ms": "1,234"}), "spans[3].duration_ms must be a plain number such as 1234.5, not `1,234`"),
        (json!({"input_tokens": "1.234"}), "spans[3].input_tokens must be a whole number from 0 to 1000000000000"),
        (json!({"distinctId": "other"}), "spans[3].distinct_id is given twice, with different values"),
        (json!({"status": "maybe"}), "spans[3].status must be ok, error or running, not `maybe`"),
        (json!({"started_at": "2026-01-04", "ended_at": "2026-01-03"}), "spans[3].ended_at is before started_at"),
        (
            json!({"ended_at": "01/02/2026"}),
            "spans[3].ended_at must be a time such as 2026-01-31T12:00:00Z, or epoch seconds or milliseconds, \
             not `01/02/2026`",
        ),
    ] {
        check(sent, json!({"refused": message}));
    }
}

#[test]
fn only_a_bridged_id_is_rewritten() {
    check(json!({"span_id": "00000000-0000-0000-2e51-5cd848ed93cb"}), json!({"id": "2e515cd848ed93cb"}));
    check(
        json!({"span_id": "00000000-0000-0000-0000-000000000001"}),
        json!({"id": "00000000-0000-0000-0000-000000000001"}),
    );
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn any_typed_body_is_decoded_or_refused_with_a_field(
        members in prop::collection::btree_map(
            "run|run_id|spans|feedback|user|started_at|ended_at|duration_ms|cost|status|rating|metadata|\
             content|timestamp|stepId|values|amount|user_property_ops",
            any_json(),
            0..5,
        ),
        event_type in prop::sample::select(whyops::EVENT_TYPES.map(|(name, _)| name).to_vec()),
    ) {
        let mut body = json!({
            "distinct_id": "u",
            "user_id": "u",
            "tool": "t",
            "key": "k",
            "traceId": "t",
            "agentName": "a",
            "eventType": event_type,
        });
        body.as_object_mut().unwrap().extend(members);
        let fields = || Fields::new(value(&body), "item").unwrap();
        let arrival = product::Arrival::new(SiteId::from_uuid(uuid::Uuid::nil()), NOW, "");
        let mut outcomes = vec![
            span(fields(), None, NOW).map(|span| vec![span.into()]),
            end(fields(), "r", NOW),
            feedback(fields(), "r", NOW),
            whyops::events(fields(), None, None, NOW)
                .map(|events| events.into_iter().flat_map(whyops::records).map(Into::into).collect()),
            product::shared_paths::track(fields(), &arrival),
            product::shared_paths::identify(fields()),
        ];
        outcomes.extend(product::trodo::PEOPLE_ACTIONS.map(|action| product::trodo::people(fields(), action)));
        outcomes.extend(batch_item(fields(), NOW).into_iter().flatten());
        for outcome in outcomes {
            match outcome {
                Err(problem) => prop_assert!(problem.field.starts_with("item")),
                Ok(items) => for item in items {
                    if let crate::wire::Item::Record(record) = item {
                        prop_assert!(record.facts.started_at <= record.facts.ended_at);
                        prop_assert!(record.facts.ended_at.storable().is_some());
                    }
                },
            }
        }
    }
}

use proptest::prelude::*;
use serde_json::{Value as Json, json};

use super::*;
use crate::model::{Event, Level, Timestamp};
use crate::testing::{any_json, seeded, value};
use crate::wire::{Decoded, Fields, Item};

const NOW: Timestamp = Timestamp(1_800_000_000 * Timestamp::SECOND);

fn arrival() -> Arrival {
    Arrival::new("shop".to_owned().try_into().unwrap(), NOW, "")
}

fn fields(body: &Json) -> Fields<'static> {
    Fields::new(value(body), "item").unwrap()
}

fn events(items: Decoded<'_>) -> Vec<Event> {
    items
        .unwrap()
        .into_iter()
        .filter_map(|item| if let Item::Event(event) = item { Some(*event) } else { None })
        .collect()
}

fn own_event(body: Json) -> Event {
    events(own::event(fields(&body), 0, &arrival())).pop().unwrap()
}

#[test]
fn revenue_is_dollars_or_unknown_and_a_refund_subtracts() {
    let cases = [
        (json!({"name": "upgrade", "revenue": "49.5"}), Some(Some(49.5))),
        (json!({"name": "upgrade", "properties": {"revenue": 5, "currency": "usd"}}), Some(Some(5.0))),
        (json!({"name": "upgrade", "revenue": 500, "currency": "JPY"}), Some(None)),
        (json!({"name": "upgrade", "revenue": 500, "currency": "JPY", "revenue_usd": 3.2}), Some(Some(3.2))),
        (json!({"name": "upgrade", "properties": {"revenue": "12,50"}}), Some(None)),
        (json!({"name": "upgrade", "revenue": 1e300}), Some(None)),
        (json!({"name": "purchase", "properties": {"amount_cents": 4900}}), Some(Some(49.0))),
        (json!({"name": "refund", "properties": {"value": 20}}), Some(Some(-20.0))),
        (json!({"name": "purchase", "properties": {"value": "gold", "amount_cents": 500}}), Some(Some(5.0))),
        (json!({"name": "refund", "revenue": -20}), Some(Some(-20.0))),
        (json!({"name": "slider_moved", "properties": {"value": 20}}), None),
    ];
    for (body, expected) in cases {
        let event = own_event(body.clone());
        assert_eq!(event.is_sale.then_some(event.revenue_usd), expected, "{body}");
    }
}

#[test]
fn a_page_is_a_path_without_its_query() {
    let cases = [
        ("https://shop.test", "/"),
        ("https://shop.test?next=/cart", "/"),
        ("https://shop.test/caf%C3%A9?token=1#top", "/café"),
        ("https://shop.test/#/orders?id=1", "/#/orders"),
        ("/#/access_token=abc&state=1", "/#/access_token"),
        ("/go?to=https://other.test/a", "/go"),
    ];
    for (url, expected) in cases {
        assert_eq!(own_event(json!({"name": "e", "url": url})).page, expected, "{url}");
    }
}

#[test]
fn addresses_and_keys_beside_an_event_are_not_kept_and_its_own_level_is_no_log_level() {
    let event = own_event(json!({
        "name": "level_up", "ip": "203.0.113.7", "context": {"ip": "203.0.113.7", "ship_addr": "Oslo"},
        "clientIp": "::1", "sessionData": {"site_id": "sl_client_0123"}, "properties": {"level": 7},
    }));
    assert_eq!(
        (&*event.properties, event.level),
        (r#"{"level":7,"context":{"ship_addr":"Oslo"},"sessionData":{}}"#, Level::Info)
    );
}

#[test]
fn a_wrong_clock_is_corrected_and_the_way_here_is_not() {
    let skew = |seconds_behind: i64| {
        own::skew(&value(&json!({"sent_at": NOW.plus(-seconds_behind * Timestamp::SECOND)})), NOW)
    };
    assert_eq!([0, 1, 3600, -2].map(skew), [0, 1, 3600, -2].map(|seconds| seconds * Timestamp::SECOND));
}

#[test]
fn a_webhook_s_type_gives_its_name_and_revenue() {
    let cases = [
        (json!({"type": "INITIAL_PURCHASE", "price": 9.99}), "subscription_started", Some(Some(9.99))),
        (json!({"type": "INITIAL_PURCHASE", "period_type": "TRIAL", "price": 0}), "trial_started", None),
        (json!({"type": "RENEWAL", "is_trial_conversion": true, "price": 5}), "trial_converted", Some(Some(5.0))),
        (json!({"type": "RENEWAL", "price": null, "currency": "EUR"}), "subscription_renewed", Some(None)),
        (json!({"type": "NON_RENEWING_PURCHASE", "price": 2, "currency": "EUR"}), "purchase", Some(Some(2.0))),
        (
            json!({"type": "CANCELLATION", "cancel_reason": "UNSUBSCRIBE", "price": 9.99}),
            "subscription_cancelled",
            None,
        ),
        (
            json!({"type": "CANCELLATION", "cancel_reason": "CUSTOMER_SUPPORT", "price": -5}),
            "subscription_cancelled",
            Some(Some(-5.0)),
        ),
        (json!({"type": "REFUND_REVERSED", "price": 5}), "refund_reversed", Some(Some(5.0))),
        (json!({"type": "NEXT_YEARS_TYPE", "price": 5}), "revenuecat_next_years_type", None),
    ];
    for (mut stated, name, revenue) in cases {
        (stated["id"], stated["app_user_id"]) = (json!("1"), json!("u"));
        let [event] = &events(revenuecat::webhook(fields(&json!({"event": stated})), &arrival()))[..] else { panic!() };
        assert_eq!((&*event.name, event.is_sale.then_some(event.revenue_usd)), (name, revenue));
    }
}

#[test]
fn a_transfer_gives_each_side_an_event_that_names_nobody_else() {
    let transfer = json!({"id": "1", "type": "TRANSFER", "transferred_from": ["ada"], "transferred_to": ["bob"]});
    let items = revenuecat::webhook(fields(&json!({"event": transfer})), &arrival());
    assert_eq!(items.as_ref().unwrap().len(), 2);
    let seen = Vec::from_iter(events(items).into_iter().map(|event| event.distinct_id + &event.properties));
    assert_eq!(seen, [r#"ada{"transferred":"from"}"#, r#"bob{"transferred":"to"}"#]);
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn any_body_is_decoded_or_refused_with_a_field(
        members in prop::collection::btree_map(
            "event|message|context|properties|event_data|visit|url|page|referrer|revenue|experiments|page_data|level",
            any_json(),
            0..4,
        ),
    ) {
        let mut body = json!({
            "event": "e", "event_name": "e", "message": "e", "level": "info", "user_id": "u", "install_uuid": "d",
            "context": {"user_id": "u"}, "workspace_id": "shop", "type": "RENEWAL", "id": "1",
        });
        body.as_object_mut().unwrap().extend(members);
        let decoders = [
            shared_paths::track, agent_analytics::event, arial::event, datalyr::from_browser, datalyr::from_server,
            millimetric::event, owlmetry::event, product_analyst::event, reflect::event, trodo::event,
        ];
        let mut outcomes = Vec::from_iter(decoders.map(|decode| decode(fields(&body), &arrival())));
        outcomes.push(own::event(fields(&body), 0, &arrival()));
        outcomes.push(revenuecat::webhook(fields(&json!({"event": body})), &arrival()));
        for outcome in outcomes {
            match outcome {
                Err(problem) => prop_assert!(problem.field.starts_with("item")),
                Ok(items) => prop_assert!(!items.is_empty()),
            }
        }
    }
}

//! Sales beside what runs cost.

use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, CALL_COST, SECOND, call};
use crate::harness::{Collector, assert_has};

fn webhook(id: &str, kind: &str, own: Json) -> Json {
    let mut event = json!({"id": id, "type": kind, "app_user_id": "ada", "environment": "PRODUCTION"});
    event.as_object_mut().unwrap().extend(own.as_object().unwrap().clone());
    json!({"api_version": "1.0", "event": event})
}

#[test]
fn sales_count_once_in_any_order_and_give_each_user_group_and_source_a_margin() {
    let collector = Collector::start();
    let site = collector.site();
    let keyed = site.with_key(&collector, json!({"key_type": "client"}));
    let visit = |user, query, time| {
        json!({
            "name": "page_view", "user_id": user, "time": time, "url": format!("https://a.test/?{query}"),
        })
    };
    let events = [
        visit("ada", "", "2026-03-03"),
        visit("ada", "utm_source=News&utm_medium=email", "2026-03-02"),
        visit("ada", "gclid=1&utm_campaign=spring", "2026-03-01"),
        visit("bob", "", "2026-03-01"),
        json!({"name": "$group", "user_id": "ada", "group_key": "company", "group_id": "acme", "time": "2026-03-01"}),
    ];
    site.put("/api/v1/events", json!({"events": events}));
    let run = |trace, user| call(trace, 1, 0).with(json!({"user.id": user})).during(spans::now(), SECOND);
    site.export(&[run(1, "ada"), run(2, "bob"), run(3, "bob")]);

    let anonymous = "$RCAnonymousID:1";
    let attributes = json!({"$ip": {"value": "203.0.113.5"}, "$email": {"value": "ada@example.com"}});
    let sales = [
        webhook("4", "CANCELLATION", json!({"cancel_reason": "CUSTOMER_SUPPORT", "price": -10})),
        webhook("3", "RENEWAL", json!({"price": 10, "original_transaction_id": "t", "aliases": [anonymous, "ada"]})),
        webhook(
            "2",
            "RENEWAL",
            json!({"price": 10, "original_transaction_id": "t", "subscriber_attributes": attributes}),
        ),
        webhook(
            "1",
            "INITIAL_PURCHASE",
            json!({"price": 5, "app_user_id": anonymous, "tax_percentage": 0.1, "commission_percentage": 0.3}),
        ),
        webhook("5", "RENEWAL", json!({"price": 1000, "environment": "SANDBOX"})),
        webhook("6", "RENEWAL", json!({"price": null})),
        webhook("7", "NOT_YET_INVENTED", json!({"price": 77})),
        webhook("8", "TEST", json!({"app_user_id": "nobody", "aliases": ["ada"]})),
    ];
    site.post("/webhooks/revenuecat", sales[1].clone()).assert_says(403, "need a client key");
    keyed.post("/webhooks/revenuecat", json!({"type": "RENEWAL"})).assert_says(400, "event is required");
    sales.iter().chain(&sales).for_each(|sale| _ = keyed.post("/webhooks/revenuecat", sale.clone()).json(200));
    // The browser's copy comes first, and anybody could have sent it.
    let order = json!({"name": "upgrade", "event_id": "order-1", "user_id": "ada", "revenue": 20});
    [&site, &keyed, &site].iter().for_each(|sender| sender.put("/api/v1/events", order.clone()));

    let totals =
        json!({"revenue_usd": 35.0, "unpriced_sales": 1, "cost_usd": CALL_COST, "margin_usd": 35.0 - CALL_COST});
    let ada = json!({
        "aliases": [anonymous],
        "first_touch": {"source": "google", "medium": "paid", "campaign": "spring"},
        "last_touch": {"source": "news", "medium": "email"},
        "totals": totals,
    });
    site.shows("/api/v1/users/ada", ada);
    site.shows("/api/v1/groups/company/acme", json!({"totals": totals}));
    assert_has(&site.get("/api/v1/groups"), json!({"groups": [totals]}));
    assert_has(&site.get("/api/v1/users?q=ada"), json!({"users": [totals]}));
    let by_source = site.rows("users | sum revenue_usd, sum cost_usd, sum margin_usd by source");
    assert_has(
        &by_source,
        json!([["google", 35, CALL_COST, 35.0 - CALL_COST], ["direct", 0, 2.0 * CALL_COST, -2.0 * CALL_COST]]),
    );
    assert_eq!(site.rows("users | where margin_usd < 0 | list distinct_id"), json!([["bob"]]));
    assert_eq!(site.rows("users | count by group.company | sort group.company"), json!([["acme", 1], [null, 1]]));
    assert_eq!(site.rows("* | sum revenue_usd by source | top 1"), json!([["google", 35]]));
    assert_eq!(site.rows("* | where environment != staging | sum revenue_usd"), json!([[35]]));
    assert_eq!(site.rows("* | where environment = sandbox | sum revenue_usd"), json!([[1000]]));
    assert_eq!(site.rows("subscription_started | sum event_properties.proceeds_usd"), json!([[3]]));
    assert_eq!(site.rows("revenuecat_not_yet_invented | count, sum revenue_usd"), json!([[1, 0]]));
    assert_eq!(collector.database().tables_holding("203.0.113.5"), [""; 0]);

    collector.forget(&site, anonymous);
    for needle in ["ada@example.com", anonymous] {
        assert_eq!(collector.database().tables_holding(needle), [""; 0]);
    }
    assert_eq!(site.rows("* | count, sum revenue_usd"), json!([[1, 0]]));
}

#[test]
fn a_buyer_s_revenue_follows_their_sign_in_and_no_stranger_s() {
    let collector = Collector::start();
    let site = collector.site();
    let keyed = site.with_key(&collector, json!({"key_type": "client"}));
    let (buyer, on_phone) = ("$RCAnonymousID:f", json!({"spanloom_device_id": {"value": "phone"}}));
    let sales = [
        webhook("1", "INITIAL_PURCHASE", json!({"price": 1, "app_user_id": buyer})),
        webhook("2", "RENEWAL", json!({"price": 2, "app_user_id": buyer, "subscriber_attributes": on_phone})),
        webhook("3", "RENEWAL", json!({"price": 40})),
    ];
    sales.into_iter().for_each(|sale| keyed.put("/webhooks/revenuecat", sale));
    for (name, amount) in [("purchase", 500), ("refund", 100)] {
        keyed.put("/api/v1/events", json!({"name": name, "event_id": "order-9", "user_id": "cy", "revenue": amount}));
    }
    for (device, user) in [("phone", "bob"), ("ada", "mallory"), ("cy", "mallory")] {
        site.put("/identify", json!({"device_id": device, "user_id": user}));
    }
    site.put("/api/sdk/people/delete_user", json!({"userId": "cy"}));
    collector.settle();
    let paid = site.rows("users | where revenue_usd > 0 | list distinct_id | sort revenue_usd");
    assert_eq!(paid, json!([["cy", 400], ["ada", 40], ["bob", 3]]));
    assert_eq!(collector.forget(&site, "bob")["events"], 2);
}

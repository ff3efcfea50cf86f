//! Several collectors without trace affinity, on one engine.

use reqwest::Method;
use serde_json::json;

use crate::harness::workload::everything_through;
use crate::harness::{Collector, Engine};

#[test]
fn two_collectors_give_the_same_runs_as_one() {
    let (_, expected) = everything_through(&[Collector::start()]);
    let database = Engine::shared().database();
    assert_eq!(everything_through(&[Collector::on(&database, &[]), Collector::on(&database, &[])]).1, expected);
}

#[test]
fn no_collector_refuses_a_credential_that_another_has_just_allowed() {
    let database = Engine::shared().database();
    let (managing, receiving) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    for _ in 0..3 {
        let site = managing.site_with(json!({"accept_site_id": false})).through(&receiving);
        let event = json!({"event_type": "seen", "user_id": "ada"});
        assert_eq!(site.post("/track", event.clone()).status, 401);
        managing.admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"accept_site_id": true})).json(200);
        site.put("/track", event);
    }
}

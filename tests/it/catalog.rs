//! What people define for a site, across collectors, outages and the site's deletion.

use std::path::PathBuf;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::{Collector, Engine, Site, each, eventually, files_holding};

fn define(collector: &Collector, site: &Site, key: &str) {
    let plan = json!({"key": key, "hypothesis": "Shorter is better", "targetMetric": "paid", "mde": 0.05});
    collector.admin(Method::POST, &format!("/v1/experiments?site_id={}", site.id), plan).json(201);
}

/// Asking for these costs no query.
fn flags(collector: &Collector, site: &Site) -> Json {
    each(&collector.call(&site.id, Method::GET, "/v1/flags", Json::Null).json(200)["experiments"], "key")
}

#[test]
fn a_definition_reaches_other_collectors_outlasts_an_outage_and_goes_with_its_site() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (one, mut other) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let (shop, blog) = (one.site_with(json!({"site_id": "shop"})), one.site());
    for (site, key) in [(&shop, "shops-first"), (&shop, "shops-second"), (&blog, "blogs")] {
        define(&one, site, key);
    }
    let expected = [json!(["shops-second", "shops-first"]), json!(["blogs"])];
    eventually(|| [&shop, &blog].map(|site| flags(&other, site)), |found| *found == expected);

    other.stop("TERM");
    engine.kill();
    other.restart();
    assert_eq!([&shop, &blog].map(|site| flags(&other, site)), expected);

    engine.restart();
    let delete = || one.admin(Method::DELETE, "/api/v1/sites/shop", Json::Null).status;
    eventually(delete, |status| *status == 200);
    assert_eq!(database.tables_holding("shops-first"), ["audit_log"]);
    eventually(|| files_holding(&other.data(), "shops-"), Vec::<PathBuf>::is_empty);
    let successor = one.site_with(json!({"site_id": "shop"}));
    assert_eq!([&successor, &blog].map(|site| flags(&one, site)), [json!([]), json!(["blogs"])]);
}

#[test]
fn a_definition_that_cannot_be_read_is_logged_and_costs_only_itself() {
    let collector = Collector::start();
    let site = collector.site();
    define(&collector, &site, "whole");
    collector.database().sql("INSERT INTO catalog SELECT * REPLACE ('torn' AS id, '{' AS body) FROM catalog");
    eventually(|| collector.log(), |log| log.contains(r#"the experiment "torn" of the site"#));
    assert_eq!(flags(&collector, &site), json!(["whole"]));
}

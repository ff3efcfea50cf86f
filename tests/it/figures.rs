//! One question has one answer, and no figure comes from a list that was cut.

use rand::prelude::*;
use regex::Regex;
use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, SECOND, START, call, span};
use crate::harness::{Collector, Reply, Site, assert_has, each};

fn failing(id: usize, message: &str) -> Json {
    json!({"span_id": id.to_string(), "kind": "tool", "name": "work", "status": "error", "error": message})
}

fn send_run(site: &Site, run_id: &str, spans: Vec<Json>) {
    site.put("/api/sdk/runs/ingest", json!({"run": {"run_id": run_id}, "spans": spans}));
}

#[test]
fn every_error_of_a_run_counts_in_the_group_that_tells_it_apart() {
    let collector = Collector::start();
    let site = collector.site();
    let order = |n| failing(n, &format!("Order {} was not found", 1000 + n));
    send_run(&site, "many", (0..60).map(order).chain((60..85).map(|n| failing(n, "SMTP is down"))).collect());
    let traceback =
        |line| format!("ValueError('no seat')Traceback (most recent call last):\n  File \"{line}.py\"\nValueError");
    let few = ["Upstream answered 401", "Upstream answered 503", &traceback("one"), &traceback("other")];
    send_run(&site, "few", few.iter().enumerate().map(|(n, message)| failing(n, message)).collect());
    site.put(
        "/api/sdk/spans/append",
        json!({"tool": "work", "distinct_id": "ada", "status": "error", "error": traceback("third")}),
    );

    let listed = site.shows("/api/v1/errors", json!({"total": 5}));
    let mut groups =
        Vec::from_iter(listed["errors"].as_array().unwrap().iter().map(|one| json!([one["pattern"], one["count"]])));
    groups[3..].sort_by_key(Json::to_string);
    let expected = json!([
        ["Order # was not found", 60],
        ["SMTP is down", 25],
        ["ValueError('no seat')", 3],
        ["Upstream answered 401", 1],
        ["Upstream answered 503", 1],
    ]);
    assert_eq!(json!(groups), expected);
    let diff = site.get("/api/v1/runs/many/diff/few");
    assert_has(diff["measures"].as_array().unwrap().last().unwrap(), json!({"name": "Errors", "a": 85.0, "b": 4.0}));
    assert_has(&site.get("/api/v1/errors?limit=2"), json!({"total": 5, "errors": [{}, {}]}));

    // So many that no two are alike.
    let word = |n: usize| String::from_iter(n.to_string().bytes().map(|digit| char::from(digit + 49)));
    send_run(&site, "wild", (0..300).map(|n| failing(n, &format!("No {}", word(n)))).collect());
    assert_eq!(site.rows("runs | where run_id = wild | sum error_count by error_place")[0][1], 180);
}

#[test]
fn what_a_user_costs_and_pays_stays_with_the_group_of_the_time() {
    let collector = Collector::start();
    let site = collector.site();
    let keyed = site.with_key(&collector, json!({"key_type": "client"}));
    let change = |action: &str, id: &str| {
        site.put(&format!("/api/sdk/groups/{action}"), json!({"userId": "ada", "groupKey": "company", "groupId": id}));
    };
    let spend = |user: &str, id: &str, cost: u32| {
        let spans = json!([{"model": "m", "cost_usd": cost}]);
        site.put("/api/sdk/runs/ingest", json!({"run": {"run_id": id, "distinct_id": user}, "spans": spans}));
    };
    let pay = |user: &str, amount: u32, currency: &str| {
        keyed.put("/api/v1/events", json!({"name": "paid", "user_id": user, "revenue": amount, "currency": currency}));
    };
    change("add_group", "old");
    spend("ada", "1", 100);
    change("remove_group", "old");
    change("add_group", "new");
    pay("ada", 30, "USD");
    spend("ada", "2", 1);
    keyed.put(
        "/api/sdk/groups/profile/set",
        json!({"groupKey": "company", "groupId": "old", "properties": {"city": "Oslo"}}),
    );

    let groups = [("new", 1, 29.0), ("old", 0, -100.0)];
    let listed = groups.map(|(id, members, margin)| json!({"group_id": id, "members": members, "margin_usd": margin}));
    site.shows("/api/v1/groups?sort=margin", json!({"groups": listed, "total": 2}));
    assert_eq!(site.rows("users | count, sum margin_usd by group.company"), json!([["new", 1, 29], ["old", 0, -100]]));
    assert_eq!(site.rows("users | where group.company = new | count, sum margin_usd"), json!([[1, 29]]));
    assert_eq!(site.rows("users | count, sum margin_usd"), json!([[1, -71]]));
    let ids = |query: &str| each(&site.get(&format!("/api/v1/groups?{query}"))["groups"], "group_id");
    let expected = [json!(["old"]), json!(["new"]), json!([]), json!(["old", "new"])];
    assert_eq!(["q=OSLO", "q=ne", "to=2020-01-01", "sort=cost&last=1h"].map(ids), expected);
    let first = site.get("/api/v1/groups?sort=margin&order=asc&limit=1");
    assert_eq!(
        ids(&format!("sort=margin&order=asc&cursor={}", first["next_cursor"].as_str().unwrap())),
        json!(["new"])
    );

    pay("bo", 500, "EUR");
    pay("bo", 1, "USD");
    spend("bo", "3", 10);
    site.shows("/api/v1/users/bo", json!({"totals": {"runs": 1, "unpriced_sales": 1, "margin_usd": null}}));
    assert_eq!(site.rows("users | where margin_usd < 0 | list distinct_id"), json!([["ada"]]));
}

fn overview<'c>(collector: &'c Collector, site: &Site) -> impl Fn(&str) -> String + use<'c> {
    let signed_in = Reply::of(collector.request(Method::POST, "/login").form(&[("key", &site.read_key)]));
    let cookie = signed_in.header("set-cookie").split(';').next().unwrap().to_owned();
    move |filter| Reply::of(collector.request(Method::GET, &format!("/?{filter}")).header("cookie", &cookie)).text()
}

#[test]
fn a_total_is_the_same_on_a_page_in_the_api_and_in_a_query_and_its_groups_add_up() {
    // A filter's name, its field in a query, its attribute and its values.
    const KEYS: [(&str, &str, &str, &[&str]); 6] = [
        ("model", "model", "", &["gpt-4o", "gpt-4o-mini", "claude-sonnet-4-5"]),
        ("agent_name", "agent", "gen_ai.agent.name", &["desk", "sales"]),
        ("distinct_id", "user", "user.id", &["ada", "bo", "cy"]),
        ("environment", "environment", "deployment.environment.name", &["production", "staging"]),
        ("prompt_version", "prompt_version", "gen_ai.prompt.version", &["v1", "v2"]),
        ("metadata.plan", "metadata.plan", "trodo.metadata.plan", &["free", "pro"]),
    ];
    let (collector, mut random) = (Collector::start(), StdRng::seed_from_u64(29));
    let (site, mut all) = (collector.site(), Vec::new());
    for trace in 1..=150 {
        let mut given =
            KEYS[1..].iter().map(|(_, _, key, values)| (*key, json!(values.choose(&mut random)))).collect::<Vec<_>>();
        given.retain(|_| random.random_bool(0.85));
        let start = *START - random.random_range(0..50_000) * SECOND;
        all.push(span(trace, 1, 0, "root").with(Json::from_iter(given)).during(start, SECOND));
        for id in 2..random.random_range(3..6) {
            let mut one = call(trace, id, 1).during(start + id, 1);
            one.attributes = spans::attributes(json!({
                "gen_ai.operation.name": "chat", "gen_ai.request.model": KEYS[0].3.choose(&mut random),
                "gen_ai.usage.input_tokens": random.random_range(1..90_000), "gen_ai.usage.output_tokens": 100,
            }));
            all.push(one);
        }
    }
    site.export(&all);
    site.shows("/api/v1/stats", json!({"totals": {"runs": 150, "spans": all.len()}}));

    let (page, headline) = (
        overview(&collector, &site),
        Regex::new(r#"class="headline"><a [^>]*>(?:<span[^>]*>)?(?:<span class="tilde">~</span>)?\$?([\d.,]+)"#)
            .unwrap(),
    );
    let number = |value: &Json| value.as_f64().unwrap();
    for _ in 0..8 {
        let keys = random.random_range(1..3);
        let chosen = Vec::from_iter(
            KEYS.sample(&mut random, keys)
                .collect::<Vec<_>>()
                .into_iter()
                .map(|key| (key, key.3.choose(&mut random).unwrap())),
        );
        let filter = Vec::from_iter(chosen.iter().map(|(key, value)| format!("{}={value}", key.0))).join("&");
        let runs = String::from_iter(chosen.iter().map(|(key, value)| format!(" | where {} = \"{value}\"", key.1)));
        let by = KEYS.choose(&mut random).unwrap().1;
        let stats = site.get(&format!("/api/v1/stats?{filter}&group_by={by}"));
        let totals = ["cost_usd", "input_tokens", "runs"].map(|name| number(&stats["totals"][name]));
        let is_near = |found: &[f64]| found.iter().zip(totals).all(|(one, other)| (one - other).abs() < 1e-6);
        let asked = |rest: &str| site.rows(&format!("runs{runs} | sum cost_usd, sum input_tokens, count{rest}"));
        assert!(
            totals[2] > 0.0 && is_near(&[0, 1, 2].map(|place| number(&asked("")[0][place]))),
            "{filter}: {totals:?}"
        );

        let sum = |rows: &Json, cell: &dyn Fn(&Json) -> &Json| {
            rows.as_array().unwrap().iter().map(|row| number(cell(row))).sum()
        };
        let (grouped, adding_up) = (asked(&format!(" by {by}")), if by == "model" { 2 } else { 3 });
        let of_query = [1, 2, 3].map(|place| sum(&grouped, &|row| &row[place]));
        let of_api = ["cost_usd", "input_tokens", "runs"].map(|name| sum(&stats["groups"], &|group| &group[name]));
        assert!(
            is_near(&of_query[..adding_up]) && is_near(&of_api[..adding_up]),
            "{filter} by {by}: {of_query:?} {of_api:?}"
        );

        let html = page(&filter);
        let shown = Vec::from_iter(
            headline.captures_iter(&html).map(|found| found[1].replace(',', "").parse::<f64>().unwrap()),
        );
        assert!((shown[0] - totals[0]).abs() <= 0.005 && shown[1] == totals[2], "{filter}: {shown:?} {totals:?}");
    }
    let compared = site.get("/api/v1/compare?by=model&a=gpt-4o-mini");
    let own = site.rows("runs | where model = gpt-4o-mini | sum cost_usd by model");
    assert_has(&compared["a"]["totals"], json!({"cost_usd": own[0][1]}));
}

#[test]
fn a_table_in_markdown_says_when_it_is_cut() {
    let collector = Collector::start();
    let site = collector.site();
    site.put("/api/v1/events", json!({"events": Vec::from_iter((0..101).map(|n| json!({"name": format!("e{n}")})))}));
    let is_cut = |query| site.query(query, "llm").text().ends_with("`limit` and `offset` reach them.\n");
    assert_eq!(["* | count by event_type", "* | count"].map(is_cut), [true, false]);
}

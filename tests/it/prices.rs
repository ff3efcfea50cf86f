//! Prices that change: a newer list, a site's own, and stored calls priced again.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, SECOND, START, call, span};
use crate::harness::{Collector, Site, assert_has, assert_refused, each, eventually, scratch};

/// Of `call`.
const PUBLISHED: f64 = 0.0035;

fn command(collector: &Collector, site: &Site, arguments: &[&str]) -> Json {
    serde_json::from_str(&collector.run(&[arguments, &["--json", "--site", &site.id]].concat()).unwrap()).unwrap()
}

#[test]
fn prices_are_added_and_removed_one_at_a_time() {
    let collector = Collector::start();
    let site = collector.site();
    let set = |arguments: &[&str]| command(&collector, &site, &[&["site", "set"], arguments].concat())["prices"].take();
    set(&["--price", "gpt*=1,2"]);
    set(&["--price", "acme/large 100%=3,4"]);
    let prices = set(&["--price", "gpt-4o=5,6", "--price", "GPT*=7,8"]);
    assert_eq!(each(&prices, "model"), json!(["gpt-4o", "GPT*", "acme/large 100%"]), "no price hides a narrower one");
    assert_eq!(each(&set(&["--remove-price", "acme/large 100%"]), "input_mtok"), json!([5.0, 7.0]));
    let absent = collector.run(&["site", "set", "--site", &site.id, "--remove-price", "gpt-5"]);
    assert!(absent.unwrap_err().contains("no price for"));
    assert_eq!(each(&set(&["--reset", "prices", "--price", "only=1,1"]), "model"), json!(["only"]));
    let path = format!("/api/v1/sites/{}/prices", site.id);
    collector.admin(Method::PUT, &path, json!({"model": "m", "input_mtok": -1})).assert_says(400, "rates from 0");
    assert_eq!(collector.call(&site.read_key, Method::PUT, &path, json!({"model": "m", "input_mtok": 1})).status, 403);
}

#[test]
fn a_newer_list_is_loaded_from_a_file_and_a_bad_one_stops_the_start() {
    let (folder, mut before) = (scratch(), Collector::start());
    let site = before.site();
    site.export(&[call(1, 1, 0)]);
    site.run_shows(1, json!({"cost_usd": PUBLISHED}));
    before.stop("TERM");

    let file = folder.path().join("prices.json");
    let model = json!({"id": "gpt-4o", "match": {"equals": "gpt-4o"}, "prices": {"input_mtok": 1, "output_mtok": 10}});
    let provider = json!({
        "id": "openai", "name": "OpenAI", "api_pattern": "x", "model_match": {"starts_with": "gpt"}, "models": [model],
    });
    std::fs::write(&file, format!("\u{feff}{}", json!([provider]))).unwrap();
    let new_year = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_767_225_600);
    std::fs::File::options().write(true).open(&file).unwrap().set_modified(new_year).unwrap();
    let collector = Collector::on(before.database(), &["--prices", file.to_str().unwrap()]);
    let site = site.through(&collector);
    site.export(&[call(2, 1, 0)]);
    site.run_shows(2, json!({"cost_usd": 0.002}));
    assert_eq!(site.get("/api/v1/diagnosis")["price_list_date"], "2026-01-01");
    assert_eq!(
        command(&collector, &site, &["reprice"]),
        json!({"checked": 2, "changed": 1, "unpriced": 0, "remapped": 0})
    );
    site.run_shows(1, json!({"cost_usd": 0.002}));

    for (content, cause) in [("[]", "names no model"), ("{\"gpt-4o\": 1}", "no price list"), ("[{", "at line 1")] {
        std::fs::write(&file, content).unwrap();
        assert_refused(&["--prices", file.to_str().unwrap()], &["--prices", cause]);
    }
    assert_refused(&["--prices", "absent.json"], &["absent.json cannot be read"]);
}

#[test]
fn repricing_changes_the_cost_of_stored_calls_and_nothing_else() {
    let collector = Collector::start();
    let (site, other) = (collector.site_with(json!({"redact_patterns": ["o3"]})), collector.site());
    let model = |name: &str| json!({"gen_ai.request.model": name});
    let root = span(1, 1, 0, "root").with(json!({"user.id": "ada"}));
    let calls = [
        root,
        call(1, 2, 1).with(json!({"gen_ai.input.messages": "Why?", "gen_ai.output.messages": "So."})),
        call(1, 3, 1).with(json!({"gen_ai.usage.cost": 1.0})),
        call(2, 1, 0).with(model("ours")),
        call(3, 1, 0).during(*START - 10 * 86_400 * SECOND, SECOND),
        call(4, 1, 0).with(model("o3")),
        call(5, 1, 0).with(model("gpt-5")).with(json!({"openai.response.service_tier": "flex"})),
    ];
    for site in [&site, &other] {
        site.protobuf("/v1/traces", spans::with_resource(&calls, json!({"trodo.metadata.plan": "pro"})))
            .send()
            .unwrap();
    }
    site.put("/api/sdk/spans/append", json!({"user_id": "bo", "model": "ours", "input_tokens": 1000}));
    collector.settle();
    // As the first release stored it.
    collector.database().sql("ALTER TABLE spans UPDATE service_tier = '' WHERE true SETTINGS mutations_sync = 1");
    let without_costs = |path: &str| {
        let costs = regex::Regex::new(r#""(cost_usd|unpriced_calls|approximate|approximate_calls)":[^,}]*"#).unwrap();
        costs.replace_all(&site.get(path).to_string(), "").into_owned()
    };
    let everything = || ["/api/v1/runs?last=30d", "/api/v1/spans?last=30d"].map(without_costs);
    let (before, accepted) = (everything(), collector.metric("spans_accepted_total"));

    command(&collector, &site, &["site", "set", "--price", "gpt-4o=1,10", "--price", "ours=2,0"]);
    assert_eq!(
        command(&collector, &site, &["reprice", "--last", "7d"]),
        json!({"checked": 5, "changed": 3, "unpriced": 0, "remapped": 1})
    );
    site.run_shows(1, json!({"cost_usd": 1.002, "input": "Why?"}));
    site.run_shows(2, json!({"cost_usd": 0.002, "unpriced_calls": 0}));
    site.run_shows(3, json!({"cost_usd": PUBLISHED}));
    site.shows("/api/v1/users/bo", json!({"totals": {"llm_calls": 1, "cost_usd": 0.002}}));
    other.run_shows(1, json!({"cost_usd": 1.0 + PUBLISHED}));
    assert_eq!((everything(), collector.metric("spans_accepted_total")), (before, accepted));

    command(&collector, &site, &["site", "set", "--reset", "prices"]);
    assert_eq!(
        command(&collector, &site, &["reprice"]),
        json!({"checked": 6, "changed": 3, "unpriced": 2, "remapped": 0})
    );
    site.run_shows(2, json!({"cost_usd": null, "unpriced_calls": 1}));
    assert_eq!(command(&collector, &site, &["reprice"])["changed"], 0);
    assert_eq!(collector.call(&site.read_key, Method::POST, "/api/v1/reprice", Json::Null).status, 403);
}

#[test]
fn repricing_that_is_cut_short_by_a_kill_leaves_runs_equal_to_their_calls_and_can_be_finished() {
    const CALLS: u64 = 7000;
    let mut collector = Collector::start();
    let site = collector.site();
    let calls: Vec<_> = (0..CALLS).map(|index| call(1 + index / 70, 1 + index, 0)).collect();
    calls.chunks(1000).for_each(|chunk| site.export(chunk));
    site.shows("/api/v1/stats", json!({"totals": {"llm_calls": CALLS}}));
    command(&collector, &site, &["site", "set", "--price", "gpt-4o=1000,0"]);

    let step = collector.admin(Method::POST, &format!("/api/v1/reprice?site_id={}", site.id), Json::Null).json(200);
    let done = step["changed"].as_u64().unwrap();
    assert!(step["total"] == CALLS && step["next_cursor"].is_string() && (1..CALLS).contains(&done), "{step}");
    collector.stop("KILL");
    collector.restart();
    let cost = || site.get("/api/v1/stats")["totals"]["cost_usd"].as_f64().unwrap();
    eventually(cost, |cost| (cost - done as f64 - (CALLS - done) as f64 * PUBLISHED).abs() < 1e-6);

    assert_eq!(
        command(&collector, &site, &["reprice"]),
        json!({"checked": CALLS, "changed": CALLS - done, "unpriced": 0, "remapped": 0})
    );
    eventually(cost, |cost| (cost - CALLS as f64).abs() < 1e-6);
    assert_has(&site.get("/api/v1/stats")["totals"], json!({"runs": 100, "spans": CALLS}));
}

/// In the publisher's current format, with as many other models as a real list has.
fn published(rates: &[(&str, f64)]) -> String {
    let others = Vec::from_iter((0..3000).map(|number| format!("other-{number}")));
    let all = rates.iter().copied().chain(others.iter().map(|name| (name.as_str(), 1.0)));
    let model = |(name, rate)| json!({"id": name, "match": {"equals": name}, "prices": {"input_mtok": rate}});
    let models = Vec::from_iter(all.map(model));
    let provider = json!({"id": "openai", "name": "OpenAI", "api_pattern": "x", "model_match": {"starts_with": "gpt"}, "models": models});
    json!({"units": {}, "providers": [provider]}).to_string()
}

#[test]
fn the_list_is_refreshed_kept_and_applied_to_the_calls_that_it_prices_otherwise() {
    let publisher = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/prices", publisher.local_addr().unwrap());
    let answer = |body: &str| {
        let mut stream = BufReader::new(publisher.accept().unwrap().0);
        let head = Vec::from_iter(stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()));
        write!(stream.get_mut(), "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{body}").unwrap();
        Vec::from_iter(head.iter().map(|line| line.split([':', ' ']).next().unwrap().to_owned()))
    };
    // It starts, and takes calls, while its request is unanswered.
    let mut collector = Collector::with(&["--refresh-prices", "true", "--prices-url", &url]);
    let site = collector.site();
    let of_model = |trace, model: &str| call(trace, 1, 0).with(json!({"gen_ai.request.model": model}));
    let stated = call(5, 1, 0).with(json!({"gen_ai.usage.cost": 9.0}));
    let models = ["gpt-4o", "gpt-brand-new", "gpt-4o-mini", "gpt-4.1"];
    site.export(&Vec::from_iter((1..).zip(models).map(|(trace, model)| of_model(trace, model)).chain([stated])));
    let costs = || Vec::from_iter((1..=5).map(|trace| site.run_shows(trace, json!({}))["cost_usd"].as_f64()));
    let before = costs();
    assert!(before[0] == Some(PUBLISHED) && before[1].is_none() && before[2].is_some(), "{before:?}");
    command(&collector, &site, &["site", "set", "--price", "gpt-4.1=500,0"]);

    assert_eq!(answer("<html>Sorry</html>"), ["GET", "accept", "user-agent", "host"]);
    answer(
        r#"{"providers": [{"id": "a", "name": "A", "api_pattern": "a", "models": [{"id": "a", "match": {"equals": "a"}}]}]}"#,
    );
    answer(&published(&[("gpt-4o", 1000.0), ("gpt-brand-new", 2000.0), ("gpt-4.1", 3000.0)]));
    eventually(costs, |costs| *costs == [Some(1.0), Some(2.0), before[2], before[3], Some(9.0)]);
    assert!(collector.log().contains("the price list was not refreshed"), "{}", collector.log());

    eventually(|| collector.data().join("prices.json").exists(), |is_kept| *is_kept);
    collector.stop("KILL");
    collector.restart();
    site.export(&[of_model(6, "gpt-brand-new")]);
    site.run_shows(6, json!({"cost_usd": 2.0}));
    publisher.set_nonblocking(true).unwrap();
    assert!(publisher.accept().is_err(), "the list was asked for again within a day");
}

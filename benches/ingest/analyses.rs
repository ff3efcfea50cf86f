//! Funnels and retention at a million events and at more. The people grow with the events; the days do not.

use std::time::Instant;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value as Json, json};

use crate::load::now_nanos;
use crate::processes::{ADMIN_KEY, Collector, Engine, Kind, SITE, client, until};
use crate::statistics::median;

const PEOPLE_PER_MILLION: usize = 50_000;
const EVENTS_EACH: usize = 20;
const PEOPLE_PER_REQUEST: usize = 250;
const DAY: i64 = 86_400;
const READS: usize = 5;
const NAMES: [&str; 8] =
    ["page_view", "page_view", "page_view", "page_view", "search", "search", "added_to_cart", "purchase"];
const QUERIES: [&str; 7] = [
    "funnel page_view -> signup -> added_to_cart -> purchase",
    "funnel signup -> run:support_chat -> purchase | by source",
    "retention signup | by week",
    "retention signup returning purchase | by week, source",
    "paths from signup",
    "active users",
    "users | sum margin_usd by source",
];

/// One in five signs up, at their third event, and has a run.
fn add_person(person: usize, random: &mut StdRng, events: &mut Vec<Json>, runs: &mut Vec<Json>) {
    let (device, user) = (format!("device-{:032x}", random.random::<u128>()), format!("user-{person}"));
    let mut time = (now_nanos() / 1_000_000_000) as i64 - random.random_range(20 * DAY..80 * DAY);
    let url = format!("https://shop.test/?utm_source=source-{}", random.random_range(0..12));
    for index in 0..EVENTS_EACH {
        let is_known = person.is_multiple_of(5) && index >= 2;
        let name = if is_known && index == 2 { "signup" } else { NAMES[random.random_range(0..NAMES.len())] };
        time += if index % 5 == 0 { random.random_range(0..4 * DAY) } else { random.random_range(1..120) };
        events.push(json!({
            "name": name, "time": time, "device_id": device, "user_id": is_known.then_some(&user), "page": "/tents",
            "session_id": format!("{person}-{}", index / 5), "visit": {"url": url}, "properties": {"plan": "pro"},
        }));
        let run = json!({"run_id": user, "agent_name": "support_chat", "distinct_id": user, "started_at": time});
        runs.extend((is_known && index == 4).then(|| json!({"run": run})));
    }
}

async fn filled(database: &'static str, millions: usize, engine: &Engine) -> Collector {
    let (collector, http) = (Collector::start_in(database, Kind::Spanloom, engine).await, client().build().unwrap());
    let (people, mut random) = (millions * PEOPLE_PER_MILLION, StdRng::seed_from_u64(1));
    for first in (0..people).step_by(PEOPLE_PER_REQUEST) {
        let (mut events, mut runs) = (Vec::new(), Vec::new());
        (first..first + PEOPLE_PER_REQUEST).for_each(|person| add_person(person, &mut random, &mut events, &mut runs));
        for (path, body) in [("/api/v1/events", json!({"events": events})), ("/api/sdk/batch", json!({"items": runs}))]
        {
            let request = http.post(format!("{}{path}", collector.http_url)).bearer_auth(SITE).json(&body);
            request.send().await.unwrap().error_for_status().unwrap();
        }
    }
    collector.until_stored(engine, 0).await;
    assert_eq!(engine.number(&format!("SELECT count() FROM {database}.events")).await, (people * EVENTS_EACH) as f64);
    collector
}

pub async fn run(engine: &Engine, millions: usize) {
    let collectors = [filled("few_events", 1, engine).await, filled("many_events", millions, engine).await];
    until("merges", async || engine.number("SELECT count() FROM system.merges").await == 0.0).await;
    println!("Analyses over all events, in ms; medians of {READS}\n");
    println!("| Query | 1 million | {millions} million | Ratio |\n|---|--:|--:|--:|");
    let http = client().build().unwrap();
    for text in QUERIES {
        let mut times = [Vec::new(), Vec::new()];
        for turn in 0..2 * READS {
            let request = http.post(format!("{}/query?site_id={SITE}", collectors[turn % 2].http_url));
            let started = Instant::now();
            let response = request.bearer_auth(ADMIN_KEY).json(&json!({"q": text})).send().await.unwrap();
            let (status, answer) = (response.status(), response.text().await.unwrap());
            assert!(status == 200 && answer.lines().count() > 3, "{text}: {answer}");
            times[turn % 2].push(started.elapsed().as_secs_f64() * 1e3);
        }
        let [small, large] = times.map(median);
        println!("| `{}` | {small:.0} | {large:.0} | {:.1} |", text.replace('|', "\\|"), large / small);
    }
}

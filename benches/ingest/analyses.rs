//! Funnels and retention at a million events and at more. The people grow with the events; the days do not.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value as Json, json};

use crate::load::now_nanos;
use crate::processes::{Collector, Engine, Kind, SITE, client};
use crate::timing::{in_turns, query};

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

pub async fn fill(collector: &Collector, millions: usize, engine: &Engine) {
    let http = client().build().unwrap();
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
    let counted = query(collector, "* | count").send().await.unwrap().text().await.unwrap();
    assert!(counted.replace(',', "").contains(&(people * EVENTS_EACH).to_string()), "{counted}");
}

pub async fn run(engine: &Engine, millions: usize) {
    let few = Collector::start_in("few_events", Kind::Spanloom, engine).await;
    let many = Collector::start_in("many_events", Kind::Spanloom, engine).await;
    fill(&few, 1, engine).await;
    fill(&many, millions, engine).await;
    engine.until_idle(&[&few, &many]).await;
    println!("Analyses over all events, in ms; medians of {READS}\n");
    println!("| Query | 1 million | {millions} million | Ratio |\n|---|--:|--:|--:|");
    for text in QUERIES {
        let timed = in_turns(engine, &[query(&few, text), query(&many, text)], READS).await;
        assert!(timed.iter().all(|timed| timed.answer.lines().count() > 3), "{text} found nothing");
        let [small, large] = [timed[0].millis, timed[1].millis];
        println!("| `{}` | {small:.0} | {large:.0} | {:.1} |", text.replace('|', "\\|"), large / small);
    }
}

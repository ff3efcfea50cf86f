//! A little of everything, sent through several collectors at once.

use serde_json::{Value as Json, json};

use super::spans::{self, Building, SECOND, START, call, span, tool};
use super::{Collector, Site};

pub const RUNS: u64 = 40;

/// Sends the same data, a piece to each of the collectors in turn, and returns all that can be read of it.
pub fn everything_through(collectors: &[Collector]) -> (Site, Vec<Json>) {
    let site = collectors[0].site_with(json!({"site_id": "shop"}));
    let sites: Vec<_> = collectors.iter().map(|collector| site.through(collector)).collect();
    sites[0].put("/identify", json!({"user_id": "user-0", "device_id": "user-1"}));
    let of_run = |trace: u64| {
        let root = span(trace, 1, 0, "root")
            .with(json!({"user.id": format!("user-{}", trace % 4), "session.id": "chat", "input.value": "question"}));
        [
            call(trace, 2, 1),
            tool(trace, 3, 1, "t"),
            call(trace, 4, 3),
            root.during(*START - trace * 7 * SECOND, 400 * SECOND),
        ]
    };
    let all: Vec<_> = (1..=RUNS).flat_map(of_run).collect();
    std::thread::scope(|scope| {
        for (turn, site) in sites.iter().cycle().take(2).enumerate() {
            let share: Vec<_> = all.iter().skip(turn).step_by(2).cloned().collect();
            scope.spawn(move || {
                share.chunks(4).for_each(|chunk| site.export(chunk));
                for index in 0..10 {
                    site.put("/api/sdk/people/increment", json!({"userId": "user-0", "key": "n", "amount": 1}));
                    site.put("/track", json!({"event_type": "seen", "user_id": "user-1", "insert_id": index}));
                }
            });
        }
    });
    site.shows("/api/v1/stats", json!({"totals": {"runs": RUNS, "spans": 4 * RUNS}}));
    site.shows(
        "/api/v1/users/user-1",
        json!({"distinct_id": "user-0", "properties": {"n": 20}, "totals": {"runs": RUNS / 2, "events": 10}}),
    );
    collectors.iter().for_each(Collector::settle);
    let reader = sites.last().unwrap();
    let run = format!("/api/v1/runs/{}", spans::trace_id(7));
    let mut answers =
        ["/api/v1/runs", "/api/v1/runs?sort=cost&q=QUESTION&limit=7", &run, &format!("{run}/spans"), "/api/v1/spans"]
            .map(|path| reader.get(path))
            .to_vec();
    answers.push(reader.query("runs | count, sum input_tokens by user", "json").json(200));
    answers.push(
        reader.get("/api/v1/stats?group_by=user")["groups"]
            .as_array()
            .unwrap()
            .iter()
            .map(|group| json!([group["key"], group["runs"], group["p50_ms"]]))
            .collect(),
    );
    reader.shows("/api/v1/conversations", json!({"conversations": [{"runs": RUNS}]}));
    reader.shows("/api/v1/users?q=user-1", json!({"users": [{"distinct_id": "user-0", "runs": RUNS / 2}]}));
    (site, answers)
}

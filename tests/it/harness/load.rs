//! Runs that keep coming while something fails, and their totals afterwards.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use serde_json::json;

use super::engine::Database;
use super::site::Site;
use super::spans::{self, CALL_COST, call, span, tool};
use super::wait::eventually;

const SENDERS: u64 = 3;
const MAX_RUNS_PER_SENDER: u64 = 20_000;

/// Senders that behave as exporters do: each request is sent until it is acknowledged, and never after.
pub struct Load {
    acknowledged_runs: AtomicU64,
    stop: AtomicBool,
    /// After each run.
    pause: Duration,
}

impl Load {
    fn send(&self, sites: &[Site], sender: u64) {
        for trace in (1..MAX_RUNS_PER_SENDER)
            .map(|run| sender * MAX_RUNS_PER_SENDER + run)
            .take_while(|_| !self.stop.load(SeqCst))
        {
            let halves = [[call(trace, 2, 1), tool(trace, 3, 1, "t")], [call(trace, 4, 3), span(trace, 1, 0, "root")]];
            for (half, site) in halves.into_iter().zip(sites.iter().cycle()) {
                let post = || {
                    site.protobuf("/v1/traces", spans::protobuf(&half))
                        .send()
                        .ok()
                        .map(|response| response.status().as_u16())
                };
                assert_eq!(eventually(post, |status| !matches!(status, None | Some(503))), Some(200));
            }
            self.acknowledged_runs.fetch_add(1, SeqCst);
            std::thread::sleep(self.pause);
        }
    }

    /// Returns once more has been acknowledged, which shows that the collector is taking writes.
    pub fn goes_on(&self) {
        let before = self.acknowledged_runs.load(SeqCst);
        eventually(|| self.acknowledged_runs.load(SeqCst), |now| *now >= before + 30);
    }

    /// Returns the number of runs.
    pub fn during(site: &Site, faults: impl FnOnce(&Self)) -> u64 {
        Self::across(std::slice::from_ref(site), Duration::ZERO, faults)
    }

    /// Each run's halves go to the same site through different collectors.
    pub fn across(sites: &[Site], pause: Duration, faults: impl FnOnce(&Self)) -> u64 {
        struct Stop<'l>(&'l Load);
        impl Drop for Stop<'_> {
            fn drop(&mut self) {
                self.0.stop.store(true, SeqCst);
            }
        }
        let load = &Self { acknowledged_runs: AtomicU64::new(0), stop: AtomicBool::new(false), pause };
        std::thread::scope(|scope| {
            let _stop = Stop(load);
            (0..SENDERS).for_each(|sender| _ = scope.spawn(move || load.send(sites, sender)));
            load.goes_on();
            faults(load);
        });
        load.acknowledged_runs.load(SeqCst)
    }
}

pub fn assert_exact(database: &Database, site: &Site, runs: u64) {
    let totals = json!({
        "runs": runs,
        "spans": 4 * runs,
        "llm_calls": 2 * runs,
        "tool_calls": runs,
        "input_tokens": 2000 * runs,
        "cost_usd": 2.0 * CALL_COST * runs as f64,
    });
    site.shows("/api/v1/stats", json!({"totals": totals}));
    assert_eq!(
        database.sql("SELECT count(), uniqExact(run_id, span_id), countIf(counted) FROM agent_spans"),
        json!([[4 * runs, 4 * runs, 2 * runs]])
    );
}

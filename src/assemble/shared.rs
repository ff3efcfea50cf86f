//! One call in two runs, such as an app's and its gateway's: whether reports are of one call, and which run counts it.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::call::Call;
use super::records::Records;
use crate::model::{SharedCall, Timestamp, kind};

/// An app, its gateway and that one's own. An id that more runs have is a placeholder.
pub const MAX_RUNS_OF_CALL: usize = 3;
/// A provider's ids are random, and longer and more varied than a local server's or a placeholder.
const UNIQUE_BYTES: usize = 20;
const UNIQUE_SIGNS: usize = 12;
/// By which two senders' clocks may differ, where only time and counts show their reports to be of one call.
const CLOCK_SLACK: i64 = 2 * Timestamp::SECOND;
/// A bill that differs from our price by a larger share is worth moving the call out of the app's run.
const COST_TOLERANCE: f64 = 0.01;

/// A span's word on a model call.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub run_id: String,
    /// The instrumentation and the service. One of these never reports a call twice.
    pub reporter: (String, String),
    pub tokens: (u64, u64),
    pub cost_usd: Option<f64>,
    /// Whether the cost is the sender's own figure.
    pub is_billed: bool,
    pub started_at: Timestamp,
    pub ended_at: Timestamp,
}

/// Given all reports with one response id, the run that counts the call, if they are of one call in several runs.
pub fn counting_run<'r>(response_id: &str, reports: &[&'r Report]) -> Option<&'r str> {
    let runs = BTreeSet::from_iter(reports.iter().map(|report| &report.run_id));
    let reporters = BTreeSet::from_iter(reports.iter().map(|report| &report.reporter));
    let is_unique = response_id.len() >= UNIQUE_BYTES && BTreeSet::from_iter(response_id.bytes()).len() >= UNIQUE_SIGNS;
    let counts_agree = reports.iter().all(|report| report.tokens == reports[0].tokens && report.tokens != (0, 0));
    let overlap =
        reports.iter().all(|one| reports.iter().all(|other| one.started_at <= other.ended_at.plus(CLOCK_SLACK)));
    let is_one_call = reporters.len() == reports.len() && (is_unique || counts_agree && overlap);
    let bill = reports.iter().filter(|report| report.is_billed).filter_map(|report| report.cost_usd).reduce(f64::max);
    // The report that took longest is the app's, whose run knows the user and the agent.
    let rank = |report: &&&'r Report| {
        let is_right = |cost: f64| bill.is_none_or(|bill| (cost - bill).abs() <= bill * COST_TOLERANCE);
        let nanos = report.ended_at.0.saturating_sub(report.started_at.0);
        (report.tokens != (0, 0), report.cost_usd.map(is_right), nanos, Reverse(&report.run_id))
    };
    let best = reports.iter().max_by_key(rank).filter(|_| is_one_call && (2..=MAX_RUNS_OF_CALL).contains(&runs.len()));
    best.map(|report| report.run_id.as_str())
}

/// Takes out the calls that another run counts, and returns all that are shared.
pub(super) fn set_apart(calls: &mut Vec<Call<'_, '_>>, records: &Records<'_, '_>) -> Vec<SharedCall> {
    let (marks, mut shared) = (&records.shared_calls, Vec::new());
    calls.retain(|call| {
        let Ok(place) = marks.binary_search_by(|mark| (*mark.part_id).cmp(call.response_id)) else { return true };
        let mark = marks[place];
        let is_counted_here = mark.kind != kind::COPY;
        let (span_id, other_run_id) = (call.span.span_id.to_string(), mark.call_id.to_string());
        shared.push(SharedCall { span_id, other_run_id, is_counted_here });
        is_counted_here
    });
    shared
}

#[cfg(test)]
mod tests {
    use super::*;

    const REAL: &str = "chatcmpl-B9MBs8CjcvOU2jLn4n570S5qMJKcT";

    /// Each report is a run, a reporter, input tokens and a duration.
    #[track_caller]
    fn check(id: &str, reports: &[(&str, &str, u64, i64)], expected: Option<&str>) {
        let report = |&(run, scope, input, nanos): &(&str, &str, u64, i64)| Report {
            run_id: run.into(),
            reporter: (scope.into(), String::new()),
            tokens: (input, 0),
            cost_usd: (input > 0).then_some(1.0),
            ended_at: Timestamp(nanos),
            ..Report::default()
        };
        let reports = Vec::from_iter(reports.iter().map(report));
        assert_eq!(counting_run(id, &Vec::from_iter(&reports)), expected);
        assert_eq!(counting_run(id, &Vec::from_iter(reports.iter().rev())), expected);
    }

    #[test]
    fn the_outer_report_that_knows_the_usage_counts() {
        check(REAL, &[("a", "app", 10, 9), ("g", "gateway", 12, 8)], Some("a"));
        check(REAL, &[("a", "app", 0, 9), ("g", "gateway", 12, 8)], Some("g"));
        check("7", &[("b", "app", 10, 9), ("a", "gateway", 10, 9)], Some("a"));
        check(REAL, &[("a", "app", 10, 9), ("a", "client", 10, 8), ("g", "gateway", 10, 7)], Some("a"));
    }

    fn pair(change_gateway: impl Fn(&mut Report)) -> [Report; 2] {
        let report = |name: &str, seconds| Report {
            run_id: name.into(),
            reporter: (name.into(), String::new()),
            tokens: (10, 1),
            cost_usd: Some(1.0),
            ended_at: Timestamp(seconds * Timestamp::SECOND),
            ..Report::default()
        };
        let mut gateway = report("gateway", 8);
        change_gateway(&mut gateway);
        [report("app", 9), gateway]
    }

    #[test]
    fn a_bill_that_differs_from_our_price_counts() {
        for (bill, expected) in [(1.005, "app"), (1.5, "gateway"), (0.5, "gateway")] {
            let reports = pair(|gateway| (gateway.cost_usd, gateway.is_billed) = (Some(bill), true));
            assert_eq!(counting_run(REAL, &reports.each_ref()), Some(expected));
        }
    }

    #[test]
    fn equal_counts_at_different_times_are_one_call_only_under_a_provider_s_id() {
        let later = |seconds| Timestamp(seconds * Timestamp::SECOND);
        let reports = pair(|gateway| (gateway.started_at, gateway.ended_at) = (later(60), later(68)));
        assert_eq!(counting_run("chatcmpl-123", &reports.each_ref()), None);
        assert_eq!(counting_run(REAL, &reports.each_ref()), Some("app"));
    }

    #[test]
    fn an_id_that_may_be_a_placeholder_merges_nothing() {
        check("chatcmpl-123", &[("a", "app", 10, 9), ("b", "other", 11, 8)], None);
        check("00000000-0000-0000-0000-000000000000", &[("a", "app", 10, 9), ("b", "other", 11, 8)], None);
        check("chatcmpl-123", &[("a", "app", 0, 9), ("b", "other", 0, 8)], None);
        check(REAL, &[("a", "app", 10, 9), ("b", "app", 10, 8)], None);
        check(REAL, &[("a", "1", 10, 9), ("b", "2", 10, 8), ("c", "3", 10, 8), ("d", "4", 10, 8)], None);
        check(REAL, &[("a", "app", 10, 9), ("a", "gateway", 10, 8)], None);
    }
}

//! One call in two runs, such as an app's and its gateway's: whether reports are of one call, and which run counts it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::call::Call;
use super::records::Records;
use crate::model::{SharedCall, Timestamp, kind};

/// An app, its gateway and that one's own.
const MAX_RUNS_OF_CALL: usize = 3;
/// A cache gives one response to many calls.
pub const MAX_RUNS_OF_RESPONSE: usize = 32;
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

fn is_unique(response_id: &str) -> bool {
    response_id.len() >= UNIQUE_BYTES && BTreeSet::from_iter(response_id.bytes()).len() >= UNIQUE_SIGNS
}

/// An id that more runs have is a placeholder.
pub fn max_runs(response_id: &str) -> usize {
    if is_unique(response_id) { MAX_RUNS_OF_RESPONSE } else { MAX_RUNS_OF_CALL }
}

fn overlap(one: &Report, other: &Report) -> bool {
    one.started_at <= other.ended_at.plus(CLOCK_SLACK) && other.started_at <= one.ended_at.plus(CLOCK_SLACK)
}

/// A run's part in a call that another run reports too.
#[derive(Debug, PartialEq)]
pub struct Sharing<'r> {
    pub other_run_id: &'r str,
    /// Whether other runs count all its calls with this response id.
    pub is_copy: bool,
}

/// Given all reports with one response id, the runs that share a call.
pub fn sharing_runs<'r>(response_id: &str, reports: &[&'r Report]) -> BTreeMap<&'r str, Sharing<'r>> {
    let (mut shared, mut counting) = (BTreeMap::new(), BTreeSet::new());
    for call in calls(response_id, reports) {
        let runs = BTreeSet::from_iter(call.iter().map(|report| report.run_id.as_str()));
        let Some(best) = counting_run(response_id, &call) else {
            counting.extend(runs);
            continue;
        };
        counting.insert(best);
        for other in runs.into_iter().filter(|run| *run != best) {
            shared.entry(best).or_insert(other);
            shared.entry(other).or_insert(best);
        }
    }
    let sharing = |(run, other_run_id)| (run, Sharing { other_run_id, is_copy: !counting.contains(run) });
    shared.into_iter().map(sharing).collect()
}

/// The reports that may be of one call. Where a reporter has the id twice, their times tell which belong together.
fn calls<'r>(response_id: &str, reports: &[&'r Report]) -> Vec<Vec<&'r Report>> {
    let mut reports = reports.to_vec();
    reports.sort_by_key(|report| (report.started_at, &report.run_id));
    if BTreeSet::from_iter(reports.iter().map(|report| &report.reporter)).len() == reports.len() {
        return vec![reports];
    }
    let runs = BTreeSet::from_iter(reports.iter().map(|report| &report.run_id));
    if !is_unique(response_id) || runs.len() > MAX_RUNS_OF_RESPONSE {
        return Vec::new();
    }
    let mut calls = Vec::<Vec<&Report>>::new();
    for report in reports {
        let fits = |other: &&Report| other.reporter != report.reporter && overlap(other, report);
        match calls.iter_mut().find(|call| call.iter().all(fits)) {
            Some(call) => call.push(report),
            None => calls.push(vec![report]),
        }
    }
    calls
}

/// The run that counts the call, if the reports are of one call in several runs.
fn counting_run<'r>(response_id: &str, reports: &[&'r Report]) -> Option<&'r str> {
    let runs = BTreeSet::from_iter(reports.iter().map(|report| &report.run_id));
    let counts_agree = reports.iter().all(|report| report.tokens == reports[0].tokens && report.tokens != (0, 0));
    let all_overlap = reports.iter().all(|one| reports.iter().all(|other| overlap(one, other)));
    let is_one_call = is_unique(response_id) || counts_agree && all_overlap;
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
        for reports in [Vec::from_iter(&reports), Vec::from_iter(reports.iter().rev())] {
            let counting = sharing_runs(id, &reports).into_iter().filter(|(_, sharing)| !sharing.is_copy);
            assert_eq!(Vec::from_iter(counting.map(|(run, _)| run)), Vec::from_iter(expected));
        }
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
    fn a_cached_response_is_matched_once_for_each_time_that_it_was_given() {
        let report = |(run, reporter, from, to): (&str, &str, i64, i64)| Report {
            run_id: run.into(),
            reporter: (reporter.into(), String::new()),
            started_at: Timestamp(from * Timestamp::SECOND),
            ended_at: Timestamp(to * Timestamp::SECOND),
            ..Report::default()
        };
        let reports = [
            ("a", "app", 0, 9),
            ("g", "gateway", 1, 8),
            ("b", "app", 10, 13),
            ("h", "gateway", 11, 12),
            ("b", "app", 20, 23),
            ("i", "gateway", 21, 22),
            ("j", "gateway", 60, 61),
        ]
        .map(report);
        let found = sharing_runs(REAL, &reports.each_ref()).into_iter();
        assert_eq!(
            Vec::from_iter(found.map(|(run, sharing)| (run, sharing.other_run_id, sharing.is_copy))),
            [("a", "g", false), ("b", "h", false), ("g", "a", true), ("h", "b", true), ("i", "b", true)]
        );
        assert!(sharing_runs("chatcmpl-123", &reports.each_ref()).is_empty());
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

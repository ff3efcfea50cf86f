//! No run stalls or swamps the assembly of others.

use serde_json::json;

use crate::harness::spans::{self, Building, SECOND, call, span};
use crate::harness::{Collector, Reply, assert_has, eventually};

const YEAR: u64 = 365 * 86_400 * SECOND;

#[test]
fn runs_whose_spans_start_in_110_different_years_exist_once() {
    let collector = Collector::start();
    let site = collector.site();
    let in_year = |trace, year| call(trace, year, 0).during(year * YEAR, SECOND);
    let send = |sent: Vec<_>| Reply::of(site.protobuf("/v1/traces", spans::protobuf(&sent))).assert_says(200, "2000");
    send((1..=110).map(|year| in_year(1, year)).collect());
    send((1..=110).map(|year| in_year(1000 + year, year)).collect());
    send((2..=110).map(|year| in_year(2, year)).collect());
    site.run_shows(2, json!({"span_count": 109}));
    send(vec![in_year(2, 1), call(3, 1, 0)]);
    site.shows("/api/v1/stats?from=1970-01-01&to=2099-01-01", json!({"totals": {"runs": 113, "spans": 331}}));
    collector.settle();
    assert_eq!(collector.metric("assembly_set_aside"), 0.0);
}

#[test]
fn a_run_that_keeps_failing_is_set_aside_and_counted_while_the_rest_goes_on() {
    let mut collector = Collector::start();
    let (site, other) = (collector.site(), collector.site());
    collector.database().sql("ALTER TABLE runs ADD CONSTRAINT picky CHECK agent_name != 'odd'");
    let mut sent: Vec<_> = (1..=300).map(|trace| call(trace, 1, 0)).collect();
    sent.push(span(301, 1, 0, "odd"));
    site.export(&sent);
    other.export(&[call(1, 1, 0)]);
    let gauges = || (collector.metric("assembly_set_aside"), collector.metric("assembly_pending"));
    eventually(gauges, |gauges| *gauges == (1.0, 0.0));
    site.export(&[call(302, 1, 0)]);
    assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": 301}}));
    assert_has(&other.get("/api/v1/stats"), json!({"totals": {"runs": 1}}));
    assert!(collector.log().contains("set aside") && collector.log().contains("picky"));

    // It is not forgotten, even by a restart.
    collector.stop("TERM");
    collector.database().sql("ALTER TABLE runs DROP CONSTRAINT picky");
    collector.restart();
    site.run_shows(301, json!({"agent_name": "odd"}));
    collector.settle();
}

#[test]
fn a_large_resource_is_not_held_once_for_each_span() {
    const BUDGET_MIB: usize = 384;
    let collector = Collector::with(&["--memory-budget-mib", &BUDGET_MIB.to_string()]);
    let site = collector.site();
    site.export(&[call(1, 1, 0)]);
    collector.flush();
    let at_rest = collector.memory_mib("VmRSS:");
    let blob = "x".repeat(200_000);
    let sent: Vec<_> = (1..=2700).map(|id| call(2, id, 0)).collect();
    let body = spans::with_resource(&sent, json!({"trodo.metadata.blob": blob}));
    Reply::of(site.protobuf("/v1/traces", body)).assert_says(200, "");
    site.run_shows(2, json!({"span_count": 2700, "metadata": {"blob": blob}}));
    collector.settle();
    assert!(collector.metric("assembly_records_read_total") >= 2700.0);
    let peak = collector.memory_mib("VmHWM:");
    assert!(peak <= at_rest + BUDGET_MIB / 4, "{peak} MiB at the peak, {at_rest} at rest");
}

#[test]
fn a_run_too_large_for_the_budget_waits_for_a_larger_one() {
    // The idle one shows what a start takes, with the prices that it prepares in the background.
    let [mut small, idle] = [(); 2].map(|()| Collector::with(&["--memory-budget-mib", "16"]));
    idle.site().export(&[call(3, 1, 0)]);
    let site = small.site();
    let step = |id| call(1, id, 0).with(json!({"trodo.metadata.note": format!("{id}{}", "x".repeat(500_000))}));
    let post = |id| Reply::of(site.protobuf("/v1/traces", spans::protobuf(&[step(id)]))).status;
    (1..=120).for_each(|id| assert_eq!(eventually(|| post(id), |status| *status != 503), 200));
    site.export(&[call(2, 1, 0)]);
    site.run_shows(2, json!({"span_count": 1}));
    // From here on only assembly takes memory.
    small.stop("TERM");
    // Or the peak would depend on how many threads happen to keep the pages of an earlier attempt.
    small.environment.push(("MIMALLOC_PURGE_DELAY".into(), "0".into()));
    small.restart();
    eventually(|| small.metric("assembly_set_aside"), |count| *count == 1.0);
    assert!(small.log().contains("--memory-budget-mib"));
    let [peak, of_start] = [&small, &idle].map(|collector| collector.memory_mib("VmHWM:"));
    assert!(peak < of_start + 30, "{peak} MiB at the peak, {of_start} for a start; the run has 60");
    site.shows("/api/v1/users", json!({"warnings": [{"code": "set_aside"}, {"code": "stale_prices"}]}));

    let _large = Collector::on(small.database(), &[]);
    site.run_shows(1, json!({"span_count": 120}));
}

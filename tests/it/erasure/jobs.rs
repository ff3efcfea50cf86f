//! An erasure happens if and only if it was accepted, whatever becomes of the collector or of other sites.

use reqwest::Method;
use serde_json::{Value as Json, json};

use super::{forget, named, rewrite, send_and_leave};
use crate::harness::spans::{self, Building, SECOND, call, span};
use crate::harness::{Collector, Engine, Gate, Hold, Site, eventually};

const ERASURE_ENTRIES: &str = "SELECT count() FROM audit_log FINAL WHERE resource_type = 'erasure'";

fn path_of(site: &Site) -> String {
    format!("/api/v1/sites/{}", site.id)
}

#[test]
fn a_deletion_that_is_refused_erases_nothing() {
    let collector = Collector::start();
    let (team, other) = (collector.team("Doomed"), collector.team("Other"));
    collector.person(&other, "ada@example.org", "owner");
    let owner = collector.person(&team, "ada@example.org", "owner");
    let site = collector.site_with(json!({"team_id": team}));
    site.export(&[span(1, 1, 0, "its-root")]);
    // A change counts even where it is invalid.
    let change =
        || collector.call(&owner.token, Method::PATCH, &path_of(&site), json!({"retention_days": "no"})).status;
    assert!(std::iter::repeat_with(change).take(400).any(|status| status == 429));
    // The allowance grows by one every 12 seconds. Just after that, it cannot grow between a refusal and a deletion.
    eventually(change, |status| *status != 429);
    for path in [path_of(&site), format!("/v1/teams/{team}")] {
        while change() != 429 {}
        collector.call(&owner.token, Method::DELETE, &path, Json::Null).assert_says(429, "changes an hour");
    }
    collector.settle();
    assert_eq!(collector.database().sql("SELECT count() FROM tombstones"), json!([[0]]));
    site.run_shows(1, json!({"span_count": 1}));
}

#[test]
fn a_deletion_that_a_kill_cut_short_is_finished_days_later_and_its_id_shows_nothing_old() {
    let gate = Gate::before(&Engine::shared().database());
    let mut collector = Collector::on(&gate.database, &[]);
    let (site, database) = (collector.site(), collector.database().clone());
    site.export(&[span(1, 1, 0, "its-root")]);
    collector.settle();
    gate.hold(Hold::Request, "ALTER TABLE runs DELETE", || {
        send_and_leave(&collector, Method::DELETE, &path_of(&site), Json::Null)
    });
    let reuse = json!({"name": "again", "site_id": site.id});
    collector.admin(Method::POST, "/api/v1/sites", reuse).assert_says(409, "still being erased");
    collector.stop("KILL");
    gate.cut();

    let days = 3 * 86_400 * SECOND;
    let earlier = [
        (
            "jobs",
            format!(
                "subject - {days} AS subject, opened_at - INTERVAL 3 DAY AS opened_at, version - {days} AS version"
            ),
        ),
        ("tombstones", format!("erased_at - {days} AS erased_at")),
        ("erasure_log", format!("erased_at - {days} AS erased_at, changed_at - {days} AS changed_at")),
    ];
    earlier.iter().for_each(|(table, columns)| rewrite(&database, table, columns));
    collector.restart();
    collector.settle();
    assert_eq!(database.tables_holding("its-root"), [""; 0]);
    assert_eq!(collector.site_with(json!({"site_id": site.id})).get("/api/v1/runs")["runs"], json!([]));
}

#[test]
fn a_kill_at_any_step_leaves_an_audit_entry_and_an_erasure_or_neither() {
    let gate = Gate::before(&Engine::shared().database());
    let mut collector = Collector::on(&gate.database, &[]);
    let (site, database) = (collector.site(), collector.database().clone());
    let steps = [
        ("INSERT INTO jobs", Hold::Request),
        ("INSERT INTO jobs", Hold::Answer),
        ("INSERT INTO audit_log", Hold::Answer),
        ("INSERT INTO tombstones", Hold::Answer),
        ("INSERT INTO erasure_log", Hold::Answer),
        ("ALTER TABLE spans DELETE", Hold::Answer),
        ("ALTER TABLE changes DELETE", Hold::Answer),
        ("ALTER TABLE profiles DELETE", Hold::Request),
    ];
    for (accepted, (step, hold)) in (0..).zip(steps) {
        let user = format!("user-{accepted}");
        let (own, shared) = (2 * accepted + 1, 2 * accepted + 2);
        site.export(&[named(own, 1, 0, &user), named(shared, 1, 0, "bob"), span(shared, 3, 2, &user)]);
        site.export(&[named(shared, 2, 1, &format!("{user}-phone"))]);
        site.put("/identify", json!({"user_id": user, "device_id": format!("{user}-phone")}));
        collector.settle();
        let body = json!({"site_id": site.id, "user_id": user});
        gate.hold(hold, step, || send_and_leave(&collector, Method::POST, "/v1/forget", body));
        collector.stop("KILL");
        gate.cut();
        collector.restart();
        collector.settle();
        assert_eq!(database.sql(ERASURE_ENTRIES), json!([[accepted]]), "{step}");
        assert_eq!(database.tables_holding(&user).is_empty(), accepted > 0, "{step}");
        let spans = site.get(&format!("/api/v1/runs/{}", spans::run_id(shared)))["span_count"].clone();
        assert_eq!(spans, if accepted > 0 { 1 } else { 3 }, "{step}");
    }
}

#[test]
fn an_erasure_that_inserts_hold_up_completes_by_itself() {
    let collector = Collector::start();
    let (site, database) = (collector.site(), collector.database());
    site.export(&[span(1, 2, 1, "her-step")]);
    collector.flush();
    database.sql("ALTER TABLE spans ADD COLUMN trap UInt8 DEFAULT throwIf(distinct_id != '')");
    site.export(&[named(1, 1, 0, "ada-id")]);
    forget(&collector, &site, json!({"user_id": "ada-id"})).assert_says(503, "completes by itself");
    assert_eq!(database.sql(ERASURE_ENTRIES), json!([[1]]));
    database.sql("ALTER TABLE spans DROP COLUMN trap");
    collector.settle();
    assert_eq!(["her-step", "ada-id"].map(|text| database.tables_holding(text)).concat(), [""; 0]);
    assert_eq!(database.sql(ERASURE_ENTRIES), json!([[1]]));
}

#[test]
fn one_site_s_failing_or_hanging_job_holds_up_no_other_site_s() {
    let gate = Gate::before(&Engine::shared().database());
    let collector = Collector::on(&gate.database, &[]);
    let database = collector.database();
    let (failing, hanging, healthy) = (collector.site(), collector.site(), collector.site());
    for site in [&hanging, &healthy] {
        site.export(&[call(1, 1, 0).during(spans::now() - 10 * 86_400 * SECOND, 1), named(2, 1, 0, "ada")]);
    }
    collector.settle();
    let unreadable = format!("SELECT rand64(), '{}', 'erase', number, 'no JSON' FROM numbers(10)", failing.id);
    database.sql(&format!("INSERT INTO jobs (number, site_id, kind, subject, payload) {unreadable}"));
    eventually(|| collector.metric("job_failures_total{kind=\"erase\"}"), |failures| *failures > 0.0);
    let keep_a_week = |site| _ = collector.admin(Method::PATCH, &path_of(site), json!({"retention_days": 7})).json(200);
    gate.hold(Hold::Request, "ALTER TABLE runs DELETE", || keep_a_week(&hanging));

    keep_a_week(&healthy);
    collector.forget(&healthy, "ada");
    let spans_of = |site: &Site| database.sql(&format!("SELECT count() FROM spans WHERE site_id = '{}'", site.id));
    eventually(|| spans_of(&healthy), |count| *count == json!([[0]]));
    assert_eq!(spans_of(&hanging), json!([[2]]));
    gate.release();
    eventually(|| spans_of(&hanging), |count| *count == json!([[1]]));
    eventually(|| collector.metric("jobs_pending{kind=\"erase\"}"), |open| *open == 10.0);
}

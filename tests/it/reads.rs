//! Reads stay exact where they take a short cut, and read only what they need.

use serde_json::json;

use crate::harness::spans::{self, SECOND};
use crate::harness::{Collector, Database, Engine, Gate, History, Hold, Site, assert_has, eventually};

const ROWS: u64 = 200_000;

/// One a second from the hour of `start` on, and four to a conversation.
fn store_runs(database: &Database, site: &Site, start: u64, count: u64) {
    database.sql(&format!(
        "INSERT INTO runs (site_id, minute, run_hash, run_id, conversation_id, is_ai, started_at, ended_at, received_at)
         SELECT '{}', intDiv({} + number AS at, 60), number, toString(number), toString(intDiv(number, 4)), true,
             at, at + 1, now()
         FROM numbers({count})",
        site.id,
        start / 3600 * 3600
    ));
}

fn wait_for_sums(collector: &Collector, runs: u64) {
    eventually(
        || collector.database().sql("SELECT sum(run_count) FROM run_totals FINAL"),
        |summed| summed[0][0] == runs,
    );
    collector.settle();
}

#[test]
fn a_history_gives_the_same_answers_as_a_plain_model_of_it() {
    let database = Engine::shared().database();
    let collectors = [(); 2].map(|()| Collector::on(&database, &[]));
    History::check(&collectors, 1, || collectors[0].settle());
}

#[test]
fn a_read_takes_only_its_own_hours_days_names_or_conversation() {
    let engine = Engine::start();
    let collector = Collector::on(&engine.database(), &[]);
    let (site, database) = (collector.site(), collector.database());
    let (id, start) = (&site.id, (spans::now() / SECOND / 86_400 - 101) * 86_400);
    store_runs(database, &site, start, ROWS);
    database.sql(&format!(
        "INSERT INTO product_events (site_id, event_id, distinct_id, name, time, received_at)
         SELECT '{id}', toString(number), 'ada', concat('name', toString(number % 4)),
             {start} + if(number % 2, intDiv(number, 2000), 0) * 86400, now()
         FROM numbers({ROWS})"
    ));
    wait_for_sums(&collector, ROWS);

    let reads_under = |share: u64, read: &dyn Fn()| {
        let rows = database.rows_read_by(read);
        assert!(rows < ROWS / share, "{rows} rows are more than one in {share}");
    };
    let shows = |path: &str, expected| assert_has(&site.get(path), expected);
    reads_under(20, &|| shows("/api/v1/stats?last=200d", json!({"totals": {"runs": ROWS, "p50_ms": 1000.0}})));
    reads_under(20, &|| shows("/api/v1/run-counts?last=200d", json!({"agent_runs": ROWS})));
    reads_under(4, &|| shows("/api/v1/runs?conversation_id=777", json!({"runs": [{}, {}, {}, {}]})));
    let [from, to] = [50, 57].map(|days| jiff::Timestamp::from_second((start + days * 86_400) as i64).unwrap());
    reads_under(10, &|| assert_eq!(site.rows(&format!("* | from {from} to {to} | count")), json!([[7000]])));
    reads_under(3, &|| {
        assert_eq!(
            site.rows(&format!("name2 | to {} | count", jiff::Timestamp::from_second(start as i64 + 9).unwrap())),
            json!([[50_000]])
        )
    });
}

#[test]
fn totals_are_whole_even_if_an_hour_s_sum_goes_while_they_are_read() {
    let database = Engine::shared().database();
    let gate = Gate::before(&database);
    let collector = Collector::on(&gate.database, &[]);
    let site = collector.site();
    store_runs(&database, &site, spans::now() / SECOND - 2 * 86_400, 60_000);
    wait_for_sums(&collector, 60_000);
    std::thread::scope(|scope| {
        let mut reading = None;
        gate.hold(Hold::Request, "ARRAY JOIN is_ai", || reading = Some(scope.spawn(|| site.get("/api/v1/stats"))));
        database.sql("TRUNCATE TABLE run_totals");
        gate.release();
        assert_has(&reading.unwrap().join().unwrap(), json!({"totals": {"runs": 60_000}}));
    });
}

#[test]
fn a_copy_that_lost_hides_nothing_once_its_user_is_erased() {
    let collector = Collector::start();
    let site = collector.site();
    let send = |user: &str, days_ago: u64| {
        let time = *spans::START / SECOND - days_ago * 86_400;
        site.put(
            "/api/v1/events",
            json!({"events": [{"event_id": "x", "name": "seen", "user_id": user, "time": time}]}),
        );
        assert_eq!(site.rows("seen | count by user"), json!([[user, 1]]));
    };
    send("ada", 1);
    send("ada", 2);
    collector.forget(&site, "ada");
    let rows = "SELECT (SELECT count() FROM product_events) + (SELECT count() FROM event_copies)";
    assert_eq!(collector.database().sql(rows), json!([[0]]));
    send("bob", 2);
}

#[test]
fn an_event_is_on_one_page_even_at_the_last_time_that_can_be_stored() {
    let collector = Collector::start();
    let site = collector.site();
    collector.database().sql(&format!(
        "INSERT INTO product_events (site_id, event_id, name, time, received_at, properties)
         SELECT '{}', toString(number), 'seen', '2100-01-01 00:00:00', now(), '{{}}' FROM numbers(2)",
        site.id
    ));
    let cursor = site.get("/api/v1/events?limit=1")["next_cursor"].take();
    let second = site.get(&format!("/api/v1/events?limit=1&cursor={}", cursor.as_str().unwrap()));
    assert_has(&second, json!({"events": [{"event_id": "0"}]}));
}

//! What files and logs still hold once the tables show nothing.

use std::fs;
use std::path::PathBuf;

use serde_json::json;

use crate::harness::spans::{Building, span};
use crate::harness::{Collector, Engine, Setup, assert_has, eventually, files_holding};

/// Without repeats, so that LZ4 leaves it readable in ClickHouse's columns of names and ids.
const HERS: &str = "q7Zk2Wx9Jm4Vb8Rc1Ty6Np";
const HIS: &str = "h3Gd5Lf0Su8Ae2Oi7Kw4Xz";

#[test]
fn no_file_of_the_embedded_engine_holds_a_forgotten_user_however_the_collector_stops() {
    let mut collector = Collector::embedded();
    let site = collector.site();
    for trace in 1..=5 {
        let hers = span(trace, 1, 0, HERS).with(json!({"user.id": HERS}));
        site.export(&[hers, span(10 + trace, 1, 0, HIS)]);
        site.put("/track", json!({"event_type": HERS, "user_id": HERS, "user_properties": {"a": 1}}));
        site.get(&format!("/api/v1/runs?q={HERS}"));
    }
    assert!(!files_holding(&collector.data().join("clickhouse"), HERS).is_empty());
    collector.forget(&site, HERS);
    collector.stop("KILL");
    assert_eq!(files_holding(&collector.data(), HERS), [] as [PathBuf; 0]);
    assert!(!files_holding(&collector.data(), HIS).is_empty());
    collector.restart();
    site.shows("/api/v1/stats", json!({"totals": {"runs": 5}}));
}

#[test]
fn forgetting_reaches_what_was_set_aside_and_what_only_that_ties_to_the_user() {
    let mut collector = Collector::start();
    let (site, database) = (collector.site(), collector.database().clone());
    database.sql("ALTER TABLE spans ADD CONSTRAINT picky CHECK name != 'refused'");
    let refused = |trace, id, parent, text: &str| span(trace, id, parent, "refused").with(json!({"note": text}));
    site.export(&[span(1, 1, 0, "s").with(json!({"user.id": "ada"})), refused(1, 2, 1, HERS), refused(3, 1, 0, HIS)]);
    site.export(&[refused(2, 1, 0, HERS).with(json!({"user.id": "ada"})), span(2, 2, 1, HERS)]);
    eventually(|| collector.metric("spool_set_aside_total"), |rows| *rows == 3.0);
    let (spool, set_aside) = (collector.data().join("spool"), collector.data().join("spool/set-aside"));
    fs::write(set_aside.join("1.damaged"), HERS).unwrap();

    collector.forget(&site, "ada");
    assert_eq!(files_holding(&collector.data(), HERS), [] as [PathBuf; 0]);
    assert_eq!(database.tables_holding(HERS), [""; 0]);

    collector.stop("TERM");
    database.sql("ALTER TABLE spans DROP CONSTRAINT picky");
    for file in files_holding(&set_aside, HIS) {
        fs::rename(&file, spool.join(file.file_name().unwrap())).unwrap();
    }
    collector.restart();
    assert_has(&site.get("/api/v1/spans"), json!({"spans": [{"attributes": {"note": HIS}}]}));
}

#[test]
fn what_readers_type_stays_out_of_a_server_s_query_log() {
    let server = "<query_log><database>system</database><table>query_log</table></query_log>".to_owned();
    let engine = Engine::with(&Setup { server, ..Setup::default() });
    let collector = Collector::on(&engine.database(), &[]);
    let site = collector.site();
    site.export(&[span(1, 1, 0, "s").with(json!({"user.id": HERS}))]);
    for path in ["runs?q=", "spans?q=", "stats?metadata.k=", "users?q=", "users/", "events?distinct_id="] {
        site.get(&format!("/api/v1/{path}{HERS}"));
    }
    site.query(&format!("* | where event_properties.k contains {HERS} | count"), "json").json(200);
    collector.forget(&site, HERS);

    collector.database().sql("SYSTEM FLUSH LOGS");
    let logged = |text: &str| {
        // Backwards, or this very query would be found.
        let backwards: String = text.chars().rev().collect();
        let holds = format!("position(toString(tuple(*)), reverse('{backwards}')) > 0");
        collector.database().sql(&format!("SELECT count() > 0 FROM system.query_log WHERE {holds}"))
    };
    assert_eq!([logged(HERS), logged("FROM spans")], [json!([[0]]), json!([[1]])]);
}

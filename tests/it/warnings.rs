//! Answers that may be wrong say so, at every edge.

use std::fs::File;
use std::time::{Duration, SystemTime};

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::receiver::Receiver;
use crate::harness::spans::{self, Building, SECOND, call};
use crate::harness::{Collector, Engine, HTTP, Reply, Site, each, eventually, scratch};

/// Whether the API, a query, a download, a page, MCP and a command have these words.
fn edges_saying(collector: &Collector, site: &Site, words: &str) -> [bool; 6] {
    let form = [("key", &*site.read_key)];
    let signed_in = Reply::of(HTTP.post(format!("{}/login", site.url)).form(&form));
    let cookie = signed_in.header("set-cookie").split(';').next().unwrap();
    let page = HTTP.get(format!("{}/runs", site.url)).header("cookie", cookie);
    let tool = collector.mcp(site, "tools/call", json!({"name": "get_stats"}));
    let mut command = collector.cli(&["stats", "--key", &site.read_key]);
    let asks: [&mut (dyn FnMut() -> String + Send); 6] = [
        &mut || site.get("/api/v1/stats")["warnings"].to_string(),
        &mut || site.query("runs | sum cost_usd", "llm").text(),
        &mut || format!("{:?}", site.read("/api/v1/runs?format=csv").headers),
        &mut move || Reply::of(page.try_clone().unwrap()).text(),
        &mut move || Reply::of(tool.try_clone().unwrap()).text(),
        &mut || String::from_utf8(command.output().unwrap().stderr).unwrap(),
    ];
    std::thread::scope(|scope| asks.map(|ask| scope.spawn(ask)).map(|said| said.join().unwrap().contains(words)))
}

#[test]
fn data_that_waits_is_named_on_every_collector_and_moves_no_alert() {
    let database = Engine::shared().database();
    let (other, receiver) = (Collector::on(&database, &[]), Receiver::start(&[]));
    let (site, unaffected) = (other.site(), other.site());
    let now = |trace| [call(trace, 1, 0).during(spans::now(), SECOND)];
    site.export(&now(1));
    let alert =
        json!({"name": "n", "query": "runs | count", "above": 5, "webhook_url": receiver.url, "every_seconds": 1});
    let alert = other.admin(Method::POST, &format!("/api/v1/alerts?site_id={}", site.id), alert).json(201);
    let alert = format!("/api/v1/alerts/{}", alert["id"].as_str().unwrap());
    site.shows(&alert, json!({"state": "ok"}));

    let stuck = Collector::on(&database, &[]);
    database.sql("ALTER TABLE spans ADD CONSTRAINT broken CHECK NOT throwIf(name = 'chat')");
    let mut waiting = now(2);
    waiting[0].name = "chat".into();
    site.through(&stuck).export(&waiting);
    assert_eq!(edges_saying(&stuck, &site.through(&stuck), "may be incomplete"), [true; 6]);
    let codes = |site: &Site| site.get("/api/v1/events").get("warnings").map(|warnings| each(warnings, "code"));
    eventually(|| codes(&site), |codes| *codes == Some(json!(["incomplete"])));
    assert_eq!(codes(&unaffected), None);

    // With what waits there are two runs, so this must not fire.
    other.admin(Method::PATCH, &alert, json!({"below": 2, "for_seconds": 0})).json(200);
    assert_eq!(
        each(&receiver.after(1), "problem"),
        json!(["some data that was accepted is still waiting to be stored"])
    );
    database.sql("ALTER TABLE spans DROP CONSTRAINT broken");
    eventually(|| codes(&site), Option::is_none);
    site.shows(&alert, json!({"state": "ok"}));
    assert_eq!(each(&receiver.after(2), "status"), json!(["failing", "working"]));
}

#[test]
fn refused_rows_and_a_dead_collector_are_named_on_the_others_and_a_clean_stop_is_not() {
    let database = Engine::shared().database();
    let (reading, mut writing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let (site, unaffected) = (reading.site(), reading.site());
    let codes = |site: &Site| site.get("/api/v1/events").get("warnings").map(|warnings| each(warnings, "code"));
    database.sql("ALTER TABLE spans ADD CONSTRAINT picky CHECK name != 'chat'");
    site.through(&writing).export(&[call(1, 1, 0)]);
    eventually(|| codes(&site), |codes| *codes == Some(json!(["set_aside"])));
    assert_eq!(codes(&unaffected), None);

    let id = std::fs::read_to_string(writing.data().join("collector.id")).unwrap();
    let let_a_minute_pass = || {
        let rows = "SELECT * REPLACE (now64(9) - 60 AS renewed_at) FROM collectors FINAL";
        database.sql(&format!("CREATE OR REPLACE TABLE aged ENGINE = Memory AS {rows} WHERE id = '{id}'"));
        database.sql(&format!("ALTER TABLE collectors DELETE WHERE id = '{id}' SETTINGS mutations_sync = 1"));
        database.sql("INSERT INTO collectors SELECT * FROM aged");
    };
    writing.stop("KILL");
    let_a_minute_pass();
    eventually(|| codes(&unaffected), |codes| *codes == Some(json!(["silent_collector"])));
    writing.restart();
    eventually(|| codes(&unaffected), Option::is_none);
    std::fs::remove_dir_all(writing.data().join("spool/set-aside")).unwrap();
    eventually(|| codes(&site), Option::is_none);
    writing.stop("TERM");
    assert_eq!(database.sql(&format!("SELECT uses_spool FROM collectors FINAL WHERE id = '{id}'")), json!([[false]]));
}

#[test]
fn a_price_list_over_a_month_old_is_named_wherever_cost_is_read() {
    let folder = scratch();
    let file = folder.path().join("prices.json");
    let model = json!({"id": "m", "match": {"equals": "m"}, "prices": {"input_mtok": 1}});
    std::fs::write(&file, json!([{"id": "p", "name": "P", "api_pattern": "p", "models": [model]}]).to_string())
        .unwrap();
    for (days, is_named) in [(30, false), (32, true)] {
        let changed = SystemTime::now() - Duration::from_secs(days * 86_400);
        File::options().write(true).open(&file).unwrap().set_modified(changed).unwrap();
        let collector = Collector::with(&["--prices", file.to_str().unwrap()]);
        let site = collector.site();
        let date = jiff::Timestamp::try_from(changed).unwrap().strftime("%F");
        assert_eq!(edges_saying(&collector, &site, &format!("the price list is of {date}")), [is_named; 6]);
        assert_eq!(site.get("/api/v1/events")["warnings"], Json::Null);
    }
}

//! Every acknowledged run exists, with exact totals, whatever becomes of a replica.

use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use crate::cluster::Cluster;
use crate::harness::spans::{self, Building, CALL_COST, call, span};
use crate::harness::{Collector, History, Load, Site, assert_exact, assert_has, eventually, signal};

/// Between a sender's runs, which leaves the nodes some CPU.
const PAUSE: Duration = Duration::from_millis(30);

/// Two shards of two replicas, and two collectors that use different replicas of the first.
fn two_by_two() -> (Cluster, [Collector; 2], [Site; 2]) {
    let cluster = Cluster::start(&[2, 2]);
    let collectors = [0, 1].map(|node| cluster.collector(node));
    let site = collectors[0].site();
    let sites = collectors.each_ref().map(|collector| site.through(collector));
    (cluster, collectors, sites)
}

#[track_caller]
fn assert_totals(sites: &[Site], runs: u64) {
    let totals = json!({"runs": runs, "spans": 4 * runs, "cost_usd": 2.0 * CALL_COST * runs as f64});
    sites.iter().for_each(|site| _ = site.shows("/api/v1/stats", json!({"totals": totals})));
}

fn wait_for_absent(collectors: &[Collector], nodes: u32) {
    for collector in collectors {
        eventually(|| collector.metric("nodes_absent"), |absent| *absent == f64::from(nodes));
    }
}

/// Returns once both collectors have stored something more.
fn stores_more(load: &Load, collectors: &[Collector]) {
    load.goes_on();
    for collector in collectors {
        eventually(|| collector.admin(Method::POST, "/api/v1/flush", json!(null)).status, |status| *status == 200);
    }
}

#[test]
fn what_is_written_through_one_replica_is_read_at_once_through_the_other() {
    let (cluster, collectors, sites) = two_by_two();
    for turn in 1..=20 {
        let (writer, reader) = (turn % 2, (turn + 1) % 2);
        let site = collectors[writer].site().through(&collectors[reader]);
        assert_has(&site.get("/api/v1/runs"), json!({"runs": []}));
        sites[writer].export(&[call(turn as u64, 1, 0)]);
        collectors[writer].flush();
        assert_has(&sites[reader].get("/api/v1/stats"), json!({"totals": {"runs": turn}}));
    }
    assert_eq!(cluster.database(0).sql("SELECT count() FROM jobs WHERE kind = 'recheck'"), json!([[0]]));
}

#[test]
fn runs_sites_keys_and_profiles_are_exact_while_a_replica_of_each_shard_lags() {
    let (cluster, collectors, sites) = two_by_two();
    let (key_id, key) = collectors[0].key(&sites[0], json!({"key_type": "agent"}));
    let runs = Load::across(&sites, PAUSE, |load| {
        stores_more(load, &collectors);
        [0, 3].iter().for_each(|&node| _ = cluster.database(node).sql("SYSTEM STOP FETCHES"));
        for turn in 0..10 {
            let site = collectors[turn % 2].site().through(&collectors[(turn + 1) % 2]);
            site.put("/track", json!({"event_type": "seen", "user_id": "ada"}));
            sites[turn % 2].put("/api/sdk/people/set", json!({"userId": "ada", "properties": {format!("k{turn}"): 1}}));
        }
        collectors[1].admin(Method::DELETE, &format!("/v1/auth/keys/{key_id}"), json!(null)).json(200);
        stores_more(load, &collectors);
    });
    wait_for_absent(&collectors, 2);
    assert_totals(&sites, runs);
    for (collector, site) in collectors.iter().zip(&sites) {
        eventually(|| collector.call(&key, Method::GET, "/api/v1/runs", json!(null)).status, |status| *status == 401);
        (0..10).for_each(|turn| _ = site.shows(&format!("/api/v1/users?q=k{turn}"), json!({"users": [{}]})));
    }
    [0, 3].iter().for_each(|&node| _ = cluster.database(node).sql("SYSTEM START FETCHES"));
    cluster.settle(&collectors);
    cluster.databases().for_each(|database| assert_exact(&database, &sites[0], runs));
}

#[test]
fn writes_runs_reads_and_new_collectors_go_on_while_a_replica_is_dead() {
    let (mut cluster, collectors, sites) = two_by_two();
    let runs = Load::across(&sites, PAUSE, |load| {
        stores_more(load, &collectors);
        // It is also the first collector's own.
        cluster.nodes[0].kill();
        stores_more(load, &collectors);
    });
    assert_totals(&sites, runs);
    for node in [0, 2] {
        let new = cluster.collector(node);
        assert!(
            new.log().contains(&format!("127.0.0.1:{}/ cannot be reached", cluster.nodes[0].port)),
            "{}",
            new.log()
        );
        assert_totals(&[sites[0].through(&new)], runs);
    }
    cluster.nodes[0].restart();
    cluster.settle(&collectors);
    cluster.databases().for_each(|database| assert_exact(&database, &sites[0], runs));
}

#[test]
fn a_replica_that_hangs_is_treated_as_dead() {
    let (cluster, collectors, sites) = two_by_two();
    let runs = Load::across(&sites, PAUSE, |load| {
        stores_more(load, &collectors);
        signal(cluster.nodes[0].process(), "STOP");
        stores_more(load, &collectors);
    });
    assert_totals(&sites, runs);
    signal(cluster.nodes[0].process(), "CONT");
    cluster.settle(&collectors);
    assert_exact(&cluster.database(0), &sites[0], runs);
}

#[test]
fn a_shard_that_is_killed_during_an_insert_loses_and_sets_aside_nothing() {
    let (mut cluster, collectors, sites) = two_by_two();
    // A view that sleeps keeps each insert on that shard long enough to be seen there.
    let slow = "CREATE MATERIALIZED VIEW slow ENGINE = Null AS SELECT sleep(1) AS slept FROM spans_local";
    let inserting = "SELECT count() FROM system.processes WHERE query LIKE 'INSERT%spans_local%'";
    let runs = Load::across(&sites, PAUSE, |load| {
        stores_more(load, &collectors);
        let shard = [2, 3].map(|node| cluster.database(node));
        shard.iter().for_each(|replica| _ = replica.sql(slow));
        eventually(|| shard.iter().any(|replica| replica.sql(inserting)[0][0] != 0), |is_inserting| *is_inserting);
        cluster.nodes[2..].iter_mut().for_each(|node| node.kill());
        eventually(|| collectors[0].metric("clickhouse_up"), |up| *up == 0.0);
        load.goes_on();
        cluster.nodes[2..].iter_mut().for_each(|node| node.restart());
        shard.iter().for_each(|replica| _ = replica.sql("DROP VIEW slow"));
    });
    assert_totals(&sites, runs);
    cluster.settle(&collectors);
    assert_exact(&cluster.database(0), &sites[0], runs);
    for name in ["spool_set_aside_total", "spool_postponed_total", "assembly_set_aside"] {
        assert_eq!(collectors.each_ref().map(|collector| collector.metric(name)), [0.0; 2], "{name}");
    }
}

#[test]
fn a_run_whose_halves_reach_replicas_that_are_never_up_together_becomes_whole() {
    let mut cluster = Cluster::start(&[2]);
    let collectors = [cluster.collector(0)];
    let site = collectors[0].site();
    let send = |id, key: &str| {
        site.export(&[call(1, id, 0).during(*spans::START - id * 90 * spans::SECOND, 1)]);
        site.put("/api/sdk/people/set", json!({"userId": "ada", "properties": {key: 1}}));
        site.put("/api/v1/events", json!({"events": [{"event_id": "one", "name": key, "user_id": "ada"}]}));
        site.shows(&format!("/api/v1/users?q={key}"), json!({"users": [{}]}));
        site.run_shows(1, json!({"span_count": 1}));
    };
    cluster.nodes[1].kill();
    send(1, "first");
    let (_, key) = collectors[0].key(&site, json!({"key_type": "agent"}));
    let later = collectors[0].site();
    cluster.nodes[0].kill();
    cluster.nodes[1].restart();
    send(2, "second");
    // Only the dead replica has these.
    assert_eq!(collectors[0].call(&key, Method::GET, "/api/v1/runs", json!(null)).status, 200);
    later.export(&[call(1, 1, 0)]);

    cluster.nodes[0].restart();
    cluster.settle(&collectors);
    assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": 1, "spans": 2}}));
    assert_eq!(site.rows("* | count by name"), json!([["first", 1]]));
    assert_has(&site.get("/api/v1/users?q=first"), json!({"users": [{}]}));
    assert_has(&site.get("/api/v1/users?q=second"), json!({"users": [{}]}));
}

#[test]
fn a_write_outlives_the_only_replica_that_had_it() {
    let mut cluster = Cluster::start(&[2]);
    let collectors = [cluster.collector(0)];
    let site = collectors[0].site();
    cluster.nodes[1].kill();
    site.export(&[call(1, 1, 0)]);
    site.run_shows(1, json!({"span_count": 1}));
    for table in ["spans", "runs", "ledger"] {
        cluster.database(0).sql(&format!("TRUNCATE TABLE {table}_local SETTINGS alter_sync = 1"));
    }
    assert_eq!(site.get("/api/v1/runs")["runs"], json!([]));
    cluster.nodes[1].restart();
    site.run_shows(1, json!({"span_count": 1}));
    eventually(|| collectors[0].metric("spool_bytes"), |bytes| *bytes == 0.0);
}

#[test]
fn forgetting_says_which_node_it_lacks_and_completes_once_that_is_back() {
    let mut cluster = Cluster::start(&[2]);
    let mut collectors = [cluster.collector(0)];
    let site = collectors[0].site();
    let hers = |trace| [span(trace, 1, 0, "her-root").with(json!({"user.id": "ada-id"})), call(trace, 2, 1)];
    let left = |cluster: &Cluster, node| ["her-", "ada-id"].map(|text| cluster.database(node).tables_holding(text));
    site.export(&[&hers(1)[..], &[call(9, 1, 0)]].concat());
    collectors[0].forget(&site, "ada-id");
    assert_eq!([left(&cluster, 0), left(&cluster, 1)].concat().concat(), [""; 0]);

    // Both replicas get a run, a lone span and a property of hers. Only the first gets another run, and her alias.
    site.export(&hers(2));
    site.put("/api/sdk/spans/append", json!({"tool": "t", "distinct_id": "ada-id"}));
    site.put("/api/sdk/people/set", json!({"userId": "ada-id", "properties": {"plan": "pro"}}));
    collectors[0].flush();
    cluster.database(1).sql("SYSTEM STOP FETCHES");
    site.put("/identify", json!({"user_id": "ada-id", "device_id": "her-phone"}));
    site.export(&[&hers(3)[..], &[call(4, 1, 0).with(json!({"user.id": "her-phone"}))]].concat());
    site.run_shows(3, json!({"span_count": 2}));
    cluster.nodes[0].kill();
    wait_for_absent(&collectors, 2);
    let reply = collectors[0].admin(Method::POST, "/v1/forget", json!({"site_id": site.id, "user_id": "ada-id"}));
    reply.assert_says(503, &format!("not complete: the node http://127.0.0.1:{}/ cannot be", cluster.nodes[0].port));
    reply.assert_says(503, "completes by itself");

    // It does not hang on the collector that began it.
    collectors[0].stop("KILL");
    cluster.nodes[0].restart();
    cluster.database(1).sql("SYSTEM START FETCHES");
    collectors = [cluster.collector(1)];
    cluster.settle(&collectors);
    assert_eq!([left(&cluster, 0), left(&cluster, 1)].concat().concat(), [""; 0]);
    for (path, list) in [("/api/v1/runs", "runs"), ("/api/v1/spans", "spans")] {
        assert_has(&site.through(&collectors[0]).get(path), json!({list: [{"run_id": spans::run_id(9)}]}));
    }
}

#[test]
fn a_replica_that_missed_the_first_start_gets_its_tables_and_rows_when_it_comes() {
    let mut cluster = Cluster::start(&[2]);
    cluster.nodes[0].kill();
    let collectors = [cluster.collector(1)];
    let site = collectors[0].site();
    site.export(&[call(1, 1, 0)]);
    site.run_shows(1, json!({"span_count": 1}));
    cluster.nodes[0].restart();
    cluster.settle(&collectors);
    cluster.nodes[1].kill();
    site.export(&[call(1, 2, 0)]);
    site.run_shows(1, json!({"span_count": 2}));
}

#[test]
fn shards_with_different_numbers_of_replicas_work() {
    let cluster = Cluster::start(&[2, 1]);
    let collectors = [0, 1].map(|node| cluster.collector(node));
    let site = collectors[0].site();
    let sites = collectors.each_ref().map(|collector| site.through(collector));
    let runs = Load::across(&sites, PAUSE, |load| stores_more(load, &collectors));
    cluster.settle(&collectors);
    assert_exact(&cluster.database(2), &site, runs);
    collectors[0].forget(&site, "nobody");
}

#[test]
fn a_backlog_of_rechecks_is_worked_off() {
    let cluster = Cluster::start(&[2]);
    let database = cluster.database(0);
    drop(cluster.collector(0));
    let payload = r#"concat('{"since":0,"built":[],"runs":[', toString(number), '],"profiles":[]}')"#;
    let rechecks = format!("SELECT number, 'shop', 'recheck', {payload} FROM numbers(2000)");
    database.sql(&format!("INSERT INTO jobs_local (number, site_id, kind, payload) {rechecks}"));
    cluster.settle(&[cluster.collector(0)]);
    assert_eq!(database.sql("SELECT countIf(is_done) FROM jobs FINAL WHERE kind = 'recheck'"), json!([[2000]]));
}

#[test]
fn a_node_that_comes_back_empty_is_passed_over_until_it_can_join() {
    let mut cluster = Cluster::start(&[2]);
    let collectors = [cluster.collector(1)];
    let site = collectors[0].site();
    site.export(&[call(1, 1, 0)]);
    collectors[0].flush();
    let replica = cluster.database(1).sql("SELECT getMacro('replica')")[0][0].as_str().unwrap().to_owned();
    cluster.nodes[1].kill();
    std::fs::remove_dir_all(cluster.nodes[1].folder.join("data")).unwrap();
    cluster.nodes[1].restart();
    eventually(|| collectors[0].log(), |log| log.contains("SYSTEM DROP REPLICA"));
    site.export(&[call(1, 2, 0)]);
    site.run_shows(1, json!({"span_count": 2}));

    let active = "SELECT max(active_replicas) FROM system.replicas";
    eventually(|| cluster.database(0).sql(active), |active| *active == json!([[1]]));
    cluster.database(0).sql(&format!("SYSTEM DROP REPLICA '{replica}'"));
    cluster.settle(&collectors);
    assert_eq!(cluster.database(1).sql("SELECT count() FROM spans_local FINAL"), json!([[2]]));
}

#[test]
fn a_history_gives_the_same_answers_as_a_plain_model_of_it() {
    let cluster = Cluster::start(&[2, 1]);
    let collectors = [0, 1].map(|node| cluster.collector(node));
    History::check(&collectors, 2, || cluster.settle(&collectors));
}

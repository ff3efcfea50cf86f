//! Two shards without replicas. They need the server: the embedded library aborts when a peer resets a native
//! connection, which shards do to each other.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, SECOND, START, call};
use crate::harness::workload::{RUNS, everything_through};
use crate::harness::{Collector, Database, Engine, Setup, assert_refused, each, eventually, free_port};

/// Two shards of the cluster `pair`.
fn start_pair() -> [Engine; 2] {
    let ports = [free_port(), free_port()];
    let shards = ports
        .map(|port| format!("<shard><replica><host>127.0.0.1</host><port>{port}</port></replica></shard>"))
        .concat();
    let server = format!("<remote_servers><pair>{shards}</pair></remote_servers>");
    let setup = Setup { server, ..Setup::default() };
    ports.map(|port| Engine::start_on(port, &setup))
}

#[test]
fn two_collectors_on_two_shards_give_the_same_runs_as_one() {
    let (_, expected) = everything_through(&[Collector::start()]);

    let engines = start_pair();
    let name = engines[0].database().name;
    let shards = engines.each_ref().map(|engine| Database::at(engine.port, &name));
    let nodes = format!("{},{}", shards[0].url(), shards[1].url());
    let collectors = shards
        .each_ref()
        .map(|shard| Collector::on(shard, &["--clickhouse-cluster", "pair", "--clickhouse-node", &nodes]));
    let (site, answers) = everything_through(&collectors);
    assert_eq!(answers, expected);
    let local_runs =
        shards.each_ref().map(|shard| shard.sql("SELECT uniqExact(run_id) FROM spans_local")[0][0].as_u64().unwrap());
    assert!(local_runs[0] > 0 && local_runs[1] > 0 && local_runs[0] + local_runs[1] == RUNS, "{local_runs:?}");
    assert_eq!(
        shards[1].sql("SELECT (SELECT count() FROM agent_runs), count(), countIf(counted) FROM agent_spans"),
        json!([[RUNS, 4 * RUNS, 2 * RUNS]])
    );

    site.put("/api/sdk/groups/add_group", json!({"userId": "user-2", "groupKey": "team", "groupId": "a"}));
    site.export(&[call(99, 1, 0).with(json!({"user.id": "user-2"})).during(spans::now(), SECOND)]);
    site.shows("/api/v1/groups", json!({"groups": [{"group_id": "a", "runs": 1}]}));
    site.shows("/api/v1/groups/team/a", json!({"totals": {"runs": 1}}));
    site.shows("/api/v1/stats?group_by=group.team", json!({"groups": [{"key": null}, {"key": "a", "runs": 1}]}));
    let by_trait = site.query("runs | where user.n = 20 or group.team = a | count by user.n, group.team", "json");
    assert_eq!(each(&by_trait.json(200)["rows"], "count"), json!([RUNS / 2, 1]));
    // As when a shard has been added: the key's revocation lies on one, and its first row on both.
    let (key_id, key) = collectors[0].key(&site, json!({"key_type": "agent"}));
    let row = format!("INSERT INTO access_local SELECT * FROM access WHERE id = '{key_id}'");
    shards.iter().for_each(|shard| _ = shard.sql(&row));
    collectors[0].admin(Method::DELETE, &format!("/v1/auth/keys/{key_id}"), Json::Null).json(200);
    collectors[1].admin(Method::GET, "/api/v1/sites", Json::Null).json(200);
    assert_eq!(collectors[1].call(&key, Method::GET, "/api/v1/runs", Json::Null).status, 401);

    let price = json!({"model": "gpt-4o", "input_mtok": 1000});
    collectors[0].admin(Method::PUT, "/api/v1/sites/shop/prices", price).json(200);
    site.put("/api/sdk/spans/append", json!({"user_id": "user-3", "model": "gpt-4o", "input_tokens": 500}));
    collectors[1].run(&["reprice", "--site", "shop"]).unwrap();
    site.shows("/api/v1/stats", json!({"totals": {"spans": 4 * RUNS + 1, "cost_usd": 2.0 * RUNS as f64 + 1.5}}));
    site.shows("/api/v1/diagnosis", json!({"unknown_senders": []}));

    site.put("/api/v1/scores", json!({"run_id": spans::run_id(99), "name": "n", "value": 0.5}));
    site.shows("/api/v1/runs?score.n=0.5", json!({"runs": [{"scores": [{"value": 0.5}]}]}));
    assert_eq!(shards[1].sql("SELECT name FROM agent_scores"), json!([["n"]]));
    let exported =
        |filter: &str, kind: &str| site.read(&format!("/api/v1/export?{filter}")).text().matches(kind).count() as u64;
    assert_eq!(exported("", "{\"record\""), 4 * RUNS + 3);
    assert_eq!(["{\"record\"", "add_group"].map(|kind| exported("distinct_id=user-2", kind)), [RUNS + 2, 1]);
    assert_eq!(exported("score.n=0.5&attributes.user.id=user-2&group.team=a", "{\"record\""), 2);

    collectors[1].forget(&site, "user-0");
    assert_eq!([shards[0].tables_holding("user-1"), shards[1].tables_holding("user-1")].concat(), [""; 0]);
    site.shows("/api/v1/stats", json!({"totals": {"runs": RUNS / 2 + 1}}));

    let site = collectors[0].site();
    let old = |trace| call(trace, 1, 0).during(*START - 10 * 86_400 * SECOND, SECOND);
    site.export(&(1..=10).map(old).chain((1..=5).map(|trace| call(trace, 2, 1))).collect::<Vec<_>>());
    collectors[0].flush();
    collectors[0].admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"retention_days": 7})).json(200);
    assert_eq!(site.get("/api/v1/spans")["spans"].as_array().unwrap().len(), 10);
    let stored = format!("SELECT count() FROM spans WHERE site_id = '{}'", site.id);
    eventually(|| shards[0].sql(&stored), |count| *count == json!([[10]]));
}

#[test]
fn a_cluster_whose_shards_have_changed_gets_no_writes_and_no_new_collector() {
    let mut engines = start_pair();
    let name = engines[0].database().name;
    let shards = engines.each_ref().map(|engine| Database::at(engine.port, &name));
    let nodes = format!("{},{}", shards[0].url(), shards[1].url());
    let on_cluster = ["--clickhouse-cluster", "pair", "--clickhouse-node", &nodes];
    let collector = Collector::on(&shards[0], &on_cluster);
    let site = collector.site();
    site.export(&Vec::from_iter((1..=40).map(|trace| call(trace, 1, 0))));
    collector.flush();

    let mut replace = |old: &str, new: &str| {
        engines.iter_mut().for_each(Engine::kill);
        for engine in &mut engines {
            let config = engine.folder.join("config.xml");
            std::fs::write(&config, std::fs::read_to_string(&config).unwrap().replacen(old, new, 1)).unwrap();
            engine.restart();
        }
    };
    replace("<shard>", "<shard><weight>2</weight>");
    eventually(|| collector.log(), |log| log.contains("The shards of `pair` have changed"));
    site.export(&Vec::from_iter((1..=40).map(|trace| call(trace, 2, 1))));
    let url = shards[1].url();
    let said = ["with the weights [1,1], which is now", "[2,1]", "Put the cluster back", "spanloom export"];
    assert_refused(&[&["--clickhouse-url", &url], &on_cluster[..]].concat(), &said);
    assert_eq!(shards[0].sql("SELECT count() FROM spans"), json!([[40]]));

    replace("<weight>2</weight>", "");
    site.shows("/api/v1/stats", json!({"totals": {"runs": 40, "spans": 80}}));
}

//! Set-ups of a server or cluster: the least grants, balancers, and those that are refused.

use reqwest::Method;
use serde_json::json;

use crate::cluster::Cluster;
use crate::daemon::Daemon;
use crate::harness::spans::{Building, call};
use crate::harness::{ADMIN_KEY, Collector, Database, Engine, assert_has, assert_refused, eventually, refusal};

const MANUAL: &str = include_str!("../../docs/clickhouse.md");

/// The statements in the manual's block that begins with this comment.
fn documented(comment: &str) -> Vec<&'static str> {
    let block = MANUAL.split_once(&format!("```sql\n-- {comment}")).unwrap().1.split_once("```").unwrap().0;
    block.lines().skip(1).map(|line| line.split(';').next().unwrap()).collect()
}

fn grants_in(statements: &[&'static str]) -> Vec<&'static str> {
    let granted = statements.iter().filter_map(|statement| statement.strip_prefix("GRANT ")?.split_once(" ON "));
    granted.flat_map(|(grants, _)| grants.split(", ")).collect()
}

fn as_admin(engine: &Engine) -> Database {
    Database::at(engine.port, "default")
}

fn as_documented_user(engine: &Engine) -> String {
    format!("http://spanloom:PASSWORD@127.0.0.1:{}/spanloom", engine.port)
}

fn use_everything(collector: &Collector) {
    let site = collector.site_with(json!({"retention_days": 30}));
    for id in 1..=2 {
        site.export(&[call(1, id, 0).with(json!({"user.id": "ada"}))]);
        site.run_shows(1, json!({"span_count": id}));
    }
    site.put("/api/sdk/groups/add_group", json!({"userId": "ada", "groupKey": "team", "groupId": "a"}));
    site.shows("/api/v1/groups", json!({"groups": [{"members": 1}]}));
    collector.forget(&site, "ada");
    assert_has(&site.get("/api/v1/users"), json!({"users": []}));
    collector.admin(Method::DELETE, &format!("/api/v1/sites/{}", site.id), json!(null)).json(200);
    assert!(!collector.log().contains("grant"), "{}", collector.log());
}

#[test]
fn the_documented_grants_are_enough_for_a_server_and_each_missing_one_is_named() {
    let engine = Engine::start();
    let (admin, url) = (as_admin(&engine), as_documented_user(&engine));
    let statements = documented("On one server");
    let start_afresh = |revoked: Option<&str>| {
        admin.sql("DROP USER IF EXISTS spanloom");
        admin.sql("DROP DATABASE IF EXISTS spanloom SYNC");
        statements.iter().for_each(|statement| _ = admin.sql(statement));
        revoked.map(|grant| admin.sql(&format!("REVOKE {grant} ON spanloom.* FROM spanloom")));
    };
    let arguments = ["--clickhouse-url", &url, "--admin-key", ADMIN_KEY, "--fsync"];
    start_afresh(None);
    use_everything(&Collector::launch(None, &arguments));

    let grants = grants_in(&statements);
    assert!(grants.contains(&"ALTER DELETE") && grants.len() >= 5);
    for grant in grants {
        start_afresh(Some(grant));
        if grant != "ALTER DELETE" {
            assert_refused(&arguments, &["lacks a grant", grant]);
            continue;
        }
        let collector = Collector::launch(None, &arguments);
        assert!(collector.log().contains("lacks the grant ALTER DELETE"));
        let site = collector.site();
        site.put("/track", json!({"event_type": "seen", "user_id": "ada"}));
        let reply = collector.admin(Method::POST, "/v1/forget", json!({"site_id": site.id, "user_id": "ada"}));
        reply.assert_says(503, "ALTER DELETE");
    }

    let upgrading = documented("For an upgrade");
    let upgrade_without = |revoked: Option<&str>| {
        start_afresh(None);
        Database::at(engine.port, "spanloom").migrate_to(1, None);
        upgrading.iter().for_each(|statement| _ = admin.sql(statement));
        revoked.map(|grant| admin.sql(&format!("REVOKE {grant} ON spanloom.* FROM spanloom")));
    };
    assert!(grants_in(&upgrading).len() >= 5);
    for grant in grants_in(&upgrading) {
        // The second includes the first.
        upgrade_without(Some(if grant == "DROP VIEW" { "DROP VIEW, DROP TABLE" } else { grant }));
        assert_refused(&arguments, &["lacks a grant", grant]);
    }
    upgrade_without(None);
    use_everything(&Collector::launch(None, &arguments));
}

#[test]
fn the_documented_grants_are_enough_for_a_cluster_and_each_missing_one_is_named() {
    let cluster = Cluster::start(&[2, 1]);
    let on_each_node = |statement: &str| cluster.nodes.iter().for_each(|node| _ = as_admin(node).sql(statement));
    let urls: Vec<_> = cluster.nodes.iter().map(as_documented_user).collect();
    let nodes = urls.join(",");
    let arguments = ["--clickhouse-url", &urls[0], "--clickhouse-cluster", "main", "--clickhouse-node", &nodes];
    documented("On one server").into_iter().for_each(on_each_node);
    for statement in documented("On a cluster") {
        let named = statement.strip_prefix("GRANT ").unwrap().split(" TO ").next().unwrap().replace("SELECT ON ", "");
        let sentence = refusal(&arguments, |_| {});
        assert!(sentence.contains("lacks a grant") && sentence.contains(&named), "{named}: {sentence}");
        on_each_node(statement);
    }
    use_everything(&Collector::launch(None, &[&arguments[..], &["--admin-key", ADMIN_KEY]].concat()));
}

#[test]
fn behind_a_round_robin_balancer_all_works_if_the_cluster_is_named() {
    let cluster = Cluster::start(&[2]);
    let servers: String = cluster.nodes.iter().map(|node| format!("server 127.0.0.1:{};", node.port)).collect();
    let balancer = Daemon::nginx(&format!("upstream nodes {{ {servers} }}"), "proxy_pass http://nodes;");
    let entry = Database { port: balancer.port, ..cluster.database(0) };
    assert_refused(&["--clickhouse-url", &entry.url()], &["more than one server", "--clickhouse-cluster"]);

    let collectors = std::thread::scope(|scope| {
        [(); 2].map(|()| scope.spawn(|| cluster.collector_through(&entry))).map(|starting| starting.join().unwrap())
    });
    let sites = || collectors[0].admin(Method::GET, "/api/v1/sites", json!(null)).json(200);
    assert_has(&sites(), json!({"sites": [{"name": "Default"}]}));
    for turn in 0..10 {
        let site = collectors[turn % 2].site().through(&collectors[(turn + 1) % 2]);
        site.export(&[call(1, 1, 0)]);
        assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": 1}}));
    }
    use_everything(&collectors[1]);
}

#[test]
fn a_migration_waits_for_replicas_that_are_busy_with_another_collector_s() {
    let cluster = Cluster::start(&[2]);
    cluster.databases().for_each(|database| database.migrate_to(1, Some("main")));
    // As if that collector were halfway: its change is in Keeper, and no replica has applied it.
    cluster.databases().for_each(|database| _ = database.sql("SYSTEM STOP REPLICATION QUEUES spans_local"));
    cluster.database(0).sql("ALTER TABLE spans_local MODIFY COLUMN input CODEC(ZSTD(2)) SETTINGS alter_sync = 0");

    let collector = std::thread::scope(|scope| {
        let starting = scope.spawn(|| cluster.collector(0));
        let was_refused_often = "SELECT 1 FROM system.errors WHERE name = 'CANNOT_ASSIGN_ALTER' AND value >= 8";
        eventually(|| cluster.database(0).sql(was_refused_often), |rows| rows[0].is_array() || starting.is_finished());
        cluster.databases().for_each(|database| _ = database.sql("SYSTEM START REPLICATION QUEUES spans_local"));
        starting.join().unwrap()
    });
    assert!(!collector.log().contains("cannot be migrated"), "{}", collector.log());
    use_everything(&collector);
}

#[test]
fn an_upgrade_on_shards_and_replicas_keeps_open_work_and_admits_a_new_replica() {
    let mut cluster = Cluster::start(&[2, 1]);
    cluster.databases().for_each(|database| database.migrate_to(1, Some("main")));
    let database = cluster.database(0);
    let inserts = [
        "spans (site_id, run_hash, run_id, span_id, role, input_tokens)
         SELECT 'shop', xxh3(toString(number)), toString(number), 's', 'call', 10 FROM numbers(20)",
        "pending (ticket, work) SELECT number, [('shop', false, xxh3(toString(number)))] FROM numbers(19)",
        "erasures SELECT 'shop', 'run', xxh3('0'), toUnixTimestamp64Nano(now64(9))",
    ];
    inserts.iter().for_each(|insert| {
        _ = database.sql(&format!("INSERT INTO {insert} SETTINGS distributed_foreground_insert = 1"))
    });
    let collectors = std::thread::scope(|scope| {
        let cluster = &cluster;
        [0, 2].map(|node| scope.spawn(move || cluster.collector(node))).map(|starting| starting.join().unwrap())
    });
    cluster.settle(&collectors);
    let runs = "SELECT count(), sum(input_tokens), countIf(run_id = '0') FROM agent_runs";
    assert_eq!(database.sql(runs), json!([[19, 190, 0]]));
    let tickets = "SELECT uniqExact(number) FROM jobs WHERE kind = 'assemble' AND number < 19";
    assert_eq!(database.sql(tickets), json!([[19]]));
    assert!(collectors.iter().all(|collector| !collector.log().contains("cannot be migrated yet")));

    // Keeper compares a new replica's definitions with the migrated ones.
    let replica = cluster.database(1).sql("SELECT getMacro('replica')")[0][0].as_str().unwrap().to_owned();
    cluster.nodes[1].kill();
    std::fs::remove_dir_all(cluster.nodes[1].folder.join("data")).unwrap();
    eventually(|| database.sql("SELECT max(active_replicas) FROM system.replicas"), |active| *active == json!([[1]]));
    database.sql(&format!("SYSTEM DROP REPLICA '{replica}'"));
    cluster.nodes[1].restart();
    let tables = "SELECT count() FROM system.replicas";
    eventually(|| as_admin(&cluster.nodes[1]).sql(tables), |count| *count == database.sql(tables));
}

#[test]
fn the_first_site_is_the_same_in_whichever_order_a_collector_lists_the_nodes() {
    let cluster = Cluster::start(&[2]);
    let first_site = |order: [usize; 2]| {
        let nodes = order.map(|node| cluster.database(node).url()).join(",");
        let arguments = ["--clickhouse-cluster", "main", "--clickhouse-node", &nodes];
        let collector = Collector::on(&cluster.database(0), &arguments);
        collector.printed("Authorization=Bearer")
    };
    let id = first_site([0, 1]);
    // As another collector finds it that starts at the same moment.
    cluster.database(0).sql("TRUNCATE access_local SETTINGS alter_sync = 2");
    assert_eq!(first_site([1, 0]), id);
}

#[test]
fn what_would_lose_or_double_rows_is_refused_with_its_remedy() {
    let mut cluster = Cluster::start(&[2]);
    let (url, nodes) = (cluster.database(0).url(), cluster.urls());
    let on = |name| ["--clickhouse-url", &url, "--clickhouse-cluster", name, "--clickhouse-node", &nodes];
    assert_refused(&on("doubling"), &["Shard 1", "internal_replication to true"]);

    let (admin, name) = (as_admin(&cluster.nodes[0]), cluster.database(0).name);
    admin.sql("CREATE USER unsure SETTINGS insert_quorum = 0 CONST");
    admin.sql("GRANT SELECT ON *.* TO unsure");
    let unsure = url.replace("tester:p%40ss%20word", "unsure");
    assert_refused(&[&["--clickhouse-url", &unsure], &on("main")[2..]].concat(), &["insert_quorum = 2", "profile"]);

    admin.sql(&format!("CREATE DATABASE {name} ENGINE = Replicated('/databases/one', '{{shard}}', '{{replica}}')"));
    assert_refused(&on("main"), &["Replicated engine", "Atomic"]);
    assert_refused(&["--clickhouse-url", &url], &["Replicated engine", "--clickhouse-cluster"]);
    admin.sql(&format!("DROP DATABASE {name} SYNC"));

    // The same two nodes, as shards.
    drop(Collector::launch(None, &on("apart")));
    cluster.databases().for_each(|database| _ = database.sql("TRUNCATE migrations"));
    assert_refused(&on("main"), &["not replicated", "name a new database"]);

    cluster.nodes[1].kill();
    let other = Database { name: "other".into(), ..cluster.database(0) }.url();
    let arguments = ["--clickhouse-url", &other, "--clickhouse-cluster", "apart", "--clickhouse-node", &nodes];
    assert_refused(&arguments, &["a node of each shard", &format!("{}/ cannot be reached", cluster.nodes[1].port)]);
}

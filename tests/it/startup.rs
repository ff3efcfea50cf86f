//! One command, the embedded engine's life, and what a person is told when starting fails.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use reqwest::Method;
use serde_json::json;

use crate::harness::spans::call;
use crate::harness::{
    Collector, Engine, HTTP, Reply, Site, assert_refused, eventually, free_port, refusal, scratch, signal, spanloom,
};

fn engines_of(collector: &Collector) -> Vec<u32> {
    let folder = collector.data().to_string_lossy().into_owned();
    let is_its_engine = |process: &u32| {
        fs::read_to_string(format!("/proc/{process}/cmdline"))
            .is_ok_and(|line| line.contains("engine-host") && line.contains(&folder))
    };
    fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(is_its_engine)
        .collect()
}

fn niceness(process: u32) -> i32 {
    rustix::process::getpriority_process(rustix::process::Pid::from_raw(process as i32)).unwrap()
}

#[test]
fn the_embedded_engine_is_locked_supervised_and_never_left_behind() {
    let mut collector = Collector::embedded();
    let site = Site {
        url: collector.printed("OTEL_EXPORTER_OTLP_ENDPOINT="),
        id: collector.printed("Authorization=Bearer"),
        read_key: collector.printed("Read key"),
    };
    let admin_key = collector.printed("Admin key");
    site.export(&[call(1, 1, 0)]);
    site.run_shows(1, json!({"span_count": 1}));
    let sql = collector.cli(&["sql", "SELECT input_tokens FROM agent_runs"]).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&sql.stdout), "input_tokens\n1000\n");

    let port =
        url::Url::parse(&fs::read_to_string(collector.data().join("clickhouse.url")).unwrap()).unwrap().port().unwrap();
    for statement in [
        "SELECT count() FROM spanloom.spans",
        "SYSTEM STOP LISTEN HTTP",
        "SELECT * FROM file('users.xml', LineAsString)",
    ] {
        assert_ne!(
            Reply::of(HTTP.post(format!("http://127.0.0.1:{port}/")).body(statement)).status,
            200,
            "{statement}"
        );
    }
    for name in ["", "admin.key", "clickhouse.url", "access.json", "clickhouse", "clickhouse/users.xml", "spool"] {
        assert_eq!(fs::metadata(collector.data().join(name)).unwrap().permissions().mode() & 0o077, 0, "{name}");
    }

    assert_eq!(niceness(engines_of(&collector)[0]), (niceness(collector.process()) + 5).min(19));

    signal(engines_of(&collector)[0], "KILL");
    site.export(&[call(2, 1, 0)]);
    site.shows("/api/v1/stats", json!({"totals": {"runs": 2}}));

    for (runs, how) in [(3, "KILL"), (4, "TERM"), (5, "INT")] {
        site.export(&[call(runs, 1, 0)]);
        assert_eq!(collector.stop(how).success(), how != "KILL");
        assert!(how == "KILL" || engines_of(&collector).is_empty());
        // At once, while the last engine may still be shutting down.
        collector.restart();
        site.shows("/api/v1/stats", json!({"totals": {"runs": runs}}));
        assert_eq!(collector.printed("Authorization=Bearer"), site.id);
    }
    assert!(
        [&admin_key, &site.read_key]
            .iter()
            .all(|secret| !collector.banner.contains(*secret) && !collector.log().contains(*secret))
    );
    collector.stop("KILL");
    eventually(|| engines_of(&collector), Vec::is_empty);
}

#[test]
fn a_failed_start_says_what_to_do() {
    let running = Collector::start();
    assert_refused(&["--http", running.url.trim_start_matches("http://")], &["is in use", "--http"]);
    assert_refused(&["--data-dir", running.data().to_str().unwrap()], &["in use by another Spanloom", "--data-dir"]);
    assert_refused(
        &["--clickhouse-url", &running.database().url().replace("p%40ss%20word", "hunter2")],
        &["refused the user name or password"],
    );
    assert_refused(
        &["--clickhouse-url", &format!("http://me:hunter2@127.0.0.1:{}", free_port())],
        &["cannot be reached", "--clickhouse-url"],
    );
    assert_refused(&["--clickhouse-url", "tcp://me:hunter2@127.0.0.1:9000"], &["does not start with http://"]);
    assert_refused(
        &["--clickhouse-url", &running.database().url(), "--clickhouse-cluster", "none"],
        &["no cluster named `none`"],
    );
    assert_refused(&["--libchdb", env!("CARGO_MANIFEST_PATH")], &["is not a ClickHouse engine library"]);
}

#[test]
fn fetching_needs_npm_and_trusts_only_the_pinned_checksum() {
    let (cache, programs) = (scratch(), scratch());
    let fetch = || {
        refusal(&[], |command| {
            _ = command.env_remove("SPANLOOM_LIBCHDB").env("XDG_CACHE_HOME", cache.path()).env("PATH", programs.path())
        })
    };
    assert!(fetch().contains("npm is needed once"));
    fs::write(programs.path().join("npm"), "#!/bin/sh\necho something else > engine.tgz\n").unwrap();
    fs::set_permissions(programs.path().join("npm"), fs::Permissions::from_mode(0o755)).unwrap();
    fs::create_dir(cache.path().join("spanloom/fetching-interrupted")).unwrap();
    assert!(fetch().contains("does not have the pinned checksum"));
    let left: Vec<_> =
        fs::read_dir(cache.path().join("spanloom")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(left, ["fetch.lock"]);
}

#[test]
fn a_newer_database_or_data_folder_is_refused_untouched() {
    let mut collector = Collector::start();
    collector.stop("TERM");
    let database = collector.database();
    database.sql("INSERT INTO migrations (version) VALUES (999)");
    database.sql("DROP VIEW agent_runs");
    assert_refused(&["--clickhouse-url", &database.url()], &["schema version 999", "upgrade Spanloom"]);
    assert_eq!(database.sql("EXISTS agent_runs"), json!([[0]]));
    fs::write(collector.data().join("format"), "999").unwrap();
    assert_refused(&["--data-dir", collector.data().to_str().unwrap()], &["format 999", "upgrade Spanloom"]);
}

#[test]
fn collectors_that_start_together_migrate_once_and_make_one_site() {
    let database = Engine::shared().database();
    let collectors = std::thread::scope(|scope| {
        [(); 3]
            .map(|()| scope.spawn(|| Collector::on(&database, &["--fsync"])))
            .map(|starting| starting.join().unwrap())
    });
    for collector in &collectors {
        assert_eq!(
            collector.admin(Method::GET, "/api/v1/sites", json!(null)).json(200)["sites"].as_array().unwrap().len(),
            1
        );
    }
    let unsynced = "SELECT name FROM system.tables
                    WHERE database = currentDatabase() AND engine = 'ReplacingMergeTree'
                      AND engine_full NOT LIKE '%fsync_after_insert = 1%'";
    // The first two are written again all the time. The others are summaries, which no answer depends on.
    assert_eq!(database.sql(unsynced), json!([["collectors"], ["key_uses"], ["run_totals"], ["words"]]));
}

#[test]
fn a_user_s_clickhouse_syncs_its_inserts_unless_the_operator_opts_out() {
    let mut collector = Collector::start();
    let synced = |collector: &Collector| {
        collector.database().sql(
            "SELECT count() FROM system.tables WHERE database = currentDatabase()
             AND name IN ('spans', 'runs', 'product_events') AND engine_full LIKE '%fsync_after_insert = 1%'",
        )
    };
    assert_eq!(synced(&collector), json!([[0]]));
    collector.stop("KILL");
    collector.unset = vec!["SPANLOOM_FSYNC"];
    collector.restart();
    assert_eq!(synced(&collector), json!([[3]]));
    collector.stop("KILL");
    collector.restart_with(&["--clickhouse-url", &collector.database().url(), "--fsync", "false"]);
    assert_eq!(synced(&collector), json!([[0]]));
}

#[test]
fn views_that_a_killed_migration_dropped_are_back_after_a_start() {
    let mut collector = Collector::start();
    collector.stop("TERM");
    let database = collector.database().clone();
    let views = "SELECT name, as_select FROM system.tables
                 WHERE database = currentDatabase() AND engine = 'View'
                 ORDER BY name";
    let before = database.sql(views);
    for view in ["agent_runs", "agent_spans", "agent_scores"] {
        database.sql(&format!("DROP VIEW {view}"));
    }
    collector.restart();
    assert_eq!(database.sql(views), before);
}

#[test]
fn a_copy_of_the_stopped_data_folder_restores_everything() {
    let mut collector = Collector::embedded();
    let site = collector.site();
    site.export(&[call(1, 1, 0)]);
    assert!(collector.stop("TERM").success());
    // The commands in docs/operations.md, restoring into another place.
    let (mut restored, backup) = (Collector::embedded(), scratch());
    restored.stop("TERM");
    let script = r#"tar -C "$1" -czf "$3/backup.tgz" . && rm -r "$1" "$2" && mkdir -m 700 "$2" && tar -C "$2" -xzf "$3/backup.tgz""#;
    assert!(
        Command::new("sh")
            .args(["-c", script, "sh"])
            .args([collector.data(), restored.data(), backup.path().into()])
            .status()
            .unwrap()
            .success()
    );
    restored.restart();
    site.through(&restored).run_shows(1, json!({"input_tokens": 1000}));
}

#[test]
fn a_start_prints_no_secret_to_a_log() {
    let folder = scratch();
    let mut command = spanloom();
    command.env_remove("SPANLOOM_QUIET").args(["serve", "--http", "0", "--grpc", "0", "--data-dir"]).arg(folder.path());
    command.args(["--clickhouse-url", &Engine::shared().database().url()]);
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let (mut output, mut printed) = (BufReader::new(child.stdout.take().unwrap()), String::new());
    output.read_line(&mut printed).unwrap();
    signal(child.id(), "TERM");
    output.read_to_string(&mut printed).unwrap();
    assert!(child.wait().unwrap().success());
    assert!(printed.contains("has the id site_") && printed.contains("spanloom open --data-dir"), "{printed}");
    assert!(!printed.contains("sl_") && !printed.contains("token"), "{printed}");
}

//! The engine and the two collectors, each on loopback, and what they use.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::json;

pub const ROTEL_VERSION: &str = "0.0.1a15";
pub const ADMIN_KEY: &str = "the-benchmark-s-admin-key";
pub const SITE: &str = "bench";
/// The past periods of some size that have no current summary.
const UNSUMMARIZED: &str = "
    SELECT count()
    FROM (
        SELECT sum(cityHash64(minute, run_hash, written_at)) AS fingerprint FROM DATABASE.runs
        GROUP BY site_id, intDiv(minute, 60) AS hour HAVING count() > 1000 AND hour < intDiv(toUInt32(now()), 3600)
        UNION ALL
        SELECT sum(cityHash64(minute, run_hash, digest, received_at)) FROM DATABASE.texts
        GROUP BY site_id, intDiv(minute, 10) AS period HAVING count() > 1000 AND period < intDiv(toUInt32(now()), 600)
    )
    WHERE fingerprint NOT IN (SELECT fingerprint FROM DATABASE.run_totals UNION ALL SELECT fingerprint FROM DATABASE.words)";
const PATIENCE: Duration = Duration::from_secs(120);
const SUMMARY_PATIENCE: Duration = Duration::from_secs(1800);
const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");

/// The columns, codecs and indexes of the table that OpenTelemetry's ClickHouse exporter writes to.
fn otel_traces() -> String {
    let (text, word) = ("String", "LowCardinality(String)");
    let (map, time) = ("Map(LowCardinality(String), String)", "DateTime64(9)");
    let columns = [
        ("TraceId", text),
        ("SpanId", text),
        ("ParentSpanId", text),
        ("TraceState", text),
        ("SpanName", word),
        ("SpanKind", word),
        ("ServiceName", word),
        ("ResourceAttributes", map),
        ("ScopeName", text),
        ("ScopeVersion", text),
        ("SpanAttributes", map),
        ("Duration", "UInt64"),
        ("StatusCode", word),
        ("StatusMessage", text),
        ("Events", &format!("Nested(Timestamp {time}, Name {word}, Attributes {map})")),
        ("Links", &format!("Nested(TraceId String, SpanId String, TraceState String, Attributes {map})")),
    ]
    .map(|(name, of_type)| format!("{name} {of_type} CODEC(ZSTD(1))"));
    let blooms = [
        "mapKeys(ResourceAttributes)",
        "mapValues(ResourceAttributes)",
        "mapKeys(SpanAttributes)",
        "mapValues(SpanAttributes)",
    ];
    let blooms: Vec<_> = blooms
        .iter()
        .enumerate()
        .map(|(number, of)| format!("INDEX map_{number} {of} TYPE bloom_filter(0.01) GRANULARITY 1"))
        .collect();
    format!(
        "CREATE TABLE bench.otel_traces (Timestamp {time} CODEC(Delta, ZSTD(1)), {}, {}, \
         INDEX trace TraceId TYPE bloom_filter(0.001) GRANULARITY 1, \
         INDEX duration Duration TYPE minmax GRANULARITY 1) \
         ENGINE = MergeTree PARTITION BY toDate(Timestamp) ORDER BY (ServiceName, SpanName, toDateTime(Timestamp))",
        columns.join(", "),
        blooms.join(", "),
    )
}

pub fn client() -> reqwest::ClientBuilder {
    reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(600))
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

async fn comes_true(patience: Duration, is_so: impl AsyncFn() -> bool) -> bool {
    let started = Instant::now();
    while started.elapsed() < patience {
        if is_so().await {
            return true;
        }
        // Every 25 ms at the usual patience. Asking takes CPU from what is waited for.
        tokio::time::sleep(patience / 4800).await;
    }
    false
}

pub async fn until(what: &str, is_so: impl AsyncFn() -> bool) {
    assert!(comes_true(PATIENCE, is_so).await, "gave up waiting for {what}");
}

pub struct Process {
    child: Child,
    _folder: tempfile::TempDir,
}

impl Process {
    fn spawn(command: impl FnOnce(&Path) -> Command) -> Self {
        let folder = tempfile::tempdir_in(SCRATCH).unwrap();
        Self {
            child: command(folder.path())
                .current_dir(&folder)
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
            _folder: folder,
        }
    }

    /// User and system time, which Linux counts in hundredths of a second.
    pub fn cpu_seconds(&self) -> f64 {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
        stat.rsplit(')')
            .next()
            .unwrap()
            .split_whitespace()
            .skip(11)
            .take(2)
            .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
            .sum()
    }

    /// The peak resident size since the last call.
    pub fn peak_megabytes(&self) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let _ = fs::write(format!("/proc/{}/clear_refs", self.child.id()), "5");
        status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// The Spanloom to measure, which also hosts the engine.
pub struct Build {
    pub binary: PathBuf,
    pub released: Option<PathBuf>,
    /// For `serve`.
    pub options: Vec<String>,
}

/// With ClickHouse's default settings, for both collectors alike.
pub struct Engine {
    pub process: Process,
    pub build: Build,
    pub url: String,
    http: reqwest::Client,
}

impl Engine {
    pub async fn start(build: Build) -> Self {
        let port = free_port();
        let process = Process::spawn(|folder| {
            fs::write(folder.join("start.sql"), "SYSTEM START LISTEN HTTP;").unwrap();
            let mut command = Command::new(&build.binary);
            command.args([
                "engine-host",
                "--lock",
                "lock",
                "--",
                &format!("--path={}/data", folder.display()),
                "--listen_host=127.0.0.1",
            ]);
            command.args([&format!("--http_port={port}"), "--queries-file", "start.sql", "/dev/stdin"]);
            command
        });
        until("the engine", async || TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
        // While a load is encoded nothing runs here, so a connection that the engine has closed would go unnoticed.
        let http = client().pool_max_idle_per_host(0).build().unwrap();
        Self { process, build, url: format!("http://127.0.0.1:{port}"), http }
    }

    pub async fn sql(&self, sql: &str) -> String {
        let response = self.http.post(&self.url).body(sql.to_owned()).send().await.unwrap();
        assert!(response.status().is_success(), "{sql}: {}", response.text().await.unwrap());
        response.text().await.unwrap().trim().to_owned()
    }

    pub async fn number(&self, sql: &str) -> f64 {
        self.sql(sql).await.parse().unwrap()
    }

    /// Until neither merges nor these collectors' jobs take time from a read.
    pub async fn until_idle(&self, collectors: &[&Collector]) {
        for collector in collectors {
            if collector.kind != Kind::Released {
                let unsummarized = UNSUMMARIZED.replace("DATABASE", collector.database);
                // Their job rests most of the time, so a long history takes minutes.
                let is_done = async || self.number(&unsummarized).await == 0.0;
                assert!(comes_true(SUMMARY_PATIENCE, is_done).await, "gave up waiting for summaries");
            }
        }
        until("merges", async || self.number("SELECT count() FROM system.merges").await == 0.0).await;
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Spanloom,
    Released,
    /// Spanloom, to this port. Its work includes the sending only if something answers there.
    Forwarding {
        port: u16,
        answers: bool,
    },
    Rotel,
}

pub struct Collector {
    pub kind: Kind,
    pub database: &'static str,
    pub process: Process,
    pub http_url: String,
    pub grpc_url: String,
}

fn rotel() -> PathBuf {
    let folder = Path::new(SCRATCH).join(format!("rotel-{ROTEL_VERSION}"));
    if !folder.exists() {
        let pip = Command::new("python3")
            .args(["-m", "pip", "install", "--quiet", "--no-deps", &format!("rotel=={ROTEL_VERSION}"), "--target"])
            .arg(&folder)
            .status();
        assert!(pip.is_ok_and(|status| status.success()), "the benchmark needs python3 with pip, to fetch Rotel");
    }
    folder.join("rotel/rotel-agent")
}

impl Collector {
    /// On an empty database, `bench`.
    pub async fn start(kind: Kind, engine: &Engine) -> Self {
        Self::start_in("bench", kind, engine).await
    }

    /// Rotel can use only `bench`.
    pub async fn start_in(database: &'static str, kind: Kind, engine: &Engine) -> Self {
        engine.sql(&format!("DROP DATABASE IF EXISTS {database} SYNC")).await;
        let collector = Self::resume(database, kind, engine).await;
        if kind != Kind::Rotel {
            let site = json!({"name": SITE, "site_id": SITE, "rate_limit_per_minute": 1_000_000_000});
            let request = engine.http.post(format!("{}/api/v1/sites", collector.http_url)).bearer_auth(ADMIN_KEY);
            request.json(&site).send().await.unwrap().error_for_status().unwrap();
        }
        collector
    }

    /// On the database as it is.
    pub async fn resume(database: &'static str, kind: Kind, engine: &Engine) -> Self {
        let [http, grpc] = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
        let mut command = Command::new(match kind {
            Kind::Rotel => rotel(),
            Kind::Released => engine.build.released.clone().unwrap(),
            Kind::Spanloom | Kind::Forwarding { .. } => engine.build.binary.clone(),
        });
        // No setting of the developer's may change a collector, or where it sends.
        command.env_clear();
        command.env("SPANLOOM_REFRESH_PRICES", "false");
        if kind == Kind::Rotel {
            engine.sql("CREATE DATABASE bench").await;
            engine.sql(&otel_traces()).await;
            command.args([
                "start",
                "--exporter",
                "clickhouse",
                "--clickhouse-exporter-endpoint",
                &engine.url,
                "--clickhouse-exporter-database",
                "bench",
            ]);
            command.args(["--otlp-http-endpoint", &http, "--otlp-grpc-endpoint", &grpc]);
        } else {
            command.args([
                "serve",
                "--data-dir",
                "data",
                "--admin-key",
                ADMIN_KEY,
                "--clickhouse-url",
                &format!("{}/{database}", engine.url),
                "--http",
                &http,
                "--grpc",
                &grpc,
            ]);
            command.args(&engine.build.options);
            if let Kind::Forwarding { port, .. } = kind {
                command.args(["--forward-url", &format!("http://127.0.0.1:{port}")]);
            }
        }
        let process = Process::spawn(|_| command);
        until("the collector", async || TcpStream::connect(&http).is_ok() && TcpStream::connect(&grpc).is_ok()).await;
        Self { kind, database, process, http_url: format!("http://{http}"), grpc_url: format!("http://{grpc}") }
    }

    /// The sum of Spanloom's gauges of unfinished work.
    pub async fn pending(&self, http: &reqwest::Client) -> f64 {
        let metrics = http.get(format!("{}/metrics", self.http_url)).send().await.unwrap().text().await.unwrap();
        let sends = matches!(self.kind, Kind::Forwarding { answers: true, .. });
        let is_work = |line: &str| line.contains("_pending ") || (sends && line.contains("_waiting_bytes"));
        let gauges = metrics.lines().filter(|line| line.starts_with("spanloom_") && is_work(line));
        gauges.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    pub async fn until_stored(&self, engine: &Engine, spans: usize) {
        assert!(self.stores(engine, spans).await, "gave up waiting for {:?} to store the spans", self.kind);
    }

    /// Whether so many spans can be queried in time, and for Spanloom whether each is in its run.
    pub async fn stores(&self, engine: &Engine, spans: usize) -> bool {
        let count = if self.kind == Kind::Rotel {
            "SELECT count() FROM bench.otel_traces"
        } else {
            &format!("SELECT sum(span_count) FROM {}.agent_runs", self.database)
        };
        // Asking ClickHouse in a loop would take CPU from the collector that still has work to do.
        comes_true(PATIENCE, async || {
            match self.kind {
                // It stores twice what it retries.
                Kind::Rotel => engine.number(count).await >= spans as f64,
                _ => self.pending(&engine.http).await == 0.0 && engine.number(count).await == spans as f64,
            }
        })
        .await
    }
}

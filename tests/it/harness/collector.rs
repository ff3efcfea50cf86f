//! A running `spanloom serve`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value as Json, json};

use super::engine::{Database, Engine};
use super::http::{HTTP, Reply};
use super::machine::{free_port, scratch, signal, spanloom};
use super::wait::eventually;

pub const ADMIN_KEY: &str = "admin-key-for-the-tests";

pub struct Collector {
    pub url: String,
    pub grpc_url: String,
    pub banner: String,
    /// Variables for `serve`, from the next `restart` on.
    pub environment: Vec<(String, String)>,
    /// Those of the harness's own variables that it is to go without.
    pub unset: Vec<&'static str>,
    database: Option<Database>,
    folder: tempfile::TempDir,
    arguments: Vec<String>,
    child: Option<Child>,
}

impl Collector {
    pub fn start() -> Self {
        Self::with(&[])
    }

    pub fn with(arguments: &[&str]) -> Self {
        Self::on(&Engine::shared().database(), arguments)
    }

    pub fn on(database: &Database, arguments: &[&str]) -> Self {
        Self::launch(
            Some(database.clone()),
            &[&["--clickhouse-url", &database.url(), "--admin-key", ADMIN_KEY], arguments].concat(),
        )
    }

    /// With its own engine and an admin key of its own making, as a new user starts it.
    pub fn embedded() -> Self {
        Self::launch(None, &[])
    }

    /// Like `embedded`, on a data folder that `fill` makes.
    pub fn embedded_in(fill: impl FnOnce(&Path)) -> Self {
        let mut collector = Self::new(None, &[]);
        fill(&collector.data());
        collector.restart();
        collector
    }

    pub fn launch(database: Option<Database>, arguments: &[&str]) -> Self {
        let mut collector = Self::new(database, arguments);
        collector.restart();
        collector
    }

    fn new(database: Option<Database>, arguments: &[&str]) -> Self {
        let arguments = arguments.iter().map(|&argument| argument.to_owned()).collect();
        Self {
            url: format!(":{}", free_port()),
            grpc_url: format!(":{}", free_port()),
            banner: String::new(),
            environment: Vec::new(),
            unset: Vec::new(),
            database,
            folder: scratch(),
            arguments,
            child: None,
        }
    }

    /// On the same ports and data folder.
    pub fn restart(&mut self) {
        let address = |url: &str| format!("127.0.0.1:{}", url.rsplit(':').next().unwrap());
        let log = File::options().create(true).append(true).open(self.folder.path().join("log")).unwrap();
        let mut command = self.cli(&["serve", "--http", &address(&self.url), "--grpc", &address(&self.grpc_url)]);
        command.args(&self.arguments).envs(self.environment.clone());
        self.unset.iter().for_each(|name| _ = command.env_remove(name));
        let child = self.child.insert(command.stdout(Stdio::piped()).stderr(log).spawn().unwrap());
        self.banner.clear();
        let mut output = BufReader::new(child.stdout.take().unwrap());
        while !self.banner.contains("/login?token=") {
            assert!(output.read_line(&mut self.banner).unwrap() > 0, "the collector did not start: {}", self.log());
        }
        (self.url, self.grpc_url) = (self.printed("HTTP"), self.printed("gRPC"));
    }

    pub fn restart_with(&mut self, arguments: &[&str]) {
        self.arguments = arguments.iter().map(|&argument| argument.to_owned()).collect();
        self.restart();
    }

    /// The word after `label` in what `serve` printed.
    pub fn printed(&self, label: &str) -> String {
        let (_, rest) = self.banner.split_once(label).unwrap_or_else(|| panic!("no {label} in {}", self.banner));
        rest.split_whitespace().next().unwrap().trim_end_matches('"').to_owned()
    }

    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn database(&self) -> &Database {
        self.database.as_ref().unwrap()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub fn process(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    pub fn stop(&mut self, signal_name: &str) -> ExitStatus {
        signal(self.process(), signal_name);
        self.child.take().unwrap().wait().unwrap()
    }

    /// A command as typed on this collector's machine.
    pub fn cli(&self, arguments: &[&str]) -> Command {
        let mut command = spanloom();
        command.args(arguments).env("SPANLOOM_DATA_DIR", self.data());
        command
    }

    /// Standard output if the command succeeds, and otherwise its errors.
    pub fn run(&self, arguments: &[&str]) -> Result<String, String> {
        let output = self.cli(arguments).env("SPANLOOM_ADMIN_KEY", ADMIN_KEY).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        HTTP.request(method, format!("{}{path}", self.url))
    }

    /// A null body is none.
    pub fn call(&self, credential: &str, method: Method, path: &str, body: Json) -> Reply {
        let request = self.request(method, path).bearer_auth(credential);
        Reply::of(if body.is_null() { request } else { request.json(&body) })
    }

    pub fn admin(&self, method: Method, path: &str, body: Json) -> Reply {
        self.call(&fs::read_to_string(self.data().join("admin.key")).unwrap_or(ADMIN_KEY.into()), method, path, body)
    }

    pub fn flush(&self) {
        self.admin(Method::POST, "/api/v1/flush", Json::Null).json(200);
    }

    /// A line of the process's status, such as `VmRSS:`.
    pub fn memory_mib(&self, line: &str) -> usize {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process())).unwrap();
        status.split_once(line).unwrap().1.split_whitespace().next().unwrap().parse::<usize>().unwrap() / 1024
    }

    /// Waits until all that it acknowledged is in ClickHouse, and no job is open there.
    pub fn settle(&self) {
        eventually(|| self.metric("drain_pending"), |pending| *pending == 0.0);
        let open_jobs = || self.database().sql("SELECT kind, attempts FROM jobs FINAL WHERE NOT is_done");
        eventually(open_jobs, |open| *open == json!([]));
    }

    /// A sample's value, by its name and labels after `spanloom_`.
    pub fn metric(&self, name: &str) -> f64 {
        let text = Reply::of(self.request(Method::GET, "/metrics")).text();
        text.lines().find_map(|line| line.strip_prefix(&format!("spanloom_{name} "))?.parse().ok()).unwrap_or(0.0)
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        if self.child.is_some() {
            // An embedded engine must have stopped before its folder is removed.
            self.stop(if self.database.is_some() { "KILL" } else { "TERM" });
        }
        if std::thread::panicking() {
            eprintln!("the collector's log:\n{:.3000}", self.log());
        }
    }
}

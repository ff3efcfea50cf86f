//! A ClickHouse that stands for a user's own server: it has a password, and can be killed or put in a cluster.
//!
//! It is the embedded engine, or clickhouse-server where `tests/servers/install` has set `CHDB_PACKAGES`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use serde_json::Value as Json;

use super::http::{HTTP, Reply};
use super::machine::{free_port, spanloom};

const START_ATTEMPTS: usize = 3;

pub struct Engine {
    pub port: u16,
    tcp_port: u16,
    pub folder: PathBuf,
    is_shared: bool,
    /// Ends with the test process, which holds its input.
    child: Option<Child>,
}

/// What an operator has configured, as XML.
#[derive(Default)]
pub struct Setup {
    pub server: String,
    /// Of the user that the collector signs in as.
    pub profile: String,
}

#[derive(Clone)]
pub struct Database {
    pub port: u16,
    pub name: String,
    pub _removal: Option<Arc<Removal>>,
}

/// Drops a database of the shared engine, whose background tasks would go on visiting each of its tables.
pub struct Removal(String);

impl Drop for Removal {
    fn drop(&mut self) {
        let url = format!("http://127.0.0.1:{}/", SHARED.port);
        let _ = HTTP.post(url).body(format!("DROP DATABASE IF EXISTS {} SYNC", self.0)).send();
    }
}

static SHARED: LazyLock<Engine> = LazyLock::new(|| {
    // A static is never dropped, so the folders of earlier runs are removed here.
    for entry in fs::read_dir(env!("CARGO_TARGET_TMPDIR")).unwrap().flatten() {
        let owner = entry
            .file_name()
            .to_string_lossy()
            .strip_prefix("engine-")
            .and_then(|rest| Some(rest.split_once('-')?.0.to_owned()));
        if owner.is_some_and(|process| !PathBuf::from("/proc").join(process).exists()) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
    let mut engine = Engine::start();
    engine.is_shared = true;
    engine
});

pub fn chdb_packages() -> Option<PathBuf> {
    std::env::var_os("CHDB_PACKAGES").map(PathBuf::from)
}

fn users(profile: &str) -> String {
    format!(
        "<clickhouse>
            <profiles><default/><tester>{profile}</tester></profiles>
            <quotas><default/></quotas>
            <users>
                <default>
                    <password/><profile>default</profile><quota>default</quota>
                    <access_management>1</access_management>
                </default>
                <tester><password>p@ss word</password><profile>tester</profile><quota>default</quota></tester>
            </users>
        </clickhouse>"
    )
}

/// The end of what an engine wrote, without the stack traces.
fn last_words(folder: &Path) -> String {
    let ends = ["log", "stderr"].map(|name| {
        let text = fs::read_to_string(folder.join(name)).unwrap_or_default();
        let is_frame = |line: &str| line.split_once(". ").is_some_and(|(number, _)| number.parse::<u8>().is_ok());
        let lines: Vec<_> = text.lines().filter(|line| !line.is_empty() && !is_frame(line)).collect();
        lines[lines.len().saturating_sub(12)..].iter().map(|line| format!("{line:.400}\n")).collect::<String>()
    });
    ends.concat()
}

impl Engine {
    pub fn shared() -> &'static Self {
        &SHARED
    }

    pub fn start() -> Self {
        Self::with(&Setup::default())
    }

    pub fn with(setup: &Setup) -> Self {
        Self::start_on(free_port(), setup)
    }

    pub fn start_on(tcp_port: u16, Setup { server, profile }: &Setup) -> Self {
        let folder =
            PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("engine-{}-{tcp_port}", std::process::id()));
        let mut engine = Self { port: free_port(), tcp_port, folder, is_shared: false, child: None };
        let basics = if chdb_packages().is_some() {
            engine.server_basics()
        } else {
            "<users_config>users.xml</users_config>".into()
        };
        let files = [
            ("config.xml", format!("<clickhouse>{basics}{server}</clickhouse>")),
            ("users.xml", users(profile)),
            ("start.sql", "SYSTEM START LISTEN TCP; SYSTEM START LISTEN HTTP;".into()),
        ];
        fs::create_dir_all(&engine.folder).unwrap();
        files.iter().for_each(|(name, text)| fs::write(engine.folder.join(name), text).unwrap());
        engine.restart();
        engine
    }

    fn server_basics(&self) -> String {
        let Self { port, tcp_port, .. } = self;
        let (folder, interserver_port) = (self.folder.display(), free_port());
        format!(
            "<path>{folder}/data/</path>
            <logger><level>warning</level><log>{folder}/log</log></logger>
            <listen_host>127.0.0.1</listen_host>
            <interserver_listen_host>127.0.0.1</interserver_listen_host>
            <interserver_http_host>127.0.0.1</interserver_http_host>
            <http_port>{port}</http_port>
            <tcp_port>{tcp_port}</tcp_port>
            <interserver_http_port>{interserver_port}</interserver_http_port>
            <send_crash_reports><enabled>false</enabled></send_crash_reports>
            <user_directories>
                <users_xml><path>users.xml</path></users_xml>
                <local_directory><path>{folder}/access/</path></local_directory>
            </user_directories>
            <!-- This build has one or two threads in each, and its replicas then cannot keep up. -->
            <background_pool_size>16</background_pool_size>
            <background_fetches_pool_size>16</background_fetches_pool_size>
            <background_common_pool_size>8</background_common_pool_size>
            <background_schedule_pool_size>32</background_schedule_pool_size>"
        )
    }

    fn command(&self) -> Command {
        if let Some(packages) = chdb_packages() {
            let mut command = Command::new("python3");
            command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/servers/clickhouse_server.py"));
            command.arg(packages).arg(self.folder.join("config.xml"));
            return command;
        }
        let mut command = spanloom();
        command.args(["engine-host", "--lock", "lock", "--", "--config-file=config.xml", "--listen_host=127.0.0.1"]);
        command.arg(format!("--path={}", self.folder.join("data").display()));
        command.args([format!("--http_port={}", self.port), format!("--tcp_port={}", self.tcp_port)]);
        command.args(["--queries-file", "start.sql", "/dev/stdin"]);
        command
    }

    /// Like a service manager, starts it again if it ends before it listens.
    pub fn restart(&mut self) {
        for _ in 0..START_ATTEMPTS {
            let Err(status) = self.try_start() else { return };
            eprintln!("the ClickHouse engine ended with {status}:\n{}", last_words(&self.folder));
            std::thread::sleep(Duration::from_secs(1));
        }
        panic!("the ClickHouse engine did not start");
    }

    fn try_start(&mut self) -> Result<(), ExitStatus> {
        let mut command = self.command();
        command.current_dir(&self.folder).stderr(fs::File::create(self.folder.join("stderr")).unwrap());
        let child = self.child.insert(command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap());
        // The first start may fetch the library, which takes as long as the network does.
        while HTTP.get(format!("http://127.0.0.1:{}/ping", self.port)).send().is_err() {
            child.try_wait().unwrap().map_or(Ok(()), Err)?;
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    pub fn process(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            child.kill().unwrap();
            child.wait().unwrap();
        }
    }

    pub fn database(&self) -> Database {
        let name = format!("test_{}", uuid::Uuid::new_v4().simple());
        let removal = self.is_shared.then(|| Arc::new(Removal(name.clone())));
        Database { port: self.port, name, _removal: removal }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the engine's last words:\n{}", last_words(&self.folder));
        }
        self.kill();
        let _ = fs::remove_dir_all(&self.folder);
    }
}

impl Database {
    pub fn at(port: u16, name: &str) -> Self {
        Self { port, name: name.into(), _removal: None }
    }

    pub fn url(&self) -> String {
        format!("http://tester:p%40ss%20word@127.0.0.1:{}/{}", self.port, self.name)
    }

    /// The rows, each a list.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> Json {
        let settings = [
            ("database", &*self.name),
            ("default_format", "JSONCompactEachRow"),
            ("output_format_json_quote_64bit_integers", "0"),
        ];
        let reply =
            Reply::of(HTTP.post(format!("http://127.0.0.1:{}/", self.port)).query(&settings).body(sql.to_owned()));
        assert_eq!(reply.status, 200, "{}", reply.text());
        serde_json::Deserializer::from_slice(&reply.body).into_iter::<Json>().map(Result::unwrap).collect()
    }

    /// On the whole engine, which must be the test's own.
    pub fn rows_read_by(&self, work: impl FnOnce()) -> u64 {
        let total = || self.sql("SELECT value FROM system.events WHERE event = 'SelectedRows'")[0][0].as_u64().unwrap();
        let before = total();
        work();
        total() - before
    }

    /// The tables in which `text` stands anywhere, in any column.
    pub fn tables_holding(&self, text: &str) -> Vec<String> {
        let tables = self.sql(
            "SELECT name FROM system.tables WHERE database = currentDatabase() AND engine != 'View' ORDER BY name",
        );
        let names = tables.as_array().unwrap().iter().map(|row| row[0].as_str().unwrap().to_owned());
        names
            .filter(|table| {
                self.sql(&format!("SELECT count() FROM {table} WHERE position(toString(tuple(*)), '{text}') > 0"))[0][0]
                    != 0
            })
            .collect()
    }
}

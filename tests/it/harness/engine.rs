//! A ClickHouse that stands for a user's own server: it has a password, and can be killed or put in a cluster.

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::LazyLock;

use serde_json::Value as Json;

use super::{HTTP, Reply, free_port, spanloom};

const USERS: &str = "<clickhouse><profiles><default/></profiles><quotas><default/></quotas><users>
    <default><password/><profile>default</profile><quota>default</quota></default>
    <tester><password>p@ss word</password><profile>default</profile><quota>default</quota></tester>
</users></clickhouse>";

pub struct Engine {
    pub port: u16,
    tcp_port: u16,
    folder: PathBuf,
    /// Ends with the test process, which holds its input.
    child: Option<Child>,
}

#[derive(Clone)]
pub struct Database {
    pub port: u16,
    pub name: String,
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
    Engine::start()
});

impl Engine {
    pub fn shared() -> &'static Self {
        &SHARED
    }

    pub fn start() -> Self {
        Self::start_on(free_port(), "")
    }

    /// Two shards of the cluster `pair`.
    pub fn start_pair() -> [Self; 2] {
        let ports = [free_port(), free_port()];
        let shards = ports
            .map(|port| format!("<shard><replica><host>127.0.0.1</host><port>{port}</port></replica></shard>"))
            .concat();
        ports.map(|port| Self::start_on(port, &format!("<remote_servers><pair>{shards}</pair></remote_servers>")))
    }

    fn start_on(tcp_port: u16, config: &str) -> Self {
        let folder =
            PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("engine-{}-{tcp_port}", std::process::id()));
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("users.xml"), USERS).unwrap();
        fs::write(
            folder.join("config.xml"),
            format!("<clickhouse><users_config>users.xml</users_config>{config}</clickhouse>"),
        )
        .unwrap();
        fs::write(folder.join("start.sql"), "SYSTEM START LISTEN TCP; SYSTEM START LISTEN HTTP;").unwrap();
        let mut engine = Self { port: free_port(), tcp_port, folder, child: None };
        engine.restart();
        engine
    }

    pub fn restart(&mut self) {
        let mut command = spanloom();
        command.current_dir(&self.folder).args([
            "engine-host",
            "--lock",
            "lock",
            "--",
            "--config-file=config.xml",
            "--listen_host=127.0.0.1",
        ]);
        command.arg(format!("--path={}", self.folder.join("data").display()));
        command.args([format!("--http_port={}", self.port), format!("--tcp_port={}", self.tcp_port)]).args([
            "--queries-file",
            "start.sql",
            "/dev/stdin",
        ]);
        let child = self.child.insert(command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap());
        // The first start may fetch the library, which takes as long as the network does.
        while HTTP.get(format!("http://127.0.0.1:{}/ping", self.port)).send().is_err() {
            assert!(child.try_wait().unwrap().is_none(), "the ClickHouse engine did not start");
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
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
        Database { port: self.port, name: format!("test_{}", uuid::Uuid::new_v4().simple()) }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.kill();
        let _ = fs::remove_dir_all(&self.folder);
    }
}

impl Database {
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

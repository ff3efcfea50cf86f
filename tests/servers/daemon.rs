//! ZooKeeper and nginx, on loopback.

use std::fs;
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use crate::harness::{chdb_packages, eventually, free_port, scratch};

/// A server that ends when it is dropped, or with the test process, which holds its input.
pub struct Daemon {
    pub port: u16,
    child: Child,
    _folder: tempfile::TempDir,
}

impl Daemon {
    /// `command` runs in a folder that holds the file `config`.
    fn start(command: &str, port: u16, config: &str) -> Self {
        assert!(chdb_packages().is_some(), "start these tests with tests/servers/run");
        let folder = scratch();
        fs::write(folder.path().join("config"), config).unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("{command} & read -r _; kill $!; wait")]).current_dir(folder.path());
        let child = shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        eventually(|| (command, TcpStream::connect(("127.0.0.1", port)).is_ok()), |(_, is_listening)| *is_listening);
        Self { port, child, _folder: folder }
    }

    /// Takes directives for the `http` block, and for all locations.
    pub fn nginx(http: &str, location: &str) -> Self {
        let port = free_port();
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path .;"));
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}}
            http {{
                access_log off; client_max_body_size 0; {} {http}
                server {{ listen 127.0.0.1:{port}; location / {{ {location} }} }}
            }}",
            folders.concat()
        );
        Self::start("nginx -p . -e errors -c config", port, &config)
    }

    pub fn zookeeper() -> Self {
        let port = free_port();
        let class = "org.apache.zookeeper.server.ZooKeeperServerMain";
        let frugal = "-Xmx256m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData";
        let command = format!("java {frugal} -cp /usr/share/java/zookeeper.jar {class} ./config");
        let settings = "dataDir=./data\nclientPortAddress=127.0.0.1\nadmin.enableServer=false\nforceSync=no";
        Self::start(&command, port, &format!("clientPort={port}\n{settings}\n"))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.child.wait();
    }
}

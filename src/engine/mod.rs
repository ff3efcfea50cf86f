//! The embedded ClickHouse: fetched once, locked down, and supervised as a child of this binary.

mod config;
mod fetch;
mod host;
mod reserve;

use std::fs::File;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use tokio::process::{Child, Command};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

pub use fetch::library;
pub use host::run as run_host;
pub use reserve::Reserve;

use crate::store::Address;
use crate::system::data_dir::DataDir;
use crate::system::tasks::spawn;

/// Loading many parts, or waiting for a predecessor to shut down, can take a while.
const START_TIMEOUT: Duration = Duration::from_secs(120);
const STOP_TIMEOUT: Duration = Duration::from_secs(20);

pub struct Engine {
    pub address: Address,
    stop: CancellationToken,
    supervisor: JoinHandle<()>,
}

struct Launcher {
    library: PathBuf,
    folder: PathBuf,
    port: u16,
}

impl Engine {
    /// Returns once the engine answers. It is started again whenever it dies.
    pub async fn start(data: &DataDir, library: PathBuf) -> Result<Self> {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let password = crate::model::random_secret();
        let launcher = Launcher { library, folder: data.engine_folder()?, port };
        config::write(&launcher.folder, &password)?;
        let child = launcher.launch().await?;
        let url = format!("http://{}:{password}@127.0.0.1:{port}/spanloom", config::USER);
        data.write(DataDir::CLICKHOUSE_URL, url.as_bytes())?;
        let stop = CancellationToken::new();
        Ok(Self { address: url.parse()?, supervisor: spawn(launcher.supervise(child, stop.clone())), stop })
    }

    pub async fn stop(self) {
        self.stop.cancel();
        let _ = self.supervisor.await;
    }
}

impl Launcher {
    async fn launch(&self) -> Result<Child> {
        let log = self.folder.join("engine.log");
        // After an upgrade in place the running binary has no path any more, but Linux still knows it.
        let program = if cfg!(target_os = "linux") { "/proc/self/exe".into() } else { std::env::current_exe()? };
        let mut child = Command::new(program)
            .arg0("spanloom")
            .arg("engine-host")
            .arg("--libchdb")
            .arg(&self.library)
            .arg("--lock")
            .arg(self.folder.join("engine.lock"))
            .arg("--")
            .args(config::arguments(&self.folder, self.port))
            // The engine stops when this pipe closes, so it cannot outlive us, however we end.
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(File::create(&log)?)
            // Ctrl-C must reach only us: the engine is needed until the last request is drained.
            .process_group(0)
            .spawn()
            .context("The ClickHouse engine could not be started")?;
        let started = Instant::now();
        while tokio::net::TcpStream::connect(("127.0.0.1", self.port)).await.is_err() {
            if child.try_wait()?.is_some() {
                bail!("The ClickHouse engine stopped as it started: {}", last_line(&log));
            }
            if started.elapsed() > START_TIMEOUT {
                child.kill().await?;
                bail!(
                    "The ClickHouse engine did not answer within {} s; see {}.",
                    START_TIMEOUT.as_secs(),
                    log.display()
                );
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(child)
    }

    async fn supervise(self, mut child: Child, stop: CancellationToken) {
        loop {
            // Waiting on a child closes its input, unless we hold that apart.
            let lifeline = child.stdin.take();
            let Some(status) = stop.run_until_cancelled(child.wait()).await else {
                drop(lifeline);
                if tokio::time::timeout(STOP_TIMEOUT, child.wait()).await.is_err() {
                    let _ = child.kill().await;
                }
                return;
            };
            tracing::error!(
                "the ClickHouse engine ended ({}); starting it again",
                status.map_or_else(|error| error.to_string(), |status| status.to_string())
            );
            let Some(next) = stop.run_until_cancelled(self.relaunch()).await else { return };
            child = next;
        }
    }

    async fn relaunch(&self) -> Child {
        let mut pause = Duration::from_millis(200);
        loop {
            tokio::time::sleep(pause).await;
            match self.launch().await {
                Ok(child) => return child,
                Err(error) => tracing::error!("{error:#}"),
            }
            pause = (pause * 2).min(Duration::from_secs(30));
        }
    }
}

fn last_line(log: &Path) -> String {
    let text = std::fs::read_to_string(log).unwrap_or_default();
    text.lines().rfind(|line| !line.trim().is_empty()).unwrap_or("it gave no reason").to_owned()
}

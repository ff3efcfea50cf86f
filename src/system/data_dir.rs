//! The data folder: private to its owner, and used by one collector at a time.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The layout of the folder and of the files in it. A folder of a later version is refused.
const FORMAT: u32 = 3;

#[derive(Clone, Debug)]
pub struct DataDir(PathBuf);

impl DataDir {
    pub const ADMIN_KEY: &str = "admin.key";
    /// Where the running collector listens, for the commands on its machine.
    pub const SERVER_URL: &str = "server.url";
    /// The embedded engine's URL and password, new at each start.
    pub const CLICKHOUSE_URL: &str = "clickhouse.url";
    /// A folder with what waits to be forwarded.
    pub const FORWARD: &str = "forward";
    /// The last known sites and keys, for starting while ClickHouse is down.
    pub const ACCESS: &str = "access.json";
    /// The same for the sites' alerts and experiments.
    pub const CATALOG: &str = "catalog.json";
    /// The last good list of published prices that was fetched.
    pub const PRICES: &str = "prices.json";

    /// `path`, or else the user's data folder. Nothing is created yet.
    pub fn new(path: Option<PathBuf>) -> Result<Self> {
        let path = path.or_else(|| Some(dirs::data_dir()?.join("spanloom")));
        Ok(Self(std::path::absolute(
            path.context("There is no home folder to keep data in; name one with --data-dir.")?,
        )?))
    }

    /// Creates the folder and holds it until the returned file is closed.
    pub fn lock(&self) -> Result<File> {
        let unwritable =
            || format!("The data folder {} cannot be written; name another with --data-dir", self.0.display());
        DirBuilder::new().recursive(true).mode(0o700).create(&self.0).with_context(unwritable)?;
        let lock = File::create(self.path("spanloom.lock")).with_context(unwritable)?;
        if lock.try_lock().is_err() {
            bail!(
                "The data folder {} is in use by another Spanloom; stop that one or name another with --data-dir.",
                self.0.display()
            );
        }
        match self.read("format").and_then(|text| text.parse::<u32>().ok()) {
            Some(format) if format > FORMAT => {
                bail!(
                    "The data folder {} has format {format}, newer than the {FORMAT} of this Spanloom; \
                     upgrade Spanloom.",
                    self.0.display()
                )
            }
            Some(FORMAT) => {}
            // `upgrade` converts the files of earlier formats.
            _ => self.write("format", FORMAT.to_string().as_bytes())?,
        }
        Ok(lock)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn read(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.path(name)).ok().map(|text| text.trim().to_owned())
    }

    pub fn write(&self, name: &str, content: &[u8]) -> Result<()> {
        write_private(&self.path(name), content)
    }

    /// What `keep_copy` has kept, if it can be read.
    pub fn kept_copy<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        serde_json::from_str(&self.read(name)?).ok()
    }

    /// For a copy of what is in ClickHouse. It serves only in an outage, so a failure is merely logged.
    pub async fn keep_copy(&self, name: &'static str, value: &impl Serialize) {
        let (data, json) = (self.clone(), serde_json::to_vec(value).unwrap_or_default());
        if let Ok(Err(error)) = tokio::task::spawn_blocking(move || data.write(name, &json)).await {
            tracing::warn!("{error:#}");
        }
    }

    /// Made at the first call.
    pub fn collector_id(&self) -> Result<String> {
        const FILE: &str = "collector.id";
        if let Some(id) = self.read(FILE) {
            return Ok(id);
        }
        let id = crate::model::random_id();
        self.write(FILE, id.as_bytes()).map(|()| id)
    }

    pub fn engine_folder(&self) -> Result<PathBuf> {
        self.folder("clickhouse")
    }

    pub fn spool_folder(&self) -> Result<PathBuf> {
        self.folder("spool")
    }

    /// Private in itself, since the user may have made the data folder with wider rights.
    fn folder(&self, name: &str) -> Result<PathBuf> {
        DirBuilder::new().recursive(true).mode(0o700).create(self.path(name))?;
        Ok(self.path(name))
    }
}

/// Replaces a file whole or not at all, readable by its owner alone.
pub fn write_private(path: &Path, content: &[u8]) -> Result<()> {
    let write = || -> Result<()> {
        let folder = path.parent().unwrap_or(path);
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(content)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(File::open(folder)?.sync_all()?)
    };
    write().with_context(|| format!("{} cannot be written", path.display()))
}

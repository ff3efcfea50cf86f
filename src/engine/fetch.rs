//! Finds the engine's library, or fetches it into the user's cache through npm, and so by their own settings.

use std::env::consts::{ARCH, OS};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use indicatif::{ProgressBar, ProgressStyle};
use sha2::{Digest, Sha512};

use crate::system::terminal;

/// `scripts/package` reads this line.
const VERSION: &str = "26.7.3-stable.1";
const FILE: &str = "libchdb.so";
const SCRATCH_PREFIX: &str = "fetching-";
const OTHER_WAYS: &str = "set SPANLOOM_LIBCHDB to a libchdb on disk, or use a ClickHouse server with --clickhouse-url";

/// The engine's npm package for one kind of machine.
#[derive(Debug, PartialEq)]
struct Package {
    name: &'static str,
    /// Of its archive. Where we have none, npm's own check against its registry is the only one.
    sha512: Option<&'static str>,
}

impl Package {
    fn for_machine(os: &str, processor: &str, has_glibc: bool) -> Option<Self> {
        let unpinned = |name| Some(Self { name, sha512: None });
        match (os, processor, has_glibc) {
            ("linux", "x86_64", true) => Some(Self {
                name: "@chdb/lib-linux-x64-gnu",
                sha512: Some(
                    "XP97mMqnc5tZpKQywR8N7cLTsHNiTmHr30pC5mzo3jWmukjKn2IBa60c2B/gWUNcuFjOMjWoorQICCqBVj5wpw==",
                ),
            }),
            ("linux", "aarch64", true) => unpinned("@chdb/lib-linux-arm64-gnu"),
            ("macos", "x86_64", _) => unpinned("@chdb/lib-darwin-x64"),
            ("macos", "aarch64", _) => unpinned("@chdb/lib-darwin-arm64"),
            _ => None,
        }
    }

    /// Where npm has put it, if it installed this binary too.
    fn beside_binary(&self) -> Option<PathBuf> {
        let binary = std::env::current_exe().and_then(fs::canonicalize).ok()?;
        let is_module = |folder: &&Path| folder.components().any(|part| part.as_os_str() == "node_modules");
        let places =
            binary.ancestors().filter(is_module).flat_map(|folder| [folder.join("node_modules"), folder.into()]);
        let is_our_version = |folder: &PathBuf| {
            let manifest = fs::read(folder.join("package.json")).unwrap_or_default();
            serde_json::from_slice::<serde_json::Value>(&manifest).is_ok_and(|manifest| manifest["version"] == VERSION)
        };
        places.map(|modules| modules.join(self.name)).find(is_our_version).map(|folder| folder.join(FILE))
    }
}

/// The library that the user named, or that came with our npm package, or else the cached one, fetched now if need be.
pub fn library(named: Option<PathBuf>) -> Result<PathBuf> {
    if let Some(path) = named {
        return fs::canonicalize(&path)
            .with_context(|| format!("SPANLOOM_LIBCHDB names {}, which cannot be read", path.display()));
    }
    let package = Package::for_machine(OS, ARCH, cfg!(target_env = "gnu")).with_context(|| {
        format!("The embedded engine exists for macOS and for Linux with glibc, on x86-64 and arm64; {OTHER_WAYS}.")
    })?;
    if let Some(library) = package.beside_binary() {
        return Ok(library);
    }
    let cache = dirs::cache_dir()
        .with_context(|| format!("There is no cache folder; set XDG_CACHE_HOME, {OTHER_WAYS}."))?
        .join("spanloom");
    // A Mac can run binaries for both processors.
    let processor = if ARCH == "x86_64" { String::new() } else { format!("-{ARCH}") };
    let library = cache.join(format!("libchdb-{VERSION}{processor}.so"));
    if library.exists() {
        return Ok(library);
    }
    let unwritable = || format!("The cache folder {} cannot be written; set XDG_CACHE_HOME", cache.display());
    fs::create_dir_all(&cache).with_context(unwritable)?;
    let lock = File::create(cache.join("fetch.lock")).with_context(unwritable)?;
    if lock.try_lock().is_err() {
        terminal::say("Waiting for another Spanloom to fetch the ClickHouse engine…");
        lock.lock()?;
    }
    if !library.exists() {
        fetch(&package, &cache, &library)?;
    }
    Ok(library)
}

/// The library appears under its name only when whole and verified, so an interruption leaves nothing to trust.
fn fetch(package: &Package, cache: &Path, library: &Path) -> Result<()> {
    for entry in
        fs::read_dir(cache)?.flatten().filter(|entry| entry.file_name().to_string_lossy().starts_with(SCRATCH_PREFIX))
    {
        let _ = fs::remove_dir_all(entry.path());
    }
    let scratch = tempfile::Builder::new().prefix(SCRATCH_PREFIX).tempdir_in(cache)?;
    let archive = download(package.name, scratch.path())?;
    terminal::say(&format!("Unpacking it into {}", cache.display()));
    package.sha512.map_or(Ok(()), |pinned| verify(&archive, pinned))?;
    let unpacked = scratch.path().join(FILE);
    unpack(&archive, &unpacked)
        .with_context(|| format!("The engine could not be unpacked in {}, where it needs 750 MB", cache.display()))?;
    Ok(fs::rename(unpacked, library)?)
}

fn download(package: &str, folder: &Path) -> Result<PathBuf> {
    let mut npm = Command::new("npm");
    npm.args(["pack", "--ignore-scripts", "--loglevel=error", &format!("{package}@{VERSION}")])
        .current_dir(folder)
        .stdin(Stdio::null());
    terminal::say(&format!("Fetching the ClickHouse engine {VERSION} (about 180 MB, once)"));
    let spinner =
        ProgressBar::new_spinner().with_style(ProgressStyle::with_template("{spinner} downloading, {elapsed}")?);
    spinner.enable_steady_tick(Duration::from_millis(100));
    let output = npm.output();
    spinner.finish_and_clear();
    let output = match output {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("npm is needed once to fetch the ClickHouse engine and was not found; install Node.js, {OTHER_WAYS}.")
        }
        other => other.context("npm could not be run")?,
    };
    let archive = fs::read_dir(folder)?
        .flatten()
        .map(|entry| entry.path())
        .find(|path| path.extension().is_some_and(|end| end == "tgz"));
    archive.filter(|_| output.status.success()).with_context(|| {
        let errors = String::from_utf8_lossy(&output.stderr);
        format!(
            "npm could not fetch {package}@{VERSION} ({}); check its registry settings, {OTHER_WAYS}.",
            errors.lines().next().unwrap_or("no reason given")
        )
    })
}

fn verify(archive: &Path, pinned: &str) -> Result<()> {
    let (mut file, mut hasher, mut buffer) = (File::open(archive)?, Sha512::new(), vec![0; 1 << 20]);
    while let length @ 1.. = file.read(&mut buffer)? {
        hasher.update(&buffer[..length]);
    }
    ensure!(
        BASE64_STANDARD.encode(hasher.finalize()) == pinned,
        "The fetched engine does not have the pinned checksum and was thrown away; \
         try again, and check npm's registry if it repeats."
    );
    Ok(())
}

fn unpack(archive: &Path, destination: &Path) -> Result<()> {
    let mut members = tar::Archive::new(flate2::read::GzDecoder::new(File::open(archive)?));
    let member = members
        .entries()?
        .flatten()
        .find(|member| member.path().is_ok_and(|path| path == Path::new("package").join(FILE)));
    let member = member.context("the package holds no library")?;
    let progress =
        ProgressBar::new(member.size()).with_style(ProgressStyle::with_template("{bar:40} {bytes} of {total_bytes}")?);
    let mut file = File::create(destination)?;
    io::copy(&mut progress.wrap_read(member), &mut file)?;
    progress.finish_and_clear();
    Ok(file.sync_all()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_machine_gets_its_own_package_or_none() {
        let name =
            |os, processor, has_glibc| Package::for_machine(os, processor, has_glibc).map(|package| package.name);
        assert_eq!(name("macos", "aarch64", false), Some("@chdb/lib-darwin-arm64"));
        assert_eq!(name("linux", "aarch64", true), Some("@chdb/lib-linux-arm64-gnu"));
        assert_eq!([name("linux", "x86_64", false), name("freebsd", "x86_64", false)], [None, None]);
    }
}

//! Fetches the pinned engine library into the user's cache, through npm and so through their own registry settings.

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

const PACKAGE: &str = "@chdb/lib-linux-x64-gnu";
const VERSION: &str = "26.7.3-stable.1";
const SHA512: &str = "XP97mMqnc5tZpKQywR8N7cLTsHNiTmHr30pC5mzo3jWmukjKn2IBa60c2B/gWUNcuFjOMjWoorQICCqBVj5wpw==";
const MEMBER: &str = "package/libchdb.so";
const SCRATCH_PREFIX: &str = "fetching-";
const OTHER_WAYS: &str = "set SPANLOOM_LIBCHDB to a libchdb on disk, or use a ClickHouse server with --clickhouse-url";

/// The library that the user named, or else the cached one, fetched now if need be.
pub fn library(named: Option<PathBuf>) -> Result<PathBuf> {
    if let Some(path) = named {
        return fs::canonicalize(&path)
            .with_context(|| format!("SPANLOOM_LIBCHDB names {}, which cannot be read", path.display()));
    }
    ensure!(
        cfg!(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu")),
        "The embedded engine is pinned only for Linux on x86-64 with glibc; {OTHER_WAYS}."
    );
    let cache = dirs::cache_dir()
        .with_context(|| format!("There is no cache folder; set XDG_CACHE_HOME, {OTHER_WAYS}."))?
        .join("spanloom");
    let library = cache.join(format!("libchdb-{VERSION}.so"));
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
        fetch(&cache, &library)?;
    }
    Ok(library)
}

/// The library appears under its name only when whole and verified, so an interruption leaves nothing to trust.
fn fetch(cache: &Path, library: &Path) -> Result<()> {
    for entry in
        fs::read_dir(cache)?.flatten().filter(|entry| entry.file_name().to_string_lossy().starts_with(SCRATCH_PREFIX))
    {
        let _ = fs::remove_dir_all(entry.path());
    }
    let scratch = tempfile::Builder::new().prefix(SCRATCH_PREFIX).tempdir_in(cache)?;
    let archive = download(scratch.path())?;
    terminal::say(&format!("Verifying and unpacking it into {}", cache.display()));
    verify(&archive)?;
    let unpacked = scratch.path().join("libchdb.so");
    unpack(&archive, &unpacked)
        .with_context(|| format!("The engine could not be unpacked in {}, where it needs 750 MB", cache.display()))?;
    Ok(fs::rename(unpacked, library)?)
}

fn download(folder: &Path) -> Result<PathBuf> {
    let mut npm = Command::new("npm");
    npm.args(["pack", "--ignore-scripts", "--loglevel=error", &format!("{PACKAGE}@{VERSION}")])
        .current_dir(folder)
        .stdin(Stdio::null());
    terminal::say(&format!("Fetching the ClickHouse engine {VERSION} (178 MB, once)"));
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
            "npm could not fetch {PACKAGE}@{VERSION} ({}); check its registry settings, {OTHER_WAYS}.",
            errors.lines().next().unwrap_or("no reason given")
        )
    })
}

fn verify(archive: &Path) -> Result<()> {
    let (mut file, mut hasher, mut buffer) = (File::open(archive)?, Sha512::new(), vec![0; 1 << 20]);
    while let length @ 1.. = file.read(&mut buffer)? {
        hasher.update(&buffer[..length]);
    }
    ensure!(
        BASE64_STANDARD.encode(hasher.finalize()) == SHA512,
        "The fetched engine does not have the pinned checksum and was thrown away; \
         try again, and check npm's registry if it repeats."
    );
    Ok(())
}

fn unpack(archive: &Path, destination: &Path) -> Result<()> {
    let mut members = tar::Archive::new(flate2::read::GzDecoder::new(File::open(archive)?));
    let member = members.entries()?.flatten().find(|member| member.path().is_ok_and(|path| path == Path::new(MEMBER)));
    let member = member.context("the package holds no library")?;
    let progress =
        ProgressBar::new(member.size()).with_style(ProgressStyle::with_template("{bar:40} {bytes} of {total_bytes}")?);
    let mut file = File::create(destination)?;
    io::copy(&mut progress.wrap_read(member), &mut file)?;
    progress.finish_and_clear();
    Ok(file.sync_all()?)
}

//! The binary, and the files, ports and signals that go with running it.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

/// The product's long delays are so many times shorter here: see `src/system/delay.rs`.
const SPEEDUP: u32 = 5;

/// The binary, untouched by the developer's own settings.
pub fn spanloom() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spanloom"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("SPANLOOM_") && name != "SPANLOOM_LIBCHDB") {
        command.env_remove(name);
    }
    command.env("SPANLOOM_TEST_SPEEDUP", SPEEDUP.to_string()).env("SPANLOOM_REFRESH_PRICES", "false");
    // No test cuts the power of a shared engine, and each would wait for the disk.
    command.env("SPANLOOM_FSYNC", "false");
    // The tests read the keys from the output, which is no terminal.
    command.env("SPANLOOM_QUIET", "false");
    command
}

pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(path)
}

pub fn files_holding(path: &Path, text: &str) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().flat_map(|entry| files_holding(&entry.path(), text)).collect(),
        Err(_) => {
            let holds = memchr::memmem::find(&std::fs::read(path).unwrap_or_default(), text.as_bytes()).is_some();
            Vec::from_iter(holds.then(|| path.to_owned()))
        }
    }
}

pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// From below the range that the system hands out, so that nothing takes it while its server is down.
pub fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| AtomicU32::new(rand::random::<u16>().into()));
    let candidates = std::iter::repeat_with(|| 10_000 + (NEXT.fetch_add(1, Ordering::Relaxed) % 20_000) as u16);
    candidates.take(20_000).find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

pub fn signal(process: u32, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap().success());
}

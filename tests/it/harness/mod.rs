//! Starting engines and collectors, and talking to them.

mod collector;
pub mod destination;
mod engine;
mod gate;
mod load;
pub mod receiver;
pub mod recording;
mod refusal;
mod site;
pub mod spans;
pub mod team;

use std::fmt::Debug;
use std::io::Write;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use reqwest::blocking::{Client, RequestBuilder};
use serde_json::Value as Json;

pub use collector::{ADMIN_KEY, Collector};
pub use engine::{Database, Engine, Setup, chdb_packages};
pub use gate::{Gate, Hold};
pub use load::{Load, assert_exact};
pub use refusal::{assert_refused, refusal};
pub use site::Site;

/// Only a bound on waiting for something that never comes, not a measure of speed.
const PATIENCE: Duration = Duration::from_secs(90);
/// The product's long delays are so many times shorter here: see `src/system/delay.rs`.
const SPEEDUP: u32 = 5;

pub static HTTP: LazyLock<Client> = LazyLock::new(|| {
    #[allow(deprecated, reason = "the same provider as the collector's")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .redirect(reqwest::redirect::Policy::none())
        .timeout(PATIENCE)
        .build()
        .unwrap()
});

/// The binary, untouched by the developer's own settings.
pub fn spanloom() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spanloom"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("SPANLOOM_") && name != "SPANLOOM_LIBCHDB") {
        command.env_remove(name);
    }
    command.env("SPANLOOM_TEST_SPEEDUP", SPEEDUP.to_string());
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

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Repeats `read` until `is_ready`, and fails with the last value if that never happens.
#[track_caller]
pub fn eventually<T: Debug>(mut read: impl FnMut() -> T, is_ready: impl Fn(&T) -> bool) -> T {
    let started = Instant::now();
    loop {
        let value = read();
        if is_ready(&value) {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "never ready: {value:.2000?}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Whether `actual` has all that `expected` has. Lists must be of one length, and fractions nearly equal.
pub fn has(actual: &Json, expected: &Json) -> bool {
    match (actual, expected) {
        (Json::Object(actual), Json::Object(expected)) => {
            expected.iter().all(|(key, value)| actual.get(key).is_some_and(|found| has(found, value)))
        }
        (Json::Array(actual), Json::Array(expected)) => {
            actual.len() == expected.len() && actual.iter().zip(expected).all(|(found, value)| has(found, value))
        }
        (Json::Number(actual), Json::Number(expected)) if actual.is_f64() => {
            (actual.as_f64().unwrap() - expected.as_f64().unwrap()).abs() < 1e-9
        }
        _ => actual == expected,
    }
}

#[track_caller]
pub fn assert_has(actual: &Json, expected: Json) {
    assert!(has(actual, &expected), "expected {expected}\n  within {:.6000}", actual.to_string());
}

/// One member of each object in a list.
pub fn each(list: &Json, key: &str) -> Json {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}")).iter().map(|item| item[key].clone()).collect()
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn of(request: RequestBuilder) -> Self {
        let response = request.send().unwrap();
        Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.bytes().unwrap().into(),
        }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// The body, which must have come with this status.
    #[track_caller]
    pub fn json(&self, status: u16) -> Json {
        assert_eq!(self.status, status, "{:.2000}", self.text());
        serde_json::from_slice(&self.body).unwrap()
    }

    #[track_caller]
    pub fn assert_says(&self, status: u16, words: &str) {
        assert!(
            self.status == status && self.text().contains(words),
            "expected {status} with {words:?}, got {} {:.2000}",
            self.status,
            self.text()
        );
    }
}

//! A webhook's receiver on loopback.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use serde_json::Value as Json;

use super::wait::eventually;

/// What it asks for with a 429.
pub const RETRY_AFTER_SECONDS: i64 = 5;

#[derive(Default)]
struct Log {
    /// For the next requests. After those, each gets 200.
    statuses: VecDeque<u16>,
    /// Each body, with its `path`, the `second` in which it came and the status that it was `answered` with.
    received: Vec<Json>,
}

pub struct Receiver {
    pub url: String,
    log: Arc<Mutex<Log>>,
}

impl Receiver {
    pub fn start(statuses: &[u16]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let log = Arc::new(Mutex::new(Log { statuses: statuses.iter().copied().collect(), received: Vec::new() }));
        let shared = log.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten().map(BufReader::new) {
                let head =
                    Vec::from_iter(stream.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()));
                let Some(length) = head.iter().find_map(|line| line.strip_prefix("content-length: ")) else { continue };
                let mut body: Json = serde_json::from_reader(stream.by_ref().take(length.parse().unwrap())).unwrap();
                let mut log = shared.lock().unwrap();
                let status = log.statuses.pop_front().unwrap_or(200);
                (body["answered"], body["path"]) = (status.into(), head[0].split(' ').nth(1).into());
                body["second"] = jiff::Timestamp::now().as_second().into();
                log.received.push(body);
                let wait = if status == 429 { RETRY_AFTER_SECONDS } else { 0 };
                let headers = format!("location: /moved\r\nretry-after: {wait}\r\ncontent-length: 0");
                let _ = write!(stream.get_mut(), "HTTP/1.1 {status} X\r\n{headers}\r\n\r\n");
            }
        });
        Self { url, log }
    }

    /// From now on. Returns how many requests came before.
    pub fn accept_all(&self) -> usize {
        let mut log = self.log.lock().unwrap();
        log.statuses.clear();
        log.received.len()
    }

    pub fn received(&self) -> Json {
        self.log.lock().unwrap().received.clone().into()
    }

    /// Waits for at least so many requests, and returns all.
    #[track_caller]
    pub fn after(&self, count: usize) -> Json {
        eventually(|| self.received(), |all| all.as_array().unwrap().len() >= count)
    }
}

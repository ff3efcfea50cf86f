//! The open connections. A connection names no site until it sends a request, so it cannot be charged to one. Instead
//! a new one always gets a place: that of the one that has been silent for longest.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::{Response, header};
use hyper::body::{Frame, SizeHint};
use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

const MAX_CONNECTIONS: u64 = 2048;
/// For the spool, and for talking to ClickHouse.
const OTHER_FILES: u64 = 256;

pub struct Connections {
    capacity: usize,
    open: Mutex<Vec<Arc<Activity>>>,
}

/// What one connection is doing.
pub struct Activity {
    last: Mutex<Instant>,
    requests: AtomicUsize,
    /// Cancelled when it must close at once, or has closed.
    pub closed: CancellationToken,
}

/// Held while a request is under way.
pub struct Busy(Arc<Activity>);

/// A response's body, which counts as activity for as long as its reader keeps up.
pub struct WatchedBody {
    body: Body,
    activity: Arc<Activity>,
    /// Other streams, such as gRPC's health, wait for ever and need no credential.
    is_download: bool,
    /// While we make the next part of a download, it is not the reader who is idle.
    making: Option<Busy>,
}

impl Connections {
    /// As many as the process may have files open for.
    pub fn new() -> Self {
        let (wanted, limit) = (MAX_CONNECTIONS + OTHER_FILES, getrlimit(Resource::Nofile));
        if limit.current.is_some_and(|current| current < wanted) {
            let current = Some(limit.maximum.map_or(wanted, |maximum| maximum.min(wanted)));
            let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
        }
        let files = getrlimit(Resource::Nofile).current.unwrap_or(wanted).min(wanted);
        Self { capacity: files.saturating_sub(OTHER_FILES).max(files / 2) as usize, open: Mutex::default() }
    }

    pub fn add(&self) -> Arc<Activity> {
        let mut open = self.open.lock();
        if open.len() >= self.capacity {
            open.retain(|activity| !activity.closed.is_cancelled());
        }
        if open.len() >= self.capacity
            && let Some(stalest) = (0..open.len()).min_by_key(|&index| (open[index].is_busy(), open[index].last()))
        {
            open.swap_remove(stalest).closed.cancel();
        }
        let activity =
            Activity { last: Instant::now().into(), requests: AtomicUsize::new(0), closed: CancellationToken::new() };
        let activity = Arc::new(activity);
        open.push(activity.clone());
        activity
    }
}

impl Activity {
    fn is_busy(&self) -> bool {
        self.requests.load(Ordering::Relaxed) > 0
    }

    fn last(&self) -> Instant {
        *self.last.lock()
    }

    pub fn touch(&self) {
        *self.last.lock() = Instant::now();
    }

    pub fn begin_request(self: &Arc<Self>) -> Busy {
        self.touch();
        self.requests.fetch_add(1, Ordering::Relaxed);
        Busy(self.clone())
    }

    pub fn watch(self: Arc<Self>, response: Response<Body>) -> Response<WatchedBody> {
        let is_download = response.headers().contains_key(header::CONTENT_DISPOSITION);
        response.map(|body| WatchedBody { body, activity: self, is_download, making: None })
    }

    pub async fn idle_for(&self, limit: Duration) {
        loop {
            let due = self.last() + limit;
            if Instant::now() >= due && !self.is_busy() {
                return;
            }
            tokio::time::sleep_until(due.max(Instant::now() + Duration::from_millis(250))).await;
        }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.touch();
        self.0.requests.fetch_sub(1, Ordering::Relaxed);
    }
}

impl HttpBody for WatchedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = Pin::new(&mut self.body).poll_frame(context);
        self.making = (self.is_download && frame.is_pending()).then(|| self.activity.begin_request());
        if frame.is_ready() {
            self.activity.touch();
        }
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

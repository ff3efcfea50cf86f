//! Starting tasks, and background tasks that are stopped one after another.

use futures_util::FutureExt;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

/// As `tokio::spawn`, which has its whole scheduler compiled four times for each type of future.
pub fn spawn<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
    tokio::spawn(work.boxed())
}

pub struct Task {
    stop: CancellationToken,
    running: JoinHandle<()>,
}

impl Task {
    /// For work that winds up by itself once its token is cancelled.
    pub fn start<F: Future<Output = ()> + Send + 'static>(run: impl FnOnce(CancellationToken) -> F) -> Self {
        let stop = CancellationToken::new();
        Self { running: spawn(run(stop.clone())), stop }
    }

    /// For work that may be dropped at any point.
    pub fn endless(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self::start(async |stop| _ = stop.run_until_cancelled(work).await)
    }

    pub async fn stop(self) {
        self.stop.cancel();
        let _ = self.running.await;
    }
}

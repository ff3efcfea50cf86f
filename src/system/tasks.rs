//! Background tasks that are stopped one after another.

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

pub struct Task {
    stop: CancellationToken,
    running: JoinHandle<()>,
}

impl Task {
    /// For work that winds up by itself once its token is cancelled.
    pub fn start<F: Future<Output = ()> + Send + 'static>(run: impl FnOnce(CancellationToken) -> F) -> Self {
        let stop = CancellationToken::new();
        Self { running: tokio::spawn(run(stop.clone())), stop }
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

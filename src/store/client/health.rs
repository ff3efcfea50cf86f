//! Whether ClickHouse answers. A server that hangs would otherwise hold each statement for its whole time limit.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::{self, BoxFuture, Either};
use tokio::time::Instant;

use super::settings::Profile;
use super::{Health, SHORT_TIMEOUT};
use crate::store::{Result, Store, StoreError};

const PROBE_INTERVAL: Duration = Duration::from_millis(500);
pub const SILENT_AFTER: Duration = Duration::from_secs(3);
/// An unanswered probe stays open this long, so that its answer ends the silence at once.
const PROBE_TIMEOUT: Duration = Duration::from_secs(10);
/// The server may be upgraded, or its profiles changed, while we run. And clocks drift.
const PROFILE_LIFE: Duration = Duration::from_secs(60);
/// For a statement that comes just as a silent server wakes.
const GRACE: Duration = Duration::from_millis(200);

impl Store {
    pub fn is_answering(&self) -> bool {
        *self.health.borrow() == Health::Answering
    }

    /// Whether the tables are this version's, and the server answers.
    pub fn is_usable(&self) -> bool {
        self.is_migrated() && self.is_answering()
    }

    /// Never returns.
    pub(super) async fn watch_health(&self) {
        let (mut known_version, mut profile_read) = (String::new(), Instant::now());
        loop {
            let answer = tokio::select! {
                answer = self.ask_version() => answer,
                () = self.node_silence() => None,
            };
            let Some(answer) = answer else { continue };
            self.health.send_replace(match answer {
                Err(StoreError::Unavailable(_)) => Health::Unreachable,
                _ => Health::Answering,
            });
            if let Ok(version) = answer
                && (version != known_version || profile_read.elapsed() >= PROFILE_LIFE)
            {
                let reading = async { tokio::try_join!(self.read_profile(), self.follow_clock()) };
                if let Ok(Ok(_)) = tokio::time::timeout(SILENT_AFTER, reading).await {
                    (known_version, profile_read) = (version, Instant::now());
                }
            }
            tokio::time::sleep(PROBE_INTERVAL).await;
        }
    }

    pub(in crate::store) async fn read_profile(&self) -> Result<()> {
        let sql = "SELECT name, value, min, max, toBool(readonly) AS is_fixed FROM system.settings";
        let asking = async { Ok(self.view().route.bare.query_raw(sql).fetch_all().await?) };
        let offers = self.within(SHORT_TIMEOUT, asking).await?;
        *self.profile.write() = Profile::of(offers);
        Ok(())
    }

    /// `None` if the server stays silent.
    async fn ask_version(&self) -> Option<Result<String>> {
        let mut probe = pin!(self.view().route.bare.query_raw("SELECT version()").fetch_one());
        let mut answer = tokio::time::timeout(SILENT_AFTER, &mut probe).await;
        if answer.is_err() {
            self.health.send_replace(Health::Silent);
            answer = tokio::time::timeout(PROBE_TIMEOUT, probe).await;
        }
        Some(answer.ok()?.map_err(StoreError::from))
    }

    /// Gives up on `work` after `limit`, or as soon as the server or a node is found to be silent.
    pub async fn within<T>(&self, limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
        match future::select(pin!(work), self.interruption(limit)).await {
            Either::Left((outcome, _)) => outcome,
            Either::Right((error, _)) => Err(error),
        }
    }

    /// Boxed, or it would be compiled into every statement.
    fn interruption(&self, limit: Duration) -> BoxFuture<'_, StoreError> {
        Box::pin(async move {
            tokio::select! {
                biased;
                () = tokio::time::sleep(limit) => StoreError::no_answer(limit),
                () = self.silence() => StoreError::Unavailable("it has stopped answering".into()),
                () = self.node_silence() => StoreError::Unavailable("a node has stopped answering".into()),
            }
        })
    }

    /// Returns when the next node falls silent. A statement that is sent after that goes round it.
    async fn node_silence(&self) {
        let so_far = self.view().silences;
        let _ = self.view.subscribe().wait_for(|view| view.silences != so_far).await.map(drop);
    }

    async fn silence(&self) {
        let mut health = self.health.subscribe();
        loop {
            // The sender lives as long as `self`, so neither wait can fail.
            let _ = health.wait_for(|health| *health == Health::Silent).await.map(drop);
            let waking = health.wait_for(|health| *health != Health::Silent);
            if tokio::time::timeout(GRACE, waking).await.is_err() {
                return;
            }
        }
    }
}

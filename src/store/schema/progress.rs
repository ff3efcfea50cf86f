//! Telling how far a migration is, where it takes long.

use std::time::Duration;

use clickhouse::Client;
use tokio::time::{Instant, sleep};

use crate::store::client::SHORT_TIMEOUT;
use crate::store::{Result, Store, StoreError};

/// A statement that takes so long is working through stored data.
const SLOW: Duration = Duration::from_secs(3);
const INTERVAL: Duration = Duration::from_secs(10);
/// Of a copy, or of the parts that are being rewritten.
const SHARE_DONE: &str = "
    SELECT least(sum(done) / sum(rows), 1)
    FROM (
        SELECT read_rows AS done, total_rows_approx AS rows
        FROM system.processes
        WHERE current_database = currentDatabase() AND query_kind = 'Insert'
        UNION ALL
        SELECT if(has(parts_to_do_names, name), 0, p.rows), p.rows
        FROM system.parts AS p
        JOIN (SELECT table, parts_to_do_names FROM system.mutations
              WHERE database = currentDatabase() AND NOT is_done ORDER BY mutation_id DESC LIMIT 1) AS m USING table
        WHERE p.database = currentDatabase() AND p.active
    )";

impl Store {
    /// Never returns.
    pub(super) async fn report_progress(&self, node: &Client, step: &str) -> Result<()> {
        let began = Instant::now();
        sleep(SLOW).await;
        self.has_slow_migration.cancel();
        loop {
            // The user may lack the grants for it.
            let asking = tokio::time::timeout(SHORT_TIMEOUT, node.query_raw(SHARE_DONE).fetch_one::<f64>());
            let share = asking.await.ok().and_then(|share| share.ok()).filter(|share| share.is_finite());
            let done = share.map_or(String::new(), |share| format!(", {:.0}% done", 100.0 * share));
            tracing::info!("upgrading the tables on {step}: {} s so far{done}", began.elapsed().as_secs());
            sleep(INTERVAL).await;
        }
    }

    /// Returns once a migration turns out to take long.
    pub async fn until_migration_is_slow(&self) {
        self.has_slow_migration.cancelled().await;
    }

    /// A table that is still being filled would give a wrong answer.
    pub(in crate::store) fn check_migrated(&self) -> Result<()> {
        match self.migrated.lock().is_empty() {
            true => Err(StoreError::NotReady("the tables are not upgraded yet".into())),
            false => Ok(()),
        }
    }
}

//! Finding the periods whose summary is missing or out of date.

use super::delete::among;
use crate::model::{SiteId, Timestamp};
use crate::store::client::codec::{Column, read_all, tuple};
use crate::store::{Result, SiteStore, Store, Summary};

/// Less is read as quickly as its summary.
const MIN_BYTES: u64 = 50_000;

/// A past period without a current summary.
pub struct Unsummarized {
    pub(super) period: u32,
    /// Roughly what summing it up reads.
    pub bytes: u64,
}
tuple!(Unsummarized { period, bytes });

/// For a `period` with its `bytes`.
fn is_due(summary: Summary) -> String {
    format!("bytes >= {MIN_BYTES} AND period < {}", Timestamp::now().minute() / summary.minutes())
}

impl Store {
    pub async fn sites_to_summarize(&self, summary: Summary) -> Result<Vec<SiteId>> {
        let ([source, own], period, fingerprint) = (summary.tables(), summary.period(), summary.fingerprint());
        let sql = format!(
            "SELECT DISTINCT site_id
             FROM (SELECT site_id, {period} AS period, {fingerprint} AS now, {} AS bytes
                   FROM {source} GROUP BY site_id, period)
             WHERE {} AND (site_id, now) NOT IN (SELECT site_id, fingerprint FROM {own})",
            summary.bytes(),
            is_due(summary)
        );
        read_all(&self.look_up(&sql, &[]).await?)
    }
}

impl SiteStore {
    /// The latest first.
    pub async fn unsummarized(&self, summary: Summary) -> Result<Vec<Unsummarized>> {
        let query = self.query();
        let [source, own] = summary.tables().map(|table| query.select_raw(table));
        let sql = format!(
            "SELECT toUInt32(period), bytes FROM {} WHERE {} AND fingerprint NOT IN {} ORDER BY period DESC",
            summary.periods_of(&source),
            is_due(summary),
            own.subquery("fingerprint"),
        );
        query.decode(&sql).await
    }

    /// A period whose rows change meanwhile is left for the next time.
    pub async fn summarize(&self, summary: Summary, periods: &[Unsummarized]) -> Result<()> {
        match summary {
            Summary::Totals => self.add_up_hours(periods).await,
            Summary::Words => self.list_words(periods).await,
        }
    }

    /// They may have words of rows that have been deleted.
    pub async fn delete_outdated_summaries(&self) -> Result<()> {
        for summary in Summary::ALL {
            let (query, [_, table]) = (self.query(), summary.tables());
            let outdated = query.select_raw(table).and(format!("NOT {}", summary.is_current(&query)));
            let fingerprints = query.decode(&format!("SELECT DISTINCT fingerprint FROM {outdated}")).await?;
            self.delete(table, among("fingerprint", &fingerprints)).await?;
        }
        Ok(())
    }
}

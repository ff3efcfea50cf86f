//! Adding up an hour's runs ahead, into `run_totals`.

use super::delete::among;
use crate::model::{SiteId, Timestamp};
use crate::store::client::codec::read_all;
use crate::store::client::number_list;
use crate::store::query::summed::{FINGERPRINT, HOUR, ROW, fingerprints, hour_of};
use crate::store::query::sums::{COUNTS, LABELS, MODEL_SHARES, sample_of_durations};
use crate::store::{Result, SiteStore, Store, Table};

/// Fewer are read as quickly as their sum.
const MIN_RUNS: u64 = 100;
const MAX_GROUPS: usize = 1000;
/// The same for a run's row wherever it is read.
const STANDING: &str = "cityHash64(minute, run_hash, version)";

/// For a group of rows of `runs` with an `hour`.
fn is_due() -> String {
    format!("count() >= {MIN_RUNS} AND hour < {}", hour_of(Timestamp::now()))
}

impl Store {
    /// Those with a past hour whose sum is missing or out of date.
    pub async fn sites_to_sum(&self) -> Result<Vec<SiteId>> {
        let sql = format!(
            "SELECT DISTINCT site_id
             FROM (SELECT site_id, {HOUR} AS hour, {FINGERPRINT} AS now FROM runs GROUP BY site_id, hour HAVING {})
             WHERE (site_id, now) NOT IN (SELECT site_id, fingerprint FROM run_totals FINAL)",
            is_due()
        );
        read_all(&self.look_up(&sql, &[]).await?)
    }
}

impl SiteStore {
    /// Such hours, the latest first, each with its number of rows.
    pub async fn hours_to_sum(&self) -> Result<Vec<(u32, u64)>> {
        let query = self.query();
        let sql = format!(
            "SELECT toUInt32(hour), rows
             FROM (SELECT {HOUR} AS hour, count() AS rows, {FINGERPRINT} AS now FROM {} GROUP BY site_id, hour HAVING {})
             WHERE now NOT IN {}
             ORDER BY hour DESC",
            query.select_raw(Table::Runs),
            is_due(),
            query.select_raw(Table::RunTotals).deduplicated().subquery("fingerprint"),
        );
        query.decode(&sql).await
    }

    /// An hour whose runs change meanwhile is left for the next time.
    pub async fn sum(&self, hours: &[u32]) -> Result<()> {
        let query = self.query();
        let rows = query
            .select_raw(Table::Runs)
            .and(format!("{HOUR} IN {}", number_list(hours.iter().map(|&hour| hour.into()))));
        // `FINAL` cannot give the fingerprint, which is of all versions. So this also tells which of them must stand.
        let sql = format!(
            "SELECT sum(of_run), sum({STANDING})
             FROM (
                 SELECT minute, run_hash, max(t.version) AS version, {FINGERPRINT} AS of_run
                 FROM {} AS t
                 GROUP BY minute, run_hash, cityHash64(run_id)
             )
             GROUP BY {HOUR}",
            rows.subquery("minute, run_hash, run_id, version, written_at")
        );
        let (fingerprints, standing): (Vec<u64>, Vec<u64>) =
            query.decode::<(u64, u64)>(&sql).await?.into_iter().unzip();
        if fingerprints.is_empty() {
            return Ok(());
        }
        let labels = LABELS.join(", ");
        let [wholes, shares] = [MODEL_SHARES.map(|(whole, _)| whole), MODEL_SHARES.map(|(_, shares)| shares)];
        let columns =
            [&LABELS[..], &COUNTS.map(|(name, _)| name), &wholes, &shares, &["durations"]].concat().join(", ");
        let sums = COUNTS.map(|(_, value)| value).into_iter().chain(wholes).map(|value| format!("sum({value})"));
        let sums = Vec::from_iter(sums.chain(shares.map(|shares| format!("sumForEach({shares})")))).join(", ");
        let lists = Vec::from_iter((1..=columns.split(',').count()).map(|place| format!("groups.{place}"))).join(", ");
        let sql = format!(
            "INSERT INTO run_totals (site_id, hour, fingerprint, active_at, run_count, {columns})
             WITH
                 indexOf(CAST({standing:?} AS Array(UInt64)), sum(standing)) AS place,
                 countIf(NOT moved) <= {MAX_GROUPS} AS fits,
                 arraySlice(groupArrayIf({MAX_GROUPS})(figures, NOT moved), 1, fits * {MAX_GROUPS}) AS groups
             SELECT
                 {{site:String}}, hour, CAST({fingerprints:?} AS Array(UInt64))[place], minIf(earliest, NOT moved),
                 fits * sumIf(rows, NOT moved), {lists}
             FROM (
                 SELECT {HOUR} AS hour, moved, count() AS rows, sum({STANDING}) AS standing, min(active_at) AS earliest,
                     ({labels}, {sums}, {}) AS figures
                 FROM {}
                 GROUP BY hour, moved, {labels}
             )
             GROUP BY hour
             HAVING place > 0",
            sample_of_durations(),
            rows.deduplicated()
        );
        self.insert_selected(&sql).await
    }

    /// They may name the agents and releases of runs that are erased.
    pub async fn delete_outdated_totals(&self) -> Result<()> {
        let query = self.query();
        let outdated = query.select_raw(Table::RunTotals).and(format!("fingerprint NOT IN {}", fingerprints(&query)));
        let rows = query.decode(&format!("SELECT {ROW} FROM {outdated}")).await?;
        self.delete(Table::RunTotals, among(ROW, &rows)).await.map(drop)
    }
}

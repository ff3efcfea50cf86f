//! Adding up an hour's runs ahead, into `run_totals`.

use super::summaries::Unsummarized;
use crate::store::client::{long_list, number_list};
use crate::store::query::sums::{COUNTS, LABELS, MODEL_SHARES, sample_of_durations};
use crate::store::{Result, SiteStore, Summary, Table};

const MAX_GROUPS: usize = 1000;
/// The same for a run's row wherever it is read.
const STANDING: &str = "cityHash64(minute, run_hash, version)";

impl SiteStore {
    pub(super) async fn add_up_hours(&self, hours: &[Unsummarized]) -> Result<()> {
        let (query, hour, fingerprint) = (self.query(), Summary::Totals.period(), Summary::Totals.fingerprint());
        let hours = number_list(hours.iter().map(|hour| hour.period.into()));
        let rows = query.select_raw(Table::Runs).and(format!("{hour} IN {hours}"));
        // `FINAL` cannot give the fingerprint, which is of all versions. So this also tells which of them must stand.
        let sql = format!(
            "SELECT sum(of_run), sum({STANDING})
             FROM (
                 SELECT minute, run_hash, max(t.version) AS version, {fingerprint} AS of_run
                 FROM {} AS t
                 GROUP BY minute, run_hash, cityHash64(run_id)
             )
             GROUP BY {hour}",
            rows.subquery("minute, run_hash, run_id, version, written_at")
        );
        let (fingerprints, standing): (Vec<u64>, Vec<u64>) =
            query.decode::<(u64, u64)>(&sql).await?.into_iter().unzip();
        if fingerprints.is_empty() {
            return Ok(());
        }
        let (fingerprints, standing) = (long_list(&fingerprints), long_list(&standing));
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
                 indexOf({standing}, sum(standing)) AS place,
                 countIf(NOT moved) <= {MAX_GROUPS} AS fits,
                 arraySlice(groupArrayIf({MAX_GROUPS})(figures, NOT moved), 1, fits * {MAX_GROUPS}) AS groups
             SELECT
                 {{site:String}}, hour, {fingerprints}[place], minIf(earliest, NOT moved),
                 fits * sumIf(rows, NOT moved), {lists}
             FROM (
                 SELECT {hour} AS hour, moved, count() AS rows, sum({STANDING}) AS standing, min(active_at) AS earliest,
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
}

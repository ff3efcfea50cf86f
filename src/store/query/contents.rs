//! What a site has at all. Most have no scores or no spans without a run, and statements that leave those out are much
//! quicker to plan.

use super::remembered::Contents;
use super::summed::WORTHWHILE_RUNS;
use crate::model::id_hash;
use crate::store::{Result, SiteStore, Table};

impl SiteStore {
    pub(super) async fn contents(&self) -> Result<Contents> {
        let ask = || async {
            let query = self.query();
            let (scores, runless) = (query.select_raw(Table::Scores), query.select_raw(Table::Spans));
            let runless = runless.and(format!("run_hash = {}", id_hash("")));
            let sql = format!(
                "SELECT 0 FROM {scores} LIMIT 1
                 UNION ALL SELECT 1 FROM {runless} LIMIT 1
                 UNION ALL SELECT 2 FROM {} HAVING sum(run_count) >= {WORTHWHILE_RUNS}",
                query.select_raw(Table::RunTotals)
            );
            let found = query.decode::<u8>(&sql).await?;
            let [has_scores, has_runless, has_large_sums] = [0, 1, 2].map(|number| found.contains(&number));
            Ok(Contents { has_scores, has_runless, has_large_sums })
        };
        self.remembered.contents.get_or_try_init(ask).await.copied()
    }
}

//! What a site has at all. Most have no scores or no spans without a run, and statements that leave those out are much
//! quicker to plan.

use crate::model::id_hash;
use crate::store::{Result, SiteStore, Table};

#[derive(Clone, Copy)]
pub(super) struct Contents {
    pub has_scores: bool,
    pub has_runless: bool,
}

impl SiteStore {
    pub(super) async fn contents(&self) -> Result<Contents> {
        let ask = || async {
            let query = self.query();
            let (scores, runless) = (query.select_raw(Table::Scores), query.select_raw(Table::Spans));
            let runless = runless.and(format!("run_hash = {}", id_hash("")));
            let sql =
                format!("SELECT toUInt8(0) FROM {scores} LIMIT 1 UNION ALL SELECT toUInt8(1) FROM {runless} LIMIT 1");
            let found = query.decode::<u8>(&sql).await?;
            Ok(Contents { has_scores: found.contains(&0), has_runless: found.contains(&1) })
        };
        self.history.contents.get_or_try_init(ask).await.copied()
    }
}

//! Finding an uploaded file. Each run has its own copy, which goes with it.

use crate::model::{Media, Timestamp};
use crate::store::{Result, SiteStore};

impl SiteStore {
    /// With the time of its upload.
    pub async fn media(&self, id: &str) -> Result<Option<(Media, Timestamp)>> {
        let mut query = self.query();
        let is_it = format!("part = 'media' AND part_id = {}", query.text(id));
        let sql = format!(
            "SELECT run_hash FROM {} AND {is_it} ORDER BY received_at DESC LIMIT 1",
            query.raw_rows_of("spans")
        );
        let Some(run_hash) = query.decode::<u64>(&sql).await?.pop() else { return Ok(None) };
        let mut query = self.query();
        let sql = format!(
            "SELECT (run_id, span_id, CAST(name AS String), input), received_at
             FROM {} AND part = 'media' AND part_id = {}
             LIMIT 1",
            query.records_of([run_hash]),
            query.text(id)
        );
        let found = query.decode(&sql).await?.pop();
        Ok(found.map(|((run_id, span_id, content_type, base64), at)| {
            (Media { id: id.to_owned(), run_id, span_id, content_type, base64 }, at)
        }))
    }
}

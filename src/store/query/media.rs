//! Finding an uploaded file. Each run has its own copy, which goes with it.

use crate::model::{Media, Timestamp};
use crate::store::{Result, SiteStore, Table};

impl SiteStore {
    /// With the time of its upload.
    pub async fn media(&self, id: &str) -> Result<Option<(Media, Timestamp)>> {
        let mut query = self.query();
        let copies = query.select_raw(Table::Spans).and("part = 'media'").and(query.equals("part_id", id));
        let sql = format!("SELECT run_hash FROM {copies} ORDER BY received_at DESC LIMIT 1");
        let Some(run_hash) = query.decode::<u64>(&sql).await?.pop() else { return Ok(None) };
        let mut query = self.query();
        let copy = query.records_of([run_hash]).and("part = 'media'").and(query.equals("part_id", id));
        let sql = format!("SELECT (run_id, span_id, CAST(name AS String), input), received_at FROM {copy} LIMIT 1");
        let found = query.decode(&sql).await?.pop();
        Ok(found.map(|((run_id, span_id, content_type, base64), at)| {
            (Media { id: id.to_owned(), run_id, span_id, content_type, base64 }, at)
        }))
    }
}

//! The spans in which a search found its text.

use super::runs::in_runs;
use super::search::contains;
use super::spans::raw_records_of_spans;
use crate::model::{Facts, Payload, Record, Role};
use crate::search::Term;
use crate::store::client::codec::read_all;
use crate::store::{Result, SiteStore, Table};

/// Of the spans that are read for one page.
const MAX_BYTES: usize = 32 << 20;

impl SiteStore {
    /// For each of the runs, the records of its first span that has the earliest of the `terms` in its text. They have
    /// only their ids, role and texts.
    pub async fn records_saying(&self, run_ids: &[&str], terms: &[&Term]) -> Result<Vec<Record<'static>>> {
        let mut query = self.query();
        let places = Vec::from_iter(terms.iter().map(|term| contains("text", &term.folded, &mut query)));
        let of_runs = in_runs(run_ids.iter().copied(), &mut query);
        let texts = query.select_raw(Table::Texts).and(of_runs).and(places.join(" OR "));
        let rank = format!("(indexOf([{}], 1), minute, active_at, span_ids[1])", places.join(", "));
        let sql = format!("SELECT run_id, argMin(span_ids[1], {rank}) FROM {texts} GROUP BY run_id");
        let spans: Vec<(String, String)> = query.decode(&sql).await?;

        let mut query = self.query();
        let ids = spans.iter().map(|(run_id, span_id)| (&**run_id, &**span_id));
        let records = raw_records_of_spans(ids, &mut query).and("NOT superseded AND part != 'media'");
        let sql = format!("SELECT run_id, span_id, role, input, output, error_message FROM {records}");
        let record =
            |(run_id, span_id, role, (input, output, error)): (String, String, Role, (String, String, String))| {
                Record {
                    facts: Facts { run_id: run_id.into(), span_id: span_id.into(), role, ..Facts::default() },
                    payload: Payload {
                        input: input.into(),
                        output: output.into(),
                        error_message: error.into(),
                        ..Payload::default()
                    },
                }
            };
        Ok(read_all(&query.bytes_up_to(&sql, MAX_BYTES).await?)?.into_iter().map(record).collect())
    }
}

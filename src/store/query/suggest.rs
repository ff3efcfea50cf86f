//! The keys and values that the latest runs have, for whoever is typing a filter.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::attributes::attribute_values;
use super::labels::Label;
use super::score_sql;
use crate::model::{Timestamp, id_hash};
use crate::store::{Filter, Result, SiteStore, Sort};

const LATEST_RUNS: usize = 20_000;
/// Attributes are large, and lie all over the table.
const LATEST_RUNS_FOR_ATTRIBUTES: usize = 50;
const MAX_BYTES: usize = 200;
const MAX_SUGGESTIONS: usize = 30;

pub enum Suggested {
    Agents,
    Models,
    Tools,
    Users,
    Label(Label),
    MetadataKeys,
    Metadata(String),
    AttributeKeys,
    Attribute(String),
    ScoreNames,
    ScoreLabels(String),
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Suggestion {
    pub value: String,
    /// Among the runs, or spans, that were looked at.
    pub count: u64,
}

impl SiteStore {
    /// Those that contain `typed`, the most frequent first.
    pub async fn suggest(&self, what: &Suggested, typed: &str, filter: &Filter) -> Result<Vec<Suggestion>> {
        let mut query = self.query();
        let rows = if let Suggested::AttributeKeys | Suggested::Attribute(_) = what {
            let runs = self.runs(filter, Sort::default(), None, LATEST_RUNS_FOR_ATTRIBUTES).await?.items;
            query.records_of(runs.iter().map(|run| id_hash(&run.run_id))).and("part = 'span'").to_string()
        } else {
            let oldest = self.minute_after(LATEST_RUNS, filter.to.map(Timestamp::minute), false).await?;
            let from = filter.from.max(oldest.map(Timestamp::of_minute));
            let runs = Filter { from, ..filter.clone() }.runs(&mut query);
            match what {
                Suggested::ScoreNames | Suggested::ScoreLabels(_) => format!(
                    "(SELECT name, labels FROM {} WHERE target IN (SELECT arrayJoin({}) FROM {runs}))",
                    score_sql::by_target(&query),
                    score_sql::targets_of_run(),
                ),
                _ => runs.to_string(),
            }
        };
        let values = match what {
            Suggested::Agents => "[agent_name]".to_owned(),
            Suggested::Models => "models".to_owned(),
            Suggested::Tools => "arrayCompact(tool_names)".to_owned(),
            Suggested::Users => "[distinct_id]".to_owned(),
            Suggested::Label(label) => label.values_of_run(),
            Suggested::ScoreNames => "[name]".to_owned(),
            Suggested::ScoreLabels(name) => format!("if(name = {}, labels, [])", query.text(name)),
            Suggested::MetadataKeys => "JSONExtractKeys(metadata)".to_owned(),
            Suggested::Metadata(key) => format!("[{}]", query.json_text("metadata", key)),
            Suggested::AttributeKeys => {
                "arrayConcat(JSONExtractKeys(attributes), JSONExtractKeys(resource))".to_owned()
            }
            Suggested::Attribute(key) => attribute_values(key, &mut query),
        };
        let sql = format!(
            "SELECT value, count() AS count
             FROM (SELECT toString(arrayJoin({values})) AS value FROM {rows})
             WHERE length(value) BETWEEN 1 AND {MAX_BYTES} AND positionCaseInsensitiveUTF8(value, {}) > 0
             GROUP BY value
             ORDER BY count DESC, value
             LIMIT {MAX_SUGGESTIONS}",
            query.text(typed)
        );
        query.fetch(&sql).await
    }
}

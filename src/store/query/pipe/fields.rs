//! The keys that a site's data has, and the fields that all data has.

use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::compiler::{Compiler, MAX_GROUPS};
use crate::format::table::Table;
use crate::pipe::Rows;
use crate::store::Result;
use crate::store::query::columns::as_key;
use crate::store::query::profiles::persons;
use crate::store::query::score_sql;

#[derive(Deserialize)]
struct Used {
    field: String,
    source: String,
    count: u64,
}

impl Compiler<'_> {
    pub(super) async fn fields(mut self) -> Result<Table> {
        let (range, top) = (self.pipeline.range, self.pipeline.top);
        let persons = persons(&self.query).to_string();
        let targets = self.runs(range).subquery(&format!("arrayJoin({})", score_sql::targets_of_run()));
        let scores = format!("{} WHERE target IN {targets}", score_sql::by_target(&self.query));
        let keys = [
            ("events", "event_properties", "JSONExtractKeys(properties)", self.events(range).to_string()),
            ("runs", "metadata", "JSONExtractKeys(metadata)", self.runs(range).to_string()),
            ("runs", "score", "[name]", scores),
            ("any", "user", "JSONExtractKeys(properties)", persons.clone()),
            ("any", "group", "arrayDistinct(arrayMap(m -> m.group_key, memberships))", persons),
        ];
        let each = keys.map(|(source, prefix, keys, rows)| {
            let key = as_key(&format!("arrayJoin({keys})"));
            format!("SELECT concat('{prefix}.', {key}) AS used_field, '{source}' AS used_in FROM {rows}")
        });
        let sql = format!(
            "SELECT used_field AS field, used_in AS source, count() AS count
             FROM ({})
             GROUP BY field, source
             ORDER BY count DESC, field
             LIMIT {MAX_GROUPS}",
            each.join(" UNION ALL ")
        );
        let used = self.query.fetch(&sql).await?.into_iter();
        let used = used.map(|Used { field, source, count }| vec![json!(field), json!(source), json!(count)]);
        let mut built_in: Vec<(String, Vec<&str>)> = Vec::new();
        for (source, field) in
            Rows::PLAIN.iter().flat_map(|(name, rows)| rows.fields().into_iter().map(move |field| (*name, field)))
        {
            match built_in.iter_mut().find(|(known, _)| *known == field.label) {
                Some((_, sources)) => sources.push(source),
                None => built_in.push((field.label, vec![source])),
            }
        }
        let built_in = built_in.into_iter().map(|(field, sources)| {
            let sources = if sources.len() == Rows::PLAIN.len() { "any".to_owned() } else { sources.join(", ") };
            vec![json!(field), json!(sources), Json::Null]
        });
        let rows = used.chain(built_in).take(top.unwrap_or(u32::MAX) as usize);
        Ok(Table::new(&["field", "source", "count"], rows))
    }
}

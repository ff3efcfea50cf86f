//! The page that shows what an alert counted.

use serde_json::{Map, Value as Json};

use super::measure::Readings;
use crate::model::SiteId;
use crate::pipe::{Condition, FieldKind, Source, Test};
use crate::read::params::Params;

/// For runs, their list with all conditions that it has a filter for. For anything else, the query itself.
pub fn path(
    site_id: &SiteId,
    query: &str,
    Readings { pipeline, at, .. }: &Readings,
    group: &Map<String, Json>,
) -> String {
    let site = Params::default().with("site_id", site_id);
    if pipeline.source != Source::Runs {
        return format!("/analyze?{}", site.with("q", query).to_query());
    }
    let from = pipeline.range.from.map(|from| from.to_string()).unwrap_or_default();
    let list = site.with("from", from).with("to", pipeline.range.to.unwrap_or(*at)).with("agents_only", false);
    let required = pipeline.filters.iter().filter(|alternatives| alternatives.len() == 1).flatten().flatten();
    let of_group =
        pipeline.by.iter().filter_map(|field| Some((name(&field.kind)?, group.get(&field.label)?.as_str()?.into())));
    let filters = required.filter_map(filter).chain(of_group);
    format!("/runs?{}", filters.fold(list, |list, (name, value)| list.with(&name, value)).to_query())
}

fn name(kind: &FieldKind) -> Option<String> {
    Some(match kind {
        FieldKind::User => "distinct_id".into(),
        FieldKind::Text(name @ ("agent_name" | "conversation_id" | "status" | "environment")) => (*name).into(),
        FieldKind::List("models") => "model".into(),
        FieldKind::List("tool_names") => "tool_name".into(),
        FieldKind::Property(key) => format!("metadata.{key}"),
        FieldKind::Group(key) => format!("group.{key}"),
        FieldKind::Score(name) => format!("score.{name}"),
        _ => return None,
    })
}

fn filter(Condition { field, test, negated }: &Condition) -> Option<(String, String)> {
    match (&field.kind, test) {
        _ if *negated => None,
        (kind, Test::OneOf(values)) if values.len() == 1 => Some((name(kind)?, values[0].clone())),
        (kind @ FieldKind::Score(_), Test::Compare(sign, number)) => {
            Some((name(kind)?, format!("{}{number}", sign.trim_start_matches('='))))
        }
        (FieldKind::Number("error_count"), Test::Compare(">", 0.0)) => Some(("has_errors".into(), "true".into())),
        (FieldKind::Number(column @ ("cost_usd" | "duration_ms")), Test::Compare(sign, number)) if *number >= 0.0 => {
            Some((format!("{}_{column}", if sign.starts_with('<') { "max" } else { "min" }), number.to_string()))
        }
        _ => None,
    }
}

//! The page that shows what an alert counted.

use serde_json::{Map, Value as Json};

use super::measure::Readings;
use crate::model::SiteId;
use crate::pipe::{self, Condition, FieldKind, Source, Test, as_word, in_quotes};
use crate::read::params::Params;
use crate::store::Label;

/// The list of runs or conversations, if it has a filter for each condition. Otherwise a query for the rows.
pub fn path(site_id: &SiteId, query: &str, readings: &Readings, group: &Map<String, Json>) -> String {
    let site = Params::default().with("site_id", site_id);
    let page = if readings.pipeline.source == Source::Runs { "runs" } else { "conversations" };
    match list(&site, readings, group) {
        Some(list) => format!("/{page}?{}", list.to_query()),
        None => format!("/analyze?{}", site.with("q", rows(query, readings, group)).to_query()),
    }
}

/// A formula has no rows of its own.
fn rows(query: &str, Readings { pipeline, at, .. }: &Readings, group: &Map<String, Json>) -> String {
    if !pipeline.source.is_plain() {
        return query.to_owned();
    }
    let is_where = |stage: &String| stage.get(..5).is_some_and(|word| word.eq_ignore_ascii_case("where"));
    let mut stages = pipe::stages(query).into_iter();
    let source = stages.next();
    let (from, to) = (pipeline.range.from.unwrap_or_default(), pipeline.range.to.unwrap_or(*at));
    let range = format!("from {} to {}", as_word(&from.to_string()), as_word(&to.to_string()));
    let of_group = group.iter().map(|(field, key)| match key {
        Json::Null => format!("where {} not exists", as_word(field)),
        Json::String(text) => format!("where {} = {}", as_word(field), in_quotes(text)),
        number => format!("where {} = {number}", as_word(field)),
    });
    Vec::from_iter(source.into_iter().chain([range]).chain(stages.filter(is_where)).chain(of_group)).join(" | ")
}

fn list(site: &Params, Readings { pipeline, at, .. }: &Readings, group: &Map<String, Json>) -> Option<Params> {
    let has_list = matches!(pipeline.source, Source::Runs | Source::Conversations);
    if !has_list || pipeline.filters.iter().any(|alternatives| alternatives.len() > 1) {
        return None;
    }
    let from = pipeline.range.from.map(|from| from.to_string()).unwrap_or_default();
    let mut list = site
        .with("from", from)
        .with("to", pipeline.range.to.unwrap_or(*at))
        .with("agents_only", pipeline.source != Source::Runs);
    let of_group = pipeline.by.iter().map(|field| match (&field.kind, group.get(&field.label)?) {
        (FieldKind::User, Json::Null) => Some(("has_user".into(), "false".into())),
        // A query groups by a run's mean, and the list tests each of its scores.
        (FieldKind::Score(_), Json::String(key)) if key.parse::<f64>().is_ok() => None,
        (kind, key) => Some((name(kind)?, key.as_str()?.into())),
    });
    for filter in pipeline.filters.iter().flatten().flatten().map(filter).chain(of_group) {
        let (name, value) = filter.filter(|(name, value)| list.text(name).is_none_or(|set| set == value))?;
        list = list.with(&name, value);
    }
    Some(list)
}

fn name(kind: &FieldKind) -> Option<String> {
    Some(match kind {
        FieldKind::User => "distinct_id".into(),
        FieldKind::Text(name @ ("agent_name" | "conversation_id" | "status")) => (*name).into(),
        FieldKind::Text(name) => Label::named(name)?.name().into(),
        FieldKind::List("agent_names") => "agent_name".into(),
        FieldKind::Attribute(key) => format!("attributes.{key}"),
        FieldKind::List("models") => "model".into(),
        FieldKind::List("tool_names") => "tool_name".into(),
        FieldKind::List(plural) => Label::named(plural.strip_suffix('s')?)?.name().into(),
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
        (FieldKind::User, Test::Exists) => Some(("has_user".into(), "true".into())),
        // The list's bounds are inclusive, which matters for zero alone.
        (FieldKind::Number(column @ ("cost_usd" | "duration_ms")), Test::Compare(sign, number))
            if *number > 0.0 && *sign != "=" =>
        {
            Some((format!("{}_{column}", if sign.starts_with('<') { "max" } else { "min" }), number.to_string()))
        }
        _ => None,
    }
}

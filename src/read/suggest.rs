//! What a filter could say.

use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use super::params::{Param, text};
use crate::error::{Error, Result};
use crate::store::{Suggested, Suggestion};

const FIELDS: &str = "agent_name, model, tool_name, distinct_id, environment, metadata.<key>, attributes.<key> or \
                      score.<name> for values; metadata, attributes or score for keys";
pub const SUGGEST: &[Param] = &[text("field", FIELDS), text("typed", "Text that a suggestion must contain")];

#[derive(Serialize, ToSchema)]
pub struct SuggestionList {
    /// Up to 30, from the latest 20,000 runs; for attributes, from the latest 50.
    pub suggestions: Vec<Suggestion>,
}

pub(super) fn field(name: &str) -> Option<Suggested> {
    Some(match (name, name.split_once('.')) {
        ("agent_name", _) => Suggested::Agents,
        ("model", _) => Suggested::Models,
        ("tool_name", _) => Suggested::Tools,
        ("distinct_id", _) => Suggested::Users,
        ("environment", _) => Suggested::Environments,
        ("metadata", _) => Suggested::MetadataKeys,
        ("attributes", _) => Suggested::AttributeKeys,
        ("score", _) => Suggested::ScoreNames,
        (_, Some(("score", name))) => Suggested::ScoreLabels(name.to_owned()),
        (_, Some(("metadata", key))) => Suggested::Metadata(key.to_owned()),
        (_, Some(("attributes", key))) => Suggested::Attribute(key.to_owned()),
        _ => return None,
    })
}

pub async fn list(Reader { store, params, .. }: &Reader) -> Result<SuggestionList> {
    let field = params.read("field", FIELDS, field)?.ok_or_else(|| Error::invalid("`field` is required"))?;
    let typed = params.text("typed").unwrap_or_default();
    Ok(SuggestionList { suggestions: store.suggest(&field, typed, &params.filter(store).await?).await? })
}

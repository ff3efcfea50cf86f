//! What a filter could say.

use serde::Serialize;
use utoipa::ToSchema;

use super::filters::Selection;
use super::params::{Parser, TEXT, parameters};
use super::{Question, Reader};
use crate::error::Result;
use crate::store::{Label, Suggested, Suggestion};

const FIELDS: &str = "agent_name, model, tool_name, distinct_id, environment, prompt_name, prompt_version, release, \
                      tag, metadata.<key>, attributes.<key> or score.<name> for values; metadata, attributes or score \
                      for keys";

parameters! {
    /// The keys or values that a filter could name
    pub struct Suggest {
        #[flatten] selection: Selection,
        /// The name of a filter, such as agent_name or metadata.<key>, for values; metadata, attributes or score for
        /// keys
        field: Suggested = Parser::text(FIELDS, field),
        /// Text that a suggestion must contain
        typed: Option<String> = TEXT,
    }
}

#[derive(Serialize, ToSchema)]
pub struct SuggestionList {
    /// Up to 30, from the latest 20,000 runs; for attributes, from the latest 50.
    pub suggestions: Vec<Suggestion>,
}

fn field(name: &str) -> Option<Suggested> {
    Some(match (name, name.split_once('.')) {
        ("agent_name", _) => Suggested::Agents,
        ("model", _) => Suggested::Models,
        ("tool_name", _) => Suggested::Tools,
        ("distinct_id", _) => Suggested::Users,
        ("metadata", _) => Suggested::MetadataKeys,
        ("attributes", _) => Suggested::AttributeKeys,
        ("score", _) => Suggested::ScoreNames,
        (_, Some(("score", name))) => Suggested::ScoreLabels(name.to_owned()),
        (_, Some(("metadata", key))) => Suggested::Metadata(key.to_owned()),
        (_, Some(("attributes", key))) => Suggested::Attribute(key.to_owned()),
        _ => Suggested::Label(Label::named(name)?),
    })
}

impl Question for Suggest {
    type Answer = SuggestionList;

    async fn answer(self, reader: &Reader) -> Result<SuggestionList> {
        let (typed, filter) = (self.typed.unwrap_or_default(), self.selection.into_filter(reader).await?);
        Ok(SuggestionList { suggestions: reader.store.suggest(&self.field, &typed, &filter).await? })
    }
}

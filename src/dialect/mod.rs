//! Attributes to fields, one file for each library. Pure.
//!
//! A dialect is a table of keys and, where a table is not enough, a function. All tables are merged into one map,
//! so a span's attributes are read once however many dialects there are.

mod adk;
mod bill;
pub mod chat;
mod common;
mod datadog;
mod draft;
mod flattened;
mod genai;
mod langfuse;
mod litellm;
mod lookup;
mod mastra;
mod mcp;
mod messages;
mod openinference;
mod openllmetry;
mod provider_usage;
mod pydantic_ai;
mod response;
mod stated;
mod strands;
#[cfg(test)]
mod tests;
mod trodo;
mod usage_parts;
mod vercel;

use std::sync::LazyLock;

use foldhash::HashMap;

pub use lookup::IdentityLookup;
pub use messages::content_of_log;
pub use stated::map_stated;

use self::draft::Draft;
use crate::model::{Attributes, Facts, Source, Span};

/// Where two dialects fill one field, the earlier one wins.
const DIALECTS: &[Dialect] = &[
    trodo::DIALECT,
    vercel::DIALECT,
    datadog::DIALECT,
    langfuse::DIALECT,
    mastra::DIALECT,
    strands::DIALECT,
    adk::DIALECT,
    litellm::DIALECT,
    mcp::DIALECT,
    openinference::DIALECT,
    genai::DIALECT,
    openllmetry::DIALECT,
    pydantic_ai::DIALECT,
    common::DIALECT,
];

struct Dialect {
    /// Whole keys. For one field, the earlier key wins.
    keys: &'static [(&'static str, Field)],
    /// For keys that no table has whole.
    prefixes: &'static [(&'static str, Family)],
    /// Span names that mark the dialect by starting so.
    names: &'static [&'static str],
    /// Runs on spans that showed the dialect, after the tables and after the dialects below it.
    refine: fn(&mut Draft<'_, '_>),
    /// For content keys that no table can list.
    is_content: fn(&str) -> bool,
}

impl Dialect {
    const EMPTY: Self = Self { keys: &[], prefixes: &[], names: &[], refine: |_| {}, is_content: |_| false };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Field {
    User,
    Conversation,
    Agent,
    AgentHint,
    ParentRun,
    /// What the span is, in its dialect's own words.
    Operation,
    Model,
    ResponseModel,
    Provider,
    ServiceTier,
    AskedTier,
    ResponseId,
    ToolName,
    ToolCallId,
    InputTokens,
    OutputTokens,
    TotalTokens,
    CacheRead,
    CacheWrite,
    Reasoning,
    Cost,
    ErrorMessage,
    Input,
    Output,
    /// Prompt content that stays an attribute.
    Content,
    /// Only shows that the dialect is present.
    Marker,
}

impl Field {
    fn is_label(self) -> bool {
        let names_who = matches!(self, Self::User | Self::Conversation | Self::Agent | Self::AgentHint);
        let names_what = matches!(self, Self::Model | Self::ResponseModel | Self::Provider | Self::ToolName);
        names_who || names_what
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Family {
    /// The rest of the key names one of the app's own values.
    Metadata,
    Content,
    /// The rest of the key may name a part of the usage.
    Usage,
    Marker,
}

#[derive(Clone, Copy)]
struct Rule {
    field: Field,
    /// Lower wins.
    rank: u16,
    dialect: u8,
}

struct Rules {
    keys: HashMap<&'static str, Rule>,
    /// Indexed by first byte, which rules out nearly every prefix at once.
    prefixes: Vec<Vec<(&'static str, Family, u8)>>,
}

static RULES: LazyLock<Rules> = LazyLock::new(|| {
    let mut rules = Rules { keys: HashMap::default(), prefixes: vec![Vec::new(); 256] };
    for (dialect, table) in (0..).zip(DIALECTS) {
        for &(key, field) in table.keys {
            let rank = rules.keys.len() as u16;
            rules.keys.insert(key, Rule { field, rank, dialect });
        }
        for &(prefix, family) in table.prefixes {
            rules.prefixes[usize::from(prefix.as_bytes()[0])].push((prefix, family, dialect));
        }
    }
    rules
});

impl Rules {
    fn family<'k>(&self, key: &'k str) -> Option<(&'k str, Family, u8)> {
        let candidates = &self.prefixes[usize::from(*key.as_bytes().first()?)];
        candidates.iter().find_map(|&(prefix, family, dialect)| Some((key.strip_prefix(prefix)?, family, dialect)))
    }
}

/// A resource's attributes and what they say, worked out once for all its spans.
#[derive(Debug, Default)]
pub struct Resource<'a> {
    pub attributes: Attributes<'a>,
    pub metadata: Attributes<'a>,
    facts: Facts<'a>,
}

impl<'a> Resource<'a> {
    pub fn new(attributes: Attributes<'a>) -> Self {
        let service = attributes.iter().find(|(key, _)| key == "service.name").and_then(|(_, name)| name.as_label());
        let mut span = Span { attributes, ..Span::default() };
        Draft::read(&mut span).name_identities(Source::RESOURCE);
        // OpenTelemetry's SDKs write this when the app names no service.
        span.facts.service = service.filter(|name| !name.starts_with("unknown_service")).unwrap_or_default();
        Self { attributes: span.attributes, metadata: span.metadata, facts: span.facts }
    }
}

/// Fills the span's fields from its attributes. Only input and output move; every other attribute stays.
pub fn map<'a>(span: &mut Span<'a>, resource: &Resource<'a>, lookup: Option<&IdentityLookup>) {
    if let Some(lookup) = lookup {
        lookup.name_user(span, &resource.attributes);
    }
    Draft::read(span).finish();
    let (facts, shared) = (&mut span.facts, &resource.facts);
    facts.name_user(Some(shared.distinct_id.clone()), shared.user_source);
    facts.name_conversation(Some(shared.conversation_id.clone()), shared.conversation_source);
    facts.name_agent(Some(shared.agent_name.clone()), shared.agent_source);
    facts.service.clone_from(&shared.service);
    facts.is_ai |= shared.is_ai;
}

/// What the dialects know of an attribute.
pub enum Meaning<'k> {
    /// A prompt, an answer, or a tool's arguments or results.
    Content,
    /// A name or an id that fills a field.
    Label,
    /// One of the app's own values, by this name.
    Metadata(&'k str),
    Unknown,
}

pub fn meaning(key: &str) -> Meaning<'_> {
    match (RULES.keys.get(key).map(|rule| rule.field), RULES.family(key)) {
        (Some(Field::Input | Field::Output | Field::Content), _) => Meaning::Content,
        (Some(field), _) if field.is_label() => Meaning::Label,
        (Some(_), _) => Meaning::Unknown,
        (None, Some((_, Family::Content, _))) => Meaning::Content,
        _ if DIALECTS.iter().any(|dialect| (dialect.is_content)(key)) => Meaning::Content,
        (None, Some((name, Family::Metadata, _))) => Meaning::Metadata(name),
        (None, _) => Meaning::Unknown,
    }
}

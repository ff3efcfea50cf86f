//! Attributes to fields, one file for each library. Pure.
//!
//! A dialect is a table of keys and, where a table is not enough, a function. All tables are merged into one map,
//! so a span's attributes are read once however many dialects there are.

mod adk;
mod agno;
mod bedrock;
mod bill;
pub mod chat;
mod claude_code;
mod cloudflare;
mod codex;
mod common;
mod crewai;
mod datadog;
mod draft;
mod dspy;
mod evaluations;
mod finish;
mod flattened;
mod gemini_cli;
mod genai;
mod genkit;
mod haystack;
mod langfuse;
mod langsmith;
mod litellm;
mod llamaindex;
mod logfire;
mod lookup;
mod mastra;
mod mcp;
mod messages;
mod mlflow;
mod openai_agents;
mod openinference;
mod openlit;
mod openllmetry;
mod own;
mod pipecat;
mod provider_usage;
mod pydantic_ai;
mod python;
mod response;
mod ruby_llm;
mod smolagents;
mod spring_ai;
mod stated;
mod strands;
#[cfg(test)]
mod tests;
mod trodo;
mod unknown;
mod usage_parts;
mod vercel;
mod voltagent;

use std::sync::LazyLock;

use foldhash::HashMap;

pub use evaluations::{score_of_log, scores_of_span};
pub use logfire::unfill_name;
pub use lookup::Lookup;
pub use messages::content_of_log;
pub use own::{Lookups, OwnField};
pub use response::stored_tier;
pub use stated::map_stated;
pub use unknown::likely_keys;

use self::draft::Draft;
use crate::model::{Attributes, Facts, Origin, Source, Span, Text, kind};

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
    agno::DIALECT,
    bedrock::DIALECT,
    claude_code::DIALECT,
    cloudflare::DIALECT,
    codex::DIALECT,
    crewai::DIALECT,
    dspy::DIALECT,
    gemini_cli::DIALECT,
    genkit::DIALECT,
    haystack::DIALECT,
    langsmith::DIALECT,
    llamaindex::DIALECT,
    logfire::DIALECT,
    mlflow::DIALECT,
    openai_agents::DIALECT,
    openlit::DIALECT,
    pipecat::DIALECT,
    ruby_llm::DIALECT,
    smolagents::DIALECT,
    spring_ai::DIALECT,
    voltagent::DIALECT,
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
    /// Likewise for scopes. An application's other spans may share them, so they do not mark a span as an AI span.
    scopes: &'static [&'static str],
    /// Keys that mean something only on spans that showed the dialect. They beat any in `keys`.
    own_keys: &'static [(&'static str, Field)],
    /// Runs on spans that showed the dialect, after the tables and after the dialects below it.
    refine: fn(&mut Draft<'_, '_>),
    /// For content keys that no table can list.
    is_content: fn(&str) -> bool,
}

impl Dialect {
    const EMPTY: Self = Self {
        keys: &[],
        prefixes: &[],
        names: &[],
        scopes: &[],
        own_keys: &[],
        refine: |_| {},
        is_content: |_| false,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Field {
    User,
    Conversation,
    Agent,
    AgentHint,
    ParentRun,
    Environment,
    /// What the span is, in its dialect's own words.
    Operation,
    Model,
    ResponseModel,
    Provider,
    ServiceTier,
    AskedTier,
    ResponseId,
    FinishReason,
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
        names_who || names_what || self == Self::Environment
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Input,
    Output,
}

impl Side {
    fn field(self) -> Field {
        match self {
            Self::Input => Field::Input,
            Self::Output => Field::Output,
        }
    }

    fn of<'s, 'a>(self, span: &'s mut Span<'a>) -> &'s mut Text<'a> {
        match self {
            Self::Input => &mut span.input,
            Self::Output => &mut span.output,
        }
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

#[derive(Default)]
struct Rules {
    keys: HashMap<&'static str, Rule>,
    /// Indexed by first byte, which rules out nearly every prefix at once.
    prefixes: Vec<Vec<(&'static str, Family, u8)>>,
    names: Vec<(&'static str, u8)>,
    scopes: Vec<(&'static str, u8)>,
}

static RULES: LazyLock<Rules> = LazyLock::new(|| {
    let mut rules = Rules { prefixes: vec![Vec::new(); 256], ..Rules::default() };
    for (dialect, table) in (0..).zip(DIALECTS) {
        for &(key, field) in table.keys {
            let rank = rules.keys.len() as u16;
            rules.keys.insert(key, Rule { field, rank, dialect });
        }
        for &(prefix, family) in table.prefixes {
            rules.prefixes[usize::from(prefix.as_bytes()[0])].push((prefix, family, dialect));
        }
        rules.names.extend(table.names.iter().map(|&name| (name, dialect)));
        rules.scopes.extend(table.scopes.iter().map(|&scope| (scope, dialect)));
    }
    rules
});

impl Rules {
    fn family<'k>(&self, key: &'k str) -> Option<(&'k str, Family, u8)> {
        let candidates = &self.prefixes[usize::from(*key.as_bytes().first()?)];
        candidates.iter().find_map(|&(prefix, family, dialect)| Some((key.strip_prefix(prefix)?, family, dialect)))
    }
}

/// One bit for each dialect that has a start of `text` among `starts`.
fn dialects_starting(text: &str, starts: &[(&str, u8)]) -> u64 {
    let first = text.as_bytes().first();
    let matching = starts.iter().filter(|(start, _)| start.as_bytes().first() == first && text.starts_with(start));
    matching.fold(0, |bits, (_, dialect)| bits | 1 << dialect)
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
        span.facts.service = service.filter(|name| !is_placeholder(name)).unwrap_or_default();
        Self { attributes: span.attributes, metadata: span.metadata, facts: span.facts }
    }
}

/// What OpenTelemetry's SDKs, OpenLIT, LangSmith and LlamaIndex write when the app names no service.
fn is_placeholder(service: &str) -> bool {
    service.starts_with("unknown_service") || matches!(service, "default" | "langsmith" | "llamaindex.opentelemetry")
}

/// Fills the span's fields from its attributes. Only input and output move; every other attribute stays.
pub fn map<'a>(span: &mut Span<'a>, resource: &Resource<'a>, lookups: &Lookups) {
    if let Some(lookup) = &lookups.user {
        lookup.name_user(span, &resource.attributes);
    }
    let mut draft = Draft::read(span);
    draft.refine();
    let facts = &draft.span.facts;
    // Like a wrapper, it gives way to any calls below it.
    let is_unexplained = facts.origin == Origin::Otlp && facts.kind == kind::GENERIC && facts.usage.is_empty();
    if is_unexplained && likely_keys(&draft.span.attributes).is_some() {
        draft.span.facts.set_wrapper(kind::GENERIC);
    }
    lookups.fill(&mut draft, resource);
    draft.finish();
    let (facts, shared) = (&mut span.facts, &resource.facts);
    facts.name_user(Some(shared.distinct_id.clone()), shared.user_source);
    facts.name_conversation(Some(shared.conversation_id.clone()), shared.conversation_source);
    facts.name_agent(Some(shared.agent_name.clone()), shared.agent_source);
    facts.service.clone_from(&shared.service);
    if facts.environment.is_empty() {
        facts.environment.clone_from(&shared.environment);
    }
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

//! All dialects, in their order.

use std::sync::LazyLock;

use super::draft::Draft;
use super::field::{Family, Field};
use super::rules::{Rule, Rules};
use super::table::Dialect;
use super::{
    adk, ag2, agno, bedrock, claude_agent_sdk, claude_code, cloudflare, codex, common, crewai, datadog, dspy,
    gemini_cli, genai, general, genkit, haystack, laminar, langfuse, langsmith, litellm, llamaindex, logfire, mastra,
    mcp, mlflow, monocle, openai_agents, openinference, openlit, openllmetry, pipecat, pydantic_ai, ruby_llm,
    smolagents, spring_ai, strands, trodo, vercel, voltagent,
};

/// Where two dialects fill one field, the earlier one wins.
pub(super) const DIALECTS: &[Dialect] = &[
    trodo::DIALECT,
    vercel::DIALECT,
    datadog::DIALECT,
    langfuse::DIALECT,
    mastra::DIALECT,
    strands::DIALECT,
    adk::DIALECT,
    litellm::DIALECT,
    mcp::DIALECT,
    ag2::DIALECT,
    agno::DIALECT,
    bedrock::DIALECT,
    claude_agent_sdk::DIALECT,
    claude_code::DIALECT,
    cloudflare::DIALECT,
    codex::DIALECT,
    crewai::DIALECT,
    dspy::DIALECT,
    gemini_cli::DIALECT,
    genkit::DIALECT,
    haystack::DIALECT,
    laminar::DIALECT,
    langsmith::DIALECT,
    llamaindex::DIALECT,
    logfire::DIALECT,
    mlflow::DIALECT,
    monocle::DIALECT,
    openai_agents::DIALECT,
    openlit::DIALECT,
    pipecat::DIALECT,
    ruby_llm::DIALECT,
    smolagents::DIALECT,
    spring_ai::DIALECT,
    voltagent::DIALECT,
    openinference::DIALECT,
    general::DIALECT,
    genai::DIALECT,
    openllmetry::DIALECT,
    pydantic_ai::DIALECT,
    common::DIALECT,
];

pub(super) static RULES: LazyLock<Rules> = LazyLock::new(|| rules_of(|_| true));

/// Of the dialects that are `wanted`.
pub(super) fn rules_of(wanted: impl Fn(&Dialect) -> bool) -> Rules {
    let mut rules = Rules { prefixes: vec![Vec::new(); 256], common: 1 << (DIALECTS.len() - 1), ..Rules::default() };
    for (dialect, table) in (0..).zip(DIALECTS).filter(|(_, table)| wanted(table)) {
        rules.by_kind |= u64::from(table.reads_any_kind) << dialect;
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
}

/// Fills the fields from the tables, and lets each dialect that showed itself correct them.
pub(super) fn refine(draft: &mut Draft<'_, '_>) {
    let dialects = draft.dialects().map(|number| &DIALECTS[number]);
    for &(key, field) in dialects.clone().flat_map(|dialect| dialect.own_keys.iter().rev()) {
        draft.prefer(key, field);
    }
    draft.fill_from_tables();
    dialects.for_each(|dialect| (dialect.refine)(draft));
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
        _ if key == "gen_ai.tool.args" => Meaning::Content,
        (None, _) => Meaning::Unknown,
    }
}

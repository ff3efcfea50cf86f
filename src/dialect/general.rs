//! What senders have in common. These rules fill only what the dialects have left, from the keys that `hints` found.

use super::draft::{Draft, unquoted};
use super::hints::Hint;
use super::unknown::{is_known_model, likely_keys};
use super::usage_parts::tier;
use super::usage_search::{self, counts_in_events};
use super::{Dialect, Field, Side, entry};
use crate::model::names::{id, label};
use crate::model::text::has_part;
use crate::model::{Origin, Role, Source, Status, Text, Value, kind};
use crate::wire::json;

pub(super) const DIALECT: Dialect = Dialect { reads_any_kind: true, refine: read_kind, ..Dialect::EMPTY };

/// Of the app's own value in an unknown sender's metadata. A longer one may be content.
const MAX_METADATA_WORDS: usize = 3;
const MAX_METADATA_BYTES: usize = 100;

fn read_kind(draft: &mut Draft<'_, '_>) {
    let Some(word) = draft.hinted(Hint::Kind).and_then(label).map(|word| unquoted(word).to_ascii_lowercase()) else {
        return;
    };
    let facts = &draft.span.facts;
    let has_counts = || !facts.usage.is_empty() || counts_in_events(&draft.span.events).is_some();
    let names_model = draft.hinted(Hint::Model).and_then(Value::as_str).is_some_and(is_known_model);
    let kind = match &*word.replace(['_', '-'], ".") {
        "llm" | "chat.model" | "embedding" | "embeddings" => kind::LLM,
        // Other programs have these too.
        "inference" | "inference.framework" | "generation" if has_counts() || names_model => kind::LLM,
        "completion" | "chat" | "model" if has_counts() => kind::LLM,
        "tool" | "tool.call" | "tool.invocation" | "agentic.tool.invocation" => kind::TOOL,
        "agent" | "agent.run" | "agent.invocation" | "agentic.invocation" => kind::AGENT,
        "retriever" | "retrieval" | "rag" | "reranker" => kind::RETRIEVAL,
        "guardrail" => kind::GUARDRAIL,
        "agentic.turn" => kind::CHAIN,
        "chain" | "workflow" | "task" | "session" | "function" | "default" => kind::GENERIC,
        _ => return,
    };
    // An operation's name says more.
    if facts.kind != kind::GENERIC && draft.value(Field::Operation).is_some() {
        return;
    }
    draft.guessed_kind = Some(kind);
    // AgentOps ends a span's name with its kind.
    let name = facts.name.strip_suffix(&format!(".{word}")).map_or(facts.name.clone(), |name| name.to_owned().into());
    let facts = &mut draft.span.facts;
    match kind {
        kind::GENERIC => return,
        kind::AGENT => facts.name_agent(Some(name), Source::HINT),
        kind::TOOL if facts.tool_name.is_empty() && draft.hints.get(Hint::ToolName).is_none() => facts.tool_name = name,
        _ => {}
    }
    facts.set_kind(kind);
}

/// Runs after all dialects.
pub(super) fn fill(draft: &mut Draft<'_, '_>) {
    if draft.span.facts.kind == kind::GENERIC && draft.span.facts.usage.is_empty() {
        find_tool(draft);
    }
    if may_be_unknown_call(draft) {
        // Like any wrapper, it gives way to the calls below it.
        draft.span.facts.role = Role::Wrapper;
    }
    let facts = &mut draft.span.facts;
    facts.is_ai |= facts.kind != kind::GENERIC || facts.role.is_model();
    if facts.role.is_model() {
        fill_call(draft);
    } else if facts.role.is_tool() {
        fill_tool(draft);
    }
    if draft.span.facts.is_ai || draft.guessed_kind.is_some() {
        fill_content(draft, [Hint::Input, Hint::Output]);
    }
    if !draft.hints.is_empty() && (draft.span.facts.is_ai || !entry::is_nested(draft.span)) {
        guess_ids(draft);
    }
    if draft.value(Field::Operation).and_then(Value::as_str) == Some("create_agent") {
        // A program makes its agents when it starts, and nothing has run yet.
        let facts = &mut draft.span.facts;
        facts.set_kind(kind::GENERIC);
        facts.is_ai = !facts.usage.is_empty();
    }
}

fn find_tool(draft: &mut Draft<'_, '_>) {
    let is_bare = draft.hints.get(Hint::ToolName).is_some_and(|index| draft.span.attributes[index].0 == "tool");
    let facts = &draft.span.facts;
    let names_one = !facts.tool_name.is_empty()
        || (is_bare
            && draft.hints.get(Hint::Arguments).is_some()
            && has_part(&facts.name.to_ascii_lowercase(), "tool"));
    if names_one && draft.value(Field::Operation).is_none() {
        draft.span.facts.set_kind(kind::TOOL);
    }
}

fn may_be_unknown_call(draft: &Draft<'_, '_>) -> bool {
    let facts = &draft.span.facts;
    let is_unexplained = facts.kind == kind::GENERIC || draft.guessed_kind == Some(&facts.kind);
    let has_key = |field: &str| draft.span.attributes.iter().any(|(key, _)| key.starts_with(field));
    let has_counts = || {
        let is_likely = likely_keys(&draft.span.attributes).is_some()
            || counts_in_events(&draft.span.events).is_some()
            || (draft.hinted(Hint::Output).is_some_and(usage_search::is_response) && !has_key("http."));
        // A statement or a message may carry the counts of a call that was made elsewhere.
        is_likely && !has_key("db.") && !has_key("messaging.")
    };
    facts.origin == Origin::Otlp
        && is_unexplained
        && facts.role == Role::Plain
        && facts.usage.is_empty()
        && has_counts()
}

fn fill_call(draft: &mut Draft<'_, '_>) {
    if draft.span.facts.any_model().is_empty() {
        draft.span.facts.model =
            draft.guess(Hint::Model, Field::Model).or_else(|| model_in_metadata(draft)).unwrap_or_default();
        if draft.span.facts.provider.is_empty() {
            draft.span.facts.provider = draft.guess(Hint::Provider, Field::Provider).unwrap_or_default();
        }
    }
    draft.bill.asked_tier = draft.bill.asked_tier.or(draft.hinted(Hint::Tier).and_then(tier));
    usage_search::complete(draft);
    // Mirascope names the provider's API after the model.
    let facts = &mut draft.span.facts;
    for model in [&mut facts.model, &mut facts.response_model] {
        if let Some(bare) = model.strip_suffix(":completions").or(model.strip_suffix(":responses")) {
            *model = bare.to_owned().into();
        }
    }
}

fn model_in_metadata(draft: &Draft<'_, '_>) -> Option<Text<'static>> {
    let metadata = draft.object(&draft.span.attributes[draft.hints.get(Hint::Metadata)?].0)?;
    Some(label(metadata.get("model")?)?.into_owned().into())
}

fn fill_tool(draft: &mut Draft<'_, '_>) {
    if draft.span.facts.tool_name.is_empty() {
        draft.span.facts.tool_name = draft.guess(Hint::ToolName, Field::ToolName).unwrap_or_default();
    }
    if draft.hinted(Hint::IsError) == Some(&Value::Bool(true)) {
        draft.span.facts.status = Status::Error;
    }
    fill_content(draft, [Hint::Arguments, Hint::Result]);
}

fn fill_content(draft: &mut Draft<'_, '_>, hints: [Hint; 2]) {
    for (side, hint) in [Side::Input, Side::Output].into_iter().zip(hints) {
        if let Some(index) = draft.hints.get(hint).filter(|_| !draft.has_content(side)) {
            draft.move_at(side, index);
            let content = draft.content(side);
            *content = unwrapped(unquoted(std::mem::take(content)));
        }
    }
}

/// The value in `{type, value}`.
fn unwrapped(text: Text<'_>) -> Text<'_> {
    let object = text.starts_with(r#"{"type""#).then(|| json::embedded(&text)).flatten();
    let value = object.as_ref().filter(|object| object.entries().len() == 2).and_then(|object| object.get("value"));
    value.map(|value| Text::Owned(value.clone().into_text().into_owned())).unwrap_or(text)
}

fn guess_ids(draft: &mut Draft<'_, '_>) {
    let [mut user, mut conversation] = [Hint::User, Hint::Conversation].map(|hint| draft.hinted(hint).and_then(id));
    if let Some(index) = draft.hints.get(Hint::Metadata).filter(|_| draft.span.metadata.is_empty()) {
        let key = draft.span.attributes[index].0.clone();
        let members = draft.object(&key).map(|object| object.into_owned().into_entries()).unwrap_or_default();
        let member = |hint| {
            members.iter().filter(|(key, value)| Hint::of(key, value) == Some(hint)).find_map(|(_, value)| id(value))
        };
        (user, conversation) = (user.or(member(Hint::User)), conversation.or(member(Hint::Conversation)));
        if key == "metadata" && draft.span.facts.is_ai {
            draft.span.metadata.extend(members.into_iter().filter(|(_, value)| is_plain(value)));
        }
    }
    draft.span.facts.name_user(user, Source::HINT);
    draft.span.facts.name_conversation(conversation, Source::HINT);
}

fn is_plain(value: &Value<'_>) -> bool {
    match value {
        Value::Text(text) => text.len() <= MAX_METADATA_BYTES && text.split_whitespace().count() <= MAX_METADATA_WORDS,
        other => matches!(other, Value::Bool(_) | Value::Int(_) | Value::Float(_)),
    }
}

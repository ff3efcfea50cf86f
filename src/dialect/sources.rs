//! Which key each of a stored span's fields came from.

use std::collections::BTreeMap;

use super::draft::unquoted;
use super::hints::Hint;
use super::registry::RULES;
use super::stored::as_sent;
use super::{Field, Lookups, OwnField, mapping};
use crate::model::{Record, Source, USAGE_KEY, Value};

/// By the field's name in the API. A field that its sender stated outright has none.
pub fn sources(stored: &Record<'_>, lookups: &Lookups) -> BTreeMap<&'static str, String> {
    let (facts, mut span) = (&stored.facts, as_sent(stored));
    let draft = mapping::draft(&RULES, &mut span);
    let attributes = &draft.span.attributes;
    let hinted = |hint| draft.hints.get(hint).map(|index| attributes[index].0.to_string());
    let looked_up = |own: OwnField| {
        let (_, lookup) = lookups.fields.iter().find(|(field, _)| *field == own)?;
        lookup.resolve(attributes, &[], |_| Some(String::new())).map(|_| "the site's field_lookup".to_owned())
    };
    let resource = super::stored::members(&stored.payload.resource);
    // A dialect may take a name from any key, or from JSON.
    let holding = |name: &str| {
        let is = |value: &Value<'_>| value.as_label().is_some_and(|label| unquoted(label) == name);
        let has = |value: &Value<'_>| value.as_str().is_some_and(|text| text.contains(&format!("\"{name}\"")));
        let first = |entries: &[(_, Value<'_>)], fits: &dyn Fn(&Value<'_>) -> bool| {
            entries.iter().find(|(_, value)| fits(value)).map(|(key, _): &(crate::model::Text<'_>, _)| key.to_string())
        };
        let in_resource = || first(&resource, &is).map(|key| format!("the resource's {key}"));
        let in_name = || facts.name.contains(name).then(|| "the span's name".to_owned());
        first(attributes, &is).or_else(in_resource).or_else(in_name).or_else(|| first(attributes, &has))
    };
    let of_name = |name: &str, field: Field| {
        let key =
            draft.key(field).filter(|_| draft.label(field).is_some_and(|label| name.starts_with(&*unquoted(label))));
        (!name.is_empty()).then(|| key.map(str::to_owned).or_else(|| holding(name)))?
    };
    let of_claim = |name: &str, source: Source, field, lookup: &str| {
        if source > Source::DECLARED { Some(format!("the site's {lookup}")) } else { of_name(name, field) }
    };
    let is_logged = facts.call_id.starts_with(USAGE_KEY) && facts.caveat.if_any().is_none();
    let of_count = |count: u64, own, field| {
        let by_key = draft.key(field).map(str::to_owned);
        let by_value =
            || attributes.iter().find(|(key, value)| key.contains("oken") && value.as_tokens() == Some(count));
        let found = looked_up(own).or(by_key).or_else(|| by_value().map(|(key, _)| key.to_string()));
        let elsewhere = if is_logged { "a log record" } else { "the provider's response" };
        (count > 0).then(|| found.or(draft.usage_key.clone()).unwrap_or(elsewhere.to_owned()))
    };
    let of_content =
        |key: &str| (!key.is_empty()).then(|| if key.ends_with('.') { format!("{key}*") } else { key.to_owned() });
    let is_kind = |key: &str| {
        ["span.kind", "span.type", "spanType", "observation.type", "operationId"].iter().any(|end| key.ends_with(end))
    };
    let own_kind = attributes.iter().find(|(key, _)| is_kind(key)).map(|(key, _)| key.to_string());
    let kind =
        draft.guessed_kind.and(hinted(Hint::Kind)).or(draft.key(Field::Operation).map(str::to_owned)).or(own_kind);
    let usage = facts.usage;
    let sources = [
        ("kind", kind),
        (
            "model",
            looked_up(OwnField::Model).or(of_name(&facts.model, Field::Model)).filter(|_| !facts.model.is_empty()),
        ),
        ("response_model", of_name(&facts.response_model, Field::ResponseModel)),
        ("provider", of_name(&facts.provider, Field::Provider)),
        ("tool_name", of_name(&facts.tool_name, Field::ToolName)),
        ("agent_name", of_claim(&facts.agent_name, facts.agent_source, Field::Agent, "field_lookup")),
        ("distinct_id", of_claim(&facts.distinct_id, facts.user_source, Field::User, "identity_lookup")),
        (
            "conversation_id",
            of_claim(&facts.conversation_id, facts.conversation_source, Field::Conversation, "field_lookup"),
        ),
        ("input_tokens", of_count(usage.input, OwnField::InputTokens, Field::InputTokens)),
        ("output_tokens", of_count(usage.output, OwnField::OutputTokens, Field::OutputTokens)),
        ("cached_input_tokens", of_count(usage.cache_read, OwnField::CachedInputTokens, Field::CacheRead)),
        ("cache_write_tokens", of_count(usage.cache_write, OwnField::CacheWriteTokens, Field::CacheWrite)),
        ("reasoning_tokens", of_count(usage.reasoning, OwnField::ReasoningTokens, Field::Reasoning)),
        (
            "cost_usd",
            looked_up(OwnField::CostUsd).or(draft.key(Field::Cost).map(str::to_owned)).filter(|_| facts.cost_stated),
        ),
        (
            "service_tier",
            (!facts.service_tier.is_empty())
                .then(|| holding(&facts.service_tier).unwrap_or("the provider's response".to_owned())),
        ),
        ("input", of_content(&facts.input_key)),
        ("output", of_content(&facts.output_key)),
    ];
    let is_read = |(_, key): &(_, String)| {
        facts.origin == crate::model::Origin::Otlp || attributes.iter().any(|(own, _)| own == key)
    };
    sources.into_iter().filter_map(|(field, key)| Some((field, key?))).filter(is_read).collect()
}

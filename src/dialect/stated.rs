//! Spans from the JSON routes, whose sender states the fields outright. Attributes only fill what it left out.

use std::mem;

use super::bill::Bill;
use super::provider_usage::{cost_from_details, usage_from_details};
use super::response::Response;
use super::{Lookups, Resource, doubts, finish};
use crate::model::names::label;
use crate::model::text::has_part;
use crate::model::{Facts, Part, Role, Span, Status, Text, kind};

pub fn map_stated(span: &mut Span<'_>, lookups: &Lookups) {
    span.facts.is_ai = true;
    if span.facts.part != Part::Span {
        let environment = span.metadata.iter().find(|(key, _)| key == "environment");
        span.facts.environment = environment.and_then(|(_, name)| label(name)).unwrap_or_default();
        name_prompt_of_run(span);
        if let Some(lookup) = lookups.user.as_ref().filter(|_| span.facts.part == Part::RunDeclared) {
            lookup.name_user(span, &span.metadata.clone());
        }
        return;
    }
    let stated = span.facts.clone();
    super::map(span, &Resource::default(), lookups);
    let found = mem::take(&mut span.facts);
    let or =
        |stated: Text<'static>, found: Text<'_>| if stated.is_empty() { found.into_owned().into() } else { stated };
    let stated = stated.into_owned();
    let details =
        |key: &str| span.attributes.iter().find(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, details)| details);
    // The attributes of a bridged span know about the cache, which its stated counts do not.
    let agrees = stated.usage.is_empty()
        || (stated.usage.output == found.usage.output && stated.usage.input <= found.usage.input);
    let counts = if agrees { found.usage } else { stated.usage };
    let typed = details("usage_details").or_else(|| details("usage").filter(|_| stated.role.is_model()));
    let said = typed.map(Response::of_usage).unwrap_or_default();
    let mut facts = Facts {
        usage: typed.and_then(|details| usage_from_details(details, stated.usage)).unwrap_or(counts),
        service_tier: said.tier.map_or(found.service_tier, Text::from),
        model: or(stated.model.clone(), found.model),
        provider: or(stated.provider.clone(), found.provider),
        tool_name: or(stated.tool_name.clone(), found.tool_name),
        response_model: found.response_model,
        call_id: found.call_id,
        environment: found.environment,
        prompt_name: found.prompt_name,
        prompt_version: found.prompt_version,
        release: found.release,
        tags: found.tags,
        is_cut_off: found.is_cut_off,
        input_key: found.input_key,
        output_key: found.output_key,
        // Mapping takes back a failure that only steers a run.
        status: if stated.status == Status::Error { found.status } else { stated.status },
        ..stated
    };
    facts.name_user(Some(found.distinct_id), found.user_source);
    facts.name_conversation(Some(found.conversation_id), found.conversation_source);
    facts.name_agent(Some(found.agent_name), found.agent_source);
    if !facts.cost_stated {
        facts.state_cost(details("cost_details").and_then(cost_from_details).or(said.cost).or(found.cost_usd));
    }
    facts.caveat = facts.usage.add_rest_of(said.total_tokens, &facts.model);
    if facts.kind.is_empty() {
        (facts.kind, facts.role) = (found.kind, found.role);
    } else if facts.kind == kind::LLM && found.role == Role::Wrapper {
        facts.role = Role::Wrapper;
    }
    if facts.role.is_tool() && facts.tool_name.is_empty() {
        facts.tool_name = facts.name.clone();
    }
    if facts.role.is_model() && !found.role.is_model() {
        let reason = details("finish_reason").or_else(|| details("stop_reason"));
        facts.is_cut_off = finish::is_cut_off(reason, &span.output);
    }
    let knows_cache = said.knows_cache || span.attributes.iter().any(|(key, _)| has_part(key, "ache"));
    span.facts = facts;
    span.facts.caveat = doubts::of(span, &Bill { knows_cache, ..Bill::default() });
}

/// Trodo's SDK lists on a run the prompts that it fetched.
fn name_prompt_of_run(Span { facts, attributes, .. }: &mut Span<'_>) {
    let prompts = attributes.iter().find(|(key, _)| key == "trodo.prompts");
    if let Some(first) = prompts.and_then(|(_, prompts)| prompts.items().first()) {
        [facts.prompt_name, facts.prompt_version] =
            ["name", "version_hash"].map(|key| first.get(key).and_then(label).unwrap_or_default());
    }
}

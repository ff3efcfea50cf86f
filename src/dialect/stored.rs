//! Mapping a stored span again, so that today's rules and lookups reach it.
//!
//! It lacks the attributes that held its content, and whatever the privacy settings took. So a field changes only to
//! something that is known, and never back to nothing.

use std::mem;

use super::{Lookups, Resource, map, map_stated};
use crate::model::names::is_placeholder;
use crate::model::{
    Attributes, Caveat, Facts, Origin, Record, Role, Source, Span, Status, Text, Value, kind, write_json_map,
};
use crate::wire::json;

pub(super) fn members(text: &str) -> Attributes<'_> {
    json::parse_deep(text).unwrap_or_default().into_entries()
}

/// As it was sent, as far as that can be told.
pub(super) fn as_sent<'r>(Record { facts, payload }: &'r Record<'_>) -> Span<'r> {
    let borrowed = |text: &'r Text<'_>| Text::Borrowed(text);
    let is_sender_s = |text: &'r Text<'_>| if facts.failed_by_result { Text::default() } else { borrowed(text) };
    let status = if facts.failed_by_result { Status::Ok } else { facts.status };
    let Facts { origin, started_at, ended_at, .. } = *facts;
    let sent = match origin {
        Origin::Otlp => {
            let [run_id, parent_span_id, name, scope, input_key, output_key] =
                [&facts.run_id, &facts.parent_span_id, &facts.name, &facts.scope, &facts.input_key, &facts.output_key]
                    .map(borrowed);
            Facts {
                run_id,
                parent_span_id,
                name,
                scope,
                input_key,
                output_key,
                started_at,
                ended_at,
                ..Facts::default()
            }
        }
        Origin::Sdk | Origin::WhyOps => {
            Facts { cost_usd: facts.cost_usd.filter(|_| facts.cost_stated), ..facts.clone() }
        }
    };
    let events = match json::parse_deep(&payload.events) {
        Ok(Value::List(events)) => events,
        _ => Vec::new(),
    };
    Span {
        facts: Facts { status, ..sent },
        input: borrowed(&payload.input),
        output: borrowed(&payload.output),
        error_message: is_sender_s(&payload.error_message),
        attributes: members(&payload.attributes),
        otel: members(&payload.otel),
        events,
        ..Span::default()
    }
}

/// Its cost, its sizes and its failure by its result are left to the caller. `is_redacted` tells a text that is not
/// what was sent.
pub fn remap(stored: &Record<'_>, lookups: &Lookups, is_redacted: fn(&str) -> bool) -> Record<'static> {
    let mut span = as_sent(stored);
    match stored.facts.origin {
        Origin::Otlp => map(&mut span, &Resource::new(members(&stored.payload.resource)), lookups),
        Origin::Sdk | Origin::WhyOps => map_stated(&mut span, lookups),
    }
    let (mut facts, mut payload) = (stored.facts.clone(), stored.payload.clone());
    take_call(&mut facts, &mut span.facts, lookups.finds_a_count(&span.attributes));
    take_names(&mut facts, &mut span.facts, is_redacted);
    facts.metadata = merged(&stored.facts.metadata, mem::take(&mut span.metadata));
    if !facts.failed_by_result || span.facts.status == Status::Error {
        (facts.status, facts.failed_by_result) = (span.facts.status, false);
        payload.error_message = span.error_message;
    }
    if (&span.input, &span.output) != (&payload.input, &payload.output) {
        let mut attributes = String::new();
        write_json_map(&span.attributes, &mut attributes);
        (payload.input, payload.output, payload.attributes) = (span.input, span.output, attributes.into());
        (facts.input_key, facts.output_key) = (span.facts.input_key, span.facts.output_key);
        if !span.events.is_empty() {
            payload.events = Value::List(span.events).to_json().into();
        }
    }
    Record { facts: facts.into_owned(), payload: payload.into_owned() }
}

fn take_call<'a>(old: &mut Facts<'a>, new: &mut Facts<'a>, is_looked_up: bool) {
    let knows_no_less = old.usage.counts().into_iter().zip(new.usage.counts()).all(|(old, new)| new >= old);
    let moves_tokens = !new.usage.is_empty()
        && new.usage.input.saturating_add(new.usage.output) == old.usage.input + old.usage.output
        && new.usage.cached() > old.usage.cached();
    let is_looked_up = is_looked_up && (new.usage.cached() > 0 || old.usage.cached() == 0);
    // What an SDK stated is in the old counts alone, and reading its details again would add to them twice.
    let is_better = if old.origin == Origin::Otlp {
        knows_no_less || moves_tokens || is_looked_up
    } else {
        old.usage.is_empty() || old.usage == new.usage
    };
    if is_better {
        // What showed a count to be too low may be gone.
        if new.usage != old.usage || matches!(old.caveat, Caveat::None | Caveat::NoCacheCount) {
            old.caveat = new.caveat;
        }
        old.usage = new.usage;
        // The key that named its kind may be gone.
        let is_firm = match new.role {
            Role::Plain => old.role == Role::Plain && ![kind::GENERIC, kind::CHAIN].contains(&&*new.kind),
            Role::Call | Role::Wrapper => !new.usage.is_empty(),
            Role::Tool | Role::ToolClient => old.role == Role::Plain,
        };
        if is_firm || (old.kind == kind::GENERIC && old.role == Role::Plain) {
            (old.kind, old.role, old.is_nested) = (mem::take(&mut new.kind), new.role, new.is_nested);
        }
    }
    old.state_cost(new.cost_usd.filter(|cost| new.cost_stated && (!old.cost_stated || *cost == 0.0)));
    old.is_ai |= new.is_ai;
    old.is_cut_off |= new.is_cut_off;
}

fn take_names<'a>(old: &mut Facts<'a>, new: &mut Facts<'a>, is_redacted: fn(&str) -> bool) {
    let is_known = |name: &str| !name.is_empty() && !is_redacted(name);
    let claims = [
        (&mut old.distinct_id, &mut old.user_source, &mut new.distinct_id, new.user_source),
        (&mut old.conversation_id, &mut old.conversation_source, &mut new.conversation_id, new.conversation_source),
        (&mut old.agent_name, &mut old.agent_source, &mut new.agent_name, new.agent_source),
    ];
    for (name, source, new_name, new_source) in claims {
        if name.is_empty() || is_placeholder(name) {
            (*name, *source) = Default::default();
        }
        // Under an equal source it is the same attribute, unless a lookup has changed.
        let is_firmer = new_source > *source || (new_source == *source && new_source > Source::DECLARED);
        if is_firmer && is_known(new_name) && !is_placeholder(new_name) {
            (*name, *source) = (mem::take(new_name), new_source);
        }
    }
    // These may have come from what is gone, and are only filled.
    for (name, new_name) in [(&mut old.call_id, &mut new.call_id), (&mut old.response_model, &mut new.response_model)] {
        if name.is_empty() && is_known(new_name) {
            *name = mem::take(new_name);
        }
    }
    // A tool without a name has its span's, which would replace a name that came from what is gone.
    if new.tool_name == new.name && !old.tool_name.is_empty() {
        new.tool_name = Text::default();
    }
    let names = [
        (&mut old.model, &mut new.model),
        (&mut old.provider, &mut new.provider),
        (&mut old.tool_name, &mut new.tool_name),
        (&mut old.service_tier, &mut new.service_tier),
    ];
    names
        .into_iter()
        .filter(|(_, new_name)| is_known(new_name))
        .for_each(|(name, new_name)| *name = mem::take(new_name));
}

/// The stored text where nothing is new.
fn merged<'t>(stored: &'t str, new: Attributes<'_>) -> Text<'t> {
    let old = members(stored);
    let mut new: foldhash::HashMap<_, _> = new.into_iter().rev().collect();
    let mut all = Vec::from_iter(
        old.iter().map(|(key, value)| (key.clone(), new.remove(&**key).unwrap_or_else(|| value.clone()))),
    );
    let mut added = Vec::from_iter(new);
    added.sort_by(|one, other| one.0.cmp(&other.0));
    all.extend(added);
    if all == old { stored.into() } else { Value::Map(all).to_json().into() }
}

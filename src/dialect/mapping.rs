//! Mapping one span.

use super::draft::Draft;
use super::entry::is_nested;
use super::own::Lookups;
use super::registry::{RULES, refine};
use super::resource::Resource;
use super::rules::Rules;
use super::{Field, general, usage_search};
use crate::model::{Facts, Role, Span, Value, kind};

/// Fills the span's fields from its attributes. Only input and output move; every other attribute stays.
pub fn map<'a>(span: &mut Span<'a>, resource: &Resource<'a>, lookups: &Lookups) {
    map_by(&RULES, span, resource, lookups);
}

/// With all that the rules have found, before it is settled.
pub(super) fn draft<'s, 'a>(rules: &'static Rules, span: &'s mut Span<'a>) -> Draft<'s, 'a> {
    let mut draft = Draft::read(span, rules);
    refine(&mut draft);
    general::fill(&mut draft);
    draft
}

pub(super) fn map_by<'a>(rules: &'static Rules, span: &mut Span<'a>, resource: &Resource<'a>, lookups: &Lookups) {
    if let Some(lookup) = &lookups.user {
        lookup.name_user(span, &resource.attributes);
    }
    let mut draft = draft(rules, span);
    lookups.fill(&mut draft, resource);
    let counts = [Field::InputTokens, Field::OutputTokens].map(|field| draft.value(field).and_then(Value::as_tokens));
    draft.finish();
    usage_search::await_log(&mut span.facts, counts);
    span.facts.is_nested = is_nested(span);
    // Only now, as a known library's wrapper is where a run begins.
    if span.facts.kind == kind::GENERIC && span.facts.role == Role::Wrapper && !span.facts.usage.is_empty() {
        span.facts.set_wrapper(kind::LLM);
    }
    let (facts, shared) = (&mut span.facts, &resource.facts);
    facts.name_user(Some(shared.distinct_id.clone()), shared.user_source);
    facts.name_conversation(Some(shared.conversation_id.clone()), shared.conversation_source);
    facts.name_agent(Some(shared.agent_name.clone()), shared.agent_source);
    facts.service.clone_from(&shared.service);
    resource.fill_labels(facts);
    facts.is_ai |= shared.is_ai;
}

/// Fills the fields that an older release's export lacks.
pub fn map_exported<'a>(span: &mut Span<'a>, resource: &Resource<'a>) {
    let Facts { prompt_name, prompt_version, release, tags, .. } = &span.facts;
    if [prompt_name, prompt_version, release, tags].iter().all(|label| label.is_empty()) {
        let mut labelled = Span { attributes: span.attributes.clone(), ..Span::default() };
        Draft::read(&mut labelled, &RULES).name_labels();
        resource.fill_labels(&mut labelled.facts);
        let Facts { prompt_name, prompt_version, release, tags, .. } = labelled.facts;
        span.facts = Facts { prompt_name, prompt_version, release, tags, ..std::mem::take(&mut span.facts) };
    }
    span.facts.is_nested |= is_nested(span);
}

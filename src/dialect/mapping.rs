//! Mapping one span.

use super::draft::Draft;
use super::entry::is_nested;
use super::own::Lookups;
use super::registry::{RULES, refine};
use super::resource::Resource;
use super::unknown::likely_keys;
use crate::model::{Facts, Origin, Span, kind};

/// Fills the span's fields from its attributes. Only input and output move; every other attribute stays.
pub fn map<'a>(span: &mut Span<'a>, resource: &Resource<'a>, lookups: &Lookups) {
    if let Some(lookup) = &lookups.user {
        lookup.name_user(span, &resource.attributes);
    }
    let mut draft = Draft::read(span, &RULES);
    refine(&mut draft);
    let facts = &draft.span.facts;
    // Like a wrapper, it gives way to any calls below it.
    let is_unexplained = facts.origin == Origin::Otlp && facts.kind == kind::GENERIC && facts.usage.is_empty();
    if is_unexplained && likely_keys(&draft.span.attributes).is_some() {
        draft.span.facts.set_wrapper(kind::GENERIC);
    }
    lookups.fill(&mut draft, resource);
    draft.finish();
    span.facts.is_nested = is_nested(span);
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

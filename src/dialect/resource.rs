//! What a resource says of all its spans.

use super::draft::Draft;
use super::registry::RULES;
use crate::model::{Attributes, Facts, Source, Span};

/// A resource's attributes and what they say, worked out once for all its spans.
#[derive(Debug, Default)]
pub struct Resource<'a> {
    pub attributes: Attributes<'a>,
    pub metadata: Attributes<'a>,
    pub(super) facts: Facts<'a>,
}

impl<'a> Resource<'a> {
    pub fn new(attributes: Attributes<'a>) -> Self {
        let service = attributes.iter().find(|(key, _)| key == "service.name").and_then(|(_, name)| name.as_label());
        let mut span = Span { attributes, ..Span::default() };
        Draft::read(&mut span, &RULES).name_identities(Source::RESOURCE);
        span.facts.service = service.filter(|name| !is_placeholder(name)).unwrap_or_default();
        Self { attributes: span.attributes, metadata: span.metadata, facts: span.facts }
    }

    /// Those that the span lacks.
    pub(super) fn fill_labels(&self, span: &mut Facts<'a>) {
        let pairs = [
            (&mut span.environment, &self.facts.environment),
            (&mut span.prompt_name, &self.facts.prompt_name),
            (&mut span.prompt_version, &self.facts.prompt_version),
            (&mut span.release, &self.facts.release),
            (&mut span.tags, &self.facts.tags),
        ];
        pairs.into_iter().filter(|(own, _)| own.is_empty()).for_each(|(own, shared)| own.clone_from(shared));
    }
}

/// What OpenTelemetry's SDKs, OpenLIT, LangSmith and LlamaIndex write when the app names no service.
fn is_placeholder(service: &str) -> bool {
    service.starts_with("unknown_service") || matches!(service, "default" | "langsmith" | "llamaindex.opentelemetry")
}

//! An OTLP request into a batch.

use std::collections::BTreeMap;

use super::Batch;
use crate::dialect::{self, Resource};
use crate::error::{Error, Result};
use crate::model::{Span, Timestamp, Value, derived_id};
use crate::wire::otlp::{self, Format, Item, Scope, Signal};

/// What the sender must be told besides success.
#[derive(Debug, Default)]
pub struct Outcome {
    /// How many records were refused, for each reason.
    pub refused: BTreeMap<String, u64>,
    pub warning: Option<&'static str>,
}

impl Outcome {
    fn refuse(&mut self, reason: &str) {
        match self.refused.get_mut(reason) {
            Some(count) => *count += 1,
            None => _ = self.refused.insert(reason.to_owned(), 1),
        }
    }
}

pub fn read_otlp(body: &[u8], format: Format, signal: Signal, batch: &mut Batch) -> Result<Outcome> {
    let site = batch.writer.site.clone();
    let mut outcome = Outcome::default();
    let (mut resource, mut scope, mut logs) = (Resource::default(), Scope::default(), 0);

    otlp::decode(body, format, signal, |item| {
        match item {
            Item::Resource(attributes) => {
                resource = Resource::new(attributes);
                batch.set_resource(&resource);
            }
            Item::Scope(next) => scope = next,
            Item::Refused(reason) => outcome.refuse(&reason.to_string()),
            Item::Span(raw) => match raw.check() {
                Ok(mut span) => {
                    if span.facts.started_at < Timestamp::PLAUSIBLE_FROM {
                        batch.warning = Some("some spans start before the year 2000; times are nanoseconds since 1970");
                    }
                    add_scope(&mut span, &scope);
                    dialect::map(&mut span, &resource, &site.lookups);
                    let scores = dialect::scores_of_span(&span);
                    batch.push_mapped(span)?;
                    scores.into_iter().try_for_each(|score| batch.push_score(score))?;
                }
                Err(reason) => outcome.refuse(reason),
            },
            Item::Log(log) => match dialect::score_of_log(&log) {
                Some(Ok(score)) => batch.push_score(score)?,
                Some(Err(reason)) => outcome.refuse(reason),
                None => match dialect::content_of_log(log, logs) {
                    Ok(mut content) => {
                        logs += 1;
                        let time = content.facts.started_at.0.to_string();
                        content.facts.part_id = derived_id(&[&time, &content.input, &content.output]).into();
                        batch.push_mapped(content)?;
                    }
                    Err(reason) => outcome.refuse(reason),
                },
            },
        }
        Ok::<_, Error>(())
    })?;
    Ok(Outcome { warning: batch.warning, ..outcome })
}

fn add_scope<'a>(span: &mut Span<'a>, scope: &Scope<'a>) {
    span.facts.scope.clone_from(&scope.name);
    if !scope.version.is_empty() {
        span.otel.push(("scope_version".into(), scope.version.clone().into()));
    }
    if !scope.attributes.is_empty() {
        span.otel.push(("scope_attributes".into(), Value::Map(scope.attributes.clone())));
    }
}

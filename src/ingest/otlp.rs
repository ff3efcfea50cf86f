//! An OTLP request into a batch.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::batch::Batch;
use super::pipeline::Ingest;
use crate::access::Site;
use crate::dialect::{self, Resource};
use crate::error::Result;
use crate::forward::{Copier, Owner};
use crate::model::{Span, Timestamp, Value, derived_id};
use crate::wire::otlp::{self, Format, Item, LogRecord, Scope, Signal, Source};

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

pub fn read_otlp(ingest: &Ingest, body: &[u8], format: Format, signal: Signal, batch: &mut Batch) -> Result<Outcome> {
    let site = batch.writer.site.clone();
    let mut reading = Reading {
        copier: Copier::new(&ingest.forwarder, site.clone(), signal),
        site,
        batch,
        resource: Resource::default(),
        scope: Scope::default(),
        logs: 0,
        copied_bytes: 0,
        outcome: Outcome::default(),
    };
    otlp::decode(body, format, signal, |item, source| reading.take(item, source))?;
    let Reading { copier, outcome, .. } = reading;
    batch.copies = copier.finish(batch.received_at);
    Ok(Outcome { warning: batch.warning, ..outcome })
}

struct Reading<'r, 'a> {
    site: Arc<Site>,
    batch: &'r mut Batch,
    copier: Copier,
    resource: Resource<'a>,
    scope: Scope<'a>,
    /// The messages that came as logs so far.
    logs: u32,
    copied_bytes: usize,
    outcome: Outcome,
}

impl<'a> Reading<'_, 'a> {
    fn take(&mut self, item: Item<'a>, source: &Source<'a>) -> Result<()> {
        match item {
            Item::Resource(attributes) => {
                self.resource = Resource::new(attributes);
                self.batch.set_resource(&self.resource);
                self.copier.resource(source, &self.resource);
            }
            Item::Scope(scope) => {
                self.copier.scope(source, &scope);
                self.scope = scope;
            }
            Item::Refused(reason) => self.outcome.refuse(&reason.to_string()),
            Item::Span(raw) => match raw.check() {
                Ok(span) => self.take_span(span, source)?,
                Err(reason) => self.outcome.refuse(reason),
            },
            Item::Log(log) => self.take_log(log, source)?,
        }
        let before = std::mem::replace(&mut self.copied_bytes, self.copier.memory_bytes());
        if before == self.copied_bytes { Ok(()) } else { self.batch.resize_other(before, self.copied_bytes) }
    }

    fn take_span(&mut self, mut span: Span<'a>, source: &Source<'a>) -> Result<()> {
        if span.facts.started_at < Timestamp::PLAUSIBLE_FROM {
            self.batch.warning = Some("some spans start before the year 2000; times are nanoseconds since 1970");
        }
        let sent = self.copier.span_as_sent(source, &span);
        add_scope(&mut span, &self.scope);
        dialect::map(&mut span, &self.resource, &self.site.lookups);
        let scores = dialect::scores_of_span(&span);
        self.batch.push_mapped(span, |stored| self.copier.span(source, &sent, stored))?;
        scores.into_iter().try_for_each(|score| self.batch.push_score(score))
    }

    fn take_log(&mut self, log: LogRecord<'a>, source: &Source<'a>) -> Result<()> {
        let usage = dialect::usage_of_log(&log);
        let sent = self.copier.log_as_sent(source, &log);
        let owner = log.locate().map(|facts| Owner::of_record(&facts)).unwrap_or_default();
        let taken = match dialect::score_of_log(&log) {
            Some(score) => score.map(|score| self.batch.push_score(score)),
            None => dialect::content_of_log(log, self.logs).map(|mut content| {
                self.logs += 1;
                let time = content.facts.started_at.0.to_string();
                content.facts.part_id = derived_id(&[&time, &content.input, &content.output]).into();
                self.batch.push_mapped(content, |_| {})
            }),
        };
        match (taken, usage) {
            (Ok(pushed), _) => pushed.map(|()| self.copier.log(&sent, owner))?,
            // It names no run, so an erasure could not find a copy that waits to be forwarded.
            (Err(_), Some(usage)) => self.batch.push_mapped(usage, |_| {})?,
            (Err(reason), None) => self.outcome.refuse(reason),
        }
        Ok(())
    }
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

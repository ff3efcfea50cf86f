//! One request's rows. Whatever protocol they came by, they are priced, redacted and encoded here.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::Reservation;
use super::assembly::tickets::Touch;
use super::writer::Submission;
use crate::access::Site;
use crate::dialect::{self, Resource};
use crate::error::Result;
use crate::model::text::{non_empty, prefix};
use crate::model::{Attributes, Change, Event, Facts, Part, Payload, Span, Timestamp, Value, id_hash, write_json_map};
use crate::store::{Rows, Work};
use crate::{price, privacy};

pub struct Batch {
    pub site: Arc<Site>,
    pub received_at: Timestamp,
    rows: Rows,
    touched: Vec<Touch>,
    spans: u64,
    events: u64,
    reservation: Reservation,
    /// What the request holds besides these rows.
    other_bytes: usize,
    /// The JSON of the resource that the next spans share, and of its metadata.
    resource: [String; 2],
    /// Reused from span to span.
    scratch: [String; 5],
}

impl Batch {
    pub fn new(site: Arc<Site>, reservation: Reservation, other_bytes: usize) -> Self {
        let (rows, touched, resource, scratch) = Default::default();
        Self {
            site,
            received_at: Timestamp::now(),
            rows,
            touched,
            spans: 0,
            events: 0,
            reservation,
            other_bytes,
            resource,
            scratch,
        }
    }

    /// Makes what follows count as received later, where the order within a request matters.
    pub fn tick(&mut self) {
        self.received_at = self.received_at.plus(1);
    }

    pub fn set_resource(&mut self, resource: &Resource<'_>) {
        for (text, entries) in self.resource.iter_mut().zip([&resource.attributes, &resource.metadata]) {
            write_entries(entries, text);
            if let Some(redactor) = &self.site.redactor {
                redactor.json(text);
            }
        }
    }

    /// A record from one of the JSON routes. A runless span's input and output are cut at `max_runless_bytes`.
    pub fn push_stated(&mut self, mut span: Span<'_>, max_runless_bytes: usize) -> Result<()> {
        dialect::map_stated(&mut span, self.site.lookup.as_ref());
        self.protect(&mut span);
        // After redaction: half of a secret would match no rule.
        if span.facts.run_id.is_empty() && span.facts.part == Part::Span {
            for text in [&mut span.input, &mut span.output].into_iter().filter(|text| text.len() > max_runless_bytes) {
                *text = prefix(text, max_runless_bytes).to_owned().into();
                span.facts.truncated = true;
            }
        }
        self.encode(span)
    }

    pub fn push_mapped(&mut self, mut span: Span<'_>) -> Result<()> {
        self.protect(&mut span);
        self.encode(span)
    }

    fn protect(&self, span: &mut Span<'_>) {
        if self.site.settings.drop_content {
            privacy::drop_content(span);
        }
        if let Some(redactor) = &self.site.redactor {
            redactor.span(span);
        }
    }

    fn encode(&mut self, mut span: Span<'_>) -> Result<()> {
        price::price(&mut span, &self.site.settings.prices);
        let [attributes, metadata, otel, events, links] = &mut self.scratch;
        write_entries(&span.attributes, attributes);
        write_entries(&span.metadata, metadata);
        write_entries(&span.otel, otel);
        write_items(span.events, events);
        write_items(span.links, links);
        let texts =
            [&*span.input, &span.output, &span.error_message, attributes, &self.resource[0], events, links, otel];
        let payload_bytes = texts.iter().map(|text| text.len()).sum::<usize>();
        // Escaping can make JSON several times the size of what was sent, and the scratch holds it once more.
        let held = self.other_bytes + self.rows.bytes() + payload_bytes + attributes.len() + 2 * metadata.len();
        self.reservation.ensure(held)?;
        let [input, output, error_message, attributes, resource, events, links, otel] = texts.map(Into::into);
        let size = |bytes: usize| u32::try_from(bytes).unwrap_or(u32::MAX);
        let facts = Facts {
            received_at: self.received_at,
            metadata: metadata.as_str().into(),
            resource_metadata: self.resource[1].as_str().into(),
            input_bytes: size(span.input.len()),
            output_bytes: size(span.output.len()),
            payload_bytes: size(payload_bytes),
            ..span.facts
        };
        self.rows.push_record(
            &self.site.id,
            &facts,
            &Payload { input, output, error_message, attributes, resource, events, links, otel },
        );
        self.spans += u64::from(facts.part == Part::Span);
        if let Some(hash) = non_empty(&facts.run_id).map(id_hash) {
            self.touch(false, hash);
        }
        Ok(())
    }

    pub fn push_event(&mut self, mut event: Event) -> Result<()> {
        if let Some(redactor) = &self.site.redactor {
            redactor.json(&mut event.properties);
        }
        self.rows.push_event(&self.site.id, &event, self.received_at);
        self.events += 1;
        self.reservation.ensure(self.other_bytes + self.rows.bytes())
    }

    pub fn push_change(&mut self, mut change: Change) -> Result<()> {
        if let Some(redactor) = &self.site.redactor {
            redactor.operation(&mut change.operation);
        }
        self.tick();
        change.at = self.received_at;
        self.rows.push_change(&self.site.id, &change);
        self.touch(true, id_hash(&change.subject.id));
        self.reservation.ensure(self.other_bytes + self.rows.bytes())
    }

    fn touch(&mut self, is_profile: bool, hash: u64) {
        match self.touched.last_mut() {
            Some(last) if (last.work.is_profile, last.work.hash) == (is_profile, hash) => last.records += 1,
            _ => self.touched.push(Touch { work: Work { site: self.site.id.clone(), is_profile, hash }, records: 1 }),
        }
    }

    /// `None` if there is nothing to store.
    pub(super) fn into_submission(mut self, reply: oneshot::Sender<Result<()>>) -> Option<Submission> {
        let bytes = self.rows.bytes();
        self.reservation.shrink(bytes);
        (bytes > 0).then(|| Submission {
            site: self.site.id.clone(),
            received_at: self.received_at,
            rows: self.rows.into_chunks(),
            touched: self.touched,
            spans: self.spans,
            events: self.events,
            reply,
            _reservation: self.reservation,
        })
    }
}

/// Nothing is stored for an empty map or list.
fn write_entries(entries: &Attributes<'_>, text: &mut String) {
    text.clear();
    if !entries.is_empty() {
        write_json_map(entries, text);
    }
}

fn write_items(items: Vec<Value<'_>>, text: &mut String) {
    text.clear();
    if !items.is_empty() {
        Value::List(items).write_json(text);
    }
}

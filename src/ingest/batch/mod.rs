//! One request's rows. Whatever protocol they came by, they are priced, redacted and encoded here.

mod exported;
mod scores;

use std::borrow::Cow;
use std::sync::Arc;

use super::parcel::{Packer, Parcel};
use super::{Ingest, Reservation, results};
use crate::access::Writer;
use crate::assemble;
use crate::dialect::{self, Resource};
use crate::error::Result;
use crate::forward::Copies;
use crate::model::names::is_placeholder;
use crate::model::text::prefix;
use crate::model::{
    Attributes, Change, Credential, Event, Facts, Media, Part, Payload, Record, SiteId, Span, Timestamp, Usage, Value,
    write_json_map,
};
use crate::price::{self, PriceList};
use crate::privacy;
use crate::store::{ChangeRow, Data, EventRow};
use crate::wire::product::product_analyst;

pub struct Batch {
    pub writer: Writer,
    pub received_at: Timestamp,
    /// For the sender, about something that was stored all the same.
    pub warning: Option<&'static str>,
    /// For other destinations.
    pub(super) copies: Option<Copies>,
    price_list: Arc<PriceList>,
    packer: Packer,
    spans: u64,
    events: u64,
    scores: i64,
    reservation: Reservation,
    /// What the request holds besides these rows.
    other_bytes: usize,
    json: Json,
}

/// Buffers that are reused from span to span.
#[derive(Default)]
struct Json {
    /// The next spans share these two.
    resource: String,
    resource_metadata: String,
    attributes: String,
    metadata: String,
    otel: String,
    events: String,
    links: String,
}

/// A finished batch.
pub(super) struct Packed {
    pub site: SiteId,
    pub parcels: Vec<Parcel>,
    pub spans: u64,
    pub events: u64,
    pub memory: Reservation,
    pub memory_bytes: usize,
}

impl Packed {
    /// For records that no sender has just sent, and that so count as no accepted spans.
    pub fn of_our_own(site: SiteId, packer: Packer, memory: Reservation) -> Self {
        let memory_bytes = packer.memory_bytes();
        Self { site, parcels: packer.finish(), spans: 0, events: 0, memory, memory_bytes }
    }
}

impl Batch {
    pub fn new(writer: Writer, ingest: &Ingest, reservation: Reservation, other_bytes: usize) -> Self {
        Self {
            packer: Packer::new(writer.site.id.clone(), ingest.budget.round_bytes() / 2),
            price_list: ingest.price_list(),
            writer,
            received_at: Timestamp::now(),
            warning: None,
            copies: None,
            spans: 0,
            events: 0,
            scores: 0,
            reservation,
            other_bytes,
            json: Json::default(),
        }
    }

    /// Makes what follows count as received later, where the order within a request matters.
    pub fn tick(&mut self) {
        self.received_at = self.received_at.plus(1);
    }

    /// Notes that what the request holds besides its rows has changed in size.
    pub(super) fn resize_other(&mut self, before: usize, after: usize) -> Result<()> {
        self.other_bytes = self.other_bytes + after - before;
        self.reservation.ensure(self.other_bytes + self.packer.memory_bytes())
    }

    pub fn set_resource(&mut self, resource: &Resource<'_>) {
        // Mapping still needs the resource as it was sent.
        let (mut attributes, mut metadata) = (Cow::Borrowed(&resource.attributes), Cow::Borrowed(&resource.metadata));
        if self.writer.site.allow_list.is_some() || self.writer.site.redactor.is_some() {
            self.protect_resource(attributes.to_mut(), metadata.to_mut());
        }
        write_entries(&attributes, &mut self.json.resource);
        write_entries(&metadata, &mut self.json.resource_metadata);
    }

    fn protect_resource(&self, attributes: &mut Attributes<'_>, metadata: &mut Attributes<'_>) {
        if let Some(allow_list) = &self.writer.site.allow_list {
            allow_list.attributes(attributes, metadata);
        }
        if let Some(redactor) = &self.writer.site.redactor {
            redactor.members(attributes);
            redactor.members(metadata);
        }
    }

    /// A record from one of the JSON routes. A runless span's input and output are cut at `max_runless_bytes`.
    pub fn push_stated(&mut self, mut span: Span<'_>, max_runless_bytes: usize) -> Result<()> {
        dialect::map_stated(&mut span, &self.writer.site.lookups);
        let has_failed = self.has_failed(&span);
        self.price_and_protect(&mut span);
        self.set_outcome(&mut span, has_failed);
        // After redaction: half of a secret would match no rule.
        if span.facts.run_id.is_empty() && span.facts.part == Part::Span {
            for text in [&mut span.input, &mut span.output].into_iter().filter(|text| text.len() > max_runless_bytes) {
                *text = prefix(text, max_runless_bytes).to_owned().into();
                span.facts.truncated = true;
            }
        }
        self.encode(span)
    }

    /// `observe` sees it as it will be stored, but with the status that its sender gave it.
    pub fn push_mapped(&mut self, mut span: Span<'_>, observe: impl FnOnce(&Span<'_>)) -> Result<()> {
        let has_failed = self.has_failed(&span);
        self.price_and_protect(&mut span);
        observe(&span);
        self.set_outcome(&mut span, has_failed);
        self.encode(span)
    }

    /// By its result, before the privacy settings take any of that.
    fn has_failed(&self, span: &Span<'_>) -> bool {
        results::failure(&self.writer.site, &span.facts, &span.output).is_some()
    }

    /// The message comes from what those settings have left.
    fn set_outcome(&self, span: &mut Span<'_>, has_failed: bool) {
        let message = || results::failure(&self.writer.site, &span.facts, &span.output);
        let failure = has_failed.then(|| message().unwrap_or_else(|| privacy::DROPPED.to_owned()));
        results::set_outcome(&mut span.facts, &mut span.error_message, failure);
    }

    fn price_and_protect(&mut self, span: &mut Span<'_>) {
        if span.facts.usage.counts().iter().any(|&count| count > Usage::MAX_TOKENS) {
            span.facts.usage = Usage::default();
            self.warning = Some("a token count is over the limit of a trillion, so its call's usage is unknown");
        }
        // First, since a pattern may match the model's name.
        let (own, list) = (&self.writer.site.settings.prices, &self.price_list);
        let cost_usd = price::cost(&span.facts, own, list);
        price::apply(&mut span.facts, cost_usd, own, list);
        self.protect(span);
    }

    fn protect(&self, span: &mut Span<'_>) {
        if let Some(allow_list) = &self.writer.site.allow_list {
            allow_list.span(span);
        }
        if let Some(redactor) = &self.writer.site.redactor {
            redactor.span(span);
        }
    }

    fn encode(&mut self, mut span: Span<'_>) -> Result<()> {
        // So long a name is content.
        if !self.writer.site.settings.drop_content {
            span.keep_whole_names();
        }
        span.facts.cut_names();
        let ids = [&mut span.facts.distinct_id, &mut span.facts.conversation_id];
        ids.into_iter()
            .filter(|id| span.facts.part != Part::Feedback && is_placeholder(id))
            .for_each(|id| *id = "".into());
        let json = &mut self.json;
        write_entries(&span.attributes, &mut json.attributes);
        write_entries(&span.metadata, &mut json.metadata);
        write_entries(&span.otel, &mut json.otel);
        write_items(span.events, &mut json.events);
        write_items(span.links, &mut json.links);
        let payload = Payload {
            input: span.input,
            output: span.output,
            error_message: span.error_message,
            attributes: json.attributes.as_str().into(),
            resource: json.resource.as_str().into(),
            events: json.events.as_str().into(),
            links: json.links.as_str().into(),
            otel: json.otel.as_str().into(),
        };
        // Escaping can make JSON several times the size of what was sent, and its buffer holds it once more.
        let buffers = json.attributes.len() + 2 * (json.metadata.len() + json.resource.len());
        self.reservation.ensure(self.other_bytes + self.packer.memory_bytes() + payload.bytes() + buffers)?;
        self.reservation.check_stored_size(self.packer.stored_bytes())?;
        let mut facts = Facts {
            received_at: self.received_at,
            metadata: json.metadata.as_str().into(),
            resource_metadata: json.resource_metadata.as_str().into(),
            ..span.facts
        };
        measure(&mut facts, &payload);
        self.spans += u64::from(facts.part == Part::Span);
        self.packer.push(&Data::Record(Record { facts, payload }));
        Ok(())
    }

    pub fn push_event(&mut self, mut event: Event) -> Result<()> {
        self.protect_event(&mut event);
        self.encode_event(event)
    }

    /// An event whose name is made from its other fields.
    pub fn push_captured(&mut self, mut event: Event) -> Result<()> {
        self.protect_event(&mut event);
        event.name = product_analyst::readable_name(&event);
        self.encode_event(event)
    }

    fn protect_event(&mut self, event: &mut Event) {
        if event.is_sale && self.writer.credential == Credential::Public {
            (event.is_sale, event.revenue_usd) = (false, None);
            self.warning = Some("revenue counts only when sent with a key, since anybody may have the site id");
        }
        if let Some(allow_list) = &self.writer.site.allow_list {
            allow_list.event(event);
        }
        if let Some(redactor) = &self.writer.site.redactor {
            redactor.event(event);
        }
    }

    fn encode_event(&mut self, mut event: Event) -> Result<()> {
        event.tidy_names();
        self.events += u64::from(!event.is_handover);
        self.packer.push(&Data::Event(EventRow { event, received_at: self.received_at, trust: self.writer.trust() }));
        self.reservation.ensure(self.other_bytes + self.packer.memory_bytes())
    }

    pub fn push_media(&mut self, Media { id, run_id, span_id, content_type, base64 }: Media) -> Result<()> {
        let (run_id, span_id, name) = (run_id.into(), span_id.into(), content_type.into());
        let (started_at, ended_at) = (self.received_at, self.received_at);
        let facts = Facts {
            part: Part::Media,
            part_id: id.into(),
            run_id,
            span_id,
            name,
            started_at,
            ended_at,
            ..Facts::default()
        };
        self.push_file(Span { facts, input: base64.into(), ..Span::default() })
    }

    /// No rule can look into a file, so only what names it is redacted.
    fn push_file(&mut self, mut span: Span<'_>) -> Result<()> {
        let input = std::mem::take(&mut span.input);
        self.protect(&mut span);
        if self.writer.site.allow_list.is_some() { Ok(()) } else { self.encode(Span { input, ..span }) }
    }

    fn protect_change(&self, change: &mut Change) {
        if let Some(allow_list) = &self.writer.site.allow_list {
            allow_list.operation(&mut change.operation);
        }
        if let Some(redactor) = &self.writer.site.redactor {
            redactor.change(change);
        }
    }

    pub fn push_change(&mut self, mut change: Change) -> Result<()> {
        self.protect_change(&mut change);
        change.note_credential(self.writer.credential);
        self.tick();
        change.at = self.received_at;
        self.encode_change(change)
    }

    fn encode_change(&mut self, change: Change) -> Result<()> {
        self.packer.push(&Data::Change(ChangeRow { trust: self.writer.trust(), ..change.into() }));
        self.reservation.ensure(self.other_bytes + self.packer.memory_bytes())
    }

    pub(super) fn pack(mut self) -> Packed {
        let memory_bytes = self.packer.memory_bytes();
        self.reservation.shrink(memory_bytes);
        Packed {
            site: self.writer.site.id.clone(),
            parcels: self.packer.finish(),
            spans: self.spans,
            events: self.events,
            memory: self.reservation,
            memory_bytes,
        }
    }
}

/// Sets what the facts say of the payload.
pub(super) fn measure(facts: &mut Facts<'_>, payload: &Payload<'_>) {
    let size = |bytes: usize| u32::try_from(bytes).unwrap_or(u32::MAX);
    facts.input_hash = assemble::input_hash(facts.role, &payload.input);
    [facts.input_bytes, facts.output_bytes, facts.payload_bytes] =
        [payload.input.len(), payload.output.len(), payload.bytes()].map(size);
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

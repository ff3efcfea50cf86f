//! Copying a request for each destination while it is decoded.
//!
//! Protobuf that no privacy setting touches is copied byte for byte. With redaction, a span is encoded again as it was
//! sent, less its secrets. Where content is dropped, it is encoded from what would be stored, since only mapping knows
//! all the places that a prompt can be in.

use std::borrow::Cow;
use std::sync::Arc;

use super::copy::RequestCopy;
use super::forwarder::Forwarder;
use super::owner::Owner;
use super::route::Route;
use super::tally::Loss;
use crate::access::Site;
use crate::dialect::Resource;
use crate::model::{Attributes, SiteId, Span, Text, Timestamp};
use crate::wire::otlp::builder::{self, Builder, Request};
use crate::wire::otlp::{LogRecord, Scope, Signal, Source, encode};

const PIECE_BYTES: usize = 1 << 20;

/// Does nothing if no destination gets the request.
pub struct Copier {
    site: Arc<Site>,
    signal: Signal,
    drafts: Vec<Draft>,
}

struct Draft {
    /// The first and the others get the same.
    route: Arc<Route>,
    others: Vec<Arc<Route>>,
    drops_content: bool,
    builder: Builder,
    owners: Vec<Owner>,
}

/// A record for the destinations that get content.
pub struct AsSent<'a>(Cow<'a, [u8]>);

/// The finished copies of one request.
pub struct Copies {
    site: SiteId,
    signal: Signal,
    variants: Vec<Variant>,
}

struct Variant {
    routes: Vec<Arc<Route>>,
    pieces: Vec<RequestCopy>,
}

impl Copier {
    pub fn new(forwarder: &Forwarder, site: Arc<Site>, signal: Signal) -> Self {
        let mut drafts: Vec<Draft> = Vec::new();
        for route in forwarder.routes.iter().filter(|route| route.destination.takes(&site.id)).cloned() {
            let has_own_list = |route: &Route| route.destination.filter.is_some();
            let drops_content = site.allow_list.is_some() || has_own_list(&route);
            match drafts.iter_mut().find(|draft| !has_own_list(&draft.route) && !has_own_list(&route)) {
                // The logs that we take are messages and their evaluations.
                _ if drops_content && signal == Signal::Logs => {}
                Some(same) => same.others.push(route),
                None => {
                    let builder = Builder::new(PIECE_BYTES);
                    drafts.push(Draft { route, others: Vec::new(), drops_content, builder, owners: Vec::new() });
                }
            }
        }
        Self { site, signal, drafts }
    }

    pub fn memory_bytes(&self) -> usize {
        self.drafts.iter().map(|draft| draft.builder.memory_bytes() + size_of_val(&draft.owners[..])).sum()
    }

    pub fn resource(&mut self, source: &Source<'_>, resource: &Resource<'_>) {
        for draft in &mut self.drafts {
            let head = draft.untouched_head(&self.site, source).unwrap_or_else(|| {
                let attributes = draft.protected(&self.site, &resource.attributes, &resource.metadata);
                encode::resource(source, &attributes, &|text| redact(&self.site, text))
            });
            draft.builder.set_resource(head);
        }
    }

    pub fn scope(&mut self, source: &Source<'_>, scope: &Scope<'_>) {
        for draft in &mut self.drafts {
            let head = draft.untouched_head(&self.site, source).unwrap_or_else(|| {
                let (mut name, mut version) = (scope.name.clone(), scope.version.clone());
                [&mut name, &mut version].into_iter().for_each(|text| redact(&self.site, text));
                let attributes = draft.protected(&self.site, &scope.attributes, &Attributes::new());
                encode::scope(source, &Scope { name, version, attributes }, &|text| redact(&self.site, text))
            });
            draft.builder.set_scope(head);
        }
    }

    /// To be called before mapping, which takes the content out of the attributes.
    pub fn span_as_sent<'a>(&self, source: &Source<'a>, span: &Span<'_>) -> AsSent<'a> {
        self.as_sent(source, || match &self.site.redactor {
            Some(redactor) => {
                let mut span = span.clone();
                redactor.span(&mut span);
                encode::span(source, &span)
            }
            None => encode::span(source, span),
        })
    }

    pub fn log_as_sent<'a>(&self, source: &Source<'a>, log: &LogRecord<'_>) -> AsSent<'a> {
        self.as_sent(source, || {
            let mut log = Cow::Borrowed(log);
            if let Some(redactor) = &self.site.redactor {
                let LogRecord { event_name, body, attributes, .. } = log.to_mut();
                redactor.text(event_name);
                redactor.body(body);
                redactor.members(attributes);
            }
            encode::log(source, &log, &|text| redact(&self.site, text))
        })
    }

    fn as_sent<'a>(&self, source: &Source<'a>, encode: impl FnOnce() -> Vec<u8>) -> AsSent<'a> {
        AsSent(match source.protobuf() {
            _ if self.drafts.iter().all(|draft| draft.drops_content) => Cow::default(),
            Some(message) if self.site.redactor.is_none() => message.0.into(),
            _ => encode().into(),
        })
    }

    /// `stored` has been through the site's privacy settings.
    pub fn span(&mut self, source: &Source<'_>, AsSent(sent): &AsSent<'_>, stored: &Span<'_>) {
        for Draft { route, drops_content, builder, owners, .. } in &mut self.drafts {
            owners.push(Owner::of_record(&stored.facts));
            if !*drops_content {
                builder.push(sent);
                continue;
            }
            let mut span = Cow::Borrowed(stored);
            if let Some(filter) = &route.destination.filter {
                filter.allow_list.span(span.to_mut());
            }
            builder.push(&encode::span(source, &span));
        }
    }

    pub fn log(&mut self, AsSent(sent): &AsSent<'_>, owner: Owner) {
        for draft in &mut self.drafts {
            draft.owners.push(owner);
            draft.builder.push(sent);
        }
    }

    pub fn finish(self, received_at: Timestamp) -> Option<Copies> {
        let finish = |Draft { route, others, builder, owners, .. }: Draft| {
            let filter = route.destination.filter.as_ref().map(|filter| filter.id);
            let mut owners = Vec::into_iter(owners);
            let copy = |Request { body, records }| RequestCopy {
                received_at,
                owners: owners.by_ref().take(records).collect(),
                body: body.into(),
                filter,
            };
            let pieces = Builder::finish(builder).into_iter().map(copy).collect();
            Variant { routes: [vec![route], others].concat(), pieces }
        };
        let variants = Vec::from_iter(self.drafts.into_iter().map(finish));
        (!variants.is_empty()).then(|| Copies { site: self.site.id.clone(), signal: self.signal, variants })
    }
}

fn redact(site: &Site, text: &mut Text<'_>) {
    if let Some(redactor) = &site.redactor {
        redactor.text(text);
    }
}

impl Draft {
    fn untouched_head(&self, site: &Site, source: &Source<'_>) -> Option<Vec<u8>> {
        source.protobuf().filter(|_| !self.drops_content && site.redactor.is_none()).map(builder::head_of)
    }

    fn protected<'a>(&self, site: &Site, attributes: &Attributes<'a>, metadata: &Attributes<'_>) -> Attributes<'a> {
        let mut attributes = attributes.clone();
        let own = self.route.destination.filter.as_ref().map(|filter| &filter.allow_list);
        for allow_list in site.allow_list.iter().chain(own) {
            allow_list.attributes(&mut attributes, metadata);
        }
        if let Some(redactor) = &site.redactor {
            redactor.members(&mut attributes);
        }
        attributes
    }
}

impl Copies {
    pub fn memory_bytes(&self) -> usize {
        let copies = self.variants.iter().flat_map(|variant| &variant.pieces);
        copies.map(|copy| copy.body.len() + size_of_val(&copy.owners[..])).sum()
    }

    /// Blocks. A failure is counted, and is not the sender's: its request is stored.
    pub fn write(self) {
        for Variant { routes, pieces } in &self.variants {
            for (route, copy) in routes.iter().flat_map(|route| pieces.iter().map(move |copy| (route, copy))) {
                match route.outbox.append(&self.site, self.signal, copy) {
                    Ok(evicted) => {
                        evicted.iter().for_each(|lost| route.tally.lose(&lost.site, lost.records, Loss::Full))
                    }
                    Err(error) => route.tally.lose(&self.site, copy.owners.len() as u64, Loss::Disk(error.to_string())),
                }
            }
        }
    }
}

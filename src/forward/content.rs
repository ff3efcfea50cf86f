//! Dropping content for one destination. The `copier` does it as spans come; this is for those that came before the
//! destination's options changed.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::copy::RequestCopy;
use crate::dialect::{self, Lookups, Resource};
use crate::model::{Attributes, Text, id_hash};
use crate::privacy::AllowList;
use crate::wire::DecodeError;
use crate::wire::otlp::builder::Builder;
use crate::wire::otlp::{self, Format, Item, Signal, encode};

pub struct ContentFilter {
    pub(super) allow_list: AllowList,
    pub(super) id: u64,
}

impl ContentFilter {
    pub fn keeping(keys: &[String]) -> Result<Self, String> {
        let id = id_hash(&format!("{:?}", BTreeSet::from_iter(keys)));
        Ok(Self { allow_list: AllowList::new(keys)?, id })
    }

    /// What may be sent of a copy of traces.
    pub(super) fn apply(&self, copy: &RequestCopy) -> Result<Bytes, DecodeError> {
        if copy.filter == Some(self.id) {
            return Ok(copy.body.clone());
        }
        let (mut builder, lookups) = (Builder::new(usize::MAX), Lookups::default());
        let (mut resource, mut scope_name) = (Resource::default(), Text::default());
        otlp::decode(&copy.body, Format::Protobuf, Signal::Traces, |item, source| {
            match item {
                Item::Resource(attributes) => {
                    resource = Resource::new(attributes);
                    let mut attributes = resource.attributes.clone();
                    self.allow_list.attributes(&mut attributes, &resource.metadata);
                    builder.set_resource(encode::resource(source, &attributes, &|_| {}));
                }
                Item::Scope(mut scope) => {
                    self.allow_list.attributes(&mut scope.attributes, &Attributes::new());
                    builder.set_scope(encode::scope(source, &scope, &|_| {}));
                    scope_name = scope.name;
                }
                Item::Span(raw) => {
                    // Each has passed this check once.
                    let Ok(mut span) = raw.check() else { return Ok(()) };
                    span.facts.scope.clone_from(&scope_name);
                    dialect::map(&mut span, &resource, &lookups);
                    self.allow_list.span(&mut span);
                    builder.push(&encode::span(source, &span));
                }
                Item::Log(_) | Item::Refused(_) => {}
            }
            Ok::<_, DecodeError>(())
        })?;
        Ok(builder.finish().pop().unwrap_or_default().body.into())
    }
}

//! OTLP traces and logs, in protobuf and JSON.
//!
//! Both readers produce the same raw records, one at a time, and all checks come after that. They are our own
//! because the generated decoders copy every string, build the whole request in memory, and fail it for one bad byte.

pub mod builder;
pub mod encode;
mod json;
mod json_types;
mod protobuf;
mod raw;
mod source;
pub mod split;
#[cfg(test)]
mod tests;

pub use raw::{Item, LogRecord, Scope, Signal};
pub use source::Source;

use super::{DecodeError, MAX_ITEMS};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Protobuf,
    Json,
}

/// Hands each item of the request to `visit`, and stops at its first error.
pub fn decode<'a, E: From<DecodeError>>(
    body: &'a [u8],
    format: Format,
    signal: Signal,
    mut visit: impl FnMut(Item<'a>, &Source<'a>) -> Result<(), E>,
) -> Result<(), E> {
    // Groups are counted apart from records, so a record in a resource and scope of its own still counts once.
    let (mut records, mut groups) = (0, 0);
    let mut counted = |item: Item<'a>, source: &Source<'a>| {
        match item {
            Item::Resource(_) | Item::Scope(_) => groups += 1,
            _ => records += 1,
        }
        if records > MAX_ITEMS || groups > 2 * MAX_ITEMS {
            Err(DecodeError::TooManyItems.into())
        } else {
            visit(item, source)
        }
    };
    match format {
        Format::Protobuf => protobuf::decode(body, signal, &mut counted),
        Format::Json => json::decode(body, signal, &mut counted),
    }
}

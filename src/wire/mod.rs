//! Bytes to records and problems, one module for each protocol. Pure: no I/O, and no clock but the one passed in.

pub mod archive;
pub mod compression;
mod fields;
pub mod foreign;
pub mod frame;
pub mod json;
pub mod otlp;
pub mod product;
pub mod protobuf;
pub mod scores;
pub mod stored;
pub mod trodo;
pub mod whyops;

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

pub use fields::{FieldError, Fields};

use crate::model::{Change, Event, Score, Span, Text};

/// Levels of lists and maps in one value.
pub const MAX_DEPTH: usize = 64;
/// Values in one span, or in one JSON body that is not OTLP.
pub const MAX_VALUES: usize = 500_000;
/// Spans, log records or events in one request.
pub const MAX_ITEMS: usize = 250_000;

/// Something to store, from one of the JSON routes.
#[derive(Debug, PartialEq)]
pub enum Item<'a> {
    Record(Box<Span<'a>>),
    Event(Box<Event>),
    /// A page view or a click, which is to be named after where it was.
    Captured(Box<Event>),
    Change(Change),
    Score(Box<Score>),
    Waiting(Waiting),
    /// For the sender, about something that was stored all the same.
    Warning(&'static str),
}

/// What depends on who uses a device.
#[derive(Debug, PartialEq)]
pub enum Waiting {
    /// An event of whoever uses its device now.
    ForCurrentUser(Box<Event>),
    /// To be stored only if the device has been seen before.
    IfSeen { device: String, items: Vec<Item<'static>> },
}

impl Waiting {
    pub fn device(&self) -> &str {
        match self {
            Self::ForCurrentUser(event) => &event.device_id,
            Self::IfSeen { device, .. } => device,
        }
    }
}

impl From<Event> for Item<'_> {
    fn from(event: Event) -> Self {
        Self::Event(Box::new(event))
    }
}

impl From<Score> for Item<'_> {
    fn from(score: Score) -> Self {
        Self::Score(Box::new(score))
    }
}

impl<'a> From<Span<'a>> for Item<'a> {
    fn from(record: Span<'a>) -> Self {
        Self::Record(Box::new(record))
    }
}

/// What one part of a body gives. A part that is refused costs only itself.
pub type Decoded<'a> = Result<Vec<Item<'a>>, FieldError>;

/// Why a whole body cannot be read.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum DecodeError {
    #[error("{0}")]
    Invalid(String),
    #[error("values are nested deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    #[error("more than the limit of {MAX_VALUES} values in one span or body")]
    TooManyValues,
    #[error("more than the limit of {MAX_ITEMS} items in one request; send smaller batches")]
    TooManyItems,
}

fn lossy_text(bytes: &[u8]) -> Text<'_> {
    simdutf8::basic::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// Turns UTF-16 with a byte order mark, as Windows tools write it, into UTF-8. Anything else is returned as it is.
pub fn from_utf16(bytes: &[u8]) -> Cow<'_, [u8]> {
    match Encoding::for_bom(bytes) {
        Some((encoding, _)) if encoding != UTF_8 => encoding.decode(bytes).0.into_owned().into_bytes().into(),
        _ => bytes.into(),
    }
}

//! A part of a request as it was sent, from which `encode` takes the fields that the model does not have.

use prost::encoding::{fixed32, fixed64, uint64};

use super::json_types::{self, each_in_list};
use crate::model::{Text, Value};
use crate::wire::json::Reader;
use crate::wire::protobuf::{Field, Message, write_bytes};
use crate::wire::{DecodeError, MAX_VALUES, lossy_text};

/// A record, or the group that a resource or scope heads.
#[derive(Clone)]
pub enum Source<'a> {
    Protobuf(Message<'a>),
    /// At its start.
    Json(Reader<'a>),
}

pub(super) struct Wanted {
    pub number: u32,
    /// In snake case.
    pub name: &'static str,
    pub kind: Kind,
}

pub(super) enum Kind {
    Id,
    Text,
    Count,
    /// JSON may give it by name: this prefix, and one of these words.
    Enum(&'static str, &'static [&'static str]),
    Time,
    Flags,
    Message(&'static [Wanted]),
    List(&'static [Wanted]),
}

/// The wanted fields of one message.
#[derive(Default)]
pub(super) struct Kept {
    number: u32,
    /// All but the nested messages, as protobuf.
    pub fields: Vec<u8>,
    nested: Vec<Kept>,
}

impl Kept {
    /// An empty message takes two bytes to send, and many to hold.
    fn add(&mut self, nested: Self) {
        if self.nested.len() < MAX_VALUES {
            self.nested.push(nested);
        }
    }

    /// The fields of each nested message with this number, and after the last of them no fields.
    pub fn each(&self, number: u32) -> impl Iterator<Item = &[u8]> {
        let found = self.nested.iter().filter(move |nested| nested.number == number);
        found.map(|nested| &nested.fields[..]).chain(std::iter::repeat(&[][..]))
    }

    pub fn first(&self, number: u32) -> Option<&[u8]> {
        self.nested.iter().find(|nested| nested.number == number).map(|nested| &nested.fields[..])
    }
}

/// What is done to text that is kept.
pub type Redact<'r> = &'r dyn Fn(&mut Text<'_>);

impl<'a> Source<'a> {
    pub fn protobuf(&self) -> Option<Message<'a>> {
        if let Self::Protobuf(message) = self { Some(*message) } else { None }
    }

    /// It ends at a mistake, for which the decoder refuses the request anyway.
    pub(super) fn keep(&self, wanted: &[Wanted], redact: Redact<'_>) -> Kept {
        let mut kept = Kept::default();
        match self {
            Self::Protobuf(message) => keep_protobuf(*message, wanted, redact, &mut kept),
            Self::Json(reader) => _ = keep_json(&mut reader.clone(), wanted, redact, &mut kept),
        }
        kept
    }
}

fn keep_protobuf(message: Message<'_>, wanted: &[Wanted], redact: Redact<'_>, kept: &mut Kept) {
    for (number, field) in message.map_while(Result::ok) {
        let Some(one) = wanted.iter().find(|one| u64::from(one.number) == number) else { continue };
        match (&one.kind, field) {
            (Kind::Id, Field::Bytes(id)) => write_bytes(one.number, id, &mut kept.fields),
            (Kind::Text, Field::Bytes(text)) => one.write_text(lossy_text(text), redact, &mut kept.fields),
            (Kind::Message(inner) | Kind::List(inner), Field::Bytes(bytes)) => {
                let mut nested = Kept { number: one.number, ..Kept::default() };
                keep_protobuf(Message(bytes), inner, redact, &mut nested);
                kept.add(nested);
            }
            (_, Field::Varint(number) | Field::Fixed(number)) => one.write_number(number, &mut kept.fields),
            (_, Field::Bytes(_)) => {}
        }
    }
}

fn keep_json(
    reader: &mut Reader<'_>,
    wanted: &[Wanted],
    redact: Redact<'_>,
    kept: &mut Kept,
) -> Result<(), DecodeError> {
    if reader.peek() != Some(b'{') {
        return reader.skip();
    }
    reader.each_member(|reader, key| {
        let Some(one) = wanted.iter().find(|one| one.is_named(&key)) else { return reader.skip() };
        let mut nest = |reader: &mut Reader<'_>, inner| {
            let mut nested = Kept { number: one.number, ..Kept::default() };
            keep_json(reader, inner, redact, &mut nested).map(|()| kept.add(nested))
        };
        match one.kind {
            Kind::Message(inner) => nest(reader, inner),
            Kind::List(inner) => each_in_list(reader, one.name, |reader| nest(reader, inner)),
            _ => reader.value().map(|value| one.write_json(value, redact, &mut kept.fields)),
        }
    })
}

impl Wanted {
    /// In snake case or camel case.
    fn is_named(&self, key: &str) -> bool {
        let letters = key.bytes().filter(|byte| *byte != b'_').map(|byte| byte.to_ascii_lowercase());
        letters.eq(self.name.bytes().filter(|byte| *byte != b'_'))
    }

    fn write_json(&self, value: Value<'_>, redact: Redact<'_>, out: &mut Vec<u8>) {
        match self.kind {
            Kind::Id => write_bytes(self.number, json_types::id(&value).as_bytes(), out),
            Kind::Text => self.write_text(value.into_text(), redact, out),
            Kind::Enum(prefix, names) => self.write_number(json_types::enumerated(&value, prefix, names), out),
            _ => self.write_number(json_types::unsigned(&value).unwrap_or(0), out),
        }
    }

    fn write_text(&self, mut text: Text<'_>, redact: Redact<'_>, out: &mut Vec<u8>) {
        redact(&mut text);
        write_bytes(self.number, text.as_bytes(), out);
    }

    fn write_number(&self, number: u64, out: &mut Vec<u8>) {
        match self.kind {
            Kind::Count | Kind::Enum(..) => uint64::encode(self.number, &number, out),
            Kind::Time => fixed64::encode(self.number, &number, out),
            Kind::Flags => fixed32::encode(self.number, &(number as u32), out),
            Kind::Id | Kind::Text | Kind::Message(_) | Kind::List(_) => {}
        }
    }
}

//! OTLP's protobuf encoding, read without copying. Field numbers are those of `opentelemetry/proto`.

use super::raw::{Item, LogRecord, RawId, RawSpan, Scope, Signal, event, link};
use super::source::Source;
use crate::model::{Attributes, Text, Value};
use crate::wire::protobuf::Field::{self, Bytes, Fixed, Varint};
use crate::wire::protobuf::Message;
use crate::wire::{DecodeError, MAX_DEPTH, MAX_VALUES, lossy_text};

pub(super) fn decode<'a, E: From<DecodeError>>(
    body: &'a [u8],
    signal: Signal,
    visit: &mut impl FnMut(Item<'a>, &Source<'a>) -> Result<(), E>,
) -> Result<(), E> {
    // Traces and logs share their outer layout: a header in field 1, then groups or records in field 2.
    for group in Message(body).repeated(1) {
        let group = group?;
        let mut resource = Vec::new();
        let mut allowance = Allowance::new();
        for header in group.repeated(1) {
            allowance.attributes(header?, 1, 0, &mut resource)?;
        }
        visit(Item::Resource(resource), &Source::Protobuf(group))?;
        for scoped in group.repeated(2) {
            let scoped = scoped?;
            visit(Item::Scope(scope(scoped)?), &Source::Protobuf(scoped))?;
            for record in scoped.repeated(2) {
                let record = record?;
                let item = match signal {
                    Signal::Traces => span(record).map(Item::Span),
                    Signal::Logs => log(record).map(Item::Log),
                };
                visit(item.unwrap_or_else(Item::Refused), &Source::Protobuf(record))?;
            }
        }
    }
    Ok(())
}

fn scope(scoped: Message<'_>) -> Result<Scope<'_>, DecodeError> {
    let mut scope = Scope::default();
    let mut allowance = Allowance::new();
    for header in scoped.repeated(1) {
        for field in header? {
            match field? {
                (1, Bytes(name)) => scope.name = lossy_text(name),
                (2, Bytes(version)) => scope.version = lossy_text(version),
                (3, Bytes(pair)) => scope.attributes.push(allowance.pair(pair, 0)?),
                _ => {}
            }
        }
    }
    Ok(scope)
}

fn span(message: Message<'_>) -> Result<RawSpan<'_>, DecodeError> {
    let mut span = RawSpan { attributes: Vec::with_capacity(48), ..RawSpan::default() };
    let mut allowance = Allowance::new();
    for field in message {
        match field? {
            (1, Bytes(id)) => span.trace_id = RawId::from_bytes(id),
            (2, Bytes(id)) => span.span_id = RawId::from_bytes(id),
            (3, Bytes(state)) => span.trace_state = lossy_text(state),
            (4, Bytes(id)) => span.parent_span_id = RawId::from_bytes(id),
            (5, Bytes(name)) => span.name = lossy_text(name),
            (6, Varint(kind)) => span.kind = kind,
            (7, Fixed(time)) => span.start = time,
            (8, Fixed(time)) => span.end = time,
            (9, Bytes(pair)) => span.attributes.push(allowance.pair(pair, 0)?),
            (10, Varint(count)) => span.dropped[0] = count,
            (11, Bytes(bytes)) => span.events.push(allowance.event(Message(bytes))?),
            (12, Varint(count)) => span.dropped[1] = count,
            (13, Bytes(bytes)) => span.links.push(allowance.link(Message(bytes))?),
            (14, Varint(count)) => span.dropped[2] = count,
            (15, Bytes(status)) => {
                for field in Message(status) {
                    match field? {
                        (2, Bytes(message)) => span.status_message = lossy_text(message),
                        (3, Varint(code)) => span.status_code = code,
                        _ => {}
                    }
                }
            }
            (16, Fixed(flags)) => span.flags = flags,
            field if is_of_log(&field) => {
                return Err(DecodeError::Invalid("this is a log record, not a span; send logs to /v1/logs".into()));
            }
            _ => {}
        }
    }
    Ok(span)
}

/// A log record has times, a severity and attributes under numbers that in a span have other types.
pub(super) fn is_of_log(field: &(u64, Field<'_>)) -> bool {
    matches!(field, (1 | 11, Fixed(_)) | (2, Varint(_)) | (6, Bytes(_)))
}

fn log(message: Message<'_>) -> Result<LogRecord<'_>, DecodeError> {
    let mut log = LogRecord::default();
    let mut allowance = Allowance::new();
    for field in message {
        match field? {
            (1, Fixed(time)) => log.time = time,
            (5, Bytes(body)) => log.body = allowance.value(body, 0)?,
            (6, Bytes(pair)) => log.attributes.push(allowance.pair(pair, 0)?),
            (9, Bytes(id)) => log.trace_id = RawId::from_bytes(id),
            (10, Bytes(id)) => log.span_id = RawId::from_bytes(id),
            (11, Fixed(time)) => log.observed_time = time,
            (12, Bytes(name)) => log.event_name = lossy_text(name),
            _ => {}
        }
    }
    Ok(log)
}

/// How many more values one record may hold: two bytes on the wire become dozens in memory.
struct Allowance(usize);

impl Allowance {
    fn new() -> Self {
        Self(MAX_VALUES)
    }

    fn spend(&mut self, values: usize) -> Result<(), DecodeError> {
        self.0 = self.0.checked_sub(values).ok_or(DecodeError::TooManyValues)?;
        Ok(())
    }

    fn attributes<'a>(
        &mut self,
        message: Message<'a>,
        number: u64,
        depth: usize,
        into: &mut Attributes<'a>,
    ) -> Result<(), DecodeError> {
        for pair in message.repeated(number) {
            into.push(self.pair(pair?.0, depth)?);
        }
        Ok(())
    }

    /// Inlined, like `value`, since returning so large a result costs more than reading it.
    #[inline(always)]
    fn pair<'a>(&mut self, bytes: &'a [u8], depth: usize) -> Result<(Text<'a>, Value<'a>), DecodeError> {
        let (mut key, mut value): (&[u8], &[u8]) = (&[], &[]);
        for field in Message(bytes) {
            match field? {
                (1, Bytes(bytes)) => key = bytes,
                (2, Bytes(bytes)) => value = bytes,
                _ => {}
            }
        }
        Ok((lossy_text(key), self.value(value, depth)?))
    }

    #[inline(always)]
    fn value<'a>(&mut self, bytes: &'a [u8], depth: usize) -> Result<Value<'a>, DecodeError> {
        self.spend(1)?;
        let mut value = Value::Null;
        for field in Message(bytes) {
            value = match field? {
                (1, Bytes(text)) => Value::Text(lossy_text(text)),
                (2, Varint(flag)) => Value::Bool(flag != 0),
                (3, Varint(number)) => Value::Int(number as i64),
                (4, Fixed(bits)) => Value::Float(f64::from_bits(bits)),
                (5 | 6, Bytes(_)) if depth >= MAX_DEPTH => return Err(DecodeError::TooDeep),
                (5, Bytes(list)) => self.list(Message(list), depth + 1)?,
                (6, Bytes(map)) => self.map(Message(map), depth + 1)?,
                (7, Bytes(bytes)) => Value::Bytes(bytes.into()),
                _ => continue,
            };
        }
        Ok(value)
    }

    fn list<'a>(&mut self, list: Message<'a>, depth: usize) -> Result<Value<'a>, DecodeError> {
        list.repeated(1).map(|item| self.value(item?.0, depth)).collect::<Result<_, _>>().map(Value::List)
    }

    fn map<'a>(&mut self, map: Message<'a>, depth: usize) -> Result<Value<'a>, DecodeError> {
        let mut entries = Vec::new();
        self.attributes(map, 1, depth, &mut entries)?;
        Ok(Value::Map(entries))
    }

    fn event<'a>(&mut self, message: Message<'a>) -> Result<Value<'a>, DecodeError> {
        self.spend(4)?;
        let (mut name, mut time, mut attributes) = Default::default();
        for field in message {
            match field? {
                (1, Fixed(nanos)) => time = nanos,
                (2, Bytes(text)) => name = lossy_text(text),
                _ => {}
            }
        }
        self.attributes(message, 3, 0, &mut attributes)?;
        Ok(event(name, time, attributes))
    }

    fn link<'a>(&mut self, message: Message<'a>) -> Result<Value<'a>, DecodeError> {
        self.spend(4)?;
        let (mut trace_id, mut span_id, mut trace_state, mut attributes) = Default::default();
        for field in message {
            match field? {
                (1, Bytes(id)) => trace_id = RawId::from_bytes(id),
                (2, Bytes(id)) => span_id = RawId::from_bytes(id),
                (3, Bytes(state)) => trace_state = lossy_text(state),
                _ => {}
            }
        }
        self.attributes(message, 4, 0, &mut attributes)?;
        Ok(link(trace_id, span_id, trace_state, attributes))
    }
}

//! Decoded records back into OTLP protobuf. Names and attributes come from the model, in which they may have been
//! redacted or dropped. Ids, times, flags and counts come from the source. Fields that OTLP may add later are left out.

use prost::encoding::{bool as flag, double, int64};

use super::raw::{LogRecord, SPAN_KINDS, STATUS_CODES, Scope};
use super::source::{Kind, Redact, Source, Wanted};
use crate::model::{Span, Text, Value};
use crate::wire::protobuf::{write_bytes, write_message, write_parts};

const fn wanted(number: u32, name: &'static str, kind: Kind) -> Wanted {
    Wanted { number, name, kind }
}

const DROPPED: &str = "dropped_attributes_count";
const HEADER: u32 = 1;
const EVENTS: u32 = 11;
const LINKS: u32 = 13;
const STATUS: u32 = 15;

const OF_RESOURCE: &[Wanted] = &[
    wanted(HEADER, "resource", Kind::Message(&[wanted(2, DROPPED, Kind::Count)])),
    wanted(3, "schema_url", Kind::Text),
];
const OF_SCOPE: &[Wanted] =
    &[wanted(HEADER, "scope", Kind::Message(&[wanted(4, DROPPED, Kind::Count)])), wanted(3, "schema_url", Kind::Text)];
const OF_SPAN: &[Wanted] = &[
    wanted(1, "trace_id", Kind::Id),
    wanted(2, "span_id", Kind::Id),
    wanted(4, "parent_span_id", Kind::Id),
    wanted(6, "kind", Kind::Enum("SPAN_KIND_", &SPAN_KINDS)),
    wanted(7, "start_time_unix_nano", Kind::Time),
    wanted(8, "end_time_unix_nano", Kind::Time),
    wanted(10, DROPPED, Kind::Count),
    wanted(EVENTS, "events", Kind::List(&[wanted(1, "time_unix_nano", Kind::Time), wanted(4, DROPPED, Kind::Count)])),
    wanted(12, "dropped_events_count", Kind::Count),
    wanted(LINKS, "links", Kind::List(OF_LINK)),
    wanted(14, "dropped_links_count", Kind::Count),
    wanted(STATUS, "status", Kind::Message(&[wanted(3, "code", Kind::Enum("STATUS_CODE_", &STATUS_CODES))])),
    wanted(16, "flags", Kind::Flags),
];
const OF_LINK: &[Wanted] = &[
    wanted(1, "trace_id", Kind::Id),
    wanted(2, "span_id", Kind::Id),
    wanted(5, DROPPED, Kind::Count),
    wanted(6, "flags", Kind::Flags),
];
const OF_LOG: &[Wanted] = &[
    wanted(1, "time_unix_nano", Kind::Time),
    wanted(2, "severity_number", Kind::Enum("SEVERITY_NUMBER_", &SEVERITIES)),
    wanted(3, "severity_text", Kind::Text),
    wanted(7, DROPPED, Kind::Count),
    wanted(8, "flags", Kind::Flags),
    wanted(9, "trace_id", Kind::Id),
    wanted(10, "span_id", Kind::Id),
    wanted(11, "observed_time_unix_nano", Kind::Time),
];
#[rustfmt::skip]
const SEVERITIES: [&str; 25] = [
    "unspecified",
    "trace", "trace2", "trace3", "trace4", "debug", "debug2", "debug3", "debug4", "info", "info2", "info3", "info4",
    "warn", "warn2", "warn3", "warn4", "error", "error2", "error3", "error4", "fatal", "fatal2", "fatal3", "fatal4",
];

type Members<'m> = &'m [(Text<'m>, Value<'m>)];

/// The fields of its group but for the scopes.
pub fn resource(source: &Source<'_>, attributes: Members<'_>, redact: Redact<'_>) -> Vec<u8> {
    head(source, OF_RESOURCE, redact, |out| write_members(1, attributes, out))
}

/// The fields of its group but for the records.
pub fn scope(source: &Source<'_>, Scope { name, version, attributes }: &Scope<'_>, redact: Redact<'_>) -> Vec<u8> {
    head(source, OF_SCOPE, redact, |out| {
        write_text(1, name, out);
        write_text(2, version, out);
        write_members(3, attributes, out);
    })
}

fn head(source: &Source<'_>, wanted: &[Wanted], redact: Redact<'_>, write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let (kept, mut header, mut out) = (source.keep(wanted, redact), Vec::new(), Vec::new());
    write(&mut header);
    if kept.first(HEADER).is_some() || !header.is_empty() {
        write_parts(HEADER, &[&header, kept.first(HEADER).unwrap_or_default()], &mut out);
    }
    out.extend(kept.fields);
    out
}

pub fn span(source: &Source<'_>, span: &Span<'_>) -> Vec<u8> {
    let mut kept = source.keep(OF_SPAN, &|_| {});
    let mut out = std::mem::take(&mut kept.fields);
    let trace_state = span.otel.iter().find(|(key, _)| key == "trace_state").and_then(|(_, state)| state.as_str());
    write_text(3, trace_state.unwrap_or_default(), &mut out);
    write_text(5, &span.facts.name, &mut out);
    write_members(9, &span.attributes, &mut out);
    let lists = [
        List { number: EVENTS, items: &span.events, text: (2, "name"), attributes: 3 },
        List { number: LINKS, items: &span.links, text: (3, "trace_state"), attributes: 4 },
    ];
    for List { number, items, text: (text_number, text_key), attributes } in lists {
        for (item, fields) in items.iter().zip(kept.each(number)) {
            write_message(number, &mut out, |out| {
                out.extend(fields);
                write_text(text_number, item.get(text_key).and_then(Value::as_str).unwrap_or_default(), out);
                write_members(attributes, item.get("attributes").map_or(&[], Value::entries), out);
            });
        }
    }
    if let Some(fields) = kept.first(STATUS) {
        write_message(STATUS, &mut out, |out| {
            write_text(2, &span.error_message, out);
            out.extend(fields);
        });
    }
    out
}

/// A span's events or links, with the numbers of their fields.
struct List<'l> {
    number: u32,
    items: &'l [Value<'l>],
    /// The one field of text, and its key in the model.
    text: (u32, &'static str),
    attributes: u32,
}

pub fn log(source: &Source<'_>, log: &LogRecord<'_>, redact: Redact<'_>) -> Vec<u8> {
    let mut out = source.keep(OF_LOG, redact).fields;
    if log.body != Value::Null {
        write_value(5, &log.body, &mut out);
    }
    write_members(6, &log.attributes, &mut out);
    write_text(12, &log.event_name, &mut out);
    out
}

fn write_text(number: u32, text: &str, out: &mut Vec<u8>) {
    if !text.is_empty() {
        write_bytes(number, text.as_bytes(), out);
    }
}

fn write_members(number: u32, members: Members<'_>, out: &mut Vec<u8>) {
    for (key, value) in members {
        write_message(number, out, |out| {
            write_text(1, key, out);
            write_value(2, value, out);
        });
    }
}

fn write_value(number: u32, value: &Value<'_>, out: &mut Vec<u8>) {
    write_message(number, out, |out| match value {
        Value::Null => {}
        Value::Text(text) => write_bytes(1, text.as_bytes(), out),
        Value::Bool(is_true) => flag::encode(2, is_true, out),
        Value::Int(number) => int64::encode(3, number, out),
        Value::Float(number) => double::encode(4, number, out),
        Value::List(items) => write_message(5, out, |out| items.iter().for_each(|item| write_value(1, item, out))),
        Value::Map(members) => write_message(6, out, |out| write_members(1, members, out)),
        Value::Bytes(bytes) => write_bytes(7, bytes, out),
    });
}

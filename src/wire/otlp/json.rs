//! OTLP's JSON encoding, with the departures from it that real senders make.

use super::json_types::{base64, double, each_in_list, enumerated, id, integer, unsigned, wrong_type};
use super::raw::{Item, LogRecord, RawSpan, SPAN_KINDS, STATUS_CODES, Scope, Signal, event, link};
use super::source::Source;
use crate::model::{Attributes, Text, Value};
use crate::wire::json::Reader;
use crate::wire::{DecodeError, MAX_DEPTH};

type Pair<'a> = (Text<'a>, Value<'a>);
type Names = [&'static str; 2];

pub(super) fn decode<'a, E: From<DecodeError>>(
    body: &'a [u8],
    signal: Signal,
    visit: &mut impl FnMut(Item<'a>, &Source<'a>) -> Result<(), E>,
) -> Result<(), E> {
    let [groups, scopes, records] = list_names(signal);
    let mut reader = Reader::for_otlp(body);
    let (mut found, mut other_keys) = (false, false);
    reader.each_member(|reader, key| -> Result<(), E> {
        if !groups.contains(&&*key) {
            other_keys = true;
            return Ok(reader.skip()?);
        }
        found = true;
        each_in_list(reader, groups[0], |reader| {
            let mut of_resource = Source::Json(reader.clone());
            group(reader, "resource", scopes, |reader, header| -> Result<(), E> {
                if let Some(resource) = header {
                    return visit(Item::Resource(attributes_of(resource)?), &once(&mut of_resource));
                }
                let mut of_scope = Source::Json(reader.clone());
                group(reader, "scope", records, |reader, header| match header {
                    Some(header) => visit(Item::Scope(scope(header)?), &once(&mut of_scope)),
                    None => {
                        let source = Source::Json(reader.clone());
                        visit(record(reader, signal)?, &source)
                    }
                })
            })
        })
    })?;
    reader.finish()?;
    // Answering 200 to a body of some other shape would store nothing and tell nobody.
    if other_keys && !found {
        return Err(DecodeError::Invalid(format!("the body has no `{}`", groups[0])).into());
    }
    Ok(())
}

/// Reading a source takes as long as its group is, and a group can have its header any number of times.
fn once<'a>(source: &mut Source<'a>) -> Source<'a> {
    std::mem::replace(source, Source::Json(Reader::for_otlp(&[])))
}

/// The keys of the three nested lists.
pub(super) fn list_names(signal: Signal) -> [Names; 3] {
    match signal {
        Signal::Traces => [["resourceSpans", "resource_spans"], ["scopeSpans", "scope_spans"], ["spans"; 2]],
        Signal::Logs => [["resourceLogs", "resource_logs"], ["scopeLogs", "scope_logs"], ["logRecords", "log_records"]],
    }
}

/// Walks `{header: {…}, children: […]}`: calls `visit` with the header first, then with the reader at each child.
fn group<'a, E: From<DecodeError>>(
    reader: &mut Reader<'a>,
    header: &str,
    children: Names,
    mut visit: impl FnMut(&mut Reader<'a>, Option<Value<'a>>) -> Result<(), E>,
) -> Result<(), E> {
    let mut header_seen = false;
    let mut postponed = None;
    reader.each_member(|reader, key| -> Result<(), E> {
        if key == header {
            header_seen = true;
            let value = reader.value()?;
            return visit(reader, Some(value));
        }
        if children.contains(&&*key) {
            if header_seen {
                return each_in_list(reader, children[0], |reader| visit(reader, None));
            }
            postponed = Some(reader.clone());
        }
        Ok(reader.skip()?)
    })?;
    if !header_seen {
        visit(reader, Some(Value::Null))?;
    }
    postponed.map_or(Ok(()), |mut reader| each_in_list(&mut reader, children[0], |reader| visit(reader, None)))
}

fn record<'a>(reader: &mut Reader<'a>, signal: Signal) -> Result<Item<'a>, DecodeError> {
    // Attributes are most of a record, so they are converted as they are read.
    let (mut attributes, mut mistake) = (Vec::with_capacity(48), None);
    let rest = reader.value_streaming("attributes", |reader| {
        match read_pair(reader)? {
            Ok(pair) => attributes.push(pair),
            Err(error) => _ = mistake.get_or_insert(error),
        }
        Ok(())
    })?;
    let item = match (mistake, signal) {
        (Some(mistake), _) => Err(mistake),
        (None, Signal::Traces) => span(rest).map(|span| Item::Span(RawSpan { attributes, ..span })),
        (None, Signal::Logs) => log(rest).map(|log| Item::Log(LogRecord { attributes, ..log })),
    };
    match item {
        Err(DecodeError::TooDeep) => Ok(Item::Refused(DecodeError::TooDeep)),
        other => other,
    }
}

/// The outer error ends the reading. The inner one is about this attribute alone.
fn read_pair<'a>(reader: &mut Reader<'a>) -> Result<Result<Pair<'a>, DecodeError>, DecodeError> {
    let start = reader.clone();
    // As encoders write it, which needs no objects built.
    if reader.skip_exactly(r#"{"key":"#)
        && let key = reader.build()?
        && reader.skip_exactly(r#","value":{"#)
        && let Some(kind) = read_kind(reader)?
        && let value = reader.build()?
        && reader.skip_exactly("}}")
    {
        return Ok(of_kind(&kind, value, 0).map(|value| (key.into_text(), value.unwrap_or_default())));
    }
    *reader = start;
    Ok(pair(reader.build()?, 0))
}

/// The key of a value's wrapper. The commonest are known by their bytes.
fn read_kind<'a>(reader: &mut Reader<'a>) -> Result<Option<Text<'a>>, DecodeError> {
    Ok(match () {
        () if reader.skip_exactly(r#""stringValue":"#) => Some("stringValue".into()),
        () if reader.skip_exactly(r#""intValue":"#) => Some("intValue".into()),
        () if reader.skip_exactly(r#""doubleValue":"#) => Some("doubleValue".into()),
        () if reader.skip_exactly(r#""boolValue":"#) => Some("boolValue".into()),
        () if reader.skip_exactly(r#""arrayValue":"#) => Some("arrayValue".into()),
        () if reader.peek() == Some(b'"') => Some(reader.key()?),
        // Not by a discarded error: locating one reads all that came before.
        () => None,
    })
}

fn scope(value: Value<'_>) -> Result<Scope<'_>, DecodeError> {
    let mut scope = Scope::default();
    for (key, value) in members(value, "scope")? {
        match &*key {
            "name" => scope.name = value.into_text(),
            "version" => scope.version = value.into_text(),
            "attributes" => scope.attributes = attributes(value, 0)?,
            _ => {}
        }
    }
    Ok(scope)
}

fn span(value: Value<'_>) -> Result<RawSpan<'_>, DecodeError> {
    let mut span = RawSpan::default();
    for (key, value) in members(value, "spans[]")? {
        match &*key {
            "traceId" | "trace_id" => span.trace_id = id(&value),
            "spanId" | "span_id" => span.span_id = id(&value),
            "parentSpanId" | "parent_span_id" => span.parent_span_id = id(&value),
            "traceState" | "trace_state" => span.trace_state = value.into_text(),
            "flags" => span.flags = unsigned(&value).unwrap_or(0),
            "name" => span.name = value.into_text(),
            "kind" => span.kind = enumerated(&value, "SPAN_KIND_", &SPAN_KINDS),
            "startTimeUnixNano" | "start_time_unix_nano" => span.start = unsigned(&value).unwrap_or(0),
            "endTimeUnixNano" | "end_time_unix_nano" => span.end = unsigned(&value).unwrap_or(0),
            "attributes" => span.attributes = attributes(value, 0)?,
            "events" => span.events = items(value, "events")?.map(span_event).collect::<Result<_, _>>()?,
            "links" => span.links = items(value, "links")?.map(span_link).collect::<Result<_, _>>()?,
            "droppedAttributesCount" | "dropped_attributes_count" => span.dropped[0] = unsigned(&value).unwrap_or(0),
            "droppedEventsCount" | "dropped_events_count" => span.dropped[1] = unsigned(&value).unwrap_or(0),
            "droppedLinksCount" | "dropped_links_count" => span.dropped[2] = unsigned(&value).unwrap_or(0),
            "status" => {
                for (key, value) in members(value, "status")? {
                    match &*key {
                        "code" => span.status_code = enumerated(&value, "STATUS_CODE_", &STATUS_CODES),
                        "message" => span.status_message = value.into_text(),
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }
    Ok(span)
}

fn log(value: Value<'_>) -> Result<LogRecord<'_>, DecodeError> {
    let mut log = LogRecord::default();
    for (key, value) in members(value, "logRecords[]")? {
        match &*key {
            "traceId" | "trace_id" => log.trace_id = id(&value),
            "spanId" | "span_id" => log.span_id = id(&value),
            "timeUnixNano" | "time_unix_nano" => log.time = unsigned(&value).unwrap_or(0),
            "observedTimeUnixNano" | "observed_time_unix_nano" => log.observed_time = unsigned(&value).unwrap_or(0),
            "eventName" | "event_name" => log.event_name = value.into_text(),
            "body" => log.body = any_value(value, 0)?,
            "attributes" => log.attributes = attributes(value, 0)?,
            _ => {}
        }
    }
    Ok(log)
}

fn span_event(value: Value<'_>) -> Result<Value<'_>, DecodeError> {
    let name = value.get("name").and_then(Value::as_label).unwrap_or_default();
    let time = either(&value, ["timeUnixNano", "time_unix_nano"]).and_then(unsigned).unwrap_or(0);
    Ok(event(name, time, attributes_of(value)?))
}

fn span_link(value: Value<'_>) -> Result<Value<'_>, DecodeError> {
    let trace_id = either(&value, ["traceId", "trace_id"]).map(id).unwrap_or_default();
    let span_id = either(&value, ["spanId", "span_id"]).map(id).unwrap_or_default();
    let trace_state = either(&value, ["traceState", "trace_state"]).and_then(Value::as_label).unwrap_or_default();
    Ok(link(trace_id, span_id, trace_state, attributes_of(value)?))
}

fn either<'v, 'a>(object: &'v Value<'a>, names: Names) -> Option<&'v Value<'a>> {
    names.iter().find_map(|name| object.get(name))
}

fn member<'a>(object: Value<'a>, name: &str) -> Value<'a> {
    object.into_entries().into_iter().find(|(key, _)| key == name).map(|(_, value)| value).unwrap_or_default()
}

fn attributes_of(object: Value<'_>) -> Result<Attributes<'_>, DecodeError> {
    attributes(member(object, "attributes"), 0)
}

fn attributes(list: Value<'_>, depth: usize) -> Result<Attributes<'_>, DecodeError> {
    if let Value::Map(_) = list {
        return Err(wrong_type("attributes", r#"a list such as [{"key": "a", "value": {"stringValue": "b"}}]"#));
    }
    items(list, "attributes")?.map(|item| pair(item, depth)).collect()
}

fn pair(item: Value<'_>, depth: usize) -> Result<Pair<'_>, DecodeError> {
    let (mut key, mut value) = (Text::default(), Value::Null);
    for (name, member) in members(item, "attributes[]")? {
        match &*name {
            "key" => key = member.into_text(),
            "value" => value = any_value(member, depth)?,
            _ => {}
        }
    }
    Ok((key, value))
}

fn any_value(wrapper: Value<'_>, depth: usize) -> Result<Value<'_>, DecodeError> {
    // A value typed without its wrapper can only mean itself.
    let Value::Map(members) = wrapper else { return Ok(wrapper) };
    let first_known = members.into_iter().find_map(|(kind, value)| of_kind(&kind, value, depth).transpose());
    first_known.unwrap_or(Ok(Value::Null))
}

/// One member of a value's wrapper. `None` if it is null or of no known kind.
fn of_kind<'a>(kind: &str, value: Value<'a>, depth: usize) -> Result<Option<Value<'a>>, DecodeError> {
    Ok(Some(match kind {
        _ if matches!(value, Value::Null) => return Ok(None),
        "stringValue" | "string_value" => Value::Text(value.into_text()),
        "boolValue" | "bool_value" => value.as_str().and_then(|text| text.parse().ok()).map_or(value, Value::Bool),
        "intValue" | "int_value" => integer(&value).map_or(value, Value::Int),
        "doubleValue" | "double_value" => double(&value).map_or(value, Value::Float),
        "bytesValue" | "bytes_value" => {
            value.as_str().and_then(base64).map_or(value, |bytes| Value::Bytes(bytes.into()))
        }
        "arrayValue" | "array_value" | "kvlistValue" | "kvlist_value" if depth >= MAX_DEPTH => {
            return Err(DecodeError::TooDeep);
        }
        "arrayValue" | "array_value" => {
            let items = items(member(value, "values"), "arrayValue.values")?;
            Value::List(items.map(|item| any_value(item, depth + 1)).collect::<Result<_, _>>()?)
        }
        "kvlistValue" | "kvlist_value" => Value::Map(attributes(member(value, "values"), depth + 1)?),
        _ => return Ok(None),
    }))
}

fn members<'a>(value: Value<'a>, name: &str) -> Result<Attributes<'a>, DecodeError> {
    match value {
        Value::Map(_) | Value::Null => Ok(value.into_entries()),
        _ => Err(wrong_type(name, "an object")),
    }
}

fn items<'a>(value: Value<'a>, name: &str) -> Result<std::vec::IntoIter<Value<'a>>, DecodeError> {
    match value {
        Value::List(items) => Ok(items.into_iter()),
        Value::Null => Ok(Vec::new().into_iter()),
        _ => Err(wrong_type(name, "a list")),
    }
}

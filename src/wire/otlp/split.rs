//! Cuts a file of OTLP into requests of a sensible size, without reading the records themselves.

use prost::encoding::bytes::encode as encode_field;

use super::json::{each_in_list, list_names};
use super::protobuf::is_of_log;
use super::{Format, Signal};
use crate::wire::DecodeError;
use crate::wire::json::Reader;
use crate::wire::protobuf::Message;

const REQUEST_BYTES: usize = 2 << 20;

#[derive(Debug)]
pub struct Request {
    pub format: Format,
    pub signal: Signal,
    pub body: Vec<u8>,
    pub records: u64,
}

/// Records with the resource and scope that they share, all as they were written.
struct Group<'a> {
    signal: Signal,
    resource: &'a [u8],
    scope: &'a [u8],
    records: Vec<&'a [u8]>,
}

/// `file` is one request or several in a row: JSON, JSON Lines, or protobuf with or without length prefixes.
pub fn split(file: &[u8]) -> (Vec<Request>, Vec<DecodeError>) {
    // Protobuf starts with a line feed too, and a length of 123 is `{`: so it is tried first, and must fit whole.
    let (format, groups, problems) = match protobuf_groups(file) {
        Ok(groups) => (Format::Protobuf, groups, Vec::new()),
        Err(_) if matches!(Reader::for_otlp(file).peek(), Some(b'{' | b'[')) => {
            let (groups, problems) = json_groups(file);
            (Format::Json, groups, problems)
        }
        Err(_) => {
            return (Vec::new(), vec![DecodeError::Invalid("this is neither OTLP JSON nor OTLP protobuf".into())]);
        }
    };
    let mut requests: Vec<Request> = Vec::new();
    for group in &groups {
        let mut size = 0;
        let fits = |_: &&[u8], next: &&[u8]| {
            size = if size + next.len() > REQUEST_BYTES { 0 } else { size + next.len().max(64) };
            size > 0
        };
        for records in group.records.chunk_by(fits) {
            let piece =
                if format == Format::Json { json_piece(group, records) } else { protobuf_piece(group, records) };
            match requests
                .last_mut()
                .filter(|last| last.signal == group.signal && last.body.len() + piece.len() <= REQUEST_BYTES)
            {
                Some(last) => {
                    last.body.extend((format == Format::Json).then_some(b','));
                    last.body.extend(piece);
                    last.records += records.len() as u64;
                }
                None => {
                    requests.push(Request { format, signal: group.signal, body: piece, records: records.len() as u64 })
                }
            }
        }
    }
    for request in requests.iter_mut().filter(|request| request.format == Format::Json) {
        request.body = [b"{\"", list_names(request.signal)[0][0].as_bytes(), b"\":[", &request.body, b"]}"].concat();
    }
    (requests, problems)
}

fn protobuf_groups(mut file: &[u8]) -> Result<Vec<Group<'_>>, DecodeError> {
    let mut messages = Vec::new();
    // The OpenTelemetry Collector's file exporter puts a big-endian length before each request.
    while let Some((length, rest)) = file.split_first_chunk::<4>().filter(|(length, _)| length[0] < 0x0a) {
        let Some((message, rest)) = rest.split_at_checked(u32::from_be_bytes(*length) as usize) else { break };
        messages.push(message);
        file = rest;
    }
    if file.first().is_some_and(|&tag| tag != 0x0a) {
        return Err(DecodeError::Invalid("not protobuf".into()));
    }
    let mut groups = Vec::new();
    for of_resource in messages.into_iter().chain([file]).flat_map(|message| Message(message).repeated(1)) {
        let of_resource = of_resource?;
        let resource = of_resource.repeated(1).last().transpose()?.map_or(&[][..], |header| header.0);
        for of_scope in of_resource.repeated(2) {
            let of_scope = of_scope?;
            let scope = of_scope.repeated(1).last().transpose()?.map_or(&[][..], |header| header.0);
            let records =
                of_scope.repeated(2).map(|record| record.map(|record| record.0)).collect::<Result<Vec<_>, _>>()?;
            let fields = Message(records.first().copied().unwrap_or_default()).map_while(Result::ok);
            let is_log = fields.into_iter().any(|field| is_of_log(&field));
            groups.push(Group { signal: if is_log { Signal::Logs } else { Signal::Traces }, resource, scope, records });
        }
    }
    Ok(groups)
}

fn protobuf_piece(group: &Group<'_>, records: &[&[u8]]) -> Vec<u8> {
    let message = |fields: &mut dyn Iterator<Item = (u32, &[u8])>| {
        let mut out = Vec::new();
        fields.for_each(|(number, bytes)| encode_field(number, &bytes.to_vec(), &mut out));
        out
    };
    let of_scope = message(&mut [(1, group.scope)].into_iter().chain(records.iter().map(|&record| (2, record))));
    let of_resource = message(&mut [(1, group.resource), (2, &of_scope)].into_iter());
    message(&mut [(1, &of_resource[..])].into_iter())
}

fn json_groups(file: &[u8]) -> (Vec<Group<'_>>, Vec<DecodeError>) {
    let (mut groups, mut problems) = (Vec::new(), Vec::new());
    let mut reader = Reader::for_otlp(file);
    while let Some(first) = reader.peek() {
        let mut start = reader.clone();
        let read = if first == b'[' {
            reader.each_item(|reader| document(reader, &mut groups))
        } else {
            document(&mut reader, &mut groups)
        };
        if let Err(problem) = read {
            problems.push(problem);
            if !start.skip_to_next_document() {
                break;
            }
            reader = start;
        }
    }
    (groups, problems)
}

fn document<'a>(reader: &mut Reader<'a>, groups: &mut Vec<Group<'a>>) -> Result<(), DecodeError> {
    let mut found = false;
    reader.each_member(|reader, key| {
        let Some(signal) =
            [Signal::Traces, Signal::Logs].into_iter().find(|&signal| list_names(signal)[0].contains(&&*key))
        else {
            return reader.skip();
        };
        found = true;
        let [_, scopes, records] = list_names(signal);
        each_in_list(reader, &key, |reader| {
            let first = groups.len();
            let resource = header(reader, "resource", scopes, |reader| {
                let mut group = Group { signal, resource: &[], scope: &[], records: Vec::new() };
                let scope = header(reader, "scope", records, |reader| {
                    reader.raw_value().map(|record| group.records.push(record))
                })?;
                groups.push(Group { scope, resource: b"null", ..group });
                Ok(())
            })?;
            groups[first..].iter_mut().for_each(|group| group.resource = resource);
            Ok(())
        })
    })?;
    if found { Ok(()) } else { Err(DecodeError::Invalid("an object has no `resourceSpans` or `resourceLogs`".into())) }
}

/// Walks `{name: …, children: […]}`, and returns the first as it was written.
fn header<'a>(
    reader: &mut Reader<'a>,
    name: &str,
    children: [&str; 2],
    mut visit: impl FnMut(&mut Reader<'a>) -> Result<(), DecodeError>,
) -> Result<&'a [u8], DecodeError> {
    let mut header: &[u8] = b"null";
    reader.each_member(|reader, key| match &*key {
        key if key == name => reader.raw_value().map(|raw| header = raw),
        key if children.contains(&key) => each_in_list(reader, key, &mut visit),
        _ => reader.skip(),
    })?;
    Ok(header)
}

fn json_piece(group: &Group<'_>, records: &[&[u8]]) -> Vec<u8> {
    let [_, [scopes, _], [list, _]] = list_names(group.signal).map(|names| names.map(str::as_bytes));
    [
        b"{\"resource\":",
        group.resource,
        b",\"",
        scopes,
        b"\":[{\"scope\":",
        group.scope,
        b",\"",
        list,
        b"\":[",
        &records.join(&b','),
        b"]}]}",
    ]
    .concat()
}

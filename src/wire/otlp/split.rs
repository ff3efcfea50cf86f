//! Joins and cuts the OTLP in a file into requests of a sensible size, without reading the records themselves.

use super::Format;
use super::json::list_names;
use super::json_types::each_in_list;
use super::protobuf::is_of_log;
use super::raw::Signal;
use crate::wire::DecodeError;
use crate::wire::json::Reader;
use crate::wire::protobuf::{Message, write_bytes, write_message};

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

#[derive(Default)]
pub struct Splitter {
    /// At most one for each format and signal. JSON still lacks its outer object.
    open: Vec<Request>,
    full: Vec<Request>,
}

impl Splitter {
    /// Returns whether the object is OTLP, also as Tempo or Jaeger wrap it. A mistake in it costs all of it.
    pub fn add_json(&mut self, mut object: Reader<'_>) -> Result<bool, DecodeError> {
        let mut groups = Vec::new();
        let is_otlp = document(&mut object, &mut groups)?;
        self.add(Format::Json, &groups);
        Ok(is_otlp)
    }

    pub fn add_protobuf(&mut self, request: &[u8]) -> Result<(), DecodeError> {
        protobuf_groups(request).map(|groups| self.add(Format::Protobuf, &groups))
    }

    pub fn take_full(&mut self) -> Vec<Request> {
        let mut requests = std::mem::take(&mut self.full);
        for request in requests.iter_mut().filter(|request| request.format == Format::Json) {
            request.body =
                [b"{\"", list_names(request.signal)[0][0].as_bytes(), b"\":[", &request.body, b"]}"].concat();
        }
        requests
    }

    pub fn take_all(&mut self) -> Vec<Request> {
        self.full.append(&mut self.open);
        self.take_full()
    }

    fn add(&mut self, format: Format, groups: &[Group<'_>]) {
        for group in groups {
            let mut size = 0;
            let fits = |_: &&[u8], next: &&[u8]| {
                size = if size + next.len() > REQUEST_BYTES { 0 } else { size + next.len().max(64) };
                size > 0
            };
            for records in group.records.chunk_by(fits) {
                let body =
                    if format == Format::Json { json_piece(group, records) } else { protobuf_piece(group, records) };
                self.add_piece(Request { format, signal: group.signal, body, records: records.len() as u64 });
            }
        }
    }

    fn add_piece(&mut self, piece: Request) {
        match self.open.iter_mut().find(|open| (open.format, open.signal) == (piece.format, piece.signal)) {
            Some(open) if open.body.len() + piece.body.len() <= REQUEST_BYTES => {
                open.body.extend((piece.format == Format::Json).then_some(b','));
                open.body.extend(piece.body);
                open.records += piece.records;
            }
            Some(open) => self.full.push(std::mem::replace(open, piece)),
            None => self.open.push(piece),
        }
    }
}

/// Whether this is a whole request, as far as its records.
pub fn is_protobuf(request: &[u8]) -> bool {
    protobuf_groups(request).is_ok()
}

fn protobuf_groups(request: &[u8]) -> Result<Vec<Group<'_>>, DecodeError> {
    let mut groups = Vec::new();
    for of_resource in Message(request).repeated(1) {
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
    let mut out = Vec::new();
    write_message(1, &mut out, |out| {
        write_bytes(1, group.resource, out);
        write_message(2, out, |out| {
            write_bytes(1, group.scope, out);
            records.iter().for_each(|record| write_bytes(2, record, out));
        });
    });
    out
}

fn document<'a>(reader: &mut Reader<'a>, groups: &mut Vec<Group<'a>>) -> Result<bool, DecodeError> {
    let mut is_otlp = false;
    reader.each_member(|reader, key| {
        let signal = match (&*key, reader.peek()) {
            // The wrappers of Jaeger's and Tempo's APIs.
            ("result" | "trace", Some(b'{')) => return document(reader, groups).map(|found| is_otlp |= found),
            ("batches", Some(b'[')) => Signal::Traces,
            (key, _) if list_names(Signal::Traces)[0].contains(&key) => Signal::Traces,
            (key, _) if list_names(Signal::Logs)[0].contains(&key) => Signal::Logs,
            _ => return reader.skip(),
        };
        is_otlp = true;
        let [_, scopes, records] = list_names(signal);
        // Grafana still writes the names of OTLP's early versions.
        let scopes = [&scopes[..], &["instrumentationLibrarySpans"]].concat();
        each_in_list(reader, &key, |reader| {
            let first = groups.len();
            let resource = header(reader, &["resource"], &scopes, |reader| {
                let mut group = Group { signal, resource: &[], scope: &[], records: Vec::new() };
                let scope = header(reader, &["scope", "instrumentationLibrary"], &records, |reader| {
                    reader.raw_value().map(|record| group.records.push(record))
                })?;
                groups.push(Group { scope, ..group });
                Ok(())
            })?;
            groups[first..].iter_mut().for_each(|group| group.resource = resource);
            Ok(())
        })
    })?;
    Ok(is_otlp)
}

/// Walks `{name: …, children: […]}`, and returns the first as it was written.
fn header<'a>(
    reader: &mut Reader<'a>,
    names: &[&str],
    children: &[&str],
    mut visit: impl FnMut(&mut Reader<'a>) -> Result<(), DecodeError>,
) -> Result<&'a [u8], DecodeError> {
    let mut header: &[u8] = b"null";
    reader.each_member(|reader, key| match &*key {
        key if names.contains(&key) => reader.raw_value().map(|raw| header = raw),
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

//! The spool of format 1. Its frames have other first bytes than today's. A frame's body is a protobuf message that
//! holds rows of one table as RowBinary, in the columns of schema 1.

use std::io;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::ingest::parcel::{Packer, Parcel};
use crate::ingest::spool::{Frames, SUFFIX};
use crate::model::{Record, Text, Usage};
use crate::store::{ChangeRow, Column, Data, EventRow};
use crate::wire::frame;
use crate::wire::protobuf::Message;

const MAGIC: [u8; 4] = *b"SLSP";
const SITE_FIELD: u64 = 1;
const TABLE_FIELD: u64 = 3;
const ROWS_FIELD: u64 = 5;

/// `None` if it is no such file. The new name sorts by age as the old one did.
pub fn new_name(file: &Path) -> Option<PathBuf> {
    let stem = file.file_name()?.to_str().filter(|name| !name.ends_with(SUFFIX))?.strip_suffix(".spool")?;
    Some(file.with_file_name(format!("{stem}{SUFFIX}")))
}

/// Today's frames. What is damaged stays between them, for the drain to count and set aside.
pub fn convert(file: &Bytes) -> io::Result<Vec<Bytes>> {
    let mut pieces = Vec::new();
    for found in frame::salvage(file, MAGIC, |body| parcels(&body)) {
        match found {
            Ok(parcels) => pieces.extend(Frames::of(&parcels)?.pieces),
            Err(damaged) => pieces.push(damaged),
        }
    }
    Ok(pieces)
}

fn parcels(body: &[u8]) -> Option<Vec<Parcel>> {
    let field = |number| Some(Message(body).repeated(number).next()?.ok()?.0);
    let site = String::from_utf8(field(SITE_FIELD)?.to_vec()).ok()?.try_into().ok()?;
    let read_row = match field(TABLE_FIELD)? {
        b"spans" => record,
        b"events" => event,
        b"changes" => change,
        _ => return None,
    };
    let (mut rows, mut packer) = (field(ROWS_FIELD)?, Packer::new(site, usize::MAX));
    while !rows.is_empty() {
        let _site = Text::read(&mut rows)?;
        packer.push(&read_row(&mut rows)?);
    }
    Some(packer.finish())
}

macro_rules! read_in_order {
    ($input:ident => $target:expr; $($($field:ident).+),*) => {
        $($target.$($field).+ = Column::read($input)?;)*
    };
}

fn record<'a>(input: &mut &'a [u8]) -> Option<Data<'a>> {
    let (_run_hash, _minute) = <(u64, u32)>::read(input)?;
    let mut record = Record::default();
    read_in_order!(input => record.payload; input, output, error_message, attributes, resource, events, links, otel);
    read_in_order!(input => record.facts;
        run_id, span_id, part, part_id, superseded, origin, trace_id, parent_span_id, parent_run_id, name, kind, role,
        is_ai, status, started_at, ended_at, scope, service, model, response_model, provider, tool_name, call_id
    );
    let Usage { input: sent, output, cache_read, cache_write, cache_write_1h, reasoning, .. } = &mut record.facts.usage;
    for count in [sent, output, cache_read, cache_write, cache_write_1h, reasoning] {
        *count = u32::read(input)?.into();
    }
    read_in_order!(input => record.facts;
        cost_usd, cost_stated, distinct_id, user_source, conversation_id, conversation_source, agent_name,
        agent_source, metadata, resource_metadata, input_bytes, output_bytes, payload_bytes, truncated, received_at,
        version
    );
    Some(Data::Record(record))
}

fn event<'a>(input: &mut &'a [u8]) -> Option<Data<'a>> {
    let _version = u64::read(input)?;
    let mut row = EventRow { received_at: Column::read(input)?, ..EventRow::default() };
    read_in_order!(input => row.event; event_id, distinct_id, name, category, session_id, time, properties);
    Some(Data::Event(row))
}

fn change<'a>(input: &mut &'a [u8]) -> Option<Data<'a>> {
    let (_id_hash, _version) = <(u64, u64)>::read(input)?;
    let mut row = ChangeRow::default();
    read_in_order!(input => row; received_at, linked_hash, subject.group_key, subject.id, change_id, operation);
    Some(Data::Change(row))
}

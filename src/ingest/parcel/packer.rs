//! Rows into parcels.

use bytes::Bytes;
use prost::Message;
use prost::encoding::{WireType, encode_key};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::fields::{Fields, Resource, Stamp};
use super::{Item, Parcel, ROW_OVERHEAD_BYTES};
use crate::model::{Record, SiteId, Timestamp, Version, id_hash};
use crate::store::{ChangeRow, Data};
use crate::system::buffer::{self, Buffer};
use crate::wire::stored;

/// Chunks grow from one row's size to this, and are then full-sized.
const SMALL_CHUNK_BYTES: usize = 32 << 10;
/// Enough for a row's numbers, ids and names, unless they are unusually long.
const SMALL_FIELDS_BYTES: usize = 1024;
/// An item's length is known only once it is written, so it gets a varint of a fixed size.
const LENGTH_BYTES: usize = 5;

pub struct Packer {
    site: SiteId,
    /// A parcel ends once it weighs so much.
    max_weight: usize,
    closed: Vec<Parcel>,
    open: Open,
    /// The memory of all chunks but the last.
    full_bytes: usize,
    closed_stored_bytes: usize,
}

#[derive(Default)]
struct Open {
    /// One growing buffer would be copied, and hold up to three times its content meanwhile.
    chunks: Vec<Buffer>,
    rows: usize,
    stored_bytes: usize,
    earliest: Option<Timestamp>,
    /// The last that was written.
    resource: Resource<'static>,
    resource_hash: u64,
}

impl Packer {
    pub fn new(site: SiteId, max_weight: usize) -> Self {
        Self { site, max_weight, closed: Vec::new(), open: Open::default(), full_bytes: 0, closed_stored_bytes: 0 }
    }

    pub fn memory_bytes(&self) -> usize {
        self.full_bytes + self.open.chunks.last().map_or(0, |last| last.capacity())
    }

    /// See `Parcel::stored_bytes`.
    pub fn stored_bytes(&self) -> usize {
        self.closed_stored_bytes + self.open.stored_bytes
    }

    /// A record that has no version yet gets one here, from its content.
    pub fn push(&mut self, data: &Data<'_>) {
        self.open.stored_bytes += match data {
            Data::Record(record) => self.write_record(record),
            Data::Event(row) => self.write(Item::Event, row.event.properties.len(), |out| row.write_fields(out)),
            Data::Change(row) => self.write(Item::Change, row.operation.len(), |out| write_change(row, out)),
        };
        self.open.rows += 1;
        self.open.earliest = Some(self.open.earliest.unwrap_or(Timestamp::MAX).min(data.received_at()));
        if self.open.stored_bytes + self.open.rows * ROW_OVERHEAD_BYTES >= self.max_weight {
            self.close();
        }
    }

    pub fn finish(mut self) -> Vec<Parcel> {
        self.close();
        self.closed
    }

    fn write_record(&mut self, record: &Record<'_>) -> usize {
        let Record { facts, payload } = record;
        let resource_bytes = payload.resource.len() + facts.resource_metadata.len();
        let Resource { attributes, metadata } = &self.open.resource;
        // Comparing empty text is slow on some processors, whose `memcmp` reads from its dangling pointer.
        let differs = |one: &str, other: &str| one.len() != other.len() || (!one.is_empty() && one != other);
        if differs(attributes, &payload.resource) || differs(metadata, &facts.resource_metadata) {
            let (attributes, metadata) = (payload.resource.to_string(), facts.resource_metadata.to_string());
            self.open.resource_hash = id_hash(&attributes);
            let resource = Resource { attributes: attributes.into(), metadata: metadata.into() };
            self.write(Item::Resource, resource_bytes, |out| resource.write_fields(out));
            self.open.resource = resource;
        }
        let text_bytes = (facts.payload_bytes as usize).saturating_sub(payload.resource.len()) + facts.metadata.len();
        let seed = self.open.resource_hash;
        let written = self.write(Item::Record, text_bytes, |out| {
            let start = out.len();
            record.write_fields(out);
            let version = if facts.version == Version::default() {
                facts.version_for(xxh3_64_with_seed(&out[start..], seed))
            } else {
                facts.version
            };
            Stamp { received_at: facts.received_at, version }.write_fields(out);
        });
        written + payload.resource.len().max(facts.resource_metadata.len())
    }

    /// Returns the item's size.
    fn write(&mut self, item: Item, text_bytes: usize, write_fields: impl FnOnce(&mut Vec<u8>)) -> usize {
        let needed = text_bytes + SMALL_FIELDS_BYTES;
        let chunks = &mut self.open.chunks;
        let (used, capacity) = chunks.last().map_or((0, 0), |last| (last.len(), last.capacity()));
        if capacity - used < needed {
            self.full_bytes += capacity;
            let usual = if capacity < SMALL_CHUNK_BYTES { 4 * capacity } else { buffer::UNIT_BYTES };
            // Large rows would leave much of a shared chunk empty.
            chunks.push(Buffer::with_capacity(if needed > usual / 2 { needed } else { usual }));
        }
        let last = chunks.len() - 1;
        write_item(item, &mut chunks[last], write_fields)
    }

    fn close(&mut self) {
        let Open { chunks, rows, stored_bytes, earliest, .. } = std::mem::take(&mut self.open);
        let Some(received_at) = earliest else { return };
        self.full_bytes += chunks.last().map_or(0, |last| last.capacity());
        self.closed_stored_bytes += stored_bytes;
        let header = stored::Header {
            site_id: self.site.as_str().into(),
            received_at: received_at.0,
            rows: rows as u64,
            stored_bytes: stored_bytes as u64,
        };
        let mut start = Vec::new();
        write_item(Item::Header, &mut start, |out| out.extend(header.encode_to_vec()));
        let chunks = std::iter::once(start.into()).chain(chunks.into_iter().map(Bytes::from)).collect();
        self.closed.push(Parcel { site: self.site.clone(), received_at, row_count: rows, stored_bytes, chunks });
    }
}

fn write_change(row: &ChangeRow<'_>, out: &mut Vec<u8>) {
    let change = stored::Change {
        received_at: row.received_at.0,
        group_key: row.subject.group_key.clone(),
        id: row.subject.id.clone(),
        change_id: row.change_id.to_string(),
        linked_hash: row.linked_hash,
        operation: row.operation.to_string(),
        trust: row.trust.into(),
    };
    out.extend(change.encode_to_vec());
}

fn write_item(item: Item, out: &mut Vec<u8>, write_fields: impl FnOnce(&mut Vec<u8>)) -> usize {
    encode_key(item as u32, WireType::LengthDelimited, out);
    out.extend_from_slice(&[0; LENGTH_BYTES]);
    let start = out.len();
    write_fields(out);
    let length = out.len() - start;
    for (index, byte) in out[start - LENGTH_BYTES..start].iter_mut().enumerate() {
        let has_more = if index + 1 < LENGTH_BYTES { 0x80 } else { 0 };
        *byte = (length >> (7 * index)) as u8 & 0x7f | has_more;
    }
    length
}

//! A parcel is rows of one site, encoded once. It is what the spool keeps and what the drain takes.
//!
//! `proto/parcel.proto` declares its layout.

mod fields;
mod packer;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use prost::Message as _;

pub use packer::Packer;

use self::fields::{Fields, Resource, Stamp};
use crate::model::{Record, SiteId, Subject, Timestamp};
use crate::store::{ChangeRow, Data, EventRow, Row};
use crate::wire::protobuf::{Field, Message};
use crate::wire::stored;

/// What a row takes beside its text while it is drained or assembled.
pub const ROW_OVERHEAD_BYTES: usize = 1024;

/// The numbers of `stored::Item`'s fields.
#[derive(Clone, Copy)]
enum Item {
    Header = 1,
    Resource = 2,
    Record = 3,
    Event = 4,
    Change = 5,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parcel {
    pub site: SiteId,
    /// Of its earliest row.
    pub received_at: Timestamp,
    pub row_count: usize,
    /// The size of its rows once each record has its resource.
    pub stored_bytes: usize,
    /// Together the message. Each holds whole items.
    pub chunks: Vec<Bytes>,
}

impl Parcel {
    pub fn from_message(message: Bytes) -> Option<Self> {
        let (_, Field::Bytes(header)) = Message(&message).next()?.ok()? else { return None };
        let header = stored::Header::decode(header).ok()?;
        Some(Self {
            site: header.site_id.try_into().ok()?,
            received_at: Timestamp(header.received_at),
            row_count: header.rows.try_into().ok()?,
            stored_bytes: header.stored_bytes.try_into().ok()?,
            chunks: vec![message.clone()],
        })
    }

    pub fn encoded_bytes(&self) -> usize {
        self.chunks.iter().map(Bytes::len).sum()
    }

    /// A bound on the memory and the work that draining it takes, in bytes.
    pub fn weight(&self) -> usize {
        self.stored_bytes + self.working_bytes()
    }

    /// The memory that draining it takes beside its own.
    pub fn working_bytes(&self) -> usize {
        self.row_count * ROW_OVERHEAD_BYTES
    }

    /// Hands over each row. `None` if something in it cannot be read.
    pub fn unpack<'a>(&'a self, mut take: impl FnMut(Row<'a>)) -> Option<()> {
        let mut resource = Resource::default();
        for field in self.chunks.iter().flat_map(|chunk| Message(chunk)) {
            let (number, Field::Bytes(message)) = field.ok()? else { return None };
            let items = [Item::Header, Item::Resource, Item::Record, Item::Event, Item::Change];
            let data = match items.into_iter().find(|item| *item as u64 == number)? {
                Item::Header => continue,
                Item::Resource => {
                    resource = Resource::read_fields(message)?;
                    continue;
                }
                Item::Record => Data::Record(read_record(message, &resource)?),
                Item::Event => Data::Event(EventRow::read_fields(message)?),
                Item::Change => Data::Change(read_change(message)?),
            };
            take(Row { site: &self.site, data });
        }
        Some(())
    }
}

fn read_change(message: &[u8]) -> Option<ChangeRow<'static>> {
    let stored::Change { received_at, group_key, id, change_id, linked_hash, operation, trust } =
        stored::Change::decode(message).ok()?;
    Some(ChangeRow {
        received_at: Timestamp(received_at),
        subject: Subject { group_key, id },
        change_id: change_id.into(),
        linked_hash,
        operation: operation.into(),
        trust: trust.try_into().ok()?,
    })
}

fn read_record<'a>(message: &'a [u8], resource: &Resource<'a>) -> Option<Record<'a>> {
    let (mut record, mut stamp) = (Record::default(), Stamp::default());
    for field in Message(message) {
        let (number, value) = field.ok()?;
        stamp.read_field(number, value)?;
        record.read_field(number, value)?;
    }
    record.facts.received_at = stamp.received_at;
    record.facts.version = stamp.version;
    record.facts.error_preview = record.payload.error_preview();
    record.facts.resource_metadata.clone_from(&resource.metadata);
    record.payload.resource.clone_from(&resource.attributes);
    Some(record)
}

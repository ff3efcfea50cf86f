//! An insert that is sent while it is encoded, so that no second copy of its rows is ever whole.

use clickhouse::insert_formatted::InsertFormatted;

use crate::store::client::INSERT_TIMEOUT;
use crate::store::client::codec::write_length;
use crate::store::{Result, Store, Table};
use crate::system::buffer::{Buffer, UNIT_BYTES};

/// Leaves room for the small values that follow a nearly full chunk.
const CHUNK_BYTES: usize = UNIT_BYTES - (16 << 10);

pub(super) struct Sink {
    insert: InsertFormatted,
    /// Small values are written here, and go out with the next text.
    pub out: Buffer,
}

impl Store {
    /// `statement` ends in the name of a format. Use it within `despite_quorum`.
    pub(super) fn sink(&self, statement: String) -> Sink {
        Sink {
            insert: self.client_with(self.quorum_settings()).insert_formatted_with(statement),
            out: Buffer::default(),
        }
    }

    /// For rows that are few and small enough to be encoded beforehand, as RowBinary.
    pub(in crate::store) async fn insert(&self, table: Table, columns: &str, rows: Vec<u8>) -> Result<()> {
        let insert = || async {
            let mut sink = self.sink(format!("INSERT INTO {table} ({columns}) FORMAT RowBinary"));
            sink.bytes(&rows).await?;
            sink.end().await
        };
        self.within(INSERT_TIMEOUT, self.despite_quorum(insert)).await
    }
}

impl Sink {
    /// A string of any size.
    pub async fn text(&mut self, text: &str) -> Result<()> {
        write_length(text.len(), &mut self.out);
        self.bytes(text.as_bytes()).await
    }

    pub async fn bytes(&mut self, mut rest: &[u8]) -> Result<()> {
        while self.out.len() + rest.len() > CHUNK_BYTES {
            let (fitting, later) = rest.split_at(CHUNK_BYTES.saturating_sub(self.out.len()));
            self.out.extend_from_slice(fitting);
            let full = std::mem::replace(&mut self.out, Buffer::with_capacity(UNIT_BYTES));
            self.insert.send(full.into()).await?;
            rest = later;
        }
        self.out.extend_from_slice(rest);
        Ok(())
    }

    pub async fn end(mut self) -> Result<()> {
        self.insert.send(self.out.into()).await?;
        Ok(self.insert.end().await?)
    }
}

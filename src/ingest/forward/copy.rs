//! A request, or a piece of a large one, as it waits in a file.
//!
//! A file is a run of frames. Each has the length and the CRC-32 of the rest, the time of receipt, the number of
//! records, the hashes of each record's user, run and span, and the OTLP protobuf. Numbers are little-endian.

use bytes::{Buf, BufMut, Bytes};

use crate::ingest::owner::Owner;
use crate::model::Timestamp;
use crate::wire::otlp::builder;

const OWNER_BYTES: usize = 24;

#[derive(Debug, PartialEq)]
pub struct RequestCopy {
    pub received_at: Timestamp,
    /// Of each record, in order.
    pub owners: Vec<Owner>,
    pub body: Bytes,
}

impl RequestCopy {
    /// The frame, up to the body.
    pub fn header(&self) -> Vec<u8> {
        let mut rest = Vec::new();
        rest.put_i64_le(self.received_at.0);
        rest.put_u32_le(self.owners.len() as u32);
        for Owner { user, run, span, .. } in &self.owners {
            [user, run, span].into_iter().for_each(|hash| rest.put_u64_le(hash.unwrap_or(0)));
        }
        let mut checksum = crc32fast::Hasher::new();
        checksum.update(&rest);
        checksum.update(&self.body);
        [&((rest.len() + self.body.len()) as u32).to_le_bytes(), &checksum.finalize().to_le_bytes(), &rest[..]].concat()
    }

    /// Takes the next frame off `file`. `None` at its end, and where a crash has torn it.
    pub fn read(file: &mut Bytes) -> Option<Self> {
        let mut after = file.clone();
        let (length, checksum) = (after.try_get_u32_le().ok()? as usize, after.try_get_u32_le().ok()?);
        let mut frame = (crc32fast::hash(after.get(..length)?) == checksum).then(|| after.split_to(length))?;
        let (received_at, records) = (Timestamp(frame.try_get_i64_le().ok()?), frame.try_get_u32_le().ok()? as usize);
        let owner = |mut hashes: &[u8]| {
            let [user, run, span] = [(); 3].map(|()| Some(hashes.get_u64_le()).filter(|hash| *hash != 0));
            Owner { user, run, span, ..Owner::default() }
        };
        let owners = frame.get(..records * OWNER_BYTES)?.chunks(OWNER_BYTES).map(owner).collect();
        *file = after;
        Some(Self { received_at, owners, body: frame.slice(records * OWNER_BYTES..) })
    }

    /// Keeps the records of the owners that `stays` holds for.
    pub fn retain(&mut self, stays: impl Fn(&Owner) -> bool) {
        if self.owners.iter().all(&stays) {
            return;
        }
        let mut owners = self.owners.iter();
        self.body = builder::retain(&self.body, || owners.next().is_some_and(&stays)).unwrap_or_default().into();
        self.owners.retain(stays);
    }
}

pub fn records_in(copies: &[RequestCopy]) -> u64 {
    copies.iter().map(|copy| copy.owners.len() as u64).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_cut_anywhere_gives_its_whole_frames() {
        let owner = Owner { run: Some(2), span: Some(3), ..Owner::default() };
        let copy = RequestCopy { received_at: Timestamp(7), owners: vec![owner; 2], body: "body".into() };
        let frame = [&copy.header()[..], &copy.body].concat();
        for length in 0..=2 * frame.len() {
            // A power cut may leave zeros in place of the rest.
            let mut file = Bytes::from([&frame.repeat(2)[..length], &[0; 100]].concat());
            let read = Vec::from_iter(std::iter::from_fn(|| RequestCopy::read(&mut file)));
            assert!(read.len() == length / frame.len() && read.iter().all(|one| *one == copy), "{length}");
        }
    }
}

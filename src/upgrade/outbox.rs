//! The outbox of format 2, which had frames of its own. Each has the length and the CRC-32 of the rest, the time of
//! receipt, the number of records, the hashes of each record's user, run and span, and the OTLP protobuf. Numbers are
//! little-endian.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use bytes::{Buf, Bytes};
use prost::Message;

use crate::wire::frame;
use crate::wire::stored::{Owner, RequestCopy};

const OWNER_BYTES: usize = 24;

/// Today's frames, or `None` if it is no such file. What follows a torn frame was never acknowledged.
pub fn convert(file: &Path) -> io::Result<Option<Vec<Bytes>>> {
    if !file.extension().is_some_and(|extension| extension == "traces" || extension == "logs") {
        return Ok(None);
    }
    // Gigabytes may wait, so a file of today's format is not read. As a length, its first bytes would be 855 MB.
    let mut start = Vec::new();
    File::open(file)?.take(frame::MAGIC.len() as u64).read_to_end(&mut start)?;
    if start == frame::MAGIC {
        return Ok(None);
    }
    let (mut rest, mut frames) = (fs::read(file)?.into(), Vec::new());
    while let Some(copy) = take(&mut rest) {
        frames.extend(frame::around(&[copy.encode_to_vec().into()])?);
    }
    Ok((!frames.is_empty()).then_some(frames))
}

fn take(file: &mut Bytes) -> Option<RequestCopy> {
    let (length, checksum) = (file.try_get_u32_le().ok()? as usize, file.try_get_u32_le().ok()?);
    let mut frame = (crc32fast::hash(file.get(..length)?) == checksum).then(|| file.split_to(length))?;
    let (received_at, records) = (frame.try_get_i64_le().ok()?, frame.try_get_u32_le().ok()? as usize);
    let owner = |mut hashes: &[u8]| {
        let [user, run, span] = [(); 3].map(|()| Some(hashes.get_u64_le()).filter(|hash| *hash != 0));
        Owner { user, run, span }
    };
    let owners = frame.get(..records * OWNER_BYTES)?.chunks(OWNER_BYTES).map(owner).collect();
    Some(RequestCopy { received_at, owners, request: frame.slice(records * OWNER_BYTES..), allow_list: None })
}

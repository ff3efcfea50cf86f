//! Reading a binary file a request at a time.

use std::io::{BufRead, Read};

use anyhow::{Context, Result, ensure};

use super::opening::{RESOURCE_TAG, ZSTD};
use crate::wire::protobuf::write_bytes;

const CUT: &str = "it ends in the middle of a request";

/// A request of one resource. Requests in a row are a longer list of resources.
pub fn next_resource(file: &mut impl BufRead) -> Result<Option<Vec<u8>>> {
    let mut bytes = file.bytes();
    let Some(tag) = bytes.next().transpose()? else { return Ok(None) };
    ensure!(tag == RESOURCE_TAG, "it starts like OTLP protobuf, but goes on as something else");
    let mut length = 0;
    for shift in (0..64).step_by(7) {
        let byte = bytes.next().context(CUT)??;
        length |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
    }
    let mut request = Vec::new();
    write_bytes(1, &exactly(file, length)?, &mut request);
    Ok(Some(request))
}

/// The Collector's file exporter puts a big-endian length before each request, and may compress each apart.
pub fn next_frame(file: &mut impl BufRead) -> Result<Option<Vec<u8>>> {
    if file.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut length = [0; 4];
    file.read_exact(&mut length).context(CUT)?;
    let frame = exactly(file, u32::from_be_bytes(length).into())?;
    Ok(Some(if frame.starts_with(ZSTD) {
        zstd::decode_all(&frame[..]).context("its compression is damaged")?
    } else {
        frame
    }))
}

/// A damaged length costs no more memory than the file has bytes.
fn exactly(file: &mut impl Read, length: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ensure!(file.take(length).read_to_end(&mut bytes)? as u64 == length, CUT);
    Ok(bytes)
}

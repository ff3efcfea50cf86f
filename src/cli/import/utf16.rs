//! UTF-16, as Windows tools write it, read as UTF-8.

use std::io::{self, Cursor, Read};

const CHUNK_BYTES: u64 = 64 << 10;
const HIGH_SURROGATES: std::ops::Range<u16> = 0xd800..0xdc00;

pub struct Utf16<R> {
    source: R,
    unit: fn([u8; 2]) -> u16,
    decoded: Cursor<Vec<u8>>,
}

impl<R: Read> Utf16<R> {
    pub fn new(source: R, unit: fn([u8; 2]) -> u16) -> Self {
        Self { source, unit, decoded: Cursor::default() }
    }

    fn decode_chunk(&mut self) -> io::Result<()> {
        let mut bytes = Vec::new();
        self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut bytes)?;
        if bytes.last_chunk().is_some_and(|last| HIGH_SURROGATES.contains(&(self.unit)(*last))) {
            self.source.by_ref().take(2).read_to_end(&mut bytes)?;
        }
        let units = Vec::from_iter(bytes.as_chunks().0.iter().copied().map(self.unit));
        self.decoded = Cursor::new(String::from_utf16_lossy(&units).into_bytes());
        Ok(())
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.position() == self.decoded.get_ref().len() as u64 {
            self.decode_chunk()?;
        }
        self.decoded.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_character_that_lies_across_two_chunks_is_whole() {
        let text = format!("a{}", "😀".repeat(CHUNK_BYTES as usize));
        let bytes = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
        assert!(io::read_to_string(Utf16::new(&bytes[..], u16::from_le_bytes)).unwrap() == text);
    }
}

//! A body while it arrives. Its memory follows what has come, never what is promised.

use std::io;

use bytes::Bytes;
use memmap2::MmapMut;

use crate::system::buffer::Buffer;

/// A larger body of unknown size gets pages of its own. Growing it by copies would leave the allocator holding as much
/// again.
const MAX_BUFFER_BYTES: usize = 2 << 20;
/// A buffer is at most so many times what has arrived.
const GROWTH: usize = 4;

pub enum Arriving {
    Small(Buffer),
    /// A page takes no memory until it is written.
    Large {
        pages: MmapMut,
        length: usize,
    },
}

/// How a body is expected to end.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub declared: Option<usize>,
    /// No body is longer.
    pub cap: usize,
    /// A body that declares no more goes into a reused buffer, which costs far less time than fresh pages do.
    pub reusable: usize,
}

impl Bounds {
    /// `None` for a large body. Counted down from the declared size, so that the last copy is of a small part.
    fn buffer_for(self, length: usize) -> Option<usize> {
        let steps = std::iter::successors(self.declared, |capacity| Some(capacity / GROWTH));
        let capacity = steps.take_while(|capacity| *capacity >= length).last().unwrap_or(2 * length);
        let fits = match self.declared {
            Some(declared) => capacity.max(declared) <= MAX_BUFFER_BYTES.max(self.reusable),
            None => capacity <= MAX_BUFFER_BYTES,
        };
        fits.then_some(capacity)
    }
}

impl Arriving {
    pub fn new() -> Self {
        Self::Small(Buffer::default())
    }

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Small(buffer) => buffer,
            Self::Large { pages, length } => &pages[..*length],
        }
    }

    /// The memory that growing to `length` takes, copies included.
    pub fn memory_for(&self, length: usize, bounds: Bounds) -> usize {
        match self {
            Self::Small(buffer) if length <= buffer.capacity() => length,
            Self::Small(buffer) => buffer.len() + bounds.buffer_for(length).unwrap_or(length),
            Self::Large { .. } => length,
        }
    }

    /// `chunk` is not empty, and keeps the body within its cap.
    pub fn push(&mut self, chunk: &[u8], bounds: Bounds) -> io::Result<()> {
        let end = self.bytes().len() + chunk.len();
        if let Self::Small(start) = self
            && end > start.capacity()
        {
            let mut roomier = match bounds.buffer_for(end) {
                Some(capacity) => Self::Small(Buffer::with_capacity(capacity)),
                None => Self::Large { pages: untouched_pages(bounds.cap)?, length: 0 },
            };
            roomier.append(start);
            *self = roomier;
        }
        self.append(chunk);
        Ok(())
    }

    fn append(&mut self, chunk: &[u8]) {
        match self {
            Self::Small(buffer) => buffer.extend_from_slice(chunk),
            Self::Large { pages, length } => {
                pages[*length..][..chunk.len()].copy_from_slice(chunk);
                *length += chunk.len();
            }
        }
    }

    pub fn finish(self) -> Bytes {
        match self {
            Self::Small(buffer) => buffer.into(),
            Self::Large { pages, length } => Bytes::from_owner(pages).slice(..length),
        }
    }
}

fn untouched_pages(bytes: usize) -> io::Result<MmapMut> {
    let pages = MmapMut::map_anon(bytes)?;
    // One byte would otherwise take a page of 2 MiB. A kernel without such pages refuses the advice.
    #[cfg(target_os = "linux")]
    let _ = pages.advise(memmap2::Advice::NoHugePage);
    Ok(pages)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    #[test]
    fn a_body_arrives_whole_and_takes_fresh_pages_only_if_it_must() {
        let cases = [(Some(5 * MIB), 8 * MIB, false), (Some(5 * MIB), MIB, true), (None, 8 * MIB, true)];
        for (declared, reusable, takes_pages) in cases {
            let bounds = Bounds { declared, cap: 64 * MIB, reusable };
            let sent = Vec::from_iter((0..5 * MIB).map(|index| (index % 251) as u8));
            let mut body = Arriving::new();
            for chunk in sent.chunks(50_000) {
                let length = body.bytes().len() + chunk.len();
                assert!(body.memory_for(length, bounds) <= (GROWTH + 1) * length);
                body.push(chunk, bounds).unwrap();
            }
            assert_eq!(matches!(body, Arriving::Large { .. }), takes_pages, "{declared:?}, {reusable}");
            assert!(body.finish() == sent);
        }
    }
}

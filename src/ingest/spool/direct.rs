//! Writing and reading past the page cache, where the file system allows it. Nearly all of the spool is never read,
//! and caching it would cost more processor time than the write itself.

use std::fs::{File, OpenOptions};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use bytes::Bytes;

/// Direct I/O takes only whole blocks, from memory that is aligned alike.
const BLOCK: usize = 4096;
const STAGE_BYTES: usize = 2 << 20;

/// Falls back to `file` itself where direct I/O is not to be had.
fn reopened(file: File, path: &Path, options: &mut OpenOptions) -> File {
    #[cfg(target_os = "linux")]
    std::os::unix::fs::OpenOptionsExt::custom_flags(options, libc::O_DIRECT);
    // Some file systems take the flag and refuse the reads and writes.
    let works = |direct: &File| direct.read_at(Aligned::new(BLOCK).bytes(), 0).is_ok();
    options.read(true).open(path).ok().filter(works).unwrap_or(file)
}

/// Reads as `Log` writes, so that no stale page of a growing file is ever seen.
pub fn read(path: &Path, range: Range<u64>) -> io::Result<Bytes> {
    let file = reopened(File::open(path)?, path, &mut File::options());
    let skipped = range.start as usize % BLOCK;
    let wanted = skipped + (range.end - range.start) as usize;
    let (mut buffer, mut filled) = (Aligned::new(wanted.next_multiple_of(BLOCK)), 0);
    while filled < wanted {
        match file.read_at(&mut buffer.bytes()[filled..], range.start - skipped as u64 + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    let Aligned { memory, start } = buffer;
    Ok(Bytes::from(memory).slice(start + skipped..start + filled.clamp(skipped, wanted)))
}

struct Aligned {
    memory: Vec<u8>,
    start: usize,
}

impl Aligned {
    fn new(length: usize) -> Self {
        let mut memory = vec![0; length + BLOCK];
        let start = memory.as_ptr().addr().next_multiple_of(BLOCK) - memory.as_ptr().addr();
        memory.truncate(start + length);
        Self { memory, start }
    }

    fn bytes(&mut self) -> &mut [u8] {
        &mut self.memory[self.start..]
    }
}

/// The buffer through which a `Log` writes. It is kept from file to file.
pub struct Stage(Aligned);

impl Default for Stage {
    fn default() -> Self {
        Self(Aligned::new(STAGE_BYTES))
    }
}

/// A file that only grows. Its last block is padded with zeros, and written again as it fills.
pub struct Log {
    file: File,
    stage: Stage,
    /// The offset in the file of the stage's first byte.
    staged_at: u64,
    staged: usize,
    /// Padding included.
    written_until: u64,
}

impl Log {
    /// `file` is empty, and at `path`.
    pub fn new(file: File, path: &Path, stage: Stage) -> Self {
        let file = reopened(file, path, File::options().write(true));
        Self { file, stage, staged_at: 0, staged: 0, written_until: 0 }
    }

    pub fn append(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let (fitting, rest) = bytes.split_at(bytes.len().min(STAGE_BYTES - self.staged));
            self.stage.0.bytes()[self.staged..][..fitting.len()].copy_from_slice(fitting);
            self.staged += fitting.len();
            if self.staged == STAGE_BYTES {
                self.write(0)?;
            }
            bytes = rest;
        }
        Ok(())
    }

    /// If the file must grow for this, it grows by up to `ahead` zeros more. A later sync within those need not wait
    /// for the file system's journal.
    pub fn sync(&mut self, ahead: usize) -> io::Result<()> {
        let grows = self.staged_at + self.staged as u64 > self.written_until;
        self.write(if grows { ahead } else { 0 })?;
        self.file.sync_data()
    }

    fn write(&mut self, zeros: usize) -> io::Result<()> {
        let stage = self.stage.0.bytes();
        let end = (self.staged + zeros).next_multiple_of(BLOCK).min(STAGE_BYTES);
        stage[self.staged..end].fill(0);
        self.file.write_all_at(&stage[..end], self.staged_at)?;
        self.written_until = self.written_until.max(self.staged_at + end as u64);
        let whole = self.staged / BLOCK * BLOCK;
        stage.copy_within(whole..self.staged, 0);
        self.staged_at += whole as u64;
        self.staged -= whole;
        Ok(())
    }

    /// Cuts the file to `length`. If that fails, a restart finds zeros, or a torn frame that it sets aside.
    pub fn close(self, length: u64) -> Stage {
        let _ = self.file.set_len(length);
        self.stage
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn any_length() -> impl Strategy<Value = usize> {
        prop_oneof![0..9000usize, Just(BLOCK), Just(STAGE_BYTES + 1)]
    }

    proptest! {
        #![proptest_config(seeded(24))]

        #[test]
        fn what_is_synced_reads_back_and_is_followed_only_by_zeros(
            writes in prop::collection::vec((any_length(), 0..20_000usize), 1..6),
        ) {
            let file = tempfile::NamedTempFile::new().unwrap();
            let (mut log, mut sent) = (Log::new(file.reopen().unwrap(), file.path(), Stage::default()), Vec::new());
            for (byte, (length, ahead)) in (1..).zip(writes) {
                let start = sent.len();
                sent.resize(start + length, byte);
                log.append(&sent[start..]).unwrap();
                log.sync(ahead).unwrap();
                prop_assert!(read(file.path(), start as u64..sent.len() as u64).unwrap() == sent[start..]);
            }
            let stored = std::fs::read(file.path()).unwrap();
            prop_assert!(stored.starts_with(&sent) && stored[sent.len()..].iter().all(|byte| *byte == 0));
        }
    }
}

//! Large byte buffers that are reused. The allocator would give a freed one's pages back to the kernel, and faulting
//! them in again costs more than filling them.

use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;

/// Smaller buffers are left to the allocator, and larger ones come in multiples of this.
pub const UNIT_BYTES: usize = 256 << 10;
pub const MAX_SPARE_BYTES: usize = 16 << 20;
const KEPT_FOR: Duration = Duration::from_secs(2);

static SPARES: Mutex<Spares> = Mutex::new(Spares { spares: Vec::new(), bytes: 0, limit: 0 });

struct Spares {
    /// Oldest first.
    spares: Vec<Spare>,
    bytes: usize,
    limit: usize,
}

struct Spare {
    buffer: Vec<u8>,
    since: Instant,
}

#[derive(Default)]
pub struct Buffer(Vec<u8>);

impl Buffer {
    pub fn with_capacity(bytes: usize) -> Self {
        if !(UNIT_BYTES..=MAX_SPARE_BYTES).contains(&bytes) {
            return Self(Vec::with_capacity(bytes));
        }
        let capacity = bytes.next_multiple_of(UNIT_BYTES);
        let fits = |spare: &Spare| (capacity..=capacity / 4 * 5).contains(&spare.buffer.capacity());
        let mut all = SPARES.lock();
        let Some(latest) = all.spares.iter().rposition(fits) else { return Self(Vec::with_capacity(capacity)) };
        let Spare { buffer, .. } = all.spares.remove(latest);
        all.bytes -= buffer.capacity();
        Self(buffer)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let capacity = self.0.capacity();
        if capacity.is_multiple_of(UNIT_BYTES) && (UNIT_BYTES..=MAX_SPARE_BYTES).contains(&capacity) {
            let mut all = SPARES.lock();
            if all.bytes + capacity <= all.limit {
                self.0.clear();
                all.bytes += capacity;
                all.spares.push(Spare { buffer: std::mem::take(&mut self.0), since: Instant::now() });
            }
        }
    }
}

/// For when memory is needed more than time.
pub fn free_spares() {
    let mut all = SPARES.lock();
    all.spares.clear();
    all.bytes = 0;
}

/// Keeps up to `limit` bytes of spares for as long as they are in demand. Never returns.
pub async fn keep_spares(limit: usize) {
    SPARES.lock().limit = limit;
    loop {
        tokio::time::sleep(KEPT_FOR).await;
        let mut all = SPARES.lock();
        all.spares.retain(|spare| spare.since.elapsed() < KEPT_FOR);
        all.bytes = all.spares.iter().map(|spare| spare.buffer.capacity()).sum();
    }
}

impl Deref for Buffer {
    type Target = Vec<u8>;

    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl From<Buffer> for Bytes {
    fn from(buffer: Buffer) -> Self {
        Self::from_owner(buffer)
    }
}

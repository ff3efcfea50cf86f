//! Decoding without holding up other requests.

/// A smaller body is decoded where it is, which is quicker than handing the thread over.
pub const INLINE_BYTES: usize = 32 << 10;

/// Runs CPU work, moving other tasks off this thread if it is long.
pub fn compute<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes > INLINE_BYTES { tokio::task::block_in_place(work) } else { work() }
}

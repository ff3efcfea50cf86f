//! What is erased, for all who write.
//!
//! A writer follows no links. It leaves out the rows whose own `keys` have tombstones (`sieve`), writes the rest, and
//! then asks the `registry` to reopen any erasure that may have missed them. Of a writer and an erasure that work at
//! once, at least one thus sees the other. Only an erasure finds its `extent`.

pub mod extent;
mod keys;
mod registry;
mod sieve;

pub use keys::{Key, optional_hash};
pub use registry::Registry;
pub use sieve::Sifted;

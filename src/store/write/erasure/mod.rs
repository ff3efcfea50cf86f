//! The SQL of erasure. `tombstones` say what is erased, and one erasure's make up its `extent`. `records` and `people`
//! find what that leads to, `purge` deletes it, and `derived` replaces the runs and profiles that held it.

mod derived;
mod extent;
mod people;
mod purge;
mod records;
mod tombstones;

pub use derived::Outdated;
pub use extent::Erasure;
pub use people::group_hash;
pub use purge::{Counts, Doomed};
pub use tombstones::{ErasureLog, Target, Tombstone};

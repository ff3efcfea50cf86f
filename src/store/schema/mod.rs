//! The tables, and bringing a database up to date with them.

mod migrate;
mod preflight;
mod progress;
mod shards;
pub(super) mod statements;
mod table;

pub use table::Table;

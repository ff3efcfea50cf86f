//! The tables, and bringing a database up to date with them.

mod migrate;
mod preflight;
pub(super) mod statements;
mod table;

pub use table::Table;

//! Numbers and tables as people read them.

pub mod audit;
pub mod table;
pub mod typed;
pub mod units;
pub mod zone;

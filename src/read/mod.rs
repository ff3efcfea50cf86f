//! Questions about one site and their answers, as types. Every edge asks through here, and only renders the answer.

pub mod diagnosis;
pub mod export;
pub mod params;
pub mod people;
pub mod query;
mod reader;
pub mod runs;
pub mod stats;
pub mod views;

pub use reader::Reader;

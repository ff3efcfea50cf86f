//! Questions about one site and their answers, as types. Every edge asks through here, and only renders the answer.

pub mod archive;
pub mod audit;
pub mod compare;
pub mod conversations;
pub mod diagnosis;
pub mod diff;
pub mod errors;
pub mod events;
mod excerpts;
pub mod experiments;
pub mod export;
pub mod filters;
pub mod key;
pub mod measures;
pub mod outline;
pub mod params;
pub mod people;
pub mod query;
mod question;
mod reader;
pub mod runs;
pub mod scores;
pub mod stats;
pub mod suggest;
pub mod tools;
pub mod transcript;
pub mod vendors;
pub mod views;

pub use question::{AnyQuestion, Question};
pub use reader::{Reader, Warning};

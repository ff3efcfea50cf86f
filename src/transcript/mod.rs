//! What was said in a run or a conversation, whichever library recorded it. Pure.

pub mod chat;
mod failures;
mod results;

pub use failures::{FailureRule, FailureRules};

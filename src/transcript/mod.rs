//! What was said in a run or a conversation, whichever library recorded it. Pure.
//!
//! `chat` reads the libraries' shapes as a `message` each, and `sides` tells what is new in an input or an output.
//! `turn` weaves those and a run's steps into its part of a transcript. `results` unwraps what a tool returned, and
//! `failures` says whether that is an error. `texts` finds what a search looks through.

mod chat;
mod failures;
mod message;
mod results;
mod sides;
#[cfg(test)]
mod tests;
mod texts;
mod turn;

pub use chat::{instructions, messages};
pub use failures::{FailureRule, FailureRules};
pub use message::{Message, MessagePart, role};
pub use sides::{CUT_INPUT, CUT_NOTICE, Said, Side, gist};
pub use texts::{new_texts, texts_of};
pub use turn::{Entry, Step, Transcriber, Turn};

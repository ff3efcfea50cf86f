//! What a site chose not to store. Applied before rows are encoded, so it holds for the spool too. Pure.
//!
//! `content` drops all that is not `harmless`. To redact, `rules` and `cards` find secrets, `escapes` and `text` see
//! through the forms that they come in, and `redactor` takes every field of a row there.

mod cards;
mod content;
mod escapes;
mod harmless;
mod redactor;
mod rules;
#[cfg(test)]
mod tests;
mod text;

pub use content::{AllowList, DROPPED};
pub use redactor::{Redactor, pseudonym};
pub use rules::{BuiltInRule, is_redacted};

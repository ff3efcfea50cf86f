//! Laminar. Its model spans are GenAI spans, and the general rules read its kinds and its content.

use super::Field::{Conversation, User};
use super::{Dialect, Family};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[("lmnr.association.properties.user_id", User), ("lmnr.association.properties.session_id", Conversation)],
    prefixes: &[("lmnr.association.properties.metadata.", Family::Metadata)],
    ..Dialect::EMPTY
};

//! Cloudflare's AI Gateway. Its spans are GenAI spans with the whole request and response.

use super::Dialect;
use super::Field::{Conversation, Input, Output, Provider, User};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[("gen_ai.model.provider", Provider), ("gen_ai.prompt_json", Input), ("gen_ai.completion_json", Output)],
    names: &["cf.aig."],
    // The members of the `cf-aig-metadata` header become attributes as they are.
    own_keys: &[("user_id", User), ("userId", User), ("session_id", Conversation), ("sessionId", Conversation)],
    ..Dialect::EMPTY
};

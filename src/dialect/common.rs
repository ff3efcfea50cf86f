//! Keys that any application may set. They do not mark a span as an AI span.

use super::Dialect;
use super::Field::{Content, Conversation, Environment, ErrorMessage, Release, User};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("user.id", User),
        ("enduser.id", User),
        ("usr.id", User),
        ("session.id", Conversation),
        ("usr.session_id", Conversation),
        ("deployment.environment.name", Environment),
        ("deployment.environment", Environment),
        ("service.version", Release),
        ("error.message", ErrorMessage),
        ("error.msg", ErrorMessage),
        ("error.type", ErrorMessage),
        // The older Logfire and Pydantic AI put a call's messages here.
        ("events", Content),
    ],
    ..Dialect::EMPTY
};

//! One parameter: how its text is read, and what OpenAPI, MCP and `--help` say of it.

use serde_json::{Value as Json, json};

use crate::error::Error;
use crate::model::text::quoted;

#[derive(Clone, Copy)]
pub struct Param {
    pub name: &'static str,
    pub about: &'static str,
    /// Its option on the command line, where that is not its name with dashes.
    pub option: Option<&'static str>,
    pub presence: Presence,
    pub syntax: Syntax,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Required,
    Optional,
    /// Any number of times, as `name.<key>`.
    ByKey,
}

#[derive(Clone, Copy)]
pub struct Syntax {
    pub kind: Kind,
    pub default: Option<&'static str>,
    /// Whether it looks into what was said, which a count of its matches would spell out letter by letter.
    pub probes_content: bool,
}

#[derive(Clone, Copy)]
pub enum Kind {
    /// With the words that complete "it must be".
    Text(&'static str),
    Flag,
    Whole,
    /// From 1 to this.
    Count(usize),
    OneOf(fn() -> Vec<&'static str>),
}

/// Reads a parameter's text as a `T`.
pub struct Parser<T> {
    pub syntax: Syntax,
    pub parse: fn(&str) -> Option<T>,
}

pub const TEXT: Parser<String> = Parser::text("text", |text| Some(text.to_owned()));
/// Text to look for in what was said.
pub const CONTENT: Parser<String> = Parser { syntax: Syntax { probes_content: true, ..TEXT.syntax }, ..TEXT };
pub const WHOLE: Parser<u32> = Parser::new(Kind::Whole, |text| text.parse().ok());
pub const FLAG: Parser<bool> = Parser::new(Kind::Flag, |text| match &*text.to_ascii_lowercase() {
    "true" | "1" => Some(true),
    "false" | "0" => Some(false),
    _ => None,
});

pub const fn count<const MAX: usize>() -> Parser<usize> {
    Parser::new(Kind::Count(MAX), |text| text.parse().ok().filter(|count| (1..=MAX).contains(count)))
}

/// A parser from an array of words and their values.
macro_rules! one_of {
    ($choices:expr) => {
        $crate::read::params::Parser::new(
            $crate::read::params::Kind::OneOf(|| $choices.iter().map(|choice| choice.0).collect()),
            |text| $choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(text)).map(|choice| choice.1),
        )
    };
}
pub(crate) use one_of;

pub const fn flag(name: &'static str, about: &'static str) -> Param {
    Param { name, about, option: None, presence: Presence::Optional, syntax: FLAG.syntax }
}

impl<T> Parser<T> {
    pub const fn new(kind: Kind, parse: fn(&str) -> Option<T>) -> Self {
        Self { syntax: Syntax { kind, default: None, probes_content: false }, parse }
    }

    pub const fn text(must_be: &'static str, parse: fn(&str) -> Option<T>) -> Self {
        Self::new(Kind::Text(must_be), parse)
    }

    /// With a default, written as it would be sent.
    pub const fn or(mut self, default: &'static str) -> Self {
        self.syntax.default = Some(default);
        self
    }
}

impl Kind {
    pub fn refuse(self, name: &str, value: &str) -> Error {
        let allowed = match self {
            Self::Text(must_be) => must_be.to_owned(),
            Self::Flag => "true or false".to_owned(),
            Self::Whole => "a whole number".to_owned(),
            Self::Count(max) => format!("a whole number from 1 to {max}"),
            Self::OneOf(words) => format!("one of {}", words().join(", ")),
        };
        Error::invalid_with(
            format!("`{name}` must be {allowed}, not {}", quoted(value)),
            json!({"parameter": name, "allowed": allowed}),
        )
    }

    /// In JSON Schema.
    pub fn schema(self) -> Json {
        match self {
            Self::Text(_) => json!({"type": "string"}),
            Self::Flag => json!({"type": "boolean"}),
            Self::Whole | Self::Count(_) => json!({"type": "integer"}),
            Self::OneOf(words) => json!({"type": "string", "enum": words()}),
        }
    }
}

impl Param {
    /// Whether it is what was sent under this name.
    pub fn covers(&self, sent: &str) -> bool {
        match self.presence {
            Presence::ByKey => key_of(self.name, sent).is_some(),
            _ => self.name == sent,
        }
    }

    /// As it is written in a URL.
    pub fn pattern(&self) -> String {
        format!("{}{}", self.name, if self.presence == Presence::ByKey { ".<key>" } else { "" })
    }

    pub fn about_with_default(&self) -> String {
        self.syntax.default.map_or(self.about.to_owned(), |default| format!("{} [default: {default}]", self.about))
    }
}

/// The key in `name.<key>`.
pub fn key_of<'s>(name: &str, sent: &'s str) -> Option<&'s str> {
    sent.strip_prefix(name)?.strip_prefix('.').filter(|key| !key.is_empty())
}

//! What a query starts with.

use std::fmt;

use super::tokens::{as_word, in_quotes};
use super::{Measure, Rows};

/// An event with such a name needs quotes.
const KEYWORDS: [&str; 7] = ["*", "any", "runs", "conversations", "sessions", "users", "fields"];
const PREFIXES: [&str; 3] = ["run:", "conversation:", "page:"];

#[derive(Debug, PartialEq)]
pub enum Source {
    /// With this name, or all.
    Events(Option<String>),
    Runs,
    Conversations,
    Sessions,
    Users,
    Fields,
    ActiveUsers,
    Funnel(Funnel),
    Retention(Retention),
    Paths(Paths),
    Formula(Formula),
}

/// Something that a person did.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Anything,
    Event(String),
    /// Of this agent, or of any.
    Run(Option<String>),
    /// Likewise. It stands at its start.
    Conversation(Option<String>),
    /// A view of it.
    Page(String),
}

#[derive(Debug, PartialEq)]
pub struct Funnel {
    pub steps: Vec<Step>,
    /// One of these between two steps ends the attempt.
    pub excluded: Vec<Step>,
    /// From the first step, in nanoseconds.
    pub window: i64,
}

#[derive(Debug, PartialEq)]
pub struct Retention {
    pub start: Step,
    pub returning: Step,
}

#[derive(Debug, PartialEq)]
pub struct Paths {
    pub anchor: Step,
    pub direction: Direction,
    /// From the anchor, in nanoseconds.
    pub window: i64,
    /// The anchor included.
    pub depth: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    From,
    To,
}

#[derive(Debug, PartialEq)]
pub enum Formula {
    Number(f64),
    Term(Measure, Step),
    /// The operator is one of `+`, `-`, `*` and `/`.
    Operation(Box<Formula>, char, Box<Formula>),
}

impl Formula {
    fn steps(&self) -> Vec<&Step> {
        match self {
            Self::Number(_) => Vec::new(),
            Self::Term(_, step) => vec![step],
            Self::Operation(left, _, right) => [left.steps(), right.steps()].concat(),
        }
    }
}

impl Funnel {
    pub const MAX_STEPS: usize = 10;
}

impl Paths {
    /// Between the steps of a path in an answer.
    pub const ARROW: &str = " → ";
}

impl Step {
    /// As it has to be typed in a query, as a step or as a source.
    pub fn typed(&self) -> String {
        let is_keyword = |name: &str| KEYWORDS.iter().any(|word| word.eq_ignore_ascii_case(name));
        match self {
            Self::Anything | Self::Run(None) | Self::Conversation(None) => self.to_string(),
            Self::Event(name) if is_keyword(name) || PREFIXES.iter().any(|prefix| name.starts_with(prefix)) => {
                in_quotes(name)
            }
            Self::Event(name) => as_word(name),
            Self::Run(Some(agent)) => format!("run:{}", as_word(agent)),
            Self::Conversation(Some(agent)) => format!("conversation:{}", as_word(agent)),
            Self::Page(page) => format!("page:{}", as_word(page)),
        }
    }
}

impl Source {
    pub fn rows(&self) -> Rows {
        match self {
            Self::Events(_) | Self::Fields => Rows::Events,
            Self::Runs => Rows::Runs,
            Self::Conversations => Rows::Conversations,
            Self::Sessions => Rows::Sessions,
            Self::Users => Rows::Users,
            Self::ActiveUsers | Self::Funnel(_) | Self::Retention(_) | Self::Paths(_) | Self::Formula(_) => {
                Rows::Activity
            }
        }
    }

    /// Whether its rows can be listed and measured, where an analysis has figures of its own.
    pub fn is_plain(&self) -> bool {
        matches!(self, Self::Events(_) | Self::Runs | Self::Conversations | Self::Sessions | Self::Users)
    }

    pub fn steps(&self) -> Vec<&Step> {
        match self {
            Self::Funnel(funnel) => funnel.steps.iter().chain(&funnel.excluded).collect(),
            Self::Retention(retention) => vec![&retention.start, &retention.returning],
            Self::Paths(paths) => vec![&paths.anchor],
            Self::Formula(formula) => formula.steps(),
            _ => Vec::new(),
        }
    }

    /// Whether any of its rows are conversations. An analysis has those only if one of its steps names them.
    pub fn has_conversations(&self) -> bool {
        *self == Self::Conversations || self.steps().iter().any(|step| matches!(step, Step::Conversation(_)))
    }
}

impl fmt::Display for Step {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anything => formatter.write_str("*"),
            Self::Event(name) => formatter.write_str(name),
            Self::Run(agent) => write!(formatter, "run:{}", agent.as_deref().unwrap_or("*")),
            Self::Conversation(agent) => write!(formatter, "conversation:{}", agent.as_deref().unwrap_or("*")),
            Self::Page(page) => write!(formatter, "page:{page}"),
        }
    }
}

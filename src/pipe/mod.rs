//! The pipe language of `POST /query`, such as `runs | last 30d | sum cost_usd by group.company | top 10`. Pure.
//!
//! Parsing gives a `Pipeline` in which every name and date is resolved. `store::pipe` turns that into SQL with bound
//! values.

mod fields;
mod parse;
mod period;
mod source;
mod tokens;

pub use fields::{Field, FieldKind, Rows, Touch};
pub use parse::{parse, parse_step};
pub use period::{Clock, Period, Range};
pub use source::{Direction, Formula, Funnel, Paths, Retention, Source, Step};
pub use tokens::{as_word, in_quotes, stages};

use crate::model::{Event, Timestamp};

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{problem} at position {position}")]
pub struct PipeError {
    pub problem: String,
    /// In characters, from 1.
    pub position: usize,
}

#[derive(Debug, PartialEq)]
pub struct Pipeline {
    pub source: Source,
    /// Why the query is mistaken, unless the site has an event of the source's name.
    pub doubt: Option<&'static str>,
    pub range: Range,
    /// All must hold. Each holds if all the conditions of any one of its alternatives do.
    pub filters: Vec<Vec<Vec<Condition>>>,
    /// None means the rows themselves, or the analysis's own figures.
    pub measures: Vec<Measure>,
    /// What to group by, or else the columns of the rows.
    pub by: Vec<Field>,
    pub sort: Option<Sort>,
    pub top: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sort {
    /// Among `by` and then the measures.
    pub column: usize,
    pub ascending: bool,
}

#[derive(Debug, PartialEq)]
pub struct Condition {
    pub field: Field,
    pub test: Test,
    pub negated: bool,
}

#[derive(Debug, PartialEq)]
pub enum Test {
    OneOf(Vec<String>),
    /// One of `=`, `<`, `<=`, `>` and `>=`.
    Compare(&'static str, f64),
    Contains(String),
    Exists,
}

#[derive(Debug, PartialEq)]
pub enum Measure {
    Count,
    Unique(Field),
    Sum(Field),
    Average(Field),
    Min(Field),
    Max(Field),
    /// From 1 to 99.
    Percentile(u8, Field),
}

impl Pipeline {
    pub fn new(source: Source) -> Self {
        let (filters, measures, by) = Default::default();
        Self { source, doubt: None, range: Range::default(), filters, measures, by, sort: None, top: None }
    }

    pub fn asks_for_bots(&self) -> bool {
        let tested = self.filters.iter().flatten().flatten().map(|condition| &condition.field);
        tested.chain(&self.by).any(|field| field.kind == FieldKind::Text("is_bot"))
    }

    /// By its name, or by showing each event under its environment.
    pub fn asks_for_sandbox(&self) -> bool {
        let is_environment = |field: &Field| field.kind == FieldKind::Text("environment");
        let names_it = |Condition { field, test, negated }: &Condition| {
            is_environment(field)
                && !negated
                && matches!(test, Test::OneOf(names) if names.iter().any(|name| name == Event::SANDBOX))
        };
        self.filters.iter().flatten().flatten().any(names_it)
            || matches!(self.source, Source::Events(_)) && self.by.iter().any(is_environment)
    }

    /// Of a plain source's answer, or a formula's.
    pub fn columns(&self) -> Vec<String> {
        let value = matches!(self.source, Source::Formula(_)).then(|| "value".to_owned());
        self.by
            .iter()
            .map(|field| field.label.clone())
            .chain(self.measures.iter().map(Measure::label))
            .chain(value)
            .collect()
    }

    /// The first that it groups by.
    pub fn period(&self) -> Option<Period> {
        self.by.iter().find_map(Field::period)
    }
}

impl Measure {
    pub fn field(&self) -> Option<&Field> {
        match self {
            Self::Count => None,
            Self::Unique(field)
            | Self::Sum(field)
            | Self::Average(field)
            | Self::Min(field)
            | Self::Max(field)
            | Self::Percentile(_, field) => Some(field),
        }
    }

    pub fn label(&self) -> String {
        let word = match self {
            Self::Count => "count",
            Self::Unique(_) => "unique",
            Self::Sum(_) => "sum",
            Self::Average(_) => "avg",
            Self::Min(_) => "min",
            Self::Max(_) => "max",
            Self::Percentile(50, _) => "median",
            Self::Percentile(level, _) => &format!("p{level}"),
        };
        self.field().map_or(word.to_owned(), |field| format!("{word}_{}", field.label))
    }
}

/// `90m`, `24h`, `7d` or `4w`, in nanoseconds.
pub fn duration(text: &str) -> Option<i64> {
    let units = [('m', 60), ('h', 3600), ('d', 86_400), ('w', 7 * 86_400)];
    let (count, seconds) = units.into_iter().find_map(|(unit, seconds)| Some((text.strip_suffix(unit)?, seconds)))?;
    count.parse::<i64>().ok().filter(|count| *count > 0)?.checked_mul(seconds * Timestamp::SECOND)
}

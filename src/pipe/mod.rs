//! The pipe language of `POST /query`, such as `runs | last 30d | sum cost_usd by group.company | top 10`. Pure.
//!
//! Parsing gives a `Pipeline` in which every name is resolved. `store::pipe` turns that into SQL with bound values.

mod parse;
mod tokens;

pub use parse::parse;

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
    /// In nanoseconds.
    pub last: Option<i64>,
    /// All must hold. Each holds if all the conditions of any one of its alternatives do.
    pub filters: Vec<Vec<Vec<Condition>>>,
    /// None means the rows themselves.
    pub measures: Vec<Measure>,
    pub by: Vec<Field>,
    pub top: Option<u32>,
}

#[derive(Debug, PartialEq)]
pub enum Source {
    /// With this name, or all.
    Events(Option<String>),
    Runs,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// As typed, for the column's heading.
    pub label: String,
    pub kind: FieldKind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FieldKind {
    /// A text column, by its name in our own table of fields.
    Text(&'static str),
    Number(&'static str),
    /// A run's models or tools.
    List(&'static str),
    User,
    Time,
    Period(Period),
    /// Of an event, or in a run's metadata.
    Property(String),
    UserProperty(String),
    Group(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Hour,
    Day,
    Week,
    Month,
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
}

impl Measure {
    pub fn label(&self) -> String {
        match self {
            Self::Count => "count".to_owned(),
            Self::Unique(field) => format!("unique_{}", field.label),
            Self::Sum(field) => format!("sum_{}", field.label),
            Self::Average(field) => format!("avg_{}", field.label),
        }
    }
}

/// `90m`, `24h`, `7d` or `4w`, in nanoseconds.
pub fn duration(text: &str) -> Option<i64> {
    let units = [('m', 60), ('h', 3600), ('d', 86_400), ('w', 7 * 86_400)];
    let (count, seconds) = units.into_iter().find_map(|(unit, seconds)| Some((text.strip_suffix(unit)?, seconds)))?;
    count.parse::<i64>().ok().filter(|count| *count > 0)?.checked_mul(seconds * crate::model::Timestamp::SECOND)
}

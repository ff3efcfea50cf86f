//! A parsed query.

use super::fields::{Field, FieldKind};
use super::measure::Measure;
use super::period::{Period, Range};
use super::source::Source;
use crate::model::Event;

#[derive(Debug, PartialEq)]
pub struct Pipeline {
    pub source: Source,
    /// Why the query is mistaken, unless the site has an event of the source's name.
    pub likely_mistake: Option<&'static str>,
    pub range: Range,
    /// All must hold. Each holds if all the conditions of any one of its alternatives do.
    pub filters: Vec<Vec<Vec<Condition>>>,
    /// None means the rows themselves, or the analysis's own figures.
    pub measures: Vec<Measure>,
    /// What to group by, or else the columns of the rows.
    pub by: Vec<Field>,
    pub sort: Option<Sort>,
    pub top: Option<u32>,
    /// Whether the groups' means are tested against each other.
    pub compares: bool,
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

impl Pipeline {
    pub fn new(source: Source) -> Self {
        let (likely_mistake, range, filters, measures, by, sort, top, compares) = Default::default();
        Self { source, likely_mistake, range, filters, measures, by, sort, top, compares }
    }

    /// The field whose mean is compared, and the one that gives the groups.
    pub fn compared(&self) -> Option<(&Field, &Field)> {
        let ([Measure::Average(measured)], [by]) = (&self.measures[..], &self.by[..]) else { return None };
        (self.compares && self.sort.is_none()).then_some((measured, by))
    }

    /// The tests on such fields that every row passes.
    pub fn tests_of(&self, is_wanted: fn(&FieldKind) -> bool) -> impl Iterator<Item = (&Field, &Test)> {
        let certain = self.filters.iter().filter(|alternatives| alternatives.len() == 1).flatten().flatten();
        certain.filter(move |one| !one.negated && is_wanted(&one.field.kind)).map(|one| (&one.field, &one.test))
    }

    /// Where users are measured by their groups, or for one group: the key under which what each did is shared out.
    pub fn splits_users_by(&self) -> Option<&String> {
        let tests = self.tests_of(|kind| matches!(kind, FieldKind::Group(_)));
        let chosen = tests.filter(|(_, test)| matches!(test, Test::OneOf(ids) if ids.len() == 1));
        let mut fields = self.by.iter().chain(chosen.map(|(field, _)| field));
        let key = fields.find_map(|field| if let FieldKind::Group(key) = &field.kind { Some(key) } else { None });
        key.filter(|_| self.source == Source::Users && !self.measures.is_empty())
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

//! What a query computes over its rows.

use super::fields::Field;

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

//! The pipe language of `POST /query`, such as `runs | last 30d | sum cost_usd by group.company | top 10`. Pure.
//!
//! Parsing gives a `Pipeline` in which every name and date is resolved. `store::pipe` turns that into SQL with bound
//! values.

mod fields;
mod measure;
mod parse;
mod period;
mod pipeline;
mod source;
mod tokens;

pub use fields::{Attribution, ErrorPart, Field, FieldKind, Rows};
pub use measure::Measure;
pub use parse::{parse, parse_step};
pub use period::{Clock, Period, Range};
pub use pipeline::{Condition, Pipeline, Sort, Test};
pub use source::{Direction, Formula, Funnel, Paths, Retention, Source, Step};
pub use tokens::{PipeError, as_word, duration, in_quotes, stages};

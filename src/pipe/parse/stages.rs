//! What follows the source.

use super::{Parser, Result};
use crate::model::Timestamp;
use crate::model::text::quoted;
use crate::pipe::tokens::Token;
use crate::pipe::{
    Clock, Field, FieldKind, Funnel, Measure, Paths, Period, PipeError, Pipeline, Range, Sort, Source, duration,
};

const MAX_DEPTH: u32 = 20;

/// A measure without its field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Function {
    Count,
    Unique,
    Sum,
    Average,
    Min,
    Max,
    Percentile(u8),
}

/// What can be settled only once all stages are read.
#[derive(Default)]
struct Unsettled {
    listed: Vec<Field>,
    sort: Option<SortStage>,
    /// Of the last `by`.
    by_position: usize,
}

struct SortStage {
    name: String,
    ascending: bool,
    position: usize,
}

impl Function {
    /// The measure, if it needs no field.
    pub(super) fn alone(self) -> Option<Measure> {
        match self {
            Self::Count => Some(Measure::Count),
            Self::Unique => Some(Measure::Unique(Field { label: "distinct_id".into(), kind: FieldKind::User })),
            _ => None,
        }
    }
}

/// For an error's message.
fn stages_of(source: &Source) -> &'static str {
    match source {
        Source::Fields => "a range such as last 7d, or top",
        Source::ActiveUsers | Source::Retention(_) => "a range such as last 7d, where or by",
        Source::Funnel(_) => "a range such as last 7d, where, window, by or top",
        Source::Paths(_) => "a range such as last 7d, where, window, depth, by or top",
        Source::Formula(_) => "a range such as last 7d, where, by, sort or top",
        _ => {
            "last, from, to, today, yesterday, this, where, count, unique, sum, avg, min, max, median, p95, list, by, \
              sort or top"
        }
    }
}

impl Parser {
    pub(super) fn stages(&mut self, mut pipeline: Pipeline, clock: &Clock) -> Result<Pipeline> {
        self.rows = pipeline.source.rows();
        let mut unsettled = Unsettled::default();
        while self.accept("|") {
            match self.range(clock)? {
                Some(range) => pipeline.range.narrow(range),
                None => self.stage(&mut pipeline, &mut unsettled)?,
            }
        }
        if *self.peek() != Token::End {
            return Err(self.expected("`|` or the end"));
        }
        settle(pipeline, unsettled)
    }

    fn length(&mut self) -> Result<i64> {
        self.amount("a length of time such as 90m, 24h, 7d or 4w", duration)
    }

    fn range(&mut self, Clock { now, zone }: &Clock) -> Result<Option<Range>> {
        let time = |parser: &mut Self| {
            let read = |_: &Self, text: &str| Timestamp::parse_with(text, |clock| zone.at_clock(clock));
            parser.take("a date such as 2026-01-31, or a time such as 2026-01-31T12:00", read)
        };
        Ok(Some(if self.accept("last") {
            Range { from: Some(now.plus(-self.length()?)), to: None }
        } else if self.accept("from") {
            let from = Some(time(self)?);
            let to = if self.accept("to") { Some(time(self)?) } else { None };
            if to.is_some_and(|to| Some(to) <= from) {
                self.at -= 1;
                return Err(self.expected("an end after the start, since the end is left out"));
            }
            Range { from, to }
        } else if self.accept("to") {
            Range { from: None, to: Some(time(self)?) }
        } else if self.accept("today") {
            Period::Day.around(*now, zone)
        } else if self.accept("yesterday") {
            Period::Day.around(Period::Day.start(Period::Day.number(*now, zone) - 1, zone), zone)
        } else if self.accept("this") {
            let period = Period::ALL.into_iter().find(|period| self.accept(period.word()));
            period.ok_or_else(|| self.expected("hour, day, week, month, quarter or year"))?.around(*now, zone)
        } else {
            return Ok(None);
        }))
    }

    fn stage(&mut self, pipeline: &mut Pipeline, unsettled: &mut Unsettled) -> Result<()> {
        let Pipeline { source, filters, measures, by, top, compares, .. } = pipeline;
        let (is_plain, takes_fields) = (source.is_plain(), *source != Source::Fields);
        let has_top = !matches!(source, Source::ActiveUsers | Source::Retention(_));
        let has_sort = is_plain || matches!(source, Source::Formula(_));
        let allowed = stages_of(source);
        match source {
            Source::Funnel(Funnel { window, .. }) | Source::Paths(Paths { window, .. }) if self.accept("window") => {
                *window = self.length()?;
            }
            Source::Runs | Source::Conversations if self.accept("compare") => *compares = true,
            Source::Paths(Paths { depth, .. }) if self.accept("depth") => {
                let read = |_: &Self, text: &str| text.parse().ok().filter(|depth| (2..=MAX_DEPTH).contains(depth));
                *depth = self.take(&format!("a number of steps from 2 to {MAX_DEPTH}"), read)?;
            }
            _ if takes_fields && self.accept("where") => {
                filters.push(self.separated("or", |parser| parser.separated("and", Self::condition))?);
            }
            _ if has_top && (self.accept("top") || self.accept("limit")) => {
                *top = Some(self.take("a number of rows", |_, text| text.parse().ok().filter(|top| *top > 0))?);
            }
            _ if has_sort && self.accept("sort") => unsettled.sort = Some(self.sort()?),
            _ if is_plain && self.accept("list") => {
                if !self.is_at_stage_end() {
                    unsettled.listed.extend(self.separated(",", Self::field)?);
                }
            }
            _ => {
                let start = self.at;
                while let Some(function) = if is_plain { self.function() } else { None } {
                    measures.push(self.measure(function)?);
                    if !self.accept(",") {
                        break;
                    }
                }
                unsettled.by_position = self.position();
                if self.at > start && self.tokens[self.at - 1].0 == Token::Symbol(",") {
                    return Err(self.expected("a measure"));
                } else if takes_fields && self.accept("by") {
                    by.extend(self.separated(",", Self::field)?);
                } else if self.at == start {
                    return Err(self.expected(&format!("a stage: {allowed}")));
                }
            }
        }
        Ok(())
    }

    fn sort(&mut self) -> Result<SortStage> {
        self.accept("by");
        let (position, name) = (self.position(), self.take("a column", |_, name| Some(name.to_owned()))?);
        Ok(SortStage { name, position, ascending: !self.accept("desc") && self.accept("asc") })
    }

    /// Moves past the next word if it names one.
    pub(super) fn function(&mut self) -> Option<Function> {
        let Token::Word(word) = self.peek() else { return None };
        let function = match &*word.to_ascii_lowercase() {
            "count" => Function::Count,
            "unique" => Function::Unique,
            "sum" => Function::Sum,
            "avg" => Function::Average,
            "min" => Function::Min,
            "max" => Function::Max,
            "median" => Function::Percentile(50),
            other => {
                Function::Percentile(other.strip_prefix('p')?.parse().ok().filter(|level| (1..100).contains(level))?)
            }
        };
        self.at += 1;
        Some(function)
    }

    fn measure(&mut self, function: Function) -> Result<Measure> {
        let names_none =
            matches!(self.peek(), Token::End | Token::Symbol(_)) || *self.peek() == Token::Word("by".into());
        match function.alone() {
            Some(measure) if names_none || function == Function::Count => Ok(measure),
            _ => self.measure_of(function),
        }
    }

    pub(super) fn measure_of(&mut self, function: Function) -> Result<Measure> {
        match function {
            Function::Count => Err(self.expected("no field to count")),
            Function::Unique => self.field().map(Measure::Unique),
            Function::Sum => self.numeric_field().map(Measure::Sum),
            Function::Average => self.numeric_field().map(Measure::Average),
            Function::Min => self.numeric_field().map(Measure::Min),
            Function::Max => self.numeric_field().map(Measure::Max),
            Function::Percentile(level) => self.numeric_field().map(|field| Measure::Percentile(level, field)),
        }
    }
}

fn settle(mut pipeline: Pipeline, Unsettled { listed, sort, by_position }: Unsettled) -> Result<Pipeline> {
    let Pipeline { source, by, measures, .. } = &mut pipeline;
    let periods = Vec::from_iter(by.iter().filter_map(Field::period));
    let is_list = source.is_plain() && measures.is_empty() && by.is_empty();
    let problem = match source {
        _ if !listed.is_empty() && !is_list => Some("a query either lists rows or measures them"),
        Source::ActiveUsers
            if !matches!((&periods[..], by.len()), ([], 0) | ([Period::Day | Period::Week | Period::Month], 1)) =>
        {
            Some("active users go by day, week or month alone; for more, use `* | unique by …`")
        }
        Source::Retention(_) if periods.len() > 1 => Some("retention goes by one kind of period"),
        Source::Paths(_) if by.len() > 1 => Some("one field names the steps of a path"),
        _ => None,
    };
    if let Some(problem) = problem {
        return Err(PipeError { problem: problem.to_owned(), position: by_position });
    }
    if is_list {
        *by = if listed.is_empty() { source.rows().usual_columns() } else { listed };
    } else if source.is_plain() && measures.is_empty() {
        measures.push(Measure::Count);
    }
    pipeline.sort = sort.map(|sort| column_to_sort(&mut pipeline, is_list, sort)).transpose()?;
    if pipeline.compares && pipeline.compared().is_none() {
        let problem = "`compare` takes one mean by one field and no sort, as in `avg score.NAME by release | compare`";
        return Err(PipeError { problem: problem.to_owned(), position: by_position });
    }
    Ok(pipeline)
}

/// A list gains the column if it lacks it. A measure may be named by its field.
fn column_to_sort(
    pipeline: &mut Pipeline,
    is_list: bool,
    SortStage { name, ascending, position }: SortStage,
) -> Result<Sort> {
    if is_list && pipeline.by.iter().all(|field| field.label != name) {
        pipeline.by.extend(pipeline.source.rows().resolve(&name));
    }
    let columns = pipeline.columns();
    let of_field =
        pipeline.measures.iter().position(|measure| measure.field().is_some_and(|field| field.label == name));
    match columns.iter().position(|column| *column == name).or(of_field.map(|index| pipeline.by.len() + index)) {
        Some(column) => Ok(Sort { column, ascending }),
        None => {
            let problem = format!("expected a column ({}), but found {}", columns.join(", "), quoted(&name));
            Err(PipeError { problem, position })
        }
    }
}

//! Runs added up by a key and a stretch of time. They come from `runs`, from `run_totals`, and from the calls that
//! have no run, which are billed like any other.

use std::fmt::Display;

use super::attributes::{MAX_VALUES_OF_RUN, attribute_values, records_of_runs_in};
use super::columns::{RUN_STATUS, as_key};
use super::labels::Label;
use super::profiles::{PERSON, People};
use super::runless::{IS_APPROXIMATE, IS_BILLED, IS_CALL, IS_UNPRICED};
use super::scope::Query;
use super::summed::Summed;
use super::sums::{COUNTS, JOIN_MODELS, MODEL_SHARES, SAMPLE_SIZE, sample_of_durations};
use crate::model::{Timestamp, id_hash};
use crate::store::client::codec::Column;
use crate::store::{Filter, Result, SiteStore};

/// In a cell's `counts`, which are the `COUNTS` and then the `MODEL_SHARES` but for the cost.
pub(super) const RUNS: &str = "counts[1]";
pub(super) const UNPRICED_CALLS: &str = "counts[7]";
pub(super) const APPROXIMATE_CALLS: &str = "counts[8]";
const NO_DURATIONS: &str = "CAST([] AS Array(UInt128))";
/// One row for each of a run's tools. Their names are sorted, so each one's calls are one stretch.
const JOIN_TOOLS: &str = "
    ARRAY JOIN
        arrayCompact(r.tool_names) AS tool,
        arrayMap(
            calls -> length(calls),
            arraySplit((name, nth) -> nth = 1, r.tool_names, arrayEnumerateUniq(r.tool_names))
        ) AS own_tool_calls";

#[derive(Clone, Debug, PartialEq)]
pub enum Grouping {
    Agent,
    /// Tokens, calls and cost are the model's own share of each run.
    Model,
    /// `tool_calls` are the tool's own; the rest is of the whole runs that called it.
    Tool,
    User,
    Status,
    Label(Label),
    Metadata(String),
    /// A run counts under each value that its spans have.
    Attribute(String),
    /// The groups under this key that the user belonged to when the run started.
    Group(String),
}

impl Grouping {
    /// Whether a run may be in several groups or in none, so that they do not add up to the whole.
    pub(super) fn may_overlap(&self) -> bool {
        match self {
            Self::Agent | Self::User | Self::Status | Self::Metadata(_) => false,
            Self::Label(label) => *label == Label::Tag,
            Self::Model | Self::Tool | Self::Attribute(_) | Self::Group(_) => true,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Split<'s> {
    pub filter: &'s Filter,
    pub by: Option<&'s Grouping>,
    /// A stretch lasts from one to the next. With none, all time is one.
    pub starts: &'s [Timestamp],
    /// If not, the samples are empty.
    pub has_durations: bool,
}

impl SiteStore {
    /// `statement` gets a subquery with a row for each `key` and `start`, which has their `counts`, `cost`, and a
    /// sample of `durations`.
    pub(super) async fn read_cells<T: for<'a> Column<'a>>(
        &self,
        split: Split<'_>,
        statement: &(dyn Fn(&str) -> String + Sync),
    ) -> Result<Vec<T>> {
        let summed = async {
            match split.by {
                None | Some(Grouping::Agent | Grouping::Model | Grouping::Label(_)) => {
                    self.summed(split.filter, split.starts).await
                }
                Some(_) => Ok(Summed::default()),
            }
        };
        let (summed, contents) = tokio::try_join!(summed, self.contents())?;
        self.read_with(summed, &|summed, query| statement(&split.cells(summed, contents.has_runless, query))).await
    }
}

impl Split<'_> {
    fn cells(self, summed: &Summed, has_runless: bool, query: &mut Query<'_>) -> String {
        let mut each = vec![self.of_runs(summed, query)];
        each.extend(self.of_sums(summed, query));
        each.extend((has_runless && self.by != Some(&Grouping::Tool)).then(|| self.of_runless_calls(query)));
        match &each[..] {
            [only] => format!("({only})"),
            several => format!(
                "(SELECT key, start, sumForEach(c.counts) AS counts, sum(c.cost) AS cost,
                      groupArraySortedArray({SAMPLE_SIZE})(c.durations) AS durations
                  FROM ({}) AS c
                  GROUP BY key, start)",
                several.join(" UNION ALL ")
            ),
        }
    }

    fn of_runs(self, summed: &Summed, query: &mut Query<'_>) -> String {
        let (runs, mut grouped) = (self.filter.runs(query).and_all(summed.spares()), self.grouped(false, query));
        let counts = COUNTS.map(|(name, value)| match self.by {
            Some(Grouping::Tool) if name == "tool_calls" => "own_tool_calls",
            _ => value,
        });
        let figures = [&counts.map(String::from)[..], &self.billed(&mut grouped, query)].concat();
        // Each subquery takes ClickHouse some milliseconds to plan.
        let rows = if grouped.joins.is_empty() { runs.to_string() } else { grouped.after(&runs.subquery("*")) };
        self.select(&grouped.key, &figures, &sample_of_durations(), &rows, query)
    }

    fn of_sums(self, summed: &Summed, query: &mut Query<'_>) -> Option<String> {
        let counts = COUNTS.map(|(name, _)| name);
        let billed = MODEL_SHARES.map(|(whole, shares)| if self.is_by_shares() { shares } else { whole });
        let groups = summed.groups(self.filter, &[&counts[..], &billed, &["durations"]].concat(), query)?;
        let mut grouped = self.grouped(false, query);
        let figures = [&counts.map(String::from)[..], &self.billed(&mut grouped, query)].concat();
        let durations = format!("groupArraySortedArray({SAMPLE_SIZE})(r.durations)");
        Some(self.select(&grouped.key, &figures, &durations, &grouped.after(&groups), query))
    }

    fn of_runless_calls(self, query: &mut Query<'_>) -> String {
        let (calls, grouped) = (self.filter.spans(Some(""), query).and(IS_BILLED), self.grouped(true, query));
        let mut billed = MODEL_SHARES.map(|(whole, _)| whole);
        billed[..3].copy_from_slice(&[IS_CALL, IS_UNPRICED, IS_APPROXIMATE]);
        let (figures, rows) = ([&COUNTS.map(|_| "0")[..], &billed].concat(), grouped.after(&calls.subquery("*")));
        self.select(&grouped.key, &figures, NO_DURATIONS, &rows, query)
    }

    /// Whether a run gives only a model's share of its calls, tokens and cost.
    fn is_by_shares(self) -> bool {
        self.by == Some(&Grouping::Model) || self.filter.model.is_some()
    }

    /// The columns for those figures, for which it adds the join.
    fn billed(self, grouped: &mut Grouped, query: &mut Query<'_>) -> [String; 8] {
        if !self.is_by_shares() {
            return MODEL_SHARES.map(|(whole, _)| whole.to_owned());
        }
        grouped.joins += JOIN_MODELS;
        grouped.conditions.extend(self.filter.model.as_ref().map(|model| query.equals("model", model)));
        MODEL_SHARES.map(|(_, shares)| format!("own_{shares}"))
    }

    /// `figures` are the counts, and last the cost.
    fn select(self, key: &str, figures: &[impl Display], durations: &str, rows: &str, query: &mut Query<'_>) -> String {
        let mut sums = Vec::from_iter(figures.iter().map(|figure| format!("sum({figure})")));
        let (cost, durations) =
            (sums.pop().unwrap_or_default(), if self.has_durations { durations } else { NO_DURATIONS });
        let start = match self.starts {
            [] => "0".to_owned(),
            starts => {
                let starts = query.hashes(starts.iter().map(|start| start.0.unsigned_abs()));
                format!("roundDown(toUInt64(toUnixTimestamp64Nano(started_at)), {starts})")
            }
        };
        format!(
            "SELECT CAST(own_key AS String) AS key, toInt64({start}) AS start, [{}] AS counts,
                 ifNull({cost}, 0) AS cost, {durations} AS durations
             FROM {rows}
             GROUP BY {key} AS own_key, start",
            sums.join(", ")
        )
    }

    fn grouped(self, is_span: bool, query: &mut Query<'_>) -> Grouped {
        let mut conditions = vec!["true".to_owned()];
        let own = |column: &str| (column.to_owned(), String::new());
        let (key, joins) = match self.by {
            None => own("''"),
            Some(Grouping::Agent) => own("agent_name"),
            Some(Grouping::Status) => own(if is_span { "toString(status)" } else { RUN_STATUS }),
            Some(Grouping::Label(tag @ Label::Tag)) => {
                let tags = if is_span { tag.values_of_span() } else { tag.values_of_run() };
                ("tag".to_owned(), format!("LEFT ARRAY JOIN {tags} AS tag"))
            }
            Some(Grouping::Label(label)) => own(label.name()),
            Some(Grouping::Attribute(key)) => {
                let holder = if is_span { "xxh3(r.span_id)" } else { "r.run_hash" };
                ("attribute".to_owned(), join_attribute(key, holder, self.filter, query))
            }
            Some(Grouping::Metadata(key)) => own(&as_key(&query.json_text("metadata", key))),
            Some(Grouping::Model) => own(if is_span { "if(model != '', model, response_model)" } else { "model" }),
            Some(Grouping::Tool) => ("tool".to_owned(), JOIN_TOOLS.to_owned()),
            Some(Grouping::User) => (PERSON.to_owned(), People::default().join(query)),
            Some(Grouping::Group(key)) => {
                let mut people = People::default();
                let group = people.each_group_at("r.started_at", key, query);
                conditions.push(group.condition);
                (group.id, people.join(query))
            }
        };
        Grouped { key, joins, conditions }
    }
}

struct Grouped {
    key: String,
    /// What follows the rows `r`.
    joins: String,
    conditions: Vec<String>,
}

impl Grouped {
    fn after(&self, rows: &str) -> String {
        format!("{rows} AS r {} WHERE {}", self.joins, self.conditions.join(" AND "))
    }
}

/// One row for each value, as `attribute`.
fn join_attribute(key: &str, holder: &str, filter: &Filter, query: &mut Query<'_>) -> String {
    let (values, runless) = (attribute_values(key, query), query.raw_records_of([id_hash("")]));
    format!(
        "LEFT JOIN (
             SELECT holder, groupUniqArrayArray({MAX_VALUES_OF_RUN})(found) AS all_found
             FROM (
                 SELECT run_hash AS holder, {values} AS found FROM {}
                 UNION ALL
                 SELECT xxh3(span_id), {values} FROM {runless}
             )
             WHERE notEmpty(found)
             GROUP BY holder
         ) AS of_spans ON of_spans.holder = {holder}
         LEFT ARRAY JOIN all_found AS attribute",
        records_of_runs_in(filter.range(), query),
    )
}

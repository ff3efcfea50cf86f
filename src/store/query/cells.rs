//! Runs added up by a key and a stretch of time. They come from `runs`, from `run_totals`, and from the calls that have no
//! run, which are billed like any other.

use super::attributes::{MAX_VALUES_OF_RUN, attribute_values, records_of_runs_in};
use super::columns::{RUN_STATUS, as_key};
use super::labels::Label;
use super::profiles::{PERSON, People};
use super::runless::{IS_APPROXIMATE, IS_BILLED, IS_CALL, IS_UNPRICED};
use super::scope::Query;
use super::summed::Summed;
use super::sums::{COUNTS, HASHED_DURATION, JOIN_MODELS, LABELS, MODEL_SHARES, SAMPLE_SIZE};
use crate::model::{Timestamp, id_hash};
use crate::store::client::codec::Column;
use crate::store::{Filter, Result, SiteStore};

/// In a cell's `counts`, which are the `COUNTS` and then the `MODEL_SHARES` but for the cost.
pub(super) const RUNS: &str = "counts[1]";
pub(super) const UNPRICED_CALLS: &str = "counts[7]";
pub(super) const APPROXIMATE_CALLS: &str = "counts[8]";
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

#[derive(Clone, Copy)]
pub(super) struct Split<'s> {
    pub filter: &'s Filter,
    pub by: Option<&'s Grouping>,
    /// A stretch lasts from one to the next. With none, all time is one.
    pub starts: &'s [Timestamp],
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Runs,
    Sums,
    Runless,
}

impl SiteStore {
    /// `statement` gets a subquery with a row for each `key` and `start`, which has their `counts`, `cost`, and a sample
    /// of `durations`.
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
        let has_runless = has_runless && self.by != Some(&Grouping::Tool);
        let sources = [
            (Source::Runs, Some(self.runs(summed, query))),
            (Source::Sums, summed.groups(self.filter, &self.columns_of_sums(), query)),
            (Source::Runless, has_runless.then(|| self.runless_calls(query))),
        ];
        let each = sources.into_iter().filter_map(|(source, rows)| Some(self.cells_of(source, &rows?, query)));
        match &Vec::from_iter(each)[..] {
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

    /// Whether a run gives only a model's share of its calls, tokens and cost.
    fn is_by_shares(self) -> bool {
        self.by == Some(&Grouping::Model) || self.filter.model.is_some()
    }

    fn billed_columns(self) -> Vec<&'static str> {
        match self.is_by_shares() {
            true => [&["models"][..], &MODEL_SHARES.map(|(_, shares)| shares)].concat(),
            false => MODEL_SHARES.map(|(whole, _)| whole).into(),
        }
    }

    fn columns_of_sums(self) -> Vec<&'static str> {
        let mut columns = [&LABELS[..], &COUNTS.map(|(name, _)| name), &["durations"], &self.billed_columns()].concat();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// What the key is made from, as it is called for a run and for a span.
    fn key_columns(self) -> [String; 2] {
        let both = |column: &str| [column.to_owned(), column.to_owned()];
        match self.by {
            None => both("0"),
            Some(Grouping::Agent) => both("agent_name"),
            Some(Grouping::Model) => ["0".into(), "if(model != '', model, response_model) AS own_model".into()],
            Some(Grouping::Tool) => both("tool_names"),
            Some(Grouping::User | Grouping::Group(_)) => both("distinct_id"),
            Some(Grouping::Status) => [RUN_STATUS, "toString(status)"].map(|status| format!("{status} AS state")),
            Some(Grouping::Label(Label::Tag)) => {
                [Label::Tag.values_of_run(), Label::Tag.values_of_span()].map(|tags| format!("{tags} AS all_tags"))
            }
            Some(Grouping::Label(label)) => both(label.name()),
            Some(Grouping::Metadata(_)) => both("metadata"),
            Some(Grouping::Attribute(_)) => ["run_hash AS id".into(), "xxh3(span_id) AS id".into()],
        }
    }

    fn runs(self, summed: &Summed, query: &mut Query<'_>) -> String {
        let ([key, _], billed) = (self.key_columns(), self.billed_columns().join(", "));
        let counts = COUNTS.map(|(name, value)| format!("{value} AS {name}")).join(", ");
        let durations = format!("status != 'running' AS is_finished, {HASHED_DURATION} AS duration");
        let runs = self.filter.runs(query).and_all(summed.spares());
        runs.subquery(&format!("{key}, started_at, {counts}, {billed}, {durations}"))
    }

    fn runless_calls(self, query: &mut Query<'_>) -> String {
        let ([_, key], counts) = (self.key_columns(), COUNTS.map(|(name, _)| format!("0 AS {name}")).join(", "));
        self.filter.spans(Some(""), query).and(IS_BILLED).subquery(&format!(
            "{key}, started_at, {counts}, {IS_CALL} AS llm_calls, {IS_UNPRICED} AS unpriced_calls,
             {IS_APPROXIMATE} AS approximate_calls, input_tokens, output_tokens, cached_input_tokens, reasoning_tokens,
             cost_usd"
        ))
    }

    fn cells_of(self, source: Source, rows: &str, query: &mut Query<'_>) -> String {
        let Grouped { key, mut joins, mut conditions } = self.grouped(source, query);
        let is_by_shares = self.is_by_shares() && source != Source::Runless;
        if is_by_shares {
            joins += JOIN_MODELS;
            conditions.extend(self.filter.model.as_ref().map(|model| query.equals("model", model)));
        }
        let [billed @ .., cost] = MODEL_SHARES
            .map(|(whole, shares)| if is_by_shares { format!("own_{shares}") } else { format!("r.{whole}") });
        let counts = COUNTS.map(|(name, _)| match self.by {
            Some(Grouping::Tool) if name == "tool_calls" => "own_tool_calls".to_owned(),
            _ => format!("r.{name}"),
        });
        let counts = Vec::from_iter(counts.iter().chain(&billed).map(|count| format!("sum({count})"))).join(", ");
        let start = match self.starts {
            [] => "0".to_owned(),
            starts => {
                let starts = query.hashes(starts.iter().map(|start| start.0.unsigned_abs()));
                format!("roundDown(toUInt64(toUnixTimestamp64Nano(r.started_at)), {starts})")
            }
        };
        let durations = match source {
            Source::Runs => format!("groupArraySortedIf({SAMPLE_SIZE})(r.duration, r.is_finished)"),
            Source::Sums => format!("groupArraySortedArray({SAMPLE_SIZE})(r.durations)"),
            Source::Runless => "CAST([] AS Array(UInt128))".to_owned(),
        };
        format!(
            "SELECT CAST({key} AS String) AS key, toInt64({start}) AS start, [{counts}] AS counts,
                 sum(ifNull({cost}, 0)) AS cost, {durations} AS durations
             FROM {rows} AS r {joins}
             WHERE {}
             GROUP BY key, start",
            conditions.join(" AND ")
        )
    }

    fn grouped(self, source: Source, query: &mut Query<'_>) -> Grouped {
        let mut conditions = vec!["true".to_owned()];
        let own = |column: &str| (column.to_owned(), String::new());
        let (key, joins) = match self.by {
            None => own("''"),
            Some(Grouping::Agent) => own("r.agent_name"),
            Some(Grouping::Status) => own("r.state"),
            Some(Grouping::Label(Label::Tag)) => {
                let tags = if source == Source::Sums { "tags" } else { "all_tags" };
                ("tag".to_owned(), format!("LEFT ARRAY JOIN r.{tags} AS tag"))
            }
            Some(Grouping::Label(label)) => own(&format!("r.{}", label.name())),
            Some(Grouping::Attribute(key)) => ("attribute".to_owned(), join_attribute(key, self.filter, query)),
            Some(Grouping::Metadata(key)) => own(&as_key(&query.json_text("r.metadata", key))),
            Some(Grouping::Model) => own(if source == Source::Runless { "r.own_model" } else { "model" }),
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

/// One row for each value, as `attribute`.
fn join_attribute(key: &str, filter: &Filter, query: &mut Query<'_>) -> String {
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
         ) AS of_spans ON of_spans.holder = r.id
         LEFT ARRAY JOIN all_found AS attribute",
        records_of_runs_in(filter.range(), query),
    )
}

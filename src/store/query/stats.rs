//! Totals over runs and over the calls that have none: whole, by group, or over time.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::attributes::{MAX_VALUES_OF_RUN, attribute_values, records_of_runs_in};
use super::columns::{DURATION_MS, RUN_STATUS, as_key};
use super::labels::Label;
use super::profiles::{PERSON, People};
use super::runless::{IS_APPROXIMATE, IS_BILLED, IS_CALL, IS_UNPRICED};
use super::scope::Query;
use crate::model::{Timestamp, id_hash};
use crate::store::client::codec::{Column, columns, tuple};
use crate::store::{Filter, Result, SiteStore};

/// One row for each of a run's models, with its share as `own_…`. Looking into a list instead would copy the whole list
/// for each of its items.
pub(super) const JOIN_MODELS: &str = "
    ARRAY JOIN
        r.models AS model,
        r.model_calls AS own_model_calls,
        r.model_unpriced_calls AS own_model_unpriced_calls,
        r.model_approximate_calls AS own_model_approximate_calls,
        r.model_input_tokens AS own_model_input_tokens,
        r.model_output_tokens AS own_model_output_tokens,
        r.model_cached_tokens AS own_model_cached_tokens,
        r.model_reasoning_tokens AS own_model_reasoning_tokens,
        r.model_cost_usd AS own_model_cost_usd";
/// Each figure of a run of which its models have shares, and the list of those.
pub(super) const MODEL_SHARES: [(&str, &str); 8] = [
    ("llm_calls", "model_calls"),
    ("unpriced_calls", "model_unpriced_calls"),
    ("approximate_calls", "model_approximate_calls"),
    ("input_tokens", "model_input_tokens"),
    ("output_tokens", "model_output_tokens"),
    ("cached_input_tokens", "model_cached_tokens"),
    ("reasoning_tokens", "model_reasoning_tokens"),
    ("cost_usd", "model_cost_usd"),
];
/// Likewise for its tools. Their names are sorted, so each one's calls are one stretch.
const JOIN_TOOLS: &str = "
    ARRAY JOIN
        arrayCompact(r.tool_names) AS tool,
        arrayMap(
            calls -> length(calls),
            arraySplit((name, nth) -> nth = 1, r.tool_names, arrayEnumerateUniq(r.tool_names))
        ) AS own_tool_calls";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Totals {
    pub runs: u64,
    pub spans: u64,
    pub failed_runs: u64,
    /// Runs that failed or have a span that did.
    pub runs_with_errors: u64,
    pub llm_calls: u64,
    pub tool_calls: u64,
    pub unpriced_calls: u64,
    /// Those whose cost may differ from the bill, as their usage is incomplete.
    pub approximate_calls: u64,
    pub input_tokens: u64,
    pub output_tokens: u64,
    pub cached_input_tokens: u64,
    pub reasoning_tokens: u64,
    /// Null where there are calls and none has a price.
    pub cost_usd: Option<f64>,
    /// Of finished runs' durations.
    pub p50_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    pub p99_ms: Option<f64>,
}

columns!(TOTALS: Totals {
    runs, spans, failed_runs, runs_with_errors, llm_calls, tool_calls, unpriced_calls, input_tokens, output_tokens,
    cached_input_tokens, reasoning_tokens, cost_usd, p50_ms, p95_ms, p99_ms, approximate_calls,
});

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

/// A group's value, empty for the runs that have none, and its totals.
pub type Keyed = (String, Totals);

impl Totals {
    pub fn is_empty(&self) -> bool {
        self.runs == 0 && self.llm_calls == 0 && self.cost_usd == Some(0.0)
    }

    pub fn none() -> Self {
        Self { cost_usd: Some(0.0), ..Self::default() }
    }
}

impl SiteStore {
    pub async fn totals(&self, filter: &Filter) -> Result<Totals> {
        Ok(self.add_up(filter, Split::default(), 1).await?.pop().map_or_else(Totals::none, |cell| cell.totals))
    }

    /// The most expensive groups first.
    pub async fn totals_by(&self, filter: &Filter, grouping: &Grouping, limit: usize) -> Result<Vec<Keyed>> {
        let cells = self.add_up(filter, Split { by: Some(grouping), ..Split::default() }, limit).await?;
        Ok(cells.into_iter().map(|cell| (cell.key, cell.totals)).collect())
    }

    /// Totals from each of the `starts` to the next.
    pub async fn totals_over_time(&self, filter: &Filter, starts: &[Timestamp]) -> Result<Vec<Totals>> {
        let cells = self.add_up(filter, Split { starts, ..Split::default() }, starts.len() + 1).await?;
        Ok(series(&cells, "", starts))
    }

    /// Likewise for each of the `keys`.
    pub async fn groups_over_time(
        &self,
        filter: &Filter,
        grouping: &Grouping,
        keys: &[&str],
        starts: &[Timestamp],
    ) -> Result<Vec<Vec<Totals>>> {
        let split = Split { by: Some(grouping), keys: Some(keys), starts };
        let cells = self.add_up(filter, split, keys.len() * starts.len() + 1).await?;
        Ok(keys.iter().map(|key| series(&cells, key, starts)).collect())
    }

    async fn add_up(&self, filter: &Filter, split: Split<'_>, limit: usize) -> Result<Vec<Cell>> {
        let mut query = self.query();
        let Grouped { rows, key } = grouped(filter, split.by, &mut query);
        let start = match split.starts {
            [] => "0".to_owned(),
            starts => {
                let starts = query.hashes(starts.iter().map(|start| start.0.unsigned_abs()));
                format!("roundDown(toUInt64(toUnixTimestamp64Nano(r.started_at)), {starts})")
            }
        };
        let is_wanted = split.keys.map_or("true".to_owned(), |keys| {
            format!("has({}, xxh3(key))", query.hashes(keys.iter().map(|key| id_hash(key))))
        });
        let share = |whole, of_model| format!("sum({})", share(split.by, whole, of_model));
        let tool_calls = if split.by == Some(&Grouping::Tool) { "own_tool_calls" } else { "r.tool_calls" };
        let is_finished = "r.is_run AND r.state IN ('ok', 'error')";
        let quantiles = format!("quantilesDeterministicIf(0.5, 0.95, 0.99)(r.took, r.run_hash, {is_finished})");
        let quantile = |index: u8| format!("if(isNaN({quantiles}[{index}]), NULL, {quantiles}[{index}])");
        let sql = format!(
            "SELECT
                 {key} AS key,
                 toInt64({start}) AS start,
                 countIf(r.is_run) AS runs,
                 sum(r.span_count) AS spans,
                 countIf(r.is_run AND r.state = 'error') AS failed_runs,
                 countIf(r.is_run AND (r.state = 'error' OR r.error_count > 0)) AS runs_with_errors,
                 {} AS llm_calls,
                 sum({tool_calls}) AS tool_calls,
                 {} AS unpriced_calls,
                 {} AS approximate_calls,
                 {} AS input_tokens,
                 {} AS output_tokens,
                 {} AS cached_input_tokens,
                 {} AS reasoning_tokens,
                 if(unpriced_calls > 0 AND ifNull({cost}, 0) = 0, NULL, ifNull({cost}, 0)) AS cost_usd,
                 {} AS p50_ms,
                 {} AS p95_ms,
                 {} AS p99_ms
             FROM {rows}
             GROUP BY key, start
             HAVING {is_wanted}
             ORDER BY cost_usd DESC, runs DESC, key
             LIMIT {limit}",
            share("llm_calls", "model_calls"),
            share("unpriced_calls", "model_unpriced_calls"),
            share("approximate_calls", "model_approximate_calls"),
            share("input_tokens", "model_input_tokens"),
            share("output_tokens", "model_output_tokens"),
            share("cached_input_tokens", "model_cached_tokens"),
            share("reasoning_tokens", "model_reasoning_tokens"),
            quantile(1),
            quantile(2),
            quantile(3),
            cost = share("cost_usd", "model_cost_usd"),
        );
        query.decode(&format!("SELECT key, start, {TOTALS} FROM ({sql})")).await
    }
}

fn series(cells: &[Cell], key: &str, starts: &[Timestamp]) -> Vec<Totals> {
    let mut series = vec![Totals::none(); starts.len()];
    for cell in cells.iter().filter(|cell| cell.key == key) {
        if let Ok(index) = starts.binary_search(&cell.start) {
            series[index] = cell.totals.clone();
        }
    }
    series
}

pub(super) struct Grouped {
    /// What follows `FROM`, with the runs as `r`.
    pub rows: String,
    pub key: String,
}

pub(super) fn grouped(filter: &Filter, by: Option<&Grouping>, query: &mut Query<'_>) -> Grouped {
    let rows = runs_and_runless_calls(filter, query);
    let own = |column: &str| (column.to_owned(), String::new());
    let (key, join) = match by {
        None => own("''"),
        Some(Grouping::Agent) => own("r.agent_name"),
        Some(Grouping::Status) => own("r.state"),
        Some(Grouping::Label(Label::Tag)) => ("tag".to_owned(), "LEFT ARRAY JOIN r.tags AS tag".to_owned()),
        Some(Grouping::Label(label)) => own(&format!("r.{}", label.name())),
        Some(Grouping::Attribute(key)) => ("attribute".to_owned(), join_attribute(key, filter, query)),
        Some(Grouping::Metadata(key)) => own(&as_key(&query.json_text("r.metadata", key))),
        Some(Grouping::Model) => ("model".to_owned(), JOIN_MODELS.to_owned()),
        Some(Grouping::Tool) => ("tool".to_owned(), JOIN_TOOLS.to_owned()),
        Some(Grouping::User) => (PERSON.to_owned(), People::default().join(query)),
        Some(Grouping::Group(key)) => {
            let mut people = People::default();
            let group = people.each_group_at("r.started_at", key, query);
            (group.id, format!("{} WHERE {}", people.join(query), group.condition))
        }
    };
    Grouped { rows: format!("{rows} AS r {join}"), key: format!("CAST({key} AS String)") }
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
         ) AS of_spans ON of_spans.holder = r.run_hash
         LEFT ARRAY JOIN all_found AS attribute",
        records_of_runs_in(filter.range(), query),
    )
}

/// The column of a run's figure, or of the model's own share of it.
pub(super) fn share(by: Option<&Grouping>, whole: &str, of_model: &str) -> String {
    if by == Some(&Grouping::Model) { format!("own_{of_model}") } else { format!("r.{whole}") }
}

/// The filter's runs, to be added up. Where it names a model, their calls, tokens and cost are that model's alone.
pub(super) fn billed_runs(filter: &Filter, query: &mut Query<'_>) -> String {
    let runs = filter.runs(query);
    let Some(model) = &filter.model else { return runs.to_string() };
    let own = MODEL_SHARES
        .map(|(whole, shares)| format!("t.{shares}[t.own] AS {whole}, arraySlice(t.{shares}, t.own, 1) AS {shares}"));
    format!(
        "(SELECT t.* EXCEPT (models, {}), arraySlice(t.models, t.own, 1) AS models, {} FROM {} AS t)",
        MODEL_SHARES.map(|(whole, shares)| format!("{whole}, {shares}")).join(", "),
        own.join(", "),
        runs.subquery(&format!("*, indexOf(models, {}) AS own", query.text(model))),
    )
}

/// A call without a run is billed like any other, so it stands here as a run would, with `is_run` false.
fn runs_and_runless_calls(filter: &Filter, query: &mut Query<'_>) -> String {
    let (runs, runless) = (billed_runs(filter, query), filter.spans(Some(""), query).and(IS_BILLED));
    let tags = Label::Tag.values_of_span();
    format!(
        "(SELECT
             true AS is_run, run_hash, started_at, agent_name, {RUN_STATUS} AS state, distinct_id, metadata,
             span_count, error_count, environment, prompt_name, prompt_version, release, tags,
             {DURATION_MS} AS took, tool_names, length(tool_names) AS tool_calls,
             llm_calls, unpriced_calls, input_tokens, output_tokens, cached_input_tokens, reasoning_tokens, cost_usd,
             models, model_calls, model_unpriced_calls, model_input_tokens, model_output_tokens, model_cached_tokens,
             model_reasoning_tokens, model_cost_usd, approximate_calls, model_approximate_calls
         FROM {runs}
         UNION ALL
         SELECT
             false, xxh3(span_id), started_at, agent_name, toString(status), distinct_id, metadata,
             toUInt32(0), toUInt32(0), environment, prompt_name, prompt_version, release, {tags},
             toFloat64(0), CAST([] AS Array(LowCardinality(String))), toUInt64(0),
             {IS_CALL}, {IS_UNPRICED}, input_tokens, output_tokens, cached_input_tokens, reasoning_tokens, cost_usd,
             CAST([if(model != '', model, response_model)] AS Array(LowCardinality(String))),
             [{IS_CALL}], [{IS_UNPRICED}], [input_tokens], [output_tokens], [cached_input_tokens],
             [reasoning_tokens], [ifNull(cost_usd, 0)], {IS_APPROXIMATE}, [{IS_APPROXIMATE}]
         FROM {runless})"
    )
}

#[derive(Clone, Copy, Default)]
struct Split<'s> {
    by: Option<&'s Grouping>,
    /// All by default.
    keys: Option<&'s [&'s str]>,
    starts: &'s [Timestamp],
}

struct Cell {
    key: String,
    start: Timestamp,
    totals: Totals,
}
tuple!(Cell { key, start, totals });

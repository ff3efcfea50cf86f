//! Conversations, each whole: a filter or a range selects them, and leaves out none of their runs.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::columns::{RUN_STATUS, nanos};
use super::minutes;
use super::page::{counted_page, page_sql};
use super::scope::Query;
use super::score_sql::{ScoreTest, conversation_target};
use super::score_totals::judged_runs;
use super::search;
use super::select::{ANY, Select};
use super::sums::MODEL_SHARES;
use crate::model::{RunStatus, Timestamp};
use crate::pipe::Range;
use crate::store::{Filter, Page, Position, Result, ScoreTotals, SiteStore, Sort, SortKey, StoreError, Table};

/// Different values of one field that a conversation is grouped under.
const MAX_VALUES: usize = 100;
/// Of the latest runs, for each conversation on a page.
const RUNS_TO_FILL_A_ROW: usize = 16;
/// The fields in which its runs may differ, each with the list that holds all their values.
const LISTS: [(&str, &str); 6] = [
    ("agent_name", "agent_names"),
    ("environment", "environments"),
    ("prompt_name", "prompt_names"),
    ("prompt_version", "prompt_versions"),
    ("release", "releases"),
    ("metadata", "all_metadata"),
];
const SUMS: [&str; 9] = [
    "span_count",
    "llm_calls",
    "unpriced_calls",
    "approximate_calls",
    "error_count",
    "input_tokens",
    "output_tokens",
    "cached_input_tokens",
    "reasoning_tokens",
];

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = ConversationFigures)]
pub struct Conversation {
    pub conversation_id: String,
    /// The latest that a run names, as is the agent.
    pub distinct_id: Option<String>,
    pub agent_name: Option<String>,
    /// The worst of its runs': `error`, then `running`, `incomplete` and `ok`.
    pub status: RunStatus,
    /// Its agents' runs, without those that another run started.
    pub turns: u64,
    pub runs: u64,
    pub failed_runs: u64,
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub started_at: Timestamp,
    /// The start of its latest run.
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub last_run_at: Timestamp,
    /// From its first run's start to its last one's end.
    pub duration_ms: f64,
    pub llm_calls: u64,
    pub tool_calls: u64,
    pub failed_tool_calls: u64,
    /// Spans that failed.
    pub error_count: u64,
    pub input_tokens: u64,
    pub output_tokens: u64,
    /// Null where there are calls and none has a price.
    pub cost_usd: Option<f64>,
    pub unpriced_calls: u64,
    pub approximate_calls: u64,
    /// A preview of its first input.
    pub input: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct ConversationTotals {
    pub conversations: u64,
    /// Those with a run or a span that failed.
    pub with_errors: u64,
    pub turns: u64,
    pub median_duration_ms: Option<f64>,
    /// Null where there are calls and none has a price.
    pub cost_usd: Option<f64>,
    pub unpriced_calls: u64,
    pub approximate_calls: u64,
}

/// Each column of a conversation, as an aggregate over its runs `t`.
fn columns() -> Vec<(&'static str, String)> {
    let latest = |column| (column, format!("argMaxIf(CAST(t.{column} AS String), t.started_at, t.{column} != '')"));
    let statuses = "['ok', 'incomplete', 'running', 'error']";
    let plain = [
        ("turns", "greatest(1, countIf(t.is_ai AND t.parent_run_id = ''))"),
        ("runs", "count()"),
        ("failed_runs", "countIf(t.status = 'error')"),
        ("time", "min(t.started_at)"),
        ("last_time", "max(t.started_at)"),
        ("duration_ms", "(toUnixTimestamp64Nano(max(t.ended_at)) - toUnixTimestamp64Nano(min(t.started_at))) / 1e6"),
        ("tool_names", "groupUniqArrayArray(CAST(t.tool_names AS Array(String)))"),
        ("tool_calls", "sum(length(t.tool_names))"),
        ("failed_tool_calls", "sum(countEqual(t.tool_failed, true))"),
        ("errors", "groupArrayArray(t.errors)"),
        (
            "cost_usd",
            "if(sum(t.unpriced_calls) > 0 AND ifNull(sum(t.cost_usd), 0) = 0, NULL, round(sum(t.cost_usd), 10))",
        ),
        ("first_input", "argMinIf(t.input_preview, t.started_at, t.input_preview != '')"),
        ("properties", "argMin(t.metadata, t.started_at)"),
    ];
    let mut columns = vec![
        ("run_hash", conversation_target("t.conversation_id")),
        latest("distinct_id"),
        latest("agent_name"),
        ("status", format!("{statuses}[max(indexOf({statuses}, t.state))]")),
        ("tags", format!("arraySort(groupUniqArrayArray({MAX_VALUES})(t.tags))")),
    ];
    columns.extend(plain.map(|(name, aggregate)| (name, aggregate.to_owned())));
    columns.extend(LISTS.map(|(column, list)| {
        (list, format!("arraySort(groupUniqArrayIf({MAX_VALUES})(CAST(t.{column} AS String), t.{column} != ''))"))
    }));
    columns.extend(SUMS.map(|column| (column, format!("sum(t.{column})"))));
    let shares = MODEL_SHARES.map(|(_, share)| format!("t.{share}")).join(", ");
    let by_model = format!("sumMap(CAST(t.models AS Array(String)), {shares})");
    let of_models = ["models"].into_iter().chain(MODEL_SHARES.map(|(_, share)| share)).zip(1..);
    columns.extend(of_models.map(|(column, place)| (column, format!("tupleElement({by_model}, {place})"))));
    columns
}

/// A row for each conversation of these runs in which `selects` holds for one. Planning a column takes ClickHouse as
/// long as working it out for thousands, so the row has only those that are `wanted`.
pub(super) fn conversations_of(runs: &Select, selects: &str, wanted: impl Fn(&str) -> bool) -> String {
    let columns = columns().into_iter().filter(|(name, _)| wanted(name));
    let columns: String = columns.map(|(name, aggregate)| format!(", {aggregate} AS {name}")).collect();
    let runs = runs.clone().and("conversation_id != ''");
    let runs = runs.subquery(&format!("*, {RUN_STATUS} AS state, {selects} AS selects"));
    format!(
        "(SELECT t.conversation_id AS conversation_id {columns} FROM {runs} AS t
          GROUP BY t.conversation_id HAVING max(t.selects))"
    )
}

/// Whether a run's conversation has one of these runs.
fn shares_conversation_with(runs: Select) -> String {
    format!("conversation_id IN {}", runs.and("conversation_id != ''").subquery("conversation_id"))
}

impl Filter {
    /// The part of it by which a run selects its conversation.
    fn on_range(&self) -> Self {
        let (from, to, conversation_id) = (self.from, self.to, self.conversation_id.clone());
        Self { from, to, conversation_id, is_ai: self.is_ai, ..Self::default() }
    }

    /// For a run: that the conversation has runs in the `active` range, as far as that spares reading others.
    fn narrowing(&self, active: Range, query: &Query<'_>) -> Option<String> {
        self.in_minutes_of_conversation(query).or_else(|| minutes::is_active_in(active, query))
    }

    /// For a run: that each other condition holds for some run of its conversation, or for none where it asks for an
    /// absence. Words and attributes are looked for within the range. The conversation's own figures are not tested.
    fn on_conversation(&self, active: Range, query: &mut Query<'_>) -> Vec<String> {
        let (from, to, narrowing) = (self.from, self.to, self.narrowing(active, query));
        let shares_conversation_with = |runs: Select| shares_conversation_with(runs.and_all(narrowing.clone()));
        let mut conditions = Vec::new();
        let (mut absent, mut rest) = (Vec::new(), Self { scores: Vec::new(), ..self.clone() });
        (rest.from, rest.to, rest.conversation_id, rest.is_ai) = Default::default();
        (rest.status, rest.cost_usd, rest.duration_ms) = Default::default();
        [rest.has_errors, rest.has_user] = [self.has_errors, self.has_user].map(|wanted| wanted.filter(|is| *is));
        absent.extend((self.has_errors == Some(false)).then(|| Self { has_errors: Some(true), ..Self::default() }));
        absent.extend((self.has_user == Some(false)).then(|| Self { has_user: Some(true), ..Self::default() }));
        for (name, test) in &self.scores {
            match test {
                ScoreTest::Absent => {
                    absent.push(Self { scores: vec![(name.clone(), ScoreTest::Any)], ..Self::default() })
                }
                _ => rest.scores.push((name.clone(), test.clone())),
            }
        }
        let mut present = rest.on_run(query);
        present.extend(self.on_attributes(query));
        let present = present.into_iter().filter(|condition| condition != ANY);
        conditions.extend(present.map(|condition| shares_conversation_with(query.select(Table::Runs).and(condition))));
        conditions.extend(absent.iter().map(|filter| format!("NOT {}", shares_conversation_with(filter.runs(query)))));
        if let Some(search) = &self.search {
            let has = |term: &_, query: &mut Query<'_>| {
                let in_range = Self { from, to, ..Self::default() }.runs(query);
                shares_conversation_with(in_range.and(search::run_has(term, search.scope, self.range(), query)))
            };
            conditions.extend(search::conditions(search, query, has));
        }
        conditions
    }

    fn tests_own_figures(&self) -> bool {
        self.status.is_some() || !self.cost_usd.is_open() || !self.duration_ms.is_open()
    }

    /// A row for each conversation that the filter selects, with the columns that the statement `around` it names. It
    /// may leave out those with no run in the `active` range.
    fn conversations(&self, active: Range, around: &str, query: &mut Query<'_>) -> String {
        let runs = query.select(Table::Runs).and_all(self.narrowing(active, query));
        let runs = runs.and_all(self.on_conversation(active, query));
        let mut conditions = [self.cost_usd.on("cost_usd", query), self.duration_ms.on("duration_ms", query)].concat();
        conditions.push(query.equals_given("status", self.status.map(RunStatus::as_str)));
        let (conditions, selects) = (conditions.join(" AND "), self.on_range().on_run(query).join(" AND "));
        let conversations =
            conversations_of(&runs, &selects, |name| around.contains(name) || conditions.contains(name));
        if self.tests_own_figures() {
            format!("(SELECT * FROM {conversations} WHERE {conditions})")
        } else {
            conversations
        }
    }
}

impl SiteStore {
    /// With the number of all that the filter selects. By time, they are sorted by their latest run.
    pub async fn conversations(
        &self,
        filter: &Filter,
        sort: Sort,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<(Page<Conversation>, u64)> {
        if sort == Sort::default()
            && filter.conversation_id.is_none()
            && !filter.tests_own_figures()
            && let Some(since) = self.start_of_latest(filter, after, limit).await?
        {
            let active = Range { from: Some(since), to: after.map(|after| Timestamp(after.value)) };
            let latest = self.conversations_active_in(active, filter, sort, after, limit);
            let ((page, _), total) = tokio::try_join!(latest, self.count_conversations(filter))?;
            if page.next.as_ref().is_some_and(|last| last.value >= since.0) {
                return Ok((page, total));
            }
        }
        self.conversations_active_in(filter.range(), filter, sort, after, limit).await
    }

    /// A time within the range since which there have been runs enough to fill a page, most likely.
    async fn start_of_latest(
        &self,
        filter: &Filter,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Option<Timestamp>> {
        let near = after.map(|after| Timestamp(after.value).minute());
        let start = self.minute_after(RUNS_TO_FILL_A_ROW * (limit + 1), near, false).await?.map(Timestamp::of_minute);
        Ok(start.filter(|start| filter.from < Some(*start) && filter.to.is_none_or(|to| *start < to)))
    }

    /// For a filter that does not test their own figures.
    async fn count_conversations(&self, filter: &Filter) -> Result<u64> {
        let mut query = self.query();
        let runs = filter
            .on_range()
            .runs(&mut query)
            .and("conversation_id != ''")
            .and_all(filter.on_conversation(filter.range(), &mut query));
        let sql = format!("SELECT uniqExact(xxh3(conversation_id)) FROM {runs}");
        query.decode(&sql).await?.pop().ok_or_else(StoreError::misfit)
    }

    async fn conversations_active_in(
        &self,
        active: Range,
        filter: &Filter,
        sort: Sort,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<(Page<Conversation>, u64)> {
        let mut query = self.query();
        let value = match sort.key {
            SortKey::Time => "toUnixTimestamp64Nano(c.last_time)",
            SortKey::Duration => "toInt64(c.duration_ms * 1e3)",
            SortKey::Turns => "toInt64(c.turns)",
            SortKey::Tokens | SortKey::Cost => sort.sql(),
        };
        let (is_after, order) = page_sql(["sort_value", "conversation_id"], sort.ascending, after, limit, &mut query);
        let columns = format!(
            "conversation_id, nullIf(c.distinct_id, '') AS distinct_id, nullIf(c.agent_name, '') AS agent_name, status,
             turns, runs, failed_runs, toUnixTimestamp64Nano(c.time) AS started_at,
             toUnixTimestamp64Nano(c.last_time) AS last_run_at, duration_ms, llm_calls, tool_calls, failed_tool_calls,
             error_count, input_tokens, output_tokens, cost_usd, unpriced_calls, approximate_calls,
             nullIf(c.first_input, '') AS input, {value} AS sort_value, count() OVER () AS total"
        );
        let conversations = filter.conversations(active, &columns, &mut query);
        let sql = format!("SELECT * FROM (SELECT {columns} FROM {conversations} AS c) WHERE {is_after} {order}");
        Ok(counted_page(query.fetch(&sql).await?, limit, |last: &Conversation| last.conversation_id.clone()))
    }

    pub async fn conversation_totals(&self, filter: &Filter) -> Result<ConversationTotals> {
        let mut query = self.query();
        let columns = "count() AS conversations,
            countIf(c.error_count + c.failed_runs > 0) AS with_errors,
            sum(c.turns) AS turns,
            quantileDeterministicOrNull(0.5)(c.duration_ms, c.run_hash) AS median_duration_ms,
            if(sum(c.unpriced_calls) > 0 AND ifNull(sum(c.cost_usd), 0) = 0, NULL, ifNull(sum(c.cost_usd), 0))
                AS cost_usd,
            sum(c.unpriced_calls) AS unpriced_calls,
            sum(c.approximate_calls) AS approximate_calls";
        let sql = format!("SELECT {columns} FROM {} AS c", filter.conversations(filter.range(), columns, &mut query));
        query.fetch(&sql).await?.pop().ok_or_else(StoreError::misfit)
    }

    /// Of the conversations that the filter selects, each once: by its own score, or else by the mean of its runs'.
    pub async fn conversation_scores(&self, filter: &Filter) -> Result<Vec<ScoreTotals>> {
        let judged = |query: &mut Query<'_>| {
            let (selected, narrowing) =
                (filter.conversations(filter.range(), "", query), filter.narrowing(filter.range(), query));
            let runs = query.select(Table::Runs).and_all(narrowing);
            format!(
                "(SELECT j.name AS name, coalesce(avgIf(j.value, NOT j.is_run), avg(j.value)) AS value,
                      groupUniqArrayArray(j.labels) AS labels, toUInt8(0) AS is_run, min(j.started_at) AS started_at
                  FROM {} AS j
                  GROUP BY j.name, j.unit)",
                judged_runs(&runs.and(format!("conversation_id IN (SELECT conversation_id FROM {selected})")), query)
            )
        };
        self.add_up_scores(&judged, &[]).await
    }
}

//! Reading runs.

use super::columns::RUN_STATUS;
use super::page::page_sql;
use super::scope::Query;
use super::select::Select;
use crate::model::{Run, Timestamp, id_hash};
use crate::store::write::runs::RUN;
use crate::store::{Filter, Page, Position, Result, SiteStore, Table};

/// A run with its whole input and output.
#[derive(Debug)]
pub struct RunDetail {
    pub run: Run,
    pub input: String,
    pub output: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SortKey {
    #[default]
    Time,
    Duration,
    Tokens,
    Cost,
    /// Of a conversation. A run is one turn.
    Turns,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sort {
    pub key: SortKey,
    pub ascending: bool,
}

impl Sort {
    /// Whole numbers, so that a position compares exactly. `value_of` gives the same.
    pub(super) fn sql(self) -> &'static str {
        match self.key {
            SortKey::Time => "toUnixTimestamp64Nano(started_at)",
            SortKey::Duration => "(toUnixTimestamp64Nano(ended_at) - toUnixTimestamp64Nano(started_at))",
            SortKey::Tokens => "toInt64(input_tokens + output_tokens)",
            SortKey::Cost => "toInt64(least(ifNull(cost_usd, -1), 1e9) * 1e9)",
            SortKey::Turns => "toInt64(1)",
        }
    }

    pub fn value_of(self, run: &Run) -> i64 {
        match self.key {
            SortKey::Time => run.started_at.0,
            SortKey::Duration => run.ended_at.0 - run.started_at.0,
            SortKey::Tokens => (run.input_tokens + run.output_tokens) as i64,
            SortKey::Cost => (run.cost_usd.unwrap_or(-1.0).min(1e9) * 1e9) as i64,
            SortKey::Turns => 1,
        }
    }
}

/// The columns of a `Run`, with its status as of now.
fn run_columns() -> String {
    RUN.replacen("status", &format!("toUInt8(indexOf(['error', 'running', 'incomplete'], {RUN_STATUS}))"), 1)
}

/// For a row of a table that is sorted by minute: that it is of these runs. Their spans tell where to look.
pub(super) fn in_runs<'i>(ids: impl IntoIterator<Item = &'i str>, query: &mut Query<'_>) -> String {
    let is_wanted = format!("run_hash IN {}", query.hashes(ids.into_iter().map(id_hash)));
    let minutes = query.select_raw(Table::Spans).and(&is_wanted).subquery("minute");
    format!("minute IN {minutes} AND {is_wanted}")
}

pub(super) fn runs_by_id<'i>(ids: impl IntoIterator<Item = &'i str>, query: &mut Query<'_>) -> Select {
    query.select(Table::Runs).and(in_runs(ids, query))
}

impl SiteStore {
    pub async fn runs(&self, filter: &Filter, sort: Sort, after: Option<&Position>, limit: usize) -> Result<Page<Run>> {
        self.fitting(limit, |store, limit| async move { store.runs_up_to(filter, sort, after, limit).await }).await
    }

    async fn runs_up_to(
        &self,
        filter: &Filter,
        sort: Sort,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<Run>> {
        let position = |run: &Run| Position { value: sort.value_of(run), id: run.run_id.clone() };
        if sort.key != SortKey::Time || filter.conversation_id.is_some() {
            return Ok(Page::new(self.runs_between(filter, sort, after, limit, [None; 2]).await?, limit, position));
        }
        // `FINAL` reads all that the key allows before it sorts. So walk the minutes outward in growing steps, and
        // the first page costs the same however many runs there are.
        let mut near = after
            .map(|after| Timestamp(after.value))
            .or(if sort.ascending { filter.from } else { filter.to })
            .map(Timestamp::minute);
        let end = if sort.ascending { filter.to } else { filter.from }.map(Timestamp::minute);
        let mut runs = Vec::new();
        let first_step = 4 * (limit + 1);
        let mut rows = first_step;
        while runs.len() <= limit {
            // A word that the first step lacks is rare, and a search passes over most of the rest.
            let takes_rest = filter.search.is_some() && rows > first_step;
            let far = if takes_rest { None } else { self.minute_after(rows, near, sort.ascending).await? };
            runs.extend(self.runs_between(filter, sort, after, limit, [near, far]).await?);
            let beyond = |far: u32| if sort.ascending { far.checked_add(1) } else { far.checked_sub(1) };
            let within = |next: &u32| end.is_none_or(|end| if sort.ascending { *next <= end } else { *next >= end });
            let Some(next) = far.and_then(beyond).filter(within) else { break };
            (near, rows) = (Some(next), rows.saturating_mul(32));
        }
        Ok(Page::new(runs, limit, position))
    }

    /// The minute of the row so many rows on from `near`, if there are as many.
    pub(super) async fn minute_after(&self, rows: usize, near: Option<u32>, ascending: bool) -> Result<Option<u32>> {
        let query = self.query();
        let (comparison, direction) = if ascending { (">=", "ASC") } else { ("<=", "DESC") };
        let runs = query.select_raw(Table::Runs).and_all(near.map(|near| format!("minute {comparison} {near}")));
        let sql = format!("SELECT minute FROM {runs} ORDER BY minute {direction} LIMIT 1 OFFSET {rows}");
        Ok(query.decode(&sql).await?.pop())
    }

    async fn runs_between(
        &self,
        filter: &Filter,
        sort: Sort,
        after: Option<&Position>,
        limit: usize,
        [near, far]: [Option<u32>; 2],
    ) -> Result<Vec<Run>> {
        let mut query = self.query();
        let (low, high) = if sort.ascending { (near, far) } else { (far, near) };
        let from = filter.from.max(low.map(Timestamp::of_minute));
        let to = filter.to.into_iter().chain(high.map(|high| Timestamp::of_minute(high + 1))).min();
        let (is_after, order) = page_sql([sort.sql(), "run_id"], sort.ascending, after, limit, &mut query);
        let rows = Filter { from, to, ..filter.clone() }.runs(&mut query).and(is_after);
        query.decode(&format!("SELECT {} FROM {rows} {order}", run_columns())).await
    }

    pub async fn has_run(&self, id: &str) -> Result<bool> {
        let mut query = self.query();
        let rows = runs_by_id([id], &mut query).and(query.equals("run_id", id));
        Ok(query.count(&rows).await? > 0)
    }

    /// The given runs in their order, each side cut to `max_chars`.
    pub async fn run_details(&self, ids: &[&str], max_chars: usize) -> Result<Vec<RunDetail>> {
        let mut query = self.query();
        let rows = runs_by_id(ids.iter().copied(), &mut query);
        let max_chars = max_chars.min(u32::MAX as usize);
        let sides = format!("leftUTF8(input, {max_chars}), leftUTF8(output, {max_chars})");
        let sql = format!("SELECT {}, {sides} FROM {rows}", run_columns());
        let mut found: Vec<(Run, String, String)> = query.decode(&sql).await?;
        let in_order =
            ids.iter().filter_map(|id| Some(found.swap_remove(found.iter().position(|(run, ..)| run.run_id == *id)?)));
        Ok(in_order.map(|(run, input, output)| RunDetail { run, input, output }).collect())
    }
}

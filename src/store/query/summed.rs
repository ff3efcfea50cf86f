//! Reading `run_totals` in place of the runs that it has added up.

use super::age;
use super::remembered::SummedHour;
use super::scope::Query;
use super::select::Select;
use super::sums::LABELS;
use crate::model::Timestamp;
use crate::store::client::codec::Column;
use crate::store::{Filter, Result, SiteStore, Summary, Table};

/// Tells apart the rows of `run_totals`.
const ROW: &str = "cityHash64(hour, summed_at)";
/// ClickHouse reads so many runs in the time that it takes to plan the reading of their sums.
pub(super) const WORTHWHILE_RUNS: u64 = 50_000;
/// Each one lengthens the statement.
const MAX_STRETCHES: usize = 200;
/// Until then another replica may lack a new row.
const REPLICATION_SECONDS: u32 = 10;

/// The hours, in order, that a statement takes from `run_totals`.
#[derive(Default)]
pub(super) struct Summed(Vec<SummedHour>);

fn hour_of(time: Timestamp) -> u32 {
    time.minute() / 60
}

impl Filter {
    /// Whether `run_totals` has the columns for all its conditions.
    fn is_on_labels(&self) -> bool {
        matches!(
            self,
            Self {
                from: _, to: _, agent_name: _, model: _, labels: _, is_ai: _,
                user_ids: None, has_user: None, group: None, conversation_id: None, parent_run_id: None, status: None,
                has_errors: None, tool_name: None, search: None, is_priced: None, finding: None, error: None,
                cost_usd, duration_ms, metadata, attributes, scores,
            } if cost_usd.is_open() && duration_ms.is_open()
                && metadata.is_empty() && attributes.is_empty() && scores.is_empty()
        )
    }
}

impl Summed {
    /// For a row of `runs`: that it is in none of these hours.
    pub fn spares(&self) -> Option<String> {
        let (mut gaps, mut next) = (Vec::new(), 0);
        for stretch in stretches(&self.0) {
            gaps.push(format!("minute >= {} AND minute < {}", 60 * next, 60 * stretch[0].hour));
            next = stretch[0].hour + stretch.len() as u32;
        }
        (!gaps.is_empty()).then(|| format!("{} OR minute >= {}", gaps.join(" OR "), 60 * next))
    }

    /// A subquery with a row for each of the filter's groups, which has `started_at`, the labels and these `columns`.
    pub fn groups(&self, filter: &Filter, columns: &[&str], query: &mut Query<'_>) -> Option<String> {
        let columns = [&LABELS, columns].concat().join(", ");
        let rows = self.rows(query)?.subquery(&format!("hour, {columns}"));
        let conditions = Filter { from: None, to: None, ..filter.clone() }.on_run(query).join(" AND ");
        Some(format!(
            "(SELECT toDateTime64(3600 * toInt64(hour), 9, 'UTC') AS started_at, {columns}
              FROM {rows} ARRAY JOIN {columns}
              WHERE {conditions})"
        ))
    }

    fn rows(&self, query: &mut Query<'_>) -> Option<Select> {
        let ([first, last], rows) = ([self.0.first()?, self.0.last()?], self.0.iter().map(|summed| summed.row));
        let is_wanted = format!("hour BETWEEN {} AND {} AND {ROW} IN {}", first.hour, last.hour, query.hashes(rows));
        Some(query.select_raw(Table::RunTotals).and(is_wanted))
    }
}

fn stretches(hours: &[SummedHour]) -> impl Iterator<Item = &[SummedHour]> {
    hours.chunk_by(|one, next| one.hour + 1 == next.hour)
}

impl SiteStore {
    /// The hours that lie within the filter's range, and which none of the `starts` cuts in two.
    pub(super) async fn summed(&self, filter: &Filter, starts: &[Timestamp]) -> Result<Summed> {
        let just_before = |time: Timestamp| hour_of(time.plus(-1));
        let first = filter.from.filter(|from| from.0 > 0).map_or(0, |from| just_before(from) + 1);
        let end = hour_of(filter.to.unwrap_or(Timestamp::MAX).min(Timestamp::now()));
        if first >= end || !filter.is_on_labels() || !self.contents().await?.has_large_sums {
            return Ok(Summed::default());
        }
        let cut = Vec::from_iter(starts.iter().filter(|at| just_before(**at) == hour_of(**at)).map(|at| hour_of(*at)));
        let fits =
            |summed: &&SummedHour| (first..end).contains(&summed.hour) && cut.binary_search(&summed.hour).is_err();
        let all = self.remembered.summed_hours.get_or_try_init(|| self.summed_hours()).await?;
        let hours = Vec::from_iter(all.iter().filter(fits).copied());
        let mut longest = Vec::from_iter(stretches(&hours));
        longest.sort_by_key(|stretch| std::cmp::Reverse(stretch.len()));
        longest.truncate(MAX_STRETCHES);
        longest.sort_by_key(|stretch| stretch[0].hour);
        let hours = longest.concat();
        let runs: u64 = hours.iter().map(|summed| summed.runs).sum();
        Ok(if runs < WORTHWHILE_RUNS { Summed::default() } else { Summed(hours) })
    }

    async fn summed_hours(&self) -> Result<Vec<SummedHour>> {
        let query = self.query();
        let is_everywhere = self.store.has_replicas().then(|| format!("summed_at < now() - {REPLICATION_SECONDS}"));
        let has_expired = age::is_before(Table::RunTotals, self.kept_since);
        let sums = query
            .select_raw(Table::RunTotals)
            .and(format!("run_count > 0 AND NOT {has_expired}"))
            .and_all(is_everywhere);
        let sums = sums.and(Summary::Totals.is_current(&query));
        query
            .decode(&format!("SELECT hour, {ROW}, run_count FROM {sums} ORDER BY hour, summed_at DESC LIMIT 1 BY hour"))
            .await
    }

    /// The answer to a statement that takes these hours from their sums. If one of those has gone meanwhile, it is
    /// asked again without any.
    pub(super) async fn read_with<T: for<'a> Column<'a>>(
        &self,
        summed: Summed,
        statement: &(dyn Fn(&Summed, &mut Query<'_>) -> String + Sync),
    ) -> Result<Vec<T>> {
        let [mut query, mut check, mut again] = [(); 3].map(|()| self.query());
        let sql = statement(&summed, &mut query);
        let answer = query.decode(&sql).await?;
        let Some(rows) = summed.rows(&mut check) else { return Ok(answer) };
        if check.count(&rows).await? == summed.0.len() as u64 {
            return Ok(answer);
        }
        let sql = statement(&Summed::default(), &mut again);
        again.decode(&sql).await
    }
}

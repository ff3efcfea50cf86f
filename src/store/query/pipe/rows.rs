//! The rows that a pipeline starts from, each kind with the columns that its fields name.

use super::compiler::{Compiler, is_page_view};
use crate::model::{Event, Timestamp};
use crate::pipe::{Range, Source};
use crate::store::Table;
use crate::store::query::columns::{DURATION_MS, RUN_STATUS, within};
use crate::store::query::conversations::conversations_of;
use crate::store::query::events::{is_in, may_be_named};
use crate::store::query::minutes;
use crate::store::query::people::{contributions, is_active_in, totals_among};
use crate::store::query::profiles::{GroupAt, PERSON, People};
use crate::store::query::select::Select;

impl Compiler<'_> {
    pub(super) fn rows(&mut self) -> String {
        let range = self.pipeline.range;
        match &self.pipeline.source {
            Source::Events(name) => {
                let named = name.as_deref().map(|name| may_be_named([name], &mut self.query));
                let events = self.events(range).and_all(named).and(self.query.equals_given("name", name.as_deref()));
                format!("SELECT * FROM {events}")
            }
            Source::Runs => format!(
                "SELECT * EXCEPT (status, state), state AS status
                 FROM (
                     SELECT *, {RUN_STATUS} AS state, started_at AS time, metadata AS properties,
                         length(tool_names) AS tool_calls, countEqual(tool_failed, true) AS failed_tool_calls,
                         {} AS duration_ms
                     FROM {}
                 )",
                run_duration(),
                self.runs(range),
            ),
            Source::Conversations => format!("SELECT * FROM {}", self.conversations(range)),
            Source::Sessions => self.sessions(range),
            Source::Users => self.users(range),
            Source::Formula(_) => self.activity_of_steps(range),
            _ => self.activity(range),
        }
    }

    /// Bots and test purchases are left out, unless the query asks for them.
    pub(super) fn events(&mut self, range: Range) -> Select {
        let is_test = format!("environment = '{}' AND (is_sale OR category = '{}')", Event::SANDBOX, Event::REVENUE);
        self.query
            .select(Table::Events)
            .and_all(is_in(range, &mut self.query))
            .and_all((!self.pipeline.asks_for_bots()).then(|| "NOT is_bot".to_owned()))
            .and_all((!self.pipeline.asks_for_sandbox()).then(|| format!("NOT ({is_test})")))
    }

    pub(super) fn runs(&self, range: Range) -> Select {
        let [first, last] = [range.from.unwrap_or_default(), range.to.unwrap_or(Timestamp::MAX)].map(Timestamp::minute);
        let started = within("toUnixTimestamp64Nano(started_at)", range);
        self.query.select(Table::Runs).and(format!("minute BETWEEN {first} AND {last}")).and(started)
    }

    /// Those in which an agent ran within the range.
    pub(super) fn conversations(&self, range: Range) -> String {
        let runs = self.runs(Range::default()).and_all(minutes::is_active_in(range, &self.query));
        conversations_of(&runs, &format!("is_ai AND {}", within("toUnixTimestamp64Nano(started_at)", range)), |_| true)
    }

    /// Those that began in the range, each whole.
    fn sessions(&mut self, range: Range) -> String {
        let first =
            |column: &str, given: &str| format!("argMinIf(CAST(e.{column} AS String), e.time, e.{given} != '')");
        let firsts = ["distinct_id", "browser", "os", "device_type", "environment"].map(|column| (column, column));
        let touch = ["source", "medium", "campaign"].map(|column| (column, "source"));
        let firsts = firsts.iter().chain(&touch).map(|(column, given)| format!("{} AS {column}", first(column, given)));
        format!(
            "SELECT
                 e.session_id AS session_id,
                 min(e.time) AS time,
                 (toUnixTimestamp64Nano(max(e.time)) - toUnixTimestamp64Nano(min(e.time))) / 1e6 AS duration_ms,
                 count() AS events,
                 countIf({}) AS page_views,
                 count() = 1 AS bounced,
                 {} AS entry_page,
                 argMaxIf(e.page, e.time, e.page != '') AS exit_page,
                 max(e.is_bot) AS is_bot,
                 {}
             FROM (SELECT * FROM {}) AS e
             GROUP BY e.session_id
             HAVING {}",
            is_page_view("e"),
            first("page", "page"),
            Vec::from_iter(firsts).join(", "),
            self.events(Range::default()).and("session_id != ''"),
            within("toUnixTimestamp64Nano(min(e.time))", range),
        )
    }

    /// Those who did something in the range, with their totals of it. With no range, all. A hidden profile hides no
    /// revenue or cost, since the site id can hide one.
    ///
    /// Where they are split by a group's key, a user has a row for each group that they were in, with what they did at
    /// the time, and one for each that they are in now. For the latter, each contribution comes once more, as `is_now`.
    fn users(&mut self, range: Range) -> String {
        let (rows, mut people, in_range) = (contributions(&mut self.query), People::default(), is_active_in(range));
        let (is_now, group, is_in_group) = match self.pipeline.splits_users_by() {
            Some(key) => {
                let time = "if(r.is_now, now64(9, 'UTC'), fromUnixTimestamp64Nano(r.at, 'UTC'))";
                let GroupAt { id, condition } = people.each_group_at(time, key, &mut self.query);
                ("arrayJoin([0, 1])", id, format!("{condition} AND (r.is_now OR r.is_profile = 0)"))
            }
            None => ("0", "''".to_owned(), "true".to_owned()),
        };
        let people = people.join(&self.query);
        format!(
            "SELECT
                 u.user AS distinct_id,
                 fromUnixTimestamp64Nano(u.first_active_at, 'UTC') AS time,
                 fromUnixTimestamp64Nano(u.last_active_at, 'UTC') AS last_seen,
                 u.own_group AS own_group,
                 u.is_member AS is_member,
                 u.runs AS runs,
                 u.events AS events,
                 if(u.unpriced_sales > 0 AND u.revenue_usd = 0, NULL, u.revenue_usd) AS revenue_usd,
                 if(u.unpriced_calls > 0 AND u.cost_usd = 0, NULL, round(u.cost_usd, 10)) AS cost_usd,
                 u.margin_usd AS margin_usd,
                 u.unpriced_calls AS unpriced_calls,
                 u.approximate_calls AS approximate_calls,
                 u.unpriced_sales AS unpriced_sales
             FROM (
                 SELECT {PERSON} AS user, {group} AS own_group, max(r.is_now) AS is_member,
                     min(r.at) AS first_active_at, {}
                 FROM (SELECT *, {is_now} AS is_now FROM {rows}) AS r {people}
                 WHERE NOT (p.hidden AND r.is_profile) AND {is_in_group}
                 GROUP BY user, own_group
                 HAVING max({in_range})
             ) AS u",
            totals_among(&format!("{in_range} AND r.is_now = 0")),
        )
    }
}

pub(super) fn run_duration() -> String {
    format!("if(status = 'running', NULL, {DURATION_MS})")
}

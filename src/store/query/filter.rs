//! Which runs or spans to select, as SQL.

use super::attributes::{has_attribute, records_of_runs_in};
use super::columns::{DURATION_MS, RUN_STATUS, is_user};
use super::labels::Label;
use super::minutes::in_minutes_of;
use super::profiles::in_group;
use super::scope::Query;
use super::score_sql::ScoreTest;
use super::select::Select;
use super::{error_pattern, search};
use crate::model::{FindingKind, RunStatus, Timestamp, id_hash};
use crate::pipe::Range;
use crate::search::Search;
use crate::store::Table;

/// Conditions that runs, or spans, must all meet.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub from: Option<Timestamp>,
    /// Exclusive.
    pub to: Option<Timestamp>,
    pub agent_name: Option<String>,
    /// One user's id and aliases.
    pub user_ids: Option<Vec<String>>,
    pub has_user: Option<bool>,
    /// A group's key and id.
    pub group: Option<(String, String)>,
    pub conversation_id: Option<String>,
    pub parent_run_id: Option<String>,
    pub status: Option<RunStatus>,
    pub has_errors: Option<bool>,
    pub model: Option<String>,
    pub tool_name: Option<String>,
    pub labels: Vec<(Label, String)>,
    pub metadata: Vec<(String, String)>,
    /// Of any of its spans, or of their resource.
    pub attributes: Vec<(String, String)>,
    /// By the score's name.
    pub scores: Vec<(String, ScoreTest)>,
    pub search: Option<Search>,
    pub cost_usd: Bounds,
    /// For runs alone: whether all its calls have a price.
    pub is_priced: Option<bool>,
    pub duration_ms: Bounds,
    pub finding: Option<FindingKind>,
    /// The id of a group of errors.
    pub error: Option<String>,
    /// Whether it has an AI span or a `trodo.*` attribute.
    pub is_ai: Option<bool>,
}

/// Both are inclusive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bounds {
    pub min: Option<f64>,
    pub max: Option<f64>,
}

impl Bounds {
    pub(super) fn is_open(self) -> bool {
        self.min.is_none() && self.max.is_none()
    }

    pub(super) fn on(self, value: &str, query: &mut Query<'_>) -> Vec<String> {
        let mut compare = |sign, bound: Option<f64>| Some(format!("{value} {sign} {}", query.number(bound?)));
        [compare(">=", self.min), compare("<=", self.max)].into_iter().flatten().collect()
    }
}

impl Filter {
    pub(super) fn range(&self) -> Range {
        Range { from: self.from, to: self.to }
    }

    fn on_labels(&self, values: fn(Label) -> String, query: &mut Query<'_>) -> Vec<String> {
        self.labels.iter().map(|(label, wanted)| format!("has({}, {})", values(*label), query.text(wanted))).collect()
    }

    pub(super) fn runs(&self, query: &mut Query<'_>) -> Select {
        let mut conditions = [self.on_run(query), self.on_attributes(query)].concat();
        conditions.extend(self.in_minutes_of_conversation(query));
        if let Some(search) = &self.search {
            let has = |term: &_, query: &mut Query<'_>| search::run_has(term, search.scope, self.range(), query);
            conditions.extend(search::conditions(search, query, has));
        }
        query.select(Table::Runs).and_all(conditions)
    }

    pub(super) fn in_minutes_of_conversation(&self, query: &Query<'_>) -> Option<String> {
        self.conversation_id.as_ref().map(|id| in_minutes_of(&format!("({})", id_hash(id)), query))
    }

    /// All conditions but the search and those on attributes.
    pub(super) fn on_run(&self, query: &mut Query<'_>) -> Vec<String> {
        let mut conditions = Vec::new();
        conditions.extend(self.from.map(|from| format!("minute >= {}", from.minute())));
        conditions.extend(self.to.map(|to| format!("minute <= {}", to.minute())));
        conditions.extend(self.has_errors.map(|wanted| format!("(error_count > 0 OR status = 'error') = {wanted}")));
        conditions.extend(self.model.as_ref().map(|model| format!("has(models, {})", query.text(model))));
        conditions.extend(self.tool_name.as_ref().map(|tool| format!("has(tool_names, {})", query.text(tool))));
        conditions.extend(self.is_priced.map(|wanted| format!("(unpriced_calls = 0) = {wanted}")));
        conditions.extend(self.finding.map(|kind| format!("has(findings.kind, '{}')", kind.as_str())));
        if let Some(id) = &self.error {
            let group = error_pattern::group_id("e.message", "e.place");
            conditions.push(format!("arrayExists(e -> {group} = {}, errors)", query.text(id)));
        }
        conditions.extend(self.status.map(|status| format!("{RUN_STATUS} = '{}'", status.as_str())));
        conditions.extend(self.on_labels(Label::values_of_run, query));
        conditions.extend(self.shared(query));
        conditions
    }

    /// For a run: whether one of its spans or another has each.
    pub(super) fn on_attributes(&self, query: &mut Query<'_>) -> Vec<String> {
        let on_run = |(key, wanted): &(String, String)| {
            let spans = records_of_runs_in(self.range(), query).and(has_attribute(key, wanted, query));
            format!("run_hash IN {}", spans.subquery("run_hash"))
        };
        self.attributes.iter().map(on_run).collect()
    }

    /// Of one run or all. Each condition is about the span's own fields.
    pub(super) fn spans(&self, run_id: Option<&str>, query: &mut Query<'_>) -> Select {
        let mut conditions = vec!["part = 'span'".to_owned()];
        conditions.extend(self.has_errors.map(|wanted| format!("(status = 'error') = {wanted}")));
        conditions
            .extend(self.model.as_ref().map(|model| format!("has([model, response_model], {})", query.text(model))));
        conditions.push(query.equals_given("tool_name", self.tool_name.as_deref()));
        if let Some(id) = &self.error {
            let group = error_pattern::group_id(error_pattern::MESSAGE_OF_SPAN, error_pattern::PLACE_OF_SPAN);
            conditions.push(format!("status = 'error' AND {group} = {}", query.text(id)));
        }
        // A finding is a run's.
        conditions.extend(self.finding.map(|finding| match run_id {
            Some("") => "false".to_owned(),
            _ => {
                let runs = Self { finding: Some(finding), ..Self::default() }.runs(query);
                format!("run_hash IN {}", runs.subquery("run_hash"))
            }
        }));
        conditions.extend(self.status.map(|status| format!("toString(status) = '{}'", status.as_str())));
        conditions.extend(self.on_labels(Label::values_of_span, query));
        conditions.extend(self.shared(query));
        conditions.extend(self.attributes.iter().map(|(key, wanted)| has_attribute(key, wanted, query)));
        if let Some(search) = &self.search {
            let has = |term: &_, query: &mut Query<'_>| search::span_has(term, search.scope, self.range(), query);
            conditions.extend(search::conditions(search, query, has));
        }
        records(run_id, query).and_all(conditions)
    }

    fn shared(&self, query: &mut Query<'_>) -> Vec<String> {
        let mut conditions = Vec::new();
        conditions.extend(self.from.map(|from| format!("started_at >= {}", query.time(from))));
        conditions.extend(self.to.map(|to| format!("started_at < {}", query.time(to))));
        let texts = [
            ("agent_name", &self.agent_name),
            ("conversation_id", &self.conversation_id),
            ("parent_run_id", &self.parent_run_id),
        ];
        conditions.extend(texts.map(|(column, wanted)| query.equals_given(column, wanted.as_deref())));
        conditions.extend(self.user_ids.as_deref().map(|ids| is_user(ids, query)));
        conditions.extend(self.has_user.map(|wanted| format!("(distinct_id != '') = {wanted}")));
        conditions.extend(self.is_ai.map(|wanted| format!("is_ai = {wanted}")));
        for (key, wanted) in &self.metadata {
            conditions.push(format!("{} = {}", query.json_text("metadata", key), query.text(wanted)));
        }
        conditions.extend(self.scores.iter().map(|(name, test)| test.on_run(name, query)));
        conditions.extend(self.cost_usd.on("round(cost_usd, 10)", query));
        conditions.extend(self.duration_ms.on(DURATION_MS, query));
        conditions.extend(self.group.as_ref().map(|(key, id)| in_group("started_at", key, id, query)));
        conditions
    }
}

/// The records of one run, or of all. The empty id gives the runless ones.
pub(super) fn records(run_id: Option<&str>, query: &mut Query<'_>) -> Select {
    match run_id {
        Some(run_id) => query.records_of([id_hash(run_id)]).and(query.equals("run_id", run_id)),
        None => query.select(Table::Spans),
    }
}

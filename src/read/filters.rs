//! Which runs a question is about. A field of `Filters` is a filter of the API, of the MCP tools and of the commands.

use super::Reader;
use super::params::{ByKey, CONTENT, FLAG, Parameters, Params, Parser, TEXT, Window, one_of, parameters};
use crate::error::{Error, Result};
use crate::format::typed;
use crate::model::{FindingKind, RunStatus, Timestamp, canonical_run_id};
use crate::pipe::Range;
use crate::search::{Scope, Search};
use crate::store::{Bounds, Filter, Label, ScoreTest};

const DOLLARS: Parser<f64> = Parser::text("dollars, such as 0.05", typed::dollars);
const MILLIS: Parser<f64> = Parser::text("milliseconds, or a time such as 2.5s or 3m", typed::millis);

parameters! {
    pub struct Filters {
        /// Words in its new messages, tool calls, errors or ids, in any order; also "a phrase", a OR b, and -word
        #[option = "search"]
        q: Option<String> = CONTENT,
        /// Where to search: in all of those, or only in what the user newly said
        search_in: Option<Scope> = one_of!([("all", Scope::All), ("user", Scope::User)]),
        /// The agent's name
        #[option = "agent"]
        agent_name: Option<String> = TEXT,
        /// A user's id or alias
        #[option = "user"]
        distinct_id: Option<String> = TEXT,
        /// The conversation's id
        #[option = "conversation"]
        conversation_id: Option<String> = TEXT,
        /// The parent run's id
        #[option = "parent"]
        parent_run_id: Option<String> = TEXT,
        /// How it ended, or whether it has
        status: Option<RunStatus> = one_of!(RunStatus::ALL.map(|one| (one.as_str(), one))),
        /// Whether it or any of its spans failed
        #[option = "errors"]
        has_errors: Option<bool> = FLAG,
        /// Whether it names a user
        has_user: Option<bool> = FLAG,
        /// A model that was called
        model: Option<String> = TEXT,
        /// A tool that was called
        #[option = "tool"]
        tool_name: Option<String> = TEXT,
        /// Such as production
        environment: Option<String> = TEXT,
        /// Its prompt's name
        prompt_name: Option<String> = TEXT,
        /// Its prompt's version
        prompt_version: Option<String> = TEXT,
        /// The app's version
        release: Option<String> = TEXT,
        /// One of its tags
        tag: Option<String> = TEXT,
        /// The least cost, in dollars
        #[option = "min-cost"]
        min_cost_usd: Option<f64> = DOLLARS,
        /// The greatest cost, in dollars
        #[option = "max-cost"]
        max_cost_usd: Option<f64> = DOLLARS,
        /// The least duration: milliseconds, or a time such as 2.5s or 3m
        #[option = "min-duration"]
        min_duration_ms: Option<f64> = MILLIS,
        /// The greatest duration, in the same form
        #[option = "max-duration"]
        max_duration_ms: Option<f64> = MILLIS,
        /// Something wasteful or broken that no error reports
        finding: Option<FindingKind> = one_of!(FindingKind::ALL.map(|kind| (kind.as_str(), kind))),
        /// The id of a group of errors
        error: Option<String> = CONTENT,
        /// The value of a metadata key
        metadata: ByKey<String> = TEXT,
        /// The value of an attribute of any of its spans
        #[option = "attribute"]
        attributes: ByKey<String> = CONTENT,
        /// A score with this name: a label, true, false, a number, <0.5, >=4, * for any or !* for none
        score: ByKey<ScoreTest> = Parser::text("a number after the sign, such as <0.5", score_test),
        /// A group that the user belonged to at the time
        group: ByKey<String> = TEXT,
        /// Leaves out traces with no AI span and no trodo.* attribute, as the pages do
        agents_only: Option<bool> = FLAG,
    }

    pub struct Selection {
        #[flatten] window: Window,
        #[flatten] filters: Filters,
    }
}

pub(super) fn score_test(text: &str) -> Option<ScoreTest> {
    let signs = [("<=", "<="), (">=", ">="), ("≤", "<="), ("≥", ">="), ("<", "<"), (">", ">")];
    let bound = signs.into_iter().find_map(|(typed, sign)| Some((sign, text.strip_prefix(typed)?)));
    Some(match (text, bound) {
        ("*", _) => ScoreTest::Any,
        ("!*", _) => ScoreTest::Absent,
        (_, None) => ScoreTest::Is(text.to_owned()),
        (_, Some((sign, bound))) => ScoreTest::Compare(sign, typed::signed(bound)?),
    })
}

/// The key and id of the one group that may be named.
pub(super) fn one_group(mut groups: ByKey<String>) -> Result<Option<(String, String)>> {
    if groups.len() > 1 { Err(Error::invalid("only one `group.<key>` may be given")) } else { Ok(groups.pop()) }
}

/// Whether a filter or a grouping looks into what was said.
pub fn probes_content(params: &Params) -> bool {
    let mut probing = Filters::OWN.iter().filter(|param| param.syntax.probes_content);
    let groups_by_attribute = |name| params.text(name).is_some_and(|key| key.starts_with("attributes."));
    probing.any(|param| params.0.iter().any(|(name, _)| param.covers(name)))
        || ["group_by", "by"].into_iter().any(groups_by_attribute)
}

impl Selection {
    /// A filter that is not used here is reported as dead code.
    pub(super) async fn into_filter(self, reader: &Reader) -> Result<Filter> {
        let (Range { from, to }, filters) = (self.window.range()?, self.filters);
        let labels = [
            (Label::Environment, filters.environment),
            (Label::PromptName, filters.prompt_name),
            (Label::PromptVersion, filters.prompt_version),
            (Label::Release, filters.release),
            (Label::Tag, filters.tag),
        ];
        Ok(Filter {
            from,
            to,
            search: filters.q.map(|text| Search::parse(&text, filters.search_in.unwrap_or_default())),
            agent_name: filters.agent_name,
            conversation_id: filters.conversation_id,
            parent_run_id: filters.parent_run_id.as_deref().map(canonical_run_id),
            status: filters.status,
            has_errors: filters.has_errors,
            has_user: filters.has_user,
            model: filters.model,
            tool_name: filters.tool_name,
            labels: labels.into_iter().filter_map(|(label, wanted)| Some((label, wanted?))).collect(),
            cost_usd: Bounds { min: filters.min_cost_usd, max: filters.max_cost_usd },
            duration_ms: Bounds { min: filters.min_duration_ms, max: filters.max_duration_ms },
            finding: filters.finding,
            error: filters.error,
            metadata: filters.metadata,
            attributes: filters.attributes,
            scores: filters.score,
            group: one_group(filters.group)?,
            is_ai: filters.agents_only.filter(|only| *only),
            is_priced: None,
            user_ids: reader.user_ids(filters.distinct_id).await?,
        })
    }

    /// Over the last 7 days, unless it says from when.
    pub(super) async fn into_bounded_filter(mut self, reader: &Reader) -> Result<Filter> {
        self.window.last.get_or_insert(7 * Timestamp::DAY);
        self.into_filter(reader).await
    }
}

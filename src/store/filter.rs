//! What to select and in which order, as SQL.

use super::profiles::in_group;
use super::scope::Query;
use crate::model::{Run, Status, Timestamp, id_hash};

pub(super) const DURATION_MS: &str = "((toUnixTimestamp64Nano(ended_at) - toUnixTimestamp64Nano(started_at)) / 1e6)";
/// Of a longer search, the escaped forms are known by their start. ClickHouse bounds a pattern's size.
const MAX_PATTERN_CHARS: usize = 500;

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
    pub status: Option<Status>,
    pub has_errors: Option<bool>,
    pub model: Option<String>,
    pub tool_name: Option<String>,
    pub metadata: Vec<(String, String)>,
    pub text: Option<String>,
    /// Whether it has an AI span or a `trodo.*` attribute.
    pub is_ai: Option<bool>,
}

impl Filter {
    /// `runs … WHERE …`, to go on with `AND`.
    pub(super) fn runs(&self, query: &mut Query<'_>) -> String {
        let mut conditions = vec![query.rows_of("runs")];
        conditions.extend(self.from.map(|from| format!("minute >= {}", from.minute())));
        conditions.extend(self.to.map(|to| format!("minute <= {}", to.minute())));
        conditions.extend(self.has_errors.map(|wanted| format!("(error_count > 0 OR status = 'error') = {wanted}")));
        conditions.extend(self.model.as_ref().map(|model| format!("has(models, {})", query.text(model))));
        conditions.extend(self.tool_name.as_ref().map(|tool| format!("has(tool_names, {})", query.text(tool))));
        conditions.extend(self.shared(query));
        conditions.join(" AND ")
    }

    /// `spans … WHERE …`, of one run or all, to go on with `AND`. Each condition is about the span's own fields.
    pub(super) fn spans(&self, run_id: Option<&str>, query: &mut Query<'_>) -> String {
        let mut conditions = vec![records(run_id, query), "part = 'span'".to_owned()];
        conditions.extend(self.has_errors.map(|wanted| format!("(status = 'error') = {wanted}")));
        conditions
            .extend(self.model.as_ref().map(|model| format!("has([model, response_model], {})", query.text(model))));
        conditions.extend(self.tool_name.as_ref().map(|tool| format!("tool_name = {}", query.text(tool))));
        conditions.extend(self.shared(query));
        conditions.join(" AND ")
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
        for (column, wanted) in texts {
            conditions.extend(wanted.as_ref().map(|wanted| format!("{column} = {}", query.text(wanted))));
        }
        conditions.extend(self.user_ids.as_deref().map(|ids| is_user(ids, query)));
        conditions.extend(self.has_user.map(|wanted| format!("(distinct_id != '') = {wanted}")));
        conditions.extend(self.status.map(|status| format!("status = '{}'", status.as_str())));
        conditions.extend(self.is_ai.map(|wanted| format!("is_ai = {wanted}")));
        for (key, wanted) in &self.metadata {
            conditions.push(format!("{} = {}", query.json_text("metadata", key), query.text(wanted)));
        }
        conditions.extend(self.text.as_deref().map(|text| has_text(text, query)));
        conditions.extend(self.group.as_ref().map(|(key, id)| in_group("started_at", key, id, query)));
        conditions
    }
}

/// Whether the input or output has `text` in any case, as it is or as JSON writes it.
fn has_text(text: &str, query: &mut Query<'_>) -> String {
    let search = if text.is_ascii() { "positionCaseInsensitive" } else { "positionCaseInsensitiveUTF8" };
    let plain = query.text(text);
    let may_be_escaped = !text.chars().all(is_never_escaped);
    let pattern = || format!("(?i){}", String::from_iter(text.chars().take(MAX_PATTERN_CHARS).map(forms)));
    let escaped = may_be_escaped.then(|| query.text(&pattern()));
    let [input, output] = ["input", "output"].map(|column| match &escaped {
        Some(pattern) => format!("{search}({column}, {plain}) > 0 OR match({column}, {pattern})"),
        None => format!("{search}({column}, {plain}) > 0"),
    });
    format!("({input} OR {output})")
}

fn is_never_escaped(character: char) -> bool {
    character.is_ascii_alphanumeric() || " .,:-_?!".contains(character)
}

/// A regular expression for the character in either case, and for its escapes in JSON, which may itself be in JSON.
fn forms(character: char) -> String {
    let literal = format!(r"\x{{{:x}}}", u32::from(character));
    if is_never_escaped(character) {
        return literal;
    }
    let mut forms = vec![literal];
    let cases = [character].into_iter().chain(character.to_lowercase().take(1)).chain(character.to_uppercase().take(1));
    for case in cases {
        forms.push(case.encode_utf16(&mut [0; 2]).iter().map(|unit| format!(r"\\+u{unit:04x}")).collect());
    }
    forms.extend(match character {
        '\n' => Some(r"\\+n".to_owned()),
        '\r' => Some(r"\\+r".to_owned()),
        '\t' => Some(r"\\+t".to_owned()),
        '"' | '/' | '\\' => Some(format!(r"\\+{}", forms[0])),
        _ => None,
    });
    forms.sort_unstable();
    forms.dedup();
    format!("(?:{})", forms.join("|"))
}

/// `spans … WHERE …` for the records of one run, or of all. The empty id gives the runless ones.
pub(super) fn records(run_id: Option<&str>, query: &mut Query<'_>) -> String {
    match run_id {
        Some(run_id) => format!("{} AND run_id = {}", query.records_of([id_hash(run_id)]), query.text(run_id)),
        None => query.rows_of("spans"),
    }
}

pub(super) fn is_user(ids: &[String], query: &mut Query<'_>) -> String {
    format!("xxh3(distinct_id) IN {}", query.hashes(ids.iter().map(|id| id_hash(id))))
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SortKey {
    #[default]
    Time,
    Duration,
    Tokens,
    Cost,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sort {
    pub key: SortKey,
    pub ascending: bool,
}

/// The last item of a page. The next page starts after it, whatever has been added since.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Position {
    pub value: i64,
    pub id: String,
}

impl Sort {
    /// Whole numbers, so that a position compares exactly. `value_of` gives the same.
    pub(super) fn sql(self) -> &'static str {
        match self.key {
            SortKey::Time => "toUnixTimestamp64Nano(started_at)",
            SortKey::Duration => "(toUnixTimestamp64Nano(ended_at) - toUnixTimestamp64Nano(started_at))",
            SortKey::Tokens => "toInt64(input_tokens + output_tokens)",
            SortKey::Cost => "toInt64(least(ifNull(cost_usd, -1), 1e9) * 1e9)",
        }
    }

    pub(super) fn value_of(self, run: &Run) -> i64 {
        match self.key {
            SortKey::Time => run.started_at.0,
            SortKey::Duration => run.ended_at.0 - run.started_at.0,
            SortKey::Tokens => (run.input_tokens + run.output_tokens) as i64,
            SortKey::Cost => (run.cost_usd.unwrap_or(-1.0).min(1e9) * 1e9) as i64,
        }
    }
}

/// `AND … ORDER BY … LIMIT …` for one page and one item more, which shows whether there is a next page.
pub(super) fn page_sql(
    [value, id]: [&str; 2],
    ascending: bool,
    after: Option<&Position>,
    limit: usize,
    query: &mut Query<'_>,
) -> String {
    let (comparison, direction) = if ascending { (">", "ASC") } else { ("<", "DESC") };
    let after = after
        .map(|after| format!("AND ({value}, {id}) {comparison} (toInt64({}), {})", after.value, query.text(&after.id)));
    format!("{} ORDER BY {value} {direction}, {id} {direction} LIMIT {}", after.unwrap_or_default(), limit + 1)
}

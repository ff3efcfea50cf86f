//! Query parameters, shared by the API, the web pages and the MCP tools.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::json;

use crate::error::{Error, Result};
use crate::format::zone::Zone;
use crate::model::text::quoted;
use crate::model::{FindingKind, Status, Timestamp, canonical_run_id};
use crate::pipe;
use crate::store::{Bounds, Filter, Position, ScoreTest, SiteStore, Sort, SortKey, history};

#[derive(Clone, Copy)]
pub struct Param {
    /// One that ends in `.<key>` stands for a family.
    pub name: &'static str,
    /// Its type in JSON Schema.
    pub kind: &'static str,
    pub about: &'static str,
}

pub const fn text(name: &'static str, about: &'static str) -> Param {
    Param { name, kind: "string", about }
}

pub const fn flag(name: &'static str, about: &'static str) -> Param {
    Param { name, kind: "boolean", about }
}

pub const fn number(name: &'static str, about: &'static str) -> Param {
    Param { name, kind: "integer", about }
}

pub const SITE: &[Param] = &[
    text("site_id", "The site to read, for a credential that sees several"),
    text("team_id", "Another name for site_id, or a team that has one site"),
];
pub const WINDOW: &[Param] = &[
    text("from", "A date or a time; in `tz` unless it has a zone"),
    text("to", "A time, which is left out, or a date, which is included"),
    text("last", "Instead of from: a length of time such as 90m, 24h, 7d or 4w"),
    text("tz", "The time zone of dates and days, such as Europe/Berlin; UTC by default"),
];
pub const FILTERS: &[Param] = &[
    text("q", "Words in its messages, tool calls, errors or ids, in any order and case; a phrase in double quotes"),
    text("agent_name", "The agent's name"),
    text("distinct_id", "A user's id or alias"),
    text("conversation_id", "The conversation's id"),
    text("parent_run_id", "The parent run's id"),
    text("status", "ok, error or running"),
    flag("has_errors", "Whether it or any of its spans failed"),
    flag("has_user", "Whether it names a user"),
    text("model", "A model that was called"),
    text("tool_name", "A tool that was called"),
    text("environment", "Such as production"),
    text("min_cost_usd", "In dollars"),
    text("max_cost_usd", "In dollars"),
    text("min_duration_ms", "Milliseconds, or a time such as 2.5s or 3m"),
    text("max_duration_ms", "Milliseconds, or a time such as 2.5s or 3m"),
    text("finding", "repeated_tool, cut_off, retried or cache_miss"),
    text("error", "The id of a group of errors"),
    text("metadata.<key>", "The value of a metadata key"),
    text("attributes.<key>", "The value of an attribute of any of its spans"),
    text("score.<key>", "A score with this name: a label, true, false, a number, <0.5, >=4, * for any or !* for none"),
    text("group.<key>", "A group that the user belonged to at the time"),
    flag("agents_only", "Leaves out traces with no AI span and no trodo.* attribute"),
];
pub const SORT: &[Param] =
    &[text("sort", "time (the default), duration, tokens or cost"), text("order", "desc (the default) or asc")];
pub const PAGE: &[Param] = &[number("limit", "Items in a page"), text("cursor", "The next_cursor of the page before")];

const SORT_KEYS: [(&str, SortKey); 7] = [
    ("time", SortKey::Time),
    ("duration", SortKey::Duration),
    ("tokens", SortKey::Tokens),
    ("cost", SortKey::Cost),
    ("started_at", SortKey::Time),
    ("duration_ms", SortKey::Duration),
    ("cost_usd", SortKey::Cost),
];

/// The parameters that a route takes.
#[derive(Clone)]
pub struct Allowed(pub Arc<[Param]>);

/// Empty values are left out: that is how a form sends a field that was not filled in.
#[derive(Clone, Debug, Default)]
pub struct Params(pub Vec<(String, String)>);

impl Param {
    fn covers(&self, name: &str) -> bool {
        self.name
            .strip_suffix("<key>")
            .map_or(self.name == name, |family| name.len() > family.len() && name.starts_with(family))
    }
}

pub fn bad(name: &str, value: &str, allowed: &str) -> Error {
    Error::invalid_with(
        format!("`{name}` must be {allowed}, not {}", quoted(value)),
        json!({"parameter": name, "allowed": allowed}),
    )
}

fn millis(text: &str) -> Option<f64> {
    let units = [("ms", 1.0), ("s", 1e3), ("min", 60e3), ("m", 60e3), ("h", 3600e3), ("", 1.0)];
    units.into_iter().find_map(|(unit, millis)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * millis))
}

impl Params {
    pub fn parse(query: &str) -> Self {
        Self(
            url::form_urlencoded::parse(query.as_bytes()).into_owned().filter(|(_, value)| !value.is_empty()).collect(),
        )
    }

    pub fn to_query(&self) -> String {
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }

    pub fn check(&self, allowed: &[Param]) -> Result<()> {
        if self.0.len() > 64 {
            return Err(Error::invalid("there are more than the limit of 64 parameters"));
        }
        for (index, (name, _)) in self.0.iter().enumerate() {
            if !allowed.iter().any(|param| param.covers(name)) {
                let names: Vec<_> = allowed.iter().map(|param| param.name).collect();
                let list = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
                return Err(Error::invalid_with(
                    format!("{} is not a parameter here; allowed: {list}", quoted(name)),
                    json!({"parameter": name, "allowed": names}),
                ));
            }
            if self.0[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::invalid(format!("{} is given twice", quoted(name))));
            }
        }
        Ok(())
    }

    /// These with `name` set, or removed if `value` is empty.
    pub fn with(&self, name: &str, value: impl ToString) -> Self {
        let others = self.0.iter().filter(|(other, _)| other != name).cloned();
        Self(others.chain([(name.to_owned(), value.to_string())]).filter(|(_, value)| !value.is_empty()).collect())
    }

    /// These with `name` set, unless it is already.
    pub fn or(&self, name: &str, value: impl ToString) -> Self {
        if self.text(name).is_some() { self.clone() } else { self.with(name, value) }
    }

    pub fn without(&self, names: &[&str]) -> Self {
        Self(self.0.iter().filter(|(name, _)| !names.contains(&name.as_str())).cloned().collect())
    }

    pub fn among(&self, kept: &[Param]) -> Self {
        Self(self.0.iter().filter(|(name, _)| kept.iter().any(|param| param.covers(name))).cloned().collect())
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }

    pub fn owned(&self, name: &str) -> Option<String> {
        self.text(name).map(str::to_owned)
    }

    pub fn read<T>(&self, name: &str, allowed: &str, read: impl FnOnce(&str) -> Option<T>) -> Result<Option<T>> {
        self.text(name).map(|value| read(value).ok_or_else(|| bad(name, value, allowed))).transpose()
    }

    pub fn one_of<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let allowed = format!("one of {}", choices.iter().map(|(word, _)| *word).collect::<Vec<_>>().join(", "));
        self.read(name, &allowed, |value| {
            choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(value)).map(|(_, choice)| *choice)
        })
    }

    pub fn flag(&self, name: &str) -> Result<Option<bool>> {
        self.one_of(name, &[("true", true), ("false", false), ("1", true), ("0", false)])
    }

    pub fn number(&self, name: &str, default: usize, max: usize) -> Result<usize> {
        let number = self.read(name, &format!("a whole number from 1 to {max}"), |value| {
            value.parse().ok().filter(|number| (1..=max).contains(number))
        });
        Ok(number?.unwrap_or(default))
    }

    fn family(&self, prefix: &str) -> Vec<(String, String)> {
        self.0.iter().filter_map(|(name, value)| Some((name.strip_prefix(prefix)?.to_owned(), value.clone()))).collect()
    }

    pub fn zone(&self) -> Result<Zone> {
        Ok(self.read("tz", "a time zone such as Europe/Berlin", Zone::named)?.unwrap_or_default())
    }

    fn bounds(&self, of: &str, allowed: &str, read: fn(&str) -> Option<f64>) -> Result<Bounds> {
        let amount = |text: &str| read(text.trim()).filter(|amount| amount.is_finite() && *amount >= 0.0);
        let bound = |end: &str| self.read(&format!("{end}_{of}"), allowed, amount);
        Ok(Bounds { min: bound("min")?, max: bound("max")? })
    }

    /// From and to.
    pub fn window(&self) -> Result<(Option<Timestamp>, Option<Timestamp>)> {
        let forms = "a date such as 2026-01-31 or a time such as 2026-01-31T12:00:00Z";
        let zone = self.zone()?;
        let time = |text: &str, later: i64| {
            let read = |text: &str| Timestamp::parse_with(text, |clock| zone.at_clock(clock.plus(later)));
            // An unencoded `+` before the zone arrives as a space.
            read(text).or_else(|| read(&text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"))?))
        };
        let to = self.read("to", forms, |text| time(text, if text.contains(':') { 0 } else { Timestamp::DAY }))?;
        let last = self.read("last", "a length of time such as 90m, 24h, 7d or 4w", pipe::duration)?;
        let from = self
            .read("from", forms, |text| time(text, 0))?
            .or(last.map(|last| to.unwrap_or_else(Timestamp::now).plus(-last)));
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Error::invalid("`from` must not be after `to`"));
        }
        Ok((from, to))
    }

    pub fn group(&self) -> Result<Option<(String, String)>> {
        let mut groups = self.family("group.");
        if groups.len() > 1 { Err(Error::invalid("only one `group.<key>` may be given")) } else { Ok(groups.pop()) }
    }

    fn score_tests(&self) -> Result<Vec<(String, ScoreTest)>> {
        let test = |(name, text): (String, String)| {
            let bound = ["<=", ">=", "<", ">"].into_iter().find_map(|sign| Some((sign, text.strip_prefix(sign)?)));
            let test = match (text.as_str(), bound) {
                ("*", _) => ScoreTest::Any,
                ("!*", _) => ScoreTest::Absent,
                (_, None) => ScoreTest::Is(text),
                (_, Some((sign, number))) => match number.trim().parse().ok().filter(|number: &f64| number.is_finite())
                {
                    Some(number) => ScoreTest::Compare(sign, number),
                    None => return Err(bad(&format!("score.{name}"), &text, "a number after the sign, such as <0.5")),
                },
            };
            Ok((name, test))
        };
        self.family("score.").into_iter().map(test).collect()
    }

    /// Every id of the user that `distinct_id` names.
    pub async fn user_ids(&self, store: &SiteStore) -> Result<Option<Vec<String>>> {
        let Some(id) = self.text("distinct_id") else { return Ok(None) };
        Ok(Some(history::ids(store, id).await?))
    }

    pub async fn filter(&self, store: &SiteStore) -> Result<Filter> {
        let (from, to) = self.window()?;
        Ok(Filter {
            from,
            to,
            agent_name: self.owned("agent_name"),
            has_user: self.flag("has_user")?,
            group: self.group()?,
            conversation_id: self.owned("conversation_id"),
            parent_run_id: self.text("parent_run_id").map(canonical_run_id),
            status: self.one_of(
                "status",
                &[Status::Ok, Status::Error, Status::Running].map(|status| (status.as_str(), status)),
            )?,
            has_errors: self.flag("has_errors")?,
            model: self.owned("model"),
            tool_name: self.owned("tool_name"),
            metadata: self.family("metadata."),
            attributes: self.family("attributes."),
            scores: self.score_tests()?,
            environment: self.owned("environment"),
            cost_usd: self
                .bounds("cost_usd", "dollars, such as 0.05", |text| text.trim_start_matches('$').parse().ok())?,
            duration_ms: self.bounds("duration_ms", "milliseconds, or a time such as 2.5s or 3m", millis)?,
            finding: self.one_of("finding", &FindingKind::ALL.map(|kind| (kind.as_str(), kind)))?,
            error: self.owned("error"),
            is_priced: None,
            text: self.owned("q"),
            is_ai: self.flag("agents_only")?.filter(|only| *only),
            user_ids: self.user_ids(store).await?,
        })
    }

    /// Over the last 7 days, unless the parameters say from when.
    pub async fn bounded_filter(&self, store: &SiteStore) -> Result<Filter> {
        let mut filter = self.filter(store).await?;
        filter.from.get_or_insert(filter.to.unwrap_or_else(Timestamp::now).plus(-7 * Timestamp::DAY));
        Ok(filter)
    }

    /// Whether a filter looks into what was said, which a count of its matches would spell out letter by letter.
    pub fn probes_content(&self) -> bool {
        self.0.iter().any(|(name, _)| name == "q" || name == "error" || name.starts_with("attributes."))
    }

    pub fn sort(&self) -> Result<Sort> {
        let ascending = self.one_of("order", &[("desc", false), ("asc", true)])?.unwrap_or(false);
        Ok(Sort { key: self.one_of("sort", &SORT_KEYS)?.unwrap_or_default(), ascending })
    }

    /// A cursor holds its sort, since its position means nothing in another.
    fn sort_tag(&self) -> u8 {
        self.sort().map_or(0, |sort| sort.key as u8 * 2 + u8::from(sort.ascending))
    }

    pub fn after(&self) -> Result<Option<Position>> {
        self.read("cursor", "a next_cursor from a page with the same sort", |cursor| {
            let (tag, value, id): (u8, i64, String) =
                serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
            (tag == self.sort_tag()).then_some(Position { value, id })
        })
    }

    pub fn cursor(&self, next: Option<&Position>) -> Option<String> {
        next.map(|next| BASE64_URL_SAFE_NO_PAD.encode(json!([self.sort_tag(), next.value, next.id]).to_string()))
    }
}

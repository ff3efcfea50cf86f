//! Small parts that several pages share.

use maud::{Markup, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::dialect::chat::{self, Side};
use crate::format::units::{compact, count, dollars, duration};
use crate::model::{Timestamp, kind};
use crate::read::params::Params;
use crate::read::views::RunView;
use crate::store::Totals;

const IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'@');
pub const RANGES: [(&str, &str); 4] = [("1h", "Hour"), ("24h", "Day"), ("7d", "Week"), ("30d", "Month")];

pub fn url(path: &str, params: &Params) -> String {
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&params.0).finish();
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

/// `section/id`, whatever the id holds.
pub fn path(section: &str, id: &str) -> String {
    format!("{section}/{}", utf8_percent_encode(id, IN_SEGMENT))
}

pub fn runs_where(name: &str, value: &str) -> String {
    url("/runs", &Params::default().with(name, value))
}

pub fn time(at: Timestamp) -> Markup {
    let ago = match (Timestamp::now().0 - at.0) / Timestamp::SECOND {
        -5..60 => "just now".to_owned(),
        seconds @ 60..3600 => format!("{} min ago", seconds / 60),
        seconds @ 3600..86_400 => format!("{} h ago", seconds / 3600),
        86_400..25_000_000 => at.to_datetime().format("%b %-d, %H:%M").to_string(),
        _ => at.to_datetime().format("%Y-%m-%d %H:%M").to_string(),
    };
    html! { time datetime=(at) title=(exact_time(at)) { (ago) } }
}

pub fn exact_time(at: Timestamp) -> String {
    at.to_datetime().format("%Y-%m-%d %H:%M:%S UTC").to_string()
}

pub fn absent() -> Markup {
    html! { span.muted { "–" } }
}

pub fn user(id: Option<&str>) -> Markup {
    html! { @if let Some(id) = id { a href=(path("/users", id)) { (id) } } @else { (absent()) } }
}

/// A run that ended well may still have had errors on the way.
pub fn status(status: &str, error_count: u32) -> Markup {
    let (class, word) = match (status, error_count) {
        ("ok", 0) => ("ok", "ok".to_owned()),
        ("ok", 1) => ("warn", "1 error".to_owned()),
        ("ok", errors) => ("warn", format!("{errors} errors")),
        ("error", _) => ("bad", "failed".to_owned()),
        _ => ("live", "running".to_owned()),
    };
    html! { span.pill.(class) { (word) } }
}

/// A plus marks a cost that leaves out unpriced calls.
pub fn cost(cost_usd: Option<f64>, unpriced_calls: u64) -> Markup {
    let note = (unpriced_calls > 0).then(|| format!("Calls without a price: {unpriced_calls}"));
    html! { span.muted[cost_usd.is_none()] title=[note] { (dollars(cost_usd)) @if unpriced_calls > 0 && cost_usd.is_some() { "+" } } }
}

pub fn tokens(input: u64, output: u64) -> Markup {
    html! { @if input + output == 0 { (absent()) } @else { (compact(input as f64)) span.muted { " → " } (compact(output as f64)) } }
}

pub fn maybe_duration(millis: Option<f64>) -> Markup {
    millis.map_or_else(absent, |millis| html! { (duration(millis)) })
}

pub fn figure(label: &str, value: &Markup, note: &str) -> Markup {
    html! { .figure { dt { (label) } dd { (value) } @if !note.is_empty() { dd.note { (note) } } } }
}

pub fn totals(totals: &Totals, extra: &Markup) -> Markup {
    let failed = if totals.failed_runs == 0 { String::new() } else { format!("{} failed", count(totals.failed_runs)) };
    html! {
        dl.figures.card {
            (figure("Runs", &html! { (count(totals.runs)) }, &failed))
            (figure("Cost", &cost(totals.cost_usd, totals.unpriced_calls), ""))
            (figure("Tokens in → out", &tokens(totals.input_tokens, totals.output_tokens), ""))
            (figure("Median duration", &maybe_duration(totals.p50_ms), ""))
            (extra)
        }
    }
}

pub fn empty(message: &str) -> Markup {
    html! { p.empty { (message) } }
}

/// Links to the first and the next page.
pub fn pager(here: &str, params: &Params, next_cursor: Option<&str>) -> Markup {
    html! {
        @if next_cursor.is_some() || params.text("cursor").is_some() {
            nav.pager aria-label="Pages" {
                @if params.text("cursor").is_some() { a.button href=(url(here, &params.with("cursor", ""))) { "First page" } }
                @if let Some(cursor) = next_cursor { a.button href=(url(here, &params.with("cursor", cursor))) rel="next" { "Next page" } }
            }
        }
    }
}

pub fn ranges(here: &str, params: &Params, current: &str) -> Markup {
    html! {
        nav.segments aria-label="Time range" {
            @for (last, name) in RANGES { a href=(url(here, &params.with("last", last))) aria-current=[(last == current).then_some("true")] { (name) } }
        }
    }
}

pub fn search(here: &str, name: &str, params: &Params, hint: &str) -> Markup {
    html! { form.search action=(here) role="search" { input type="search" name=(name) value=[params.text(name)] placeholder=(hint) aria-label=(hint); } }
}

pub fn gist(text: Option<&str>, side: Side) -> String {
    text.map(|text| chat::gist(text, side)).unwrap_or_default()
}

/// With `sorting`, the headings that can be sorted by are links.
pub fn run_table(runs: &[RunView], sorting: Option<&Params>) -> Markup {
    let heading = |key: &str, name: &str, class: &str| {
        let Some(params) = sorting else { return html! { th.(class) { (name) } } };
        let is_current = params.text("sort").unwrap_or("time") == key;
        let is_descending = is_current && params.text("order") != Some("asc");
        let target = params.with("cursor", "").with("sort", key).with("order", if is_descending { "asc" } else { "" });
        let direction = is_current.then_some(if is_descending { "descending" } else { "ascending" });
        html! { th.(class) aria-sort=[direction] { a href=(url("/runs", &target)) { (name) } } }
    };
    html! {
        table.runs {
            thead { tr {
                th { "Run" } th.optional { "User" } th.narrow { "Status" }
                (heading("duration", "Duration", "number optional")) (heading("tokens", "Tokens", "number optional"))
                (heading("cost", "Cost", "number")) (heading("time", "Started", "number optional"))
            } }
            tbody {
                @for run in runs {
                    tr {
                        td.main { a.row href=(path("/runs", &run.run_id)) {
                            span.clip { strong { (run.agent_name.as_deref().unwrap_or(&run.run_id)) } " " (gist(run.input.as_deref(), Side::Question)) }
                            @if run.output.is_some() { span.clip.muted { (gist(run.output.as_deref(), Side::Answer)) } }
                        } }
                        td.clip.optional { (user(run.distinct_id.as_deref())) }
                        td { (status(run.status, run.error_count)) }
                        td.number.optional { (maybe_duration(run.duration_ms)) }
                        td.number.optional { (tokens(run.input_tokens, run.output_tokens)) }
                        td.number { (cost(run.cost_usd, run.unpriced_calls.into())) }
                        td.number.muted.optional { (time(run.started_at)) }
                    }
                }
            }
        }
    }
}

pub fn snippet(text: &str) -> Markup {
    html! { .snippet { pre { (text) } button.copy type="button" hidden { "Copy" } } }
}

pub fn kind_class(span_kind: &str) -> &'static str {
    [kind::LLM, kind::TOOL, kind::RETRIEVAL, kind::AGENT]
        .into_iter()
        .find(|known| *known == span_kind)
        .unwrap_or(kind::GENERIC)
}

//! Small parts that several pages share.

use maud::{Markup, html};

use super::viewer::Viewer;
use crate::format::units::{self, balance, compact, count, dollars, duration, percent, signed_percent};
use crate::format::zone::Zone;
use crate::model::text::{non_empty, shorten};
use crate::model::{RunStatus, Timestamp, kind};
use crate::read::params::Params;
use crate::read::views::Totals;
use crate::transcript::{self, Side};

const EXACT_TIME: &str = "%Y-%m-%d %H:%M:%S %Z";

pub fn time(viewer: &Viewer, at: Timestamp) -> Markup {
    time_in(&viewer.zone, at)
}

pub fn time_in(zone: &Zone, at: Timestamp) -> Markup {
    let ago = match (Timestamp::now().0 - at.0) / Timestamp::SECOND {
        -5..60 => "just now".to_owned(),
        seconds @ 60..3600 => format!("{} min ago", seconds / 60),
        seconds @ 3600..21_600 => format!("{} h ago", seconds / 3600),
        21_600..25_000_000 => zone.format(at, "%b %-d, %H:%M"),
        _ => zone.format(at, "%Y-%m-%d %H:%M"),
    };
    html! { time datetime=(at) title=(zone.format(at, EXACT_TIME)) { (ago) } }
}

pub fn exact_time(viewer: &Viewer, at: Timestamp) -> String {
    viewer.zone.format(at, EXACT_TIME)
}

pub fn absent() -> Markup {
    html! { span.muted { "–" } }
}

pub fn user(viewer: &Viewer, id: Option<&str>) -> Markup {
    id.map_or_else(absent, |id| html! { a href=(viewer.link_to_item("/users", id)) dir="auto" { (id) } })
}

/// `1 run`, `2 runs`.
pub fn several(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// A run that ended well may still have had errors on the way.
pub fn status(status: RunStatus, error_count: u32) -> Markup {
    let (class, word) = match (status, error_count) {
        (RunStatus::Ok, 0) => ("ok", "ok".to_owned()),
        (RunStatus::Ok, errors) => ("warn", several(errors.into(), "error")),
        (RunStatus::Error, _) => ("bad", "failed".to_owned()),
        (RunStatus::Running, _) => ("live", "running".to_owned()),
        (RunStatus::Incomplete, _) => ("warn", "incomplete".to_owned()),
    };
    html! { span.pill.(class) { (word) } }
}

pub fn kind_class(span_kind: &str) -> &'static str {
    let known = [kind::LLM, kind::TOOL, kind::RETRIEVAL, kind::AGENT];
    known.into_iter().find(|known| *known == span_kind).unwrap_or(kind::GENERIC)
}

/// With the marks that `cost_notes` explains.
pub fn cost(cost_usd: Option<f64>, unpriced_calls: u64, approximate_calls: u64) -> Markup {
    let doubts = cost_doubts(unpriced_calls, approximate_calls);
    html! {
        span.muted[cost_usd.is_none()] title=[non_empty(&doubts)] {
            @if approximate_calls > 0 && cost_usd.is_some() { span.tilde { "~" } }
            (dollars(cost_usd))
            @if unpriced_calls > 0 && cost_usd.is_some() { span.plus { "+" } }
        }
    }
}

/// Such as `1 call without a price`, and nothing where there are none.
pub fn cost_doubts(unpriced_calls: u64, approximate_calls: u64) -> String {
    let doubts = [(unpriced_calls, "without a price"), (approximate_calls, "with an approximate cost")].into_iter();
    let doubts =
        doubts.filter(|(calls, _)| *calls > 0).map(|(calls, what)| format!("{} {what}", several(calls, "call")));
    Vec::from_iter(doubts).join(", ")
}

/// Nothing for somebody who never paid. A plus marks sales whose amount in dollars is not known.
pub fn revenue(revenue_usd: f64, unpriced_sales: u64) -> Markup {
    let note = format!("{} in another currency or without a price", several(unpriced_sales, "sale"));
    html! {
        @match (revenue_usd, unpriced_sales) {
            (0.0, 0) => (absent()),
            (_, 0) => (balance(revenue_usd)),
            (0.0, _) => span.muted title=(note) { "unknown" },
            _ => span title=(note) { (balance(revenue_usd)) "+" },
        }
    }
}

pub fn margin(margin_usd: Option<f64>, unpriced_sales: u64) -> Markup {
    match margin_usd {
        Some(margin) => html! { span.worse[margin < 0.0] { (balance(margin)) @if unpriced_sales > 0 { "+" } } },
        None => html! { span.muted { "unknown" } },
    }
}

/// Such as `google / paid`.
pub fn touch(source: &str, medium: &str) -> String {
    if medium.is_empty() || medium == source { source.to_owned() } else { format!("{source} / {medium}") }
}

/// The style sheet shows each where the page has a cost with its mark.
pub fn cost_notes(viewer: &Viewer) -> Markup {
    html! {
        p.aside.tilde-note {
            "A ~ before a cost means that the usage of some calls is incomplete, so it and a margin may be off. "
            a href={ (viewer.link_to("/setup")) "#live" } { "See why" }
        }
        p.aside.plus-note {
            "A + after a cost means that some calls have no price, and are in neither it nor a margin. "
            a href={ (viewer.link_to("/setup")) "#prices" } { "Give them one" }
        }
    }
}

/// Beside totals, which a filter on a model narrows to that model's calls.
pub fn model_note(viewer: &Viewer) -> Markup {
    html! {
        @if let Some(model) = viewer.params.text("model") {
            p.aside.model-note { "Totals of cost and tokens are those of " bdi { (model) } " alone, in the runs that called it." }
        }
    }
}

/// For a cost that such a filter does not narrow.
pub fn whole_cost_label(viewer: &Viewer, usual: &'static str) -> &'static str {
    if viewer.params.text("model").is_some() { "Cost, all models" } else { usual }
}

pub fn tokens(input: u64, output: u64) -> Markup {
    if input + output == 0 {
        return absent();
    }
    html! { (compact(input as f64)) span.muted { " → " } (compact(output as f64)) }
}

pub fn maybe_duration(millis: Option<f64>) -> Markup {
    millis.map_or_else(absent, |millis| html! { (duration(millis)) })
}

/// Of a figure of which less is better. A small change is not coloured.
pub fn change(share: f64) -> Markup {
    html! { span.change.worse[share >= 0.1].better[share <= -0.1] { (signed_percent(share)) } }
}

pub fn figure(label: &str, value: &Markup, note: &str) -> Markup {
    html! {
        .figure {
            dt { (label) }
            dd { (value) }
            @if !note.is_empty() { dd.note { (shorten(note, 120)) } }
        }
    }
}

/// Such as `3 cached`, and nothing for none.
pub fn note(number: u64, what: &str) -> String {
    if number == 0 { String::new() } else { format!("{} {what}", count(number)) }
}

pub fn totals(totals: &Totals, extra: &Markup) -> Markup {
    let failed = match totals.failed_runs {
        0 => String::new(),
        failed => format!("{} failed ({})", count(failed), percent(failed as f64 / totals.runs as f64)),
    };
    let per_run = totals.cost_usd.filter(|cost| *cost > 0.0 && totals.runs > 1).map(|cost| cost / totals.runs as f64);
    let per_run = per_run.map(|cost| format!("{} a run", dollars(Some(cost)))).unwrap_or_default();
    let p95 = totals.p95_ms.map(|millis| format!("p95 {}", duration(millis))).unwrap_or_default();
    let tokens = tokens(totals.input_tokens, totals.output_tokens);
    html! {
        dl.figures.card {
            (figure("Runs", &html! { (count(totals.runs)) }, &failed))
            (figure("Cost", &cost(totals.cost_usd, totals.unpriced_calls, totals.approximate_calls), &per_run))
            (figure("Tokens in → out", &tokens, &note(totals.cached_input_tokens, "cached")))
            (figure("Median duration", &maybe_duration(totals.p50_ms), &p95))
            (extra)
        }
    }
}

/// In place of messages. `usual` is for a site that keeps them.
pub fn no_content(viewer: &Viewer, usual: &str) -> Markup {
    let is_dropped = viewer.reader.site.settings.drop_content;
    html! { p.muted { (if is_dropped { "This site does not keep messages." } else { usual }) } }
}

pub fn empty(message: &str) -> Markup {
    html! { p.empty { (message) } }
}

/// Below a list that shows only some, with the address of more.
pub fn capped(shown: usize, total: u64, things: &str, more: Option<&str>) -> Markup {
    html! {
        @if let Some(words) = units::capped(shown, total, things) {
            p.aside.capped { (words) @if let Some(more) = more { " " a href=(more) { "Show more" } } }
        }
    }
}

/// A column's heading, which sorts the list by `key`.
pub fn sorting(viewer: &Viewer, here: &str, key: &str, name: &str, class: &str) -> Markup {
    let params = &viewer.params;
    let is_current = params.text("sort").unwrap_or("time") == key;
    let is_descending = is_current && params.text("order") != Some("asc");
    let target = params.with("cursor", "").with("sort", key).with("order", if is_descending { "asc" } else { "" });
    let direction = is_current.then_some(if is_descending { "descending" } else { "ascending" });
    html! { th.(class) aria-sort=[direction] { a href=(viewer.link(here, &target)) { (name) } } }
}

/// Links to the first and the next page.
pub fn pager(viewer: &Viewer, here: &str, next_cursor: Option<&str>) -> Markup {
    let (is_first, from) = (viewer.params.text("cursor").is_none(), |cursor| viewer.params.with("cursor", cursor));
    html! {
        @if next_cursor.is_some() || !is_first {
            nav.pager aria-label="Pages" {
                @if !is_first { a.button href=(viewer.link(here, &from(""))) { "First page" } }
                @if let Some(cursor) = next_cursor {
                    a.button href=(viewer.link(here, &from(cursor))) rel="next" { "Next page" }
                }
            }
        }
    }
}

/// One link for each value of a parameter, with its label. The first is the default.
pub fn choices(viewer: &Viewer, here: &str, name: &str, choices: &[(&str, &str)]) -> Markup {
    let current = viewer.params.text(name).or(choices.first().map(|(value, _)| *value));
    html! {
        .segments {
            @for (value, label) in choices {
                a href=(viewer.link(here, &viewer.params.with("cursor", "").with(name, value)))
                    aria-current=[(current == Some(value)).then_some("true")] { (label) }
            }
        }
    }
}

/// What a form passes on unseen, with the site.
pub fn hidden(viewer: &Viewer, params: &Params) -> Markup {
    html! {
        @for (name, value) in &viewer.for_anybody(params).0 {
            input type="hidden" name=(name) value=(value);
        }
    }
}

pub fn gist(text: Option<&str>, side: Side) -> String {
    text.map(|text| transcript::gist(text, side)).unwrap_or_default()
}

pub fn copy_button(text: &str) -> Markup {
    html! { button.copy type="button" data-copy=(text) { "Copy" } }
}

pub fn snippet(text: &str) -> Markup {
    html! { .snippet { pre { (text) } (copy_button(text)) } }
}

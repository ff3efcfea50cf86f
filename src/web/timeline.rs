//! Events and runs in one list, for a user or a session.

use maud::{Markup, html};

use super::viewer::Viewer;
use super::{content, widgets};
use crate::model::{Event, Level, RunStatus, Timestamp};
use crate::read::events::EventView;
use crate::read::views::RunView;
use crate::transcript::Side;

pub struct Entry {
    pub at: Timestamp,
    pub class: &'static str,
    pub word: &'static str,
    pub body: Markup,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    ToSession,
    None,
}

pub fn list(entries: &[Entry], time: impl Fn(Timestamp) -> Markup) -> Markup {
    html! {
        ol.timeline {
            @for Entry { at, class, word, body } in entries {
                li { span.pill.(class) { (word) } .what { (body) } span.muted.when { (time(*at)) } }
            }
        }
    }
}

/// The class and the word of its pill.
pub fn kind_of(event: &EventView) -> (&'static str, &'static str) {
    match event.level {
        _ if event.revenue_usd.is_some_and(|dollars| dollars < 0.0) => ("warn", "refund"),
        _ if event.is_sale => ("ok", "sale"),
        Level::Error => ("bad", "error"),
        Level::Warn => ("warn", "warn"),
        _ if event.category == Event::NAVIGATION || Event::PAGE_VIEWS.contains(&&*event.name) => ("generic", "page"),
        _ => ("retrieval", "event"),
    }
}

/// Its amount, and what sets it apart from the totals.
pub fn marks(event: &EventView) -> Markup {
    html! {
        @if event.is_sale {
            (widgets::revenue(event.revenue_usd.unwrap_or(0.0), event.revenue_usd.is_none().into())) " "
        }
        @if event.environment.as_deref() == Some(Event::SANDBOX) { span.pill.warn { "sandbox" } " " }
        @if event.is_bot { span.pill { "bot" } " " }
    }
}

pub fn event(viewer: &Viewer, event: &EventView, link: Link) -> Markup {
    html! {
        @match event.session_id.as_deref().filter(|_| link == Link::ToSession) {
            Some(session) => a href=(viewer.link_to_item("/sessions", session)) { strong { (event.name) } },
            None => strong { (event.name) },
        }
        " " (marks(event))
        @if let Some(page) = &event.page { bdi.pair { (page) } " " }
        (content::inline(event.properties.get()))
    }
}

pub fn run(viewer: &Viewer, run: &RunView) -> Markup {
    html! {
        a.lines href=(viewer.link_to_item("/runs", &run.run_id)) {
            strong { (run.agent_name.as_deref().unwrap_or_default()) } " "
            bdi { (widgets::gist(run.input.as_deref(), Side::Question)) }
        }
        span.muted {
            (widgets::maybe_duration(run.duration_ms)) " · "
            (widgets::cost(run.cost_usd, run.unpriced_calls.into(), run.approximate_calls.into())) " "
        }
        @if run.error_count > 0 || run.status != RunStatus::Ok {
            (widgets::status(run.status, run.error_count))
        }
    }
}

//! Product events, and a session with its runs.

use axum::extract::Path;
use maud::{Markup, html};

use super::failure::Page;
use super::filters::{self, Usual};
use super::timeline::{self, Entry, Link};
use super::viewer::Viewer;
use super::widgets::{self, figure};
use super::{content, layout};
use crate::format::units::{count, duration};
use crate::model::Level;
use crate::model::segment::Segment;
use crate::read::Question;
use crate::read::events::{EventFilters, EventView, GetSession, ListEvents, SessionView};
use crate::read::params::Parameters;

const HERE: &str = "/events";
/// Each parameter and its label.
const IN_SIGHT: [(&str, &str); 4] =
    [("name", "Event name"), ("distinct_id", "User"), ("page", "Page"), ("source", "Source")];
const FOLDED: [(&str, &str); 5] = [
    ("medium", "Medium"),
    ("campaign", "Campaign"),
    ("environment", "Environment"),
    ("device_id", "Device id"),
    ("session_id", "Session id"),
];
const SELECTS: [&str; 3] = ["level", "has_revenue", "bots"];

pub(super) async fn list(viewer: Viewer) -> Page {
    viewer.allow::<ListEvents>()?;
    let list = viewer.ask::<ListEvents>(&viewer.params).await?;
    let content = html! {
        (heading(&viewer))
        .card {
            table {
                thead {
                    tr {
                        th { "Event" }
                        th.medium { "User" }
                        th.medium.optional { "Page" }
                        th.medium.optional { "Source" }
                        th.number { "Time" }
                    }
                }
                tbody { @for event in &list.events { (row(&viewer, event)) } }
            }
            @if list.events.is_empty() { (widgets::empty("No product event matches.")) }
        }
        .below {
            p.aside { "A time leads to its session. Bots are left out unless you ask for them." }
            (widgets::pager(&viewer, HERE, list.next_cursor.as_deref()))
        }
    };
    Ok(layout::page(&viewer, HERE, "Events", &content))
}

pub(super) fn heading(viewer: &Viewer) -> Markup {
    html! {
        (filters::heading_with_range(viewer, HERE, "Events", Usual::AllTime))
        (form(viewer))
        (filters::chips(viewer, HERE, &IN_SIGHT.map(|(name, _)| name), &viewer.params.among(EventFilters::OWN)))
    }
}

fn form(viewer: &Viewer) -> Markup {
    let params = &viewer.params;
    let own = IN_SIGHT.iter().chain(&FOLDED).map(|(name, _)| *name).chain(SELECTS).chain(["cursor"]);
    let sales = [("true", "Sales and refunds"), ("false", "None")];
    let levels = Level::ALL.map(|level| (level.as_str(), level.as_str()));
    html! {
        form.filters action=(HERE) role="search" {
            @for (name, label) in IN_SIGHT {
                input name=(name) value=[params.text(name)] placeholder=(label) aria-label=(label);
            }
            details.menu.more-filters {
                summary { "More filters" }
                .sheet {
                    (filters::select(params, "level", "Level", &levels))
                    (filters::select(params, "has_revenue", "Revenue", &sales))
                    @for (name, label) in FOLDED { label { (label) input name=(name) value=[params.text(name)]; } }
                    label {
                        "Bots"
                        select name="bots" {
                            @for (value, label) in [("", "Left out"), ("include", "Included"), ("only", "Only bots")] {
                                option value=(value) selected[params.text("bots") == Some(value)] { (label) }
                            }
                        }
                    }
                }
            }
            (widgets::hidden(viewer, &params.without(&Vec::from_iter(own))))
            button.primary { "Filter" }
        }
    }
}

fn row(viewer: &Viewer, event: &EventView) -> Markup {
    let narrowed = |name: &str, value: &str| viewer.link(HERE, &viewer.params.with("cursor", "").with(name, value));
    let time = widgets::time(viewer, event.time);
    html! {
        tr {
            td {
                .clip {
                    a href=(narrowed("name", &event.name)) { strong { (event.name) } } " " (timeline::marks(event))
                    @match event.level {
                        Level::Info => {}
                        level => span.pill.bad[level == Level::Error].warn[level == Level::Warn] { (level.as_str()) },
                    }
                }
                .clip.second { (content::inline(event.properties.get())) }
            }
            td.clip { (widgets::user(viewer, event.distinct_id.as_deref())) }
            td.clip.optional {
                @if let Some(page) = &event.page { a href=(narrowed("page", page)) dir="auto" { (page) } }
            }
            td.clip.optional {
                @if let Some(source) = &event.source {
                    a href=(narrowed("source", source)) {
                        (widgets::touch(source, event.medium.as_deref().unwrap_or_default()))
                    }
                }
            }
            td.number.muted {
                @if let Some(id) = &event.session_id {
                    a href=(viewer.link_to_item("/sessions", id)) { (time) }
                } @else { (time) }
            }
        }
    }
}

pub(super) async fn session(viewer: Viewer, Path(Segment(session_id)): Path<Segment>) -> Page {
    let session = GetSession { session_id }.answer(&viewer.reader).await?;
    let of_events = session.events.iter().map(|event| {
        let (class, word) = timeline::kind_of(event);
        Entry { at: event.time, class, word, body: timeline::event(&viewer, event, Link::None) }
    });
    let run = |run| timeline::run(&viewer, run);
    let of_runs =
        session.runs.iter().map(|one| Entry { at: one.started_at, class: "llm", word: "run", body: run(one) });
    let mut entries = Vec::from_iter(of_events.chain(of_runs));
    entries.sort_by_key(|entry| entry.at);
    let content = html! {
        .heading { h1 { "Session" span.clip.muted { (session.session_id) } } }
        (summary(&viewer, &session))
        @if session.is_cut { p.notice { "This session is long. Only its latest 1,000 events and runs are shown." } }
        section.card {
            (timeline::list(&entries, |at| html! {
                time datetime=(at) { (viewer.zone.format(at, "%b %-d, %H:%M:%S")) }
            }))
        }
    };
    Ok(layout::page(&viewer, HERE, "Session", &content))
}

fn summary(viewer: &Viewer, SessionView { events, runs, is_cut, event_count, started_at, .. }: &SessionView) -> Markup {
    let user = events.iter().rev().find_map(|event| event.distinct_id.as_deref());
    let client = events.iter().find(|event| event.browser.is_some());
    let client =
        client.map(|event| Vec::from_iter([&event.browser, &event.os].into_iter().flatten().cloned()).join(" on "));
    let landing = events.iter().find_map(|event| Some((event.source.as_deref()?, event)));
    let source = landing.map_or_else(widgets::absent, |(source, event)| {
        html! { (widgets::touch(source, event.medium.as_deref().unwrap_or_default())) }
    });
    let millis = events.last().map_or(0.0, |last| last.time.millis_since(*started_at));
    let of_runs = widgets::several(runs.len() as u64, "run") + if *is_cut { " that are shown" } else { "" };
    let unpriced = runs.iter().map(|run| u64::from(run.unpriced_calls)).sum();
    let approximate = runs.iter().map(|run| u64::from(run.approximate_calls)).sum();
    let cost =
        runs.iter().filter_map(|run| run.cost_usd).reduce(|sum, cost| sum + cost).or(runs.is_empty().then_some(0.0));
    html! {
        dl.figures.card {
            (figure("User", &widgets::user(viewer, user), &client.unwrap_or_default()))
            (figure("Source", &source, landing.and_then(|(_, event)| event.campaign.as_deref()).unwrap_or_default()))
            (figure("Events", &html! { (count(*event_count)) }, &format!("over {}", duration(millis))))
            (figure("Cost", &widgets::cost(cost, unpriced, approximate), &of_runs))
        }
    }
}

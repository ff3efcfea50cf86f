//! Users, and one with all that they did.

use axum::extract::Path;
use maud::{Markup, html};

use super::failure::Page;
use super::timeline::{self, Entry, Link};
use super::viewer::{Viewer, path};
use super::widgets::{self, figure};
use super::{content, filters, layout};
use crate::error::Result;
use crate::format::units::{count, duration};
use crate::model::segment::Segment;
use crate::model::{Status, Timestamp};
use crate::read::Question;
use crate::read::events::ListEvents;
use crate::read::params::{CURSOR, Paging, Parameters, WINDOW, next_cursor};
use crate::read::people::{GetUser, ListUsers, ProfileTotals, UserView};
use crate::read::runs::{ListRuns, ListSpans};
use crate::read::views::{Balance, Landing, Position, SpanView, UserActivity};
use crate::web::scores;

const TIMELINE: usize = 60;
const SHOWN_ALIASES: usize = 50;

/// With the address of a list, they sort it.
pub fn activity_headings(viewer: &Viewer, list: Option<&str>) -> Markup {
    let columns = [
        ("runs", "Runs", "number narrow spare"),
        ("events", "Events", "number narrow roomy"),
        ("cost", "Cost", "number narrow"),
        ("revenue", "Revenue", "number narrow"),
        ("margin", "Margin", "number narrow"),
        ("time", "Last active", "number optional"),
    ];
    html! {
        @for (key, name, class) in columns {
            @match list {
                Some(list) => (widgets::sorting(viewer, list, key, name, class)),
                None => th.(class) { (name) },
            }
        }
    }
}

pub fn activity_cells(viewer: &Viewer, [runs, events]: [u64; 2], balance: &Balance, last: Timestamp) -> Markup {
    let cost = Some(balance.cost_usd).filter(|cost| *cost > 0.0 || balance.unpriced_calls == 0);
    html! {
        td.number.spare { (count(runs)) }
        td.number.roomy { (count(events)) }
        td.number.narrow { (widgets::cost(cost, balance.unpriced_calls, balance.approximate_calls)) }
        td.number.narrow { (widgets::revenue(balance.revenue_usd, balance.unpriced_sales)) }
        td.number.narrow { (widgets::margin(balance.margin_usd, balance.unpriced_sales)) }
        td.number.muted.optional { (widgets::time(viewer, last)) }
    }
}

pub fn table(viewer: &Viewer, heading: &str, users: &[UserActivity], list: Option<&str>) -> Markup {
    html! {
        .card {
            table {
                thead { tr { th { (heading) } (activity_headings(viewer, list)) } }
                tbody {
                    @for user in users {
                        tr {
                            td.clip {
                                a.row href=(viewer.link_to_item("/users", &user.distinct_id)) { (user.distinct_id) }
                            }
                            (activity_cells(viewer, [user.runs, user.events], &user.balance, user.last_active_at))
                        }
                    }
                }
            }
            @if users.is_empty() { (widgets::empty("Nobody matches.")) }
        }
    }
}

pub fn totals(totals: &ProfileTotals) -> Markup {
    let extra = html! {
        (figure("Events", &html! { (count(totals.events)) }, ""))
        (figure("Revenue", &widgets::revenue(totals.revenue_usd, totals.unpriced_sales), ""))
        (figure("Margin", &widgets::margin(totals.margin_usd, totals.unpriced_sales), "revenue less cost"))
    };
    widgets::totals(&totals.of_runs, &extra)
}

pub fn properties(properties: &serde_json::Map<String, serde_json::Value>) -> Markup {
    html! {
        h2 { "Properties" }
        @if properties.is_empty() { p.muted { "None are set." } } @else { (content::members(properties, |_, _| None)) }
    }
}

pub(super) async fn list(viewer: Viewer) -> Page {
    let list = viewer.ask::<ListUsers>(&viewer.params).await?;
    let content = html! {
        (filters::heading_with_search(&viewer, "/users", "Users"))
        (table(&viewer, &widgets::several(list.total, "user"), &list.users, Some("/users")))
        (widgets::pager(&viewer, "/users", list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/users", "Users", &content))
}

pub(super) async fn one(viewer: Viewer, Path(Segment(id)): Path<Segment>) -> Page {
    let user = GetUser { distinct_id: id.clone(), include_deleted: true }.answer(&viewer.reader);
    let (user, Timeline { entries, earlier }) = tokio::try_join!(user, history(&viewer, &id))?;
    let earlier =
        earlier.map(|cursor| viewer.link(&path("/users", &user.distinct_id), &viewer.params.with("cursor", cursor)));
    let content = html! {
        .heading {
            h1 { span.clip { (user.distinct_id) } }
            a.button href=(viewer.link_to_runs("distinct_id", &user.distinct_id)) { "All runs" }
        }
        @if user.is_deleted { p.notice { "This profile was deleted. The runs remain until the user is erased." } }
        @if user.groups_over_limit > 0 {
            p.notice {
                "A user has at most 1,000 groups under one key. Not added: " (user.groups_over_limit) "."
            }
        }
        (totals(&user.totals))
        .split.sidebar {
            section.card {
                (timeline::list(&entries, |at| widgets::time(&viewer, at)))
                @if entries.is_empty() { (widgets::empty("Nothing has happened yet.")) }
                @if let Some(earlier) = earlier { a.more href=(earlier) { "Earlier" } }
            }
            section.card.padded { (about(&viewer, &user)) }
        }
    };
    Ok(layout::page(&viewer, "/users", &user.distinct_id, &content))
}

fn about(viewer: &Viewer, user: &UserView) -> Markup {
    html! {
        @for (heading, landing) in [("First touch", &user.first_touch), ("Last touch", &user.last_touch)] {
            @if let Some(Landing { source, medium, campaign, page, time }) = landing {
                h2 { (heading) }
                p.what {
                    strong { (widgets::touch(source, medium)) } " " bdi { (campaign) } br;
                    span.muted { bdi { (page) } " " (widgets::time(viewer, *time)) }
                }
            }
        }
        (properties(&user.properties))
        @if !user.groups.is_empty() {
            h2 { "Groups" }
            dl.members {
                @for (key, ids) in &user.groups {
                    dt { (key) }
                    dd {
                        @for id in ids {
                            a href=(viewer.link_to_item(&path("/groups", key), id)) { (id) } " "
                            @if !user.active_groups.get(key).is_some_and(|active| active.contains(id)) {
                                span.muted { "(not active) " }
                            }
                        }
                    }
                }
            }
        }
        @if !user.aliases.is_empty() { h2 { "Also known as" } }
        @for alias in user.aliases.iter().take(SHOWN_ALIASES) { p { code { (alias) } } }
        (widgets::capped(SHOWN_ALIASES, user.aliases.len() as u64, "ids", None))
    }
}

struct Timeline {
    /// Newest first.
    entries: Vec<Entry>,
    /// The cursor of the next page.
    earlier: Option<String>,
}

/// Runs, MCP calls, events and feedback. Each list is sorted by time and then by id, so one cursor serves all.
async fn history(viewer: &Viewer, id: &str) -> Result<Timeline> {
    let theirs = viewer.params.among(&[Paging::OWN, WINDOW].concat()).with("distinct_id", id).with("limit", TIMELINE);
    let runless = theirs.with("runless", true).with("payloads", false);
    let (runs, calls, events) = tokio::try_join!(
        viewer.ask::<ListRuns>(&theirs),
        viewer.ask::<ListSpans>(&runless),
        viewer.ask::<ListEvents>(&theirs)
    )?;
    let mut all = Vec::new();
    for run in &runs.runs {
        let body = html! { (timeline::run(viewer, run)) (scores::list(viewer, &run.scores)) };
        all.push((run.run_id.clone(), Entry { at: run.started_at, class: "llm", word: "run", body }));
    }
    for call in &calls.spans {
        let entry = Entry { at: call.started_at, class: "tool", word: "MCP", body: call_entry(viewer, call) };
        all.push((format!("{} ", call.span_id), entry));
    }
    for event in &events.events {
        let ((class, word), body) = (timeline::kind_of(event), timeline::event(viewer, event, Link::ToSession));
        all.push((event.event_id.clone(), Entry { at: event.time, class, word, body }));
    }
    let mut all = Vec::from_iter(all.into_iter().map(|(id, entry)| (Position { value: entry.at.0, id }, entry)));
    all.sort_by(|one, other| other.0.cmp(&one.0));
    // Beyond the end of a list's page, some of its entries would be missing.
    let cursors = [runs.next_cursor, calls.next_cursor, events.next_cursor].into_iter().flatten();
    let ends = cursors.filter_map(|cursor| (CURSOR.parse)(&cursor));
    let last = ends.chain((all.len() > TIMELINE).then(|| all[TIMELINE - 1].0.clone())).max();
    all.retain(|(position, _)| last.as_ref().is_none_or(|last| position >= last));
    Ok(Timeline { entries: all.into_iter().map(|(_, entry)| entry).collect(), earlier: next_cursor(last) })
}

fn call_entry(viewer: &Viewer, call: &SpanView) -> Markup {
    html! {
        a href=(viewer.link_to_span(None, Some(&call.span_id))) { strong { (call.name) } } " "
        span.muted { (duration(call.duration_ms)) } " "
        @if call.status != Status::Ok { (widgets::status(call.status.into(), 0)) }
    }
}

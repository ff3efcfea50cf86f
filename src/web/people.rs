//! Users, groups and product events.

use axum::extract::Path;
use maud::{Markup, html};

use super::viewer::Viewer;
use super::widgets::{self, figure, gist, path, runs_where, url};
use super::{Page, content, layout};
use crate::dialect::chat::Side;
use crate::error::Result;
use crate::format::units::{count, duration};
use crate::model::{Subject, Timestamp};
use crate::read::params::Params;
use crate::read::people::{self, ProfileTotals};
use crate::read::runs;
use crate::read::views::feedback;
use crate::store::{EventFilter, Filter, SiteStore, Sort, SpanQuery, UserActivity, history};

const TIMELINE: usize = 60;

fn group_path(key: &str, id: &str) -> String {
    path(&path("/groups", key), id)
}

fn activity_cells(runs: u64, events: u64, cost: &Markup, last_active_at: Timestamp) -> Markup {
    html! {
        td.number { (count(runs)) } td.number.optional { (count(events)) } td.number { (cost) }
        td.number.muted.optional { (widgets::time(last_active_at)) }
    }
}

fn activity_headings() -> Markup {
    html! { th.number.narrow { "Runs" } th.number.optional { "Events" } th.number { "Cost" } th.number.optional { "Last active" } }
}

fn user_table(heading: &str, users: &[UserActivity]) -> Markup {
    html! {
        .card {
            table {
                thead { tr { th { (heading) } (activity_headings()) } }
                tbody { @for user in users {
                    tr { td.clip { a.row href=(path("/users", &user.distinct_id)) { (user.distinct_id) } } (activity_cells(user.runs, user.events, &widgets::cost(Some(user.cost_usd), user.unpriced_calls), user.last_active_at)) }
                } }
            }
            @if users.is_empty() { (widgets::empty("Nobody yet.")) }
        }
    }
}

fn totals(totals: &ProfileTotals) -> Markup {
    widgets::totals(&totals.of_runs, &figure("Events", &html! { (count(totals.events)) }, ""))
}

fn properties(properties: &serde_json::Map<String, serde_json::Value>) -> Markup {
    html! { h2 { "Properties" } @if properties.is_empty() { p.muted { "None are set." } } @else { (content::members(properties, |_, _| None)) } }
}

pub(super) async fn users(viewer: Viewer) -> Page {
    let list = people::users(&viewer.reader).await?;
    let content = html! {
        .heading { h1 { "Users" } (widgets::search("/users", "q", viewer.params(), "Search ids and properties")) }
        (user_table("User", &list.users))
        (widgets::pager("/users", viewer.params(), list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/users", "Users", &content))
}

pub(super) async fn user(viewer: Viewer, Path(id): Path<String>) -> Page {
    let store = &viewer.reader.store;
    let profile = history::profile(store, &Subject::user(id)).await?;
    let (entries, earlier) = timeline(store, profile.ids(), viewer.params().window()?.1).await?;
    let (is_hidden, user) = (profile.hidden, people::user_view(store, profile).await?);
    let content = html! {
        .heading { h1 { span.clip { (user.distinct_id) } } a.button href=(runs_where("distinct_id", &user.distinct_id)) { "All runs" } }
        @if is_hidden { p.notice { "This profile was deleted. The runs remain until the user is erased." } }
        (totals(&user.totals))
        .split.sidebar {
            section.card {
                ol.timeline { @for (at, entry) in &entries { li { (entry) span.muted.when { (widgets::time(*at)) } } } }
                @if entries.is_empty() { (widgets::empty("Nothing has happened yet.")) }
                @if let Some(to) = earlier { a.more href=(url(&path("/users", &user.distinct_id), &Params::default().with("to", to))) { "Earlier" } }
            }
            section.card.padded {
                (properties(&user.properties))
                @if !user.groups.is_empty() {
                    h2 { "Groups" }
                    dl.members { @for (key, ids) in &user.groups { dt { (key) } dd { @for id in ids { a href=(group_path(key, id)) { (id) } " " } } } }
                }
                @if !user.aliases.is_empty() { h2 { "Also known as" } @for alias in user.aliases.iter().take(50) { p { code { (alias) } } } }
            }
        }
    };
    Ok(layout::page(&viewer, "/users", &user.distinct_id, &content))
}

/// Runs, MCP calls, events and feedback before `to`, newest first, and the `to` of the next page.
async fn timeline(
    store: &SiteStore,
    ids: Vec<String>,
    to: Option<Timestamp>,
) -> Result<(Vec<(Timestamp, Markup)>, Option<Timestamp>)> {
    let filter = Filter { user_ids: Some(ids.clone()), to, is_ai: Some(true), ..Filter::default() };
    let of_calls =
        SpanQuery { filter: filter.clone(), runless: Some(true), limit: TIMELINE + 1, ..SpanQuery::default() };
    let of_events = EventFilter { user_ids: Some(ids), to, ..EventFilter::default() };
    let (runs, calls, events) = tokio::try_join!(
        store.runs(&filter, Sort::default(), None, TIMELINE + 1),
        store.spans(&of_calls),
        store.events(&of_events, None, TIMELINE + 1)
    )?;
    let all_feedback = store.feedback_on(&runs.items.iter().map(|run| run.run_id.as_str()).collect::<Vec<_>>()).await?;
    let entry = |class: &str, word: &str, body: Markup| html! { span.pill.(class) { (word) } .what { (body) } };
    let mut entries = Vec::new();
    for run in &runs.items {
        let body = html! {
            a.clip href=(path("/runs", &run.run_id)) { strong { (run.agent_name) } " " (gist(Some(&run.input_preview), Side::Question)) }
            span.muted { (widgets::maybe_duration(run.duration_ms())) " · " (widgets::cost(run.cost_usd, run.unpriced_calls.into())) " " }
            @if run.error_count > 0 || run.status.as_str() != "ok" { (widgets::status(run.status.as_str(), run.error_count)) }
            @for (_, at, stored) in all_feedback.iter().filter(|(run_id, ..)| *run_id == run.run_id) { div { span.muted { "Feedback " } (content::feedback(&feedback(stored, "", *at))) } }
        };
        entries.push((run.started_at, entry("llm", "run", body)));
    }
    for call in calls.items.iter().map(|call| &call.facts) {
        let target = url(
            "/tools",
            &Params::default().with("span", &call.span_id).with("tool_name", &call.tool_name).with("last", "30d"),
        );
        let body = html! { a href={ (target) "#panel" } { strong { (call.name) } } " " span.muted { (duration(call.duration_ms())) } " " @if call.status.as_str() != "ok" { (widgets::status(call.status.as_str(), 0)) } };
        entries.push((call.started_at, entry("tool", "MCP", body)));
    }
    entries.extend(events.items.iter().map(|event| {
        (
            event.time,
            entry("retrieval", "event", html! { strong { (event.name) } " " (content::inline(&event.properties)) }),
        )
    }));
    entries.sort_by_key(|(at, _)| std::cmp::Reverse(*at));
    // The next page starts with the first entry left out, and with any that share its time.
    let earlier = entries.get(TIMELINE).map(|(at, _)| if *at == entries[0].0 { *at } else { at.plus(1) });
    entries.retain(|(at, _)| earlier.is_none_or(|to| *at >= to));
    Ok((entries, earlier))
}

pub(super) async fn groups(viewer: Viewer) -> Page {
    let list = people::groups(&viewer.reader).await?;
    let content = html! {
        .heading { h1 { "Groups" } }
        .card {
            table {
                thead { tr { th { "Group" } th.number.optional { "Members" } (activity_headings()) } }
                tbody { @for group in &list.groups {
                    tr {
                        td.clip { a.row href=(group_path(&group.group_key, &group.group_id)) { strong { (group.group_id) } " " span.muted { (group.group_key) } } }
                        td.number.optional { (count(group.members)) }
                        (activity_cells(group.runs, group.events, &widgets::cost(Some(group.cost_usd), group.unpriced_calls), group.last_active_at))
                    }
                } }
            }
            @if list.groups.is_empty() { (widgets::empty("No user has joined a group yet.")) }
        }
        p.aside { "A run or event counts for the groups that its user belonged to at the time." }
        (widgets::pager("/groups", viewer.params(), list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/groups", "Groups", &content))
}

pub(super) async fn group(viewer: Viewer, Path((key, id)): Path<(String, String)>) -> Page {
    let group = people::group(&viewer.reader, key, id).await?;
    let of_group = Params::default().with(&format!("group.{}", group.group_key), &group.group_id);
    let latest = runs::page(&viewer.reader_with(of_group.with("agents_only", true)), 10).await?;
    let content = html! {
        .heading {
            h1 { span.clip { (group.group_id) } span.pill { (group.group_key) } }
            .actions { a.button href=(url("/runs", &of_group)) { "All runs" } a.button href=(url("/events", &of_group)) { "Events" } }
        }
        (totals(&group.totals))
        .split.sidebar { (user_table("Members, with all their activity", &group.members)) section.card.padded { (properties(&group.properties)) } }
        @if !latest.runs.is_empty() { h2.section { "Latest runs" } .card { (widgets::run_table(&latest.runs, None)) } }
    };
    Ok(layout::page(&viewer, "/groups", &group.group_id, &content))
}

pub(super) async fn events(viewer: Viewer) -> Page {
    let list = people::events(&viewer.reader).await?;
    let content = html! {
        .heading { h1 { "Events" } (widgets::search("/events", "name", viewer.params(), "Event name")) }
        .card {
            table {
                thead { tr { th.medium { "Event" } th.medium { "User" } th.optional.fluid { "Properties" } th.number { "Time" } } }
                tbody { @for event in &list.events {
                    tr {
                        td.clip { a href=(url("/events", &Params::default().with("name", &event.name))) { strong { (event.name) } } }
                        td.clip { (widgets::user(event.distinct_id.as_deref())) }
                        td.clip.optional { (content::inline(event.properties.get())) }
                        td.number.muted { (widgets::time(event.time)) }
                    }
                } }
            }
            @if list.events.is_empty() { (widgets::empty("No product event matches.")) }
        }
        (widgets::pager("/events", viewer.params(), list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/events", "Events", &content))
}

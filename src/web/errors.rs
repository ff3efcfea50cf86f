//! Errors grouped by their message, and one group with its examples and runs.

use maud::{Markup, html};

use super::failure::Page;
use super::filters::{self, Usual};
use super::run_table::{self, Use};
use super::viewer::Viewer;
use super::widgets::{self, several};
use super::{charts, layout};
use crate::error::Result;
use crate::format::units::count;
use crate::read::errors::{ErrorList, ListErrors, MAX_GROUPS};
use crate::read::runs::ListRuns;
use crate::read::views::ErrorGroup;

pub(super) async fn page(viewer: Viewer) -> Page {
    viewer.allow::<ListErrors>()?;
    let ErrorList { errors: groups, total, .. } = viewer.ask::<ListErrors>(&viewer.params).await?;
    let more = (groups.len() < MAX_GROUPS).then(|| viewer.link("/errors", &viewer.params.with("limit", MAX_GROUPS)));
    let chosen = groups.first().filter(|_| viewer.params.text("error").is_some());
    let content = html! {
        (filters::heading(&viewer, "/errors", "Errors", Usual::Week))
        .card {
            (table(&viewer, "Error", &groups))
            @if groups.is_empty() { (widgets::empty("Nothing failed in this range.")) }
        }
        (widgets::capped(groups.len(), total, "groups, the most frequent first", more.as_deref()))
        @if let Some(group) = chosen {
            (details(&viewer, group).await?)
        } @else {
            p.aside { "An error counts where it began, and # stands for an id or a number." }
        }
    };
    Ok(layout::page(&viewer, "/errors", "Errors", &content))
}

pub fn table(viewer: &Viewer, title: &str, groups: &[ErrorGroup]) -> Markup {
    html! {
        table.errors {
            thead {
                tr {
                    th { (title) }
                    th.medium.spare { "Trend" }
                    th.number.narrow { "Count" }
                    th.number.narrow.optional { "Users" }
                    th.number.optional { "First seen" }
                    th.number.optional { "Last seen" }
                }
            }
            tbody { @for group in groups { (row(viewer, group)) } }
        }
    }
}

fn row(viewer: &Viewer, group: &ErrorGroup) -> Markup {
    html! {
        tr {
            td.main {
                a.row href=(viewer.link("/errors", &viewer.selection().with("error", &group.id))) {
                    strong.lines dir="auto" { (group.pattern) }
                    span.clip.second.muted {
                        @if group.failed_runs > 0 {
                            span.alarming { (several(group.failed_runs, "run")) " failed" } " · "
                        }
                        (group.places.join(", "))
                    }
                }
            }
            td.spare { (charts::sparkline(&group.trend)) }
            td.number { (count(group.count)) }
            td.number.optional { (count(group.users)) }
            td.number.muted.optional { (widgets::time(viewer, group.first_seen)) }
            td.number.muted.optional { (widgets::time(viewer, group.last_seen)) }
        }
    }
}

async fn details(viewer: &Viewer, group: &ErrorGroup) -> Result<Markup> {
    let selection = viewer.bounded_selection();
    let latest = viewer.ask::<ListRuns>(&selection.with("limit", 15)).await?.runs;
    Ok(html! {
        h2.section { "Latest examples" }
        @for example in &group.examples {
            p.notice.bad {
                span.text dir="auto" { (example.message) }
                a href=(viewer.link_to_span(example.run_id.as_deref(), example.span_id.as_deref())) { "Show the span" }
            }
        }
        @if !latest.is_empty() {
            h2.section { "Its runs " a.aside href=(viewer.link("/runs", &selection)) { "All " (count(group.runs)) } }
            .card { (run_table::table(viewer, &latest, Use::Excerpt)) }
        }
    })
}

//! Groups, and one with its members.

use axum::extract::Path;
use maud::{Markup, html};

use super::failure::Page;
use super::run_table::{self, Use};
use super::viewer::{Viewer, path};
use super::{filters, layout, users, widgets};
use crate::format::units::count;
use crate::model::segment::Segment;
use crate::read::Question;
use crate::read::params::Params;
use crate::read::people::{GetGroup, ListGroups};
use crate::read::runs::ListRuns;
use crate::read::views::GroupActivity;

pub(super) async fn list(viewer: Viewer) -> Page {
    let list = viewer.ask::<ListGroups>(&viewer.params).await?;
    let content = html! {
        (filters::heading_with_search(&viewer, "/groups", "Groups"))
        .card {
            table {
                thead {
                    tr {
                        th { (widgets::several(list.total, "group")) }
                        th.number.optional { "Members" }
                        (users::activity_headings(&viewer, Some("/groups")))
                    }
                }
                tbody { @for group in &list.groups { (row(&viewer, group)) } }
            }
            @if list.groups.is_empty() { (widgets::empty("No group matches. One appears when a user joins it.")) }
        }
        p.aside { "A run or event counts for the groups that were active for its user at the time." }
        (widgets::pager(&viewer, "/groups", list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/groups", "Groups", &content))
}

fn row(viewer: &Viewer, group: &GroupActivity) -> Markup {
    html! {
        tr {
            td.clip {
                a.row href=(viewer.link_to_item(&path("/groups", &group.group_key), &group.group_id)) {
                    strong { (group.group_id) } " " span.muted { (group.group_key) }
                }
            }
            td.number.optional { (count(group.members)) }
            (users::activity_cells(viewer, [group.runs, group.events], &group.balance, group.last_active_at))
        }
    }
}

pub(super) async fn one(
    viewer: Viewer,
    Path((Segment(group_key), Segment(group_id))): Path<(Segment, Segment)>,
) -> Page {
    let group = GetGroup { group_key, group_id }.answer(&viewer.reader).await?;
    let of_group = Params::default().with(&format!("group.{}", group.group_key), &group.group_id);
    let latest = viewer.ask::<ListRuns>(&of_group.with("limit", 10)).await?;
    let content = html! {
        .heading {
            h1 { span.clip { (group.group_id) } span.pill { (group.group_key) } }
            .actions {
                a.button href=(viewer.link("/runs", &of_group)) { "All runs" }
                a.button href=(viewer.link("/events", &of_group)) { "Events" }
            }
        }
        (users::totals(&group.totals))
        (users::table(&viewer, "Members, with all their activity", &group.members, None))
        (widgets::capped(group.members.len(), group.member_count, "members", Some(&viewer.link("/users", &of_group))))
        section.card.padded.spaced { (users::properties(&group.properties)) }
        @if !latest.runs.is_empty() {
            h2.section { "Latest runs" }
            .card { (run_table::table(&viewer, &latest.runs, Use::Excerpt)) }
        }
    };
    Ok(layout::page(&viewer, "/groups", &group.group_id, &content))
}

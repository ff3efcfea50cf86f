//! Product events.

use maud::html;

use super::viewer::Viewer;
use super::{Page, content, layout, widgets};
use crate::read::events;
use crate::read::params::Params;

pub(super) async fn list(viewer: Viewer) -> Page {
    let list = events::list(&viewer.reader).await?;
    let named = |name: &str| viewer.link("/events", &Params::default().with("name", name));
    let content = html! {
        .heading { h1 { "Events" } (widgets::search(&viewer, "/events", "name", "Event name")) }
        .card {
            table {
                thead {
                    tr {
                        th.medium { "Event" }
                        th.medium { "User" }
                        th.optional { "Properties" }
                        th.number { "Time" }
                    }
                }
                tbody {
                    @for event in &list.events {
                        tr {
                            td.clip { a href=(named(&event.name)) { strong { (event.name) } } }
                            td.clip { (widgets::user(&viewer, event.distinct_id.as_deref())) }
                            td.clip.optional { (content::inline(event.properties.get())) }
                            td.number.muted { (widgets::time(&viewer, event.time)) }
                        }
                    }
                }
            }
            @if list.events.is_empty() { (widgets::empty("No product event matches.")) }
        }
        (widgets::pager(&viewer, "/events", list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/events", "Events", &content))
}

//! Every tool's own calls, errors and durations, and one tool's single calls.

use maud::{Markup, html};

use super::failure::Page;
use super::filters::{self, Usual};
use super::viewer::Viewer;
use super::{errors, layout, panel, widgets};
use crate::error::Result;
use crate::format::units::{count, duration, percent};
use crate::read::Question;
use crate::read::errors::ListErrors;
use crate::read::params::{TEXT, parameters};
use crate::read::tools::{ListToolCalls, ListTools};
use crate::read::views::{ToolActivity, ToolCall};

const CALLS: [(&str, &str); 3] = [("latest", "Latest"), ("slowest", "Slowest"), ("failed", "Failed")];
const ALARMING_RATE: f64 = 0.05;

parameters! {
    struct Address {
        #[flatten] calls: ListToolCalls,
        /// The column that the tools are sorted by
        sort: Option<String> = TEXT,
        /// A runless span to show
        span: Option<String> = TEXT,
    }
}

struct Column {
    key: &'static str,
    name: &'static str,
    class: &'static str,
    value: fn(&ToolActivity) -> Option<f64>,
    show: fn(f64) -> String,
}

fn whole(number: f64) -> String {
    count(number as u64)
}

const COLUMNS: [Column; 6] = [
    Column { key: "calls", name: "Calls", class: "narrow", value: |of| Some(of.calls as f64), show: whole },
    Column { key: "errors", name: "Failed", class: "narrow", value: |of| Some(of.error_rate), show: percent },
    Column { key: "p50", name: "Median", class: "optional", value: |of| of.p50_ms, show: duration },
    Column { key: "p95", name: "p95", class: "narrow", value: |of| of.p95_ms, show: duration },
    Column { key: "total", name: "Time in all", class: "optional", value: |of| of.total_ms, show: duration },
    Column { key: "users", name: "Users", class: "optional", value: |of| Some(of.users as f64), show: whole },
];

pub(super) async fn page(viewer: Viewer) -> Page {
    viewer.allow::<Address>()?;
    let Address { calls, sort, span } = viewer.question(&viewer.params)?;
    let mut tools = viewer.ask::<ListTools>(&viewer.params).await?.tools;
    let sorted_by = COLUMNS.iter().find(|column| Some(column.key) == sort.as_deref()).unwrap_or(&COLUMNS[0]);
    let rank = |tool: &ToolActivity| (sorted_by.value)(tool).unwrap_or(-1.0);
    tools.sort_by(|one, other| rank(other).total_cmp(&rank(one)));
    let content = html! {
        (filters::heading(&viewer, "/tools", "Tools", Usual::Week))
        .card {
            (table(&viewer, &tools, sorted_by))
            @if tools.is_empty() { (widgets::empty("No tool was called in this range.")) }
        }
        @if tools.len() == ToolActivity::MAX_LISTED {
            p.aside.capped { "These are the " (count(tools.len() as u64)) " busiest tools." }
        }
        @if let Some(span_id) = &span {
            section.card.padded.spaced #panel { (panel::of(&viewer, "", span_id).await?) }
        }
        @if let Some(tool) = viewer.params.text("tool_name") { (details(&viewer, tool, calls).await?) }
    };
    Ok(layout::page(&viewer, "/tools", "Tools", &content))
}

fn table(viewer: &Viewer, tools: &[ToolActivity], sorted_by: &Column) -> Markup {
    html! {
        table {
            thead {
                tr {
                    th { "Tool" }
                    @for column in &COLUMNS {
                        th.number.(column.class) aria-sort=[(column.key == sorted_by.key).then_some("descending")] {
                            a href=(viewer.link("/tools", &viewer.params.with("sort", column.key))) { (column.name) }
                        }
                    }
                }
            }
            tbody {
                @for tool in tools {
                    @let target = viewer.link("/tools", &viewer.selection().with("tool_name", &tool.tool));
                    tr {
                        td.clip { a.row href=(target) { strong { (tool.tool) } } }
                        @for column in &COLUMNS {
                            @let is_alarming = column.key == "errors" && tool.error_rate >= ALARMING_RATE;
                            td.number.(column.class).alarming[is_alarming] {
                                @if let Some(value) = (column.value)(tool) { ((column.show)(value)) } @else { "–" }
                            }
                        }
                    }
                }
            }
        }
    }
}

async fn details(viewer: &Viewer, tool: &str, calls: ListToolCalls) -> Result<Markup> {
    let of_tool = viewer.selection().with("place", tool).with("limit", 5);
    let all_errors = viewer.link("/errors", &of_tool.with("limit", ""));
    let (list, top) = tokio::try_join!(calls.answer(&viewer.reader), viewer.ask::<ListErrors>(&of_tool))?;
    Ok(html! {
        @if !top.errors.is_empty() { .card.spaced { (errors::table(viewer, "Its errors", &top.errors)) } }
        (widgets::capped(top.errors.len(), top.total, "groups", Some(&all_errors)))
        .heading.section {
            h2.title { "Calls" }
            .actions {
                (widgets::choices(viewer, "/tools", "calls", &CALLS))
                a.button href=(viewer.link("/runs", &viewer.bounded_selection())) { "Its runs" }
            }
        }
        .card {
            table {
                thead {
                    tr {
                        th { "Outcome" }
                        th.medium.optional { "User" }
                        th.number.narrow { "Duration" }
                        th.number { "Started" }
                    }
                }
                tbody { @for one in &list.calls { (call(viewer, one)) } }
            }
            @if list.calls.is_empty() { (widgets::empty("None in this range.")) }
        }
        (widgets::pager(viewer, "/tools", list.next_cursor.as_deref()))
    })
}

fn call(viewer: &Viewer, call: &ToolCall) -> Markup {
    html! {
        tr {
            td.clip {
                a.row href=(viewer.link_to_span(call.run_id.as_deref(), Some(&call.span_id))) {
                    (widgets::status(call.status.into(), 0)) " "
                    @if let Some(error) = &call.error_message { span.alarming { (error) } " " }
                    @if call.run_id.is_none() { span.muted { "without a run" } }
                }
            }
            td.clip.optional { (widgets::user(viewer, call.distinct_id.as_deref())) }
            td.number { (duration(call.duration_ms)) }
            td.number.muted { (widgets::time(viewer, call.started_at)) }
        }
    }
}

//! An MCP server's tools, and their latest calls.

use maud::html;

use super::viewer::Viewer;
use super::widgets::{self, url};
use super::{Page, layout, span};
use crate::format::units::{count, duration};
use crate::read::params::Params;
use crate::read::{runs, tools};

pub(super) async fn page(viewer: Viewer) -> Page {
    let params = viewer.params();
    let last = params.text("last").unwrap_or("7d");
    let activity =
        tools::activity(&viewer.reader_with(Params::default().with("last", last)), crate::store::ToolScope::Runless)
            .await?;
    let of_calls = viewer.reader_with(params.with("last", last).with("runless", true).with("payloads", false));
    let calls = of_calls.store.spans(&runs::span_query(&of_calls, 25).await?).await?;
    let panel = match params.text("span") {
        Some(span_id) => span::panel(&viewer, "", span_id).await?,
        None => widgets::empty("Choose a call to see its input and output."),
    };
    let (tool, unselected) = (params.text("tool_name"), params.with("span", ""));
    let content = html! {
        .heading { h1 { "MCP tools" } (widgets::ranges("/tools", &unselected.with("cursor", ""), last)) }
        .card {
            table {
                thead { tr {
                    th { "Tool" } th.number.narrow { "Calls" } th.number { "Error rate" } th.number.optional { "Average" } th.number.narrow { "p95" }
                    th.number.optional { "Users" } th.number.optional { "Sessions" }
                } }
                tbody { @for one in &activity.tools {
                    tr aria-current=[(tool == Some(&one.tool)).then_some("true")] {
                        td.clip { a.row href=(url("/tools", &unselected.with("cursor", "").with("tool_name", &one.tool))) { strong { (one.tool) } } }
                        td.number { (count(one.calls)) }
                        td.number.alarming[one.error_rate >= 0.05] { (format!("{:.1}%", 100.0 * one.error_rate)) }
                        td.number.optional { (widgets::maybe_duration(one.avg_ms)) }
                        td.number { (widgets::maybe_duration(one.p95_ms)) }
                        td.number.optional { (count(one.users)) }
                        td.number.optional { (count(one.sessions)) }
                    }
                } }
            }
            @if activity.tools.is_empty() { p.empty { "No calls in this range. A tool span that is appended without a run shows here; " a href="/setup" { "Set-up" } " has the request." } }
        }
        @if !calls.items.is_empty() {
            h2.section { "Latest calls" @if let Some(tool) = tool { " of " (tool) " " a.aside href=(url("/tools", &unselected.with("tool_name", ""))) { "All tools" } } }
            .split {
                .card { table { tbody { @for call in calls.items.iter().map(|call| &call.facts) {
                    tr aria-current=[(params.text("span") == Some(&call.span_id)).then_some("true")] {
                        td.clip { a.row href={ (url("/tools", &params.with("span", &call.span_id))) "#panel" } { (call.name) } }
                        td.clip.optional { (widgets::user(Some(&call.distinct_id))) }
                        td.narrow { (widgets::status(call.status.as_str(), 0)) }
                        td.number.narrow.optional { (duration(call.duration_ms())) }
                        td.number.muted { (widgets::time(call.started_at)) }
                    }
                } } } }
                section.card.padded #panel { (panel) }
            }
            (widgets::pager("/tools", &unselected, params.cursor(calls.next.as_ref()).as_deref()))
        }
    };
    Ok(layout::page(&viewer, "/tools", "MCP tools", &content))
}

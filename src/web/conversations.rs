//! Conversations, and one as a transcript across its runs.

use axum::extract::Path;
use maud::html;

use super::viewer::Viewer;
use super::widgets::{self, gist, path, runs_where};
use super::{Page, content, layout};
use crate::dialect::chat::Side;
use crate::format::units::count;
use crate::read::runs;
use crate::read::views::feedback;

pub(super) async fn list(viewer: Viewer) -> Page {
    let params = viewer.params();
    let last = params.text("last").unwrap_or("7d");
    let list = runs::conversations(&viewer.reader_with(params.with("last", last).with("agents_only", true))).await?;
    let content = html! {
        .heading {
            h1 { "Conversations" }
            .actions { (widgets::search("/conversations", "q", params, "Search input and output")) (widgets::ranges("/conversations", &params.with("cursor", ""), last)) }
        }
        .card {
            table.runs {
                thead { tr { th { "Conversation" } th.optional { "User" } th.number.narrow { "Runs" } th.number.optional { "Tokens" } th.number { "Cost" } th.number.optional { "Last run" } } }
                tbody { @for one in &list.conversations {
                    tr {
                        td.main { a.row href=(path("/conversations", &one.conversation_id)) {
                            span.clip { strong { (one.agent_name.as_deref().unwrap_or_default()) } " " (gist(one.input.as_deref(), Side::Question)) }
                            span.clip.muted { (one.conversation_id) }
                        } }
                        td.clip.optional { (widgets::user(one.distinct_id.as_deref())) }
                        td.number { (count(one.runs)) }
                        td.number.optional { (widgets::tokens(one.input_tokens, one.output_tokens)) }
                        td.number { (widgets::cost(one.cost_usd, 0)) }
                        td.number.muted.optional { (widgets::time(one.last_run_at)) }
                    }
                } }
            }
            @if list.conversations.is_empty() { (widgets::empty("None in this range. Runs with the same session or conversation id make a conversation.")) }
        }
        (widgets::pager("/conversations", params, list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/conversations", "Conversations", &content))
}

pub(super) async fn one(viewer: Viewer, Path(id): Path<String>) -> Page {
    let transcript = runs::conversation(&viewer.reader, id).await?;
    let id = &transcript.conversation_id;
    let run_ids: Vec<_> = transcript.runs.iter().map(|run| run.run_id.as_str()).collect();
    let all_feedback = viewer.reader.store.feedback_on(&run_ids).await?;
    let content = html! {
        .heading { h1 { span.clip { (id) } } a.button href=(runs_where("conversation_id", id)) { "As a list of runs" } }
        @if let Some(user) = transcript.runs.iter().find_map(|run| run.distinct_id.as_deref()) { p.facts { span { "Conversation with " (widgets::user(Some(user))) } } }
        (widgets::totals(&transcript.totals, &html! {}))
        .transcript {
            @for run in &transcript.runs {
                article.card.padded {
                    p.facts {
                        a href=(path("/runs", &run.run_id)) { strong { (run.agent_name.as_deref().unwrap_or("Run")) } }
                        (widgets::status(run.status, run.error_count))
                        span { (widgets::time(run.started_at)) }
                        span { (widgets::maybe_duration(run.duration_ms)) }
                        span { (widgets::cost(run.cost_usd, run.unpriced_calls.into())) }
                    }
                    // A run's input repeats the turns before it, so only what is new is shown.
                    @if run.input.is_some() { (content::said("user", &content::block(&gist(run.input.as_deref(), Side::Question)))) }
                    @if !run.tool_names.is_empty() { p.chips { @for tool in run.tool_names.iter().take(30) { span.pill.tool { (tool) } } } }
                    @if run.output.is_some() { (content::said("assistant", &content::block(&gist(run.output.as_deref(), Side::Answer)))) }
                    @for (_, at, stored) in all_feedback.iter().filter(|(run_id, ..)| *run_id == run.run_id) { p { (content::feedback(&feedback(stored, "", *at))) } }
                }
            }
        }
        (widgets::pager(&path("/conversations", id), viewer.params(), transcript.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/conversations", "Conversation", &content))
}

//! Conversations, and one as a transcript across its runs.

use axum::extract::Path;
use maud::{Markup, html};

use super::failure::Page;
use super::filters::{self, Usual};
use super::viewer::{Viewer, path};
use super::widgets::{self, gist};
use super::{content, layout};
use crate::format::units::count;
use crate::read::params::Params;
use crate::read::runs::{GetConversation, ListConversations};
use crate::read::scores::ListScores;
use crate::read::views::{Conversation, RunView};
use crate::transcript::Side;
use crate::web::scores;

const NONE: &str = "None in this range. Runs with the same session or conversation id make a conversation.";

pub(super) async fn list(viewer: Viewer) -> Page {
    viewer.allow::<ListConversations>()?;
    let list = viewer.ask::<ListConversations>(&viewer.params.or("last", "7d")).await?;
    let content = html! {
        (filters::heading(&viewer, "/conversations", "Conversations", Usual::Week))
        .card {
            table.runs {
                thead {
                    tr {
                        th { "Conversation" }
                        th.medium.optional { "User" }
                        th.number.narrow.spare { "Runs" }
                        th.number.optional { "Tokens" }
                        th.number.narrow { "Cost" }
                        th.number.optional { "Last run" }
                    }
                }
                tbody { @for one in &list.conversations { (row(&viewer, one)) } }
            }
            @if list.conversations.is_empty() { (widgets::empty(NONE)) }
        }
        (widgets::pager(&viewer, "/conversations", list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/conversations", "Conversations", &content))
}

fn row(viewer: &Viewer, one: &Conversation) -> Markup {
    html! {
        tr {
            td.main {
                a.row href=(viewer.link_to_item("/conversations", &one.conversation_id)) {
                    span.first {
                        strong.clip { (one.agent_name.as_deref().unwrap_or_default()) }
                        span.clip.question dir="auto" { (gist(one.input.as_deref(), Side::Question)) }
                    }
                    span.clip.second.muted { (one.conversation_id) }
                }
            }
            td.clip.optional { (widgets::user(viewer, one.distinct_id.as_deref())) }
            td.number.spare { (count(one.runs)) }
            td.number.optional { (widgets::tokens(one.input_tokens, one.output_tokens)) }
            td.number { (widgets::cost(one.cost_usd, 0)) }
            td.number.muted.optional { (widgets::time(viewer, one.last_run_at)) }
        }
    }
}

pub(super) async fn one(viewer: Viewer, Path(id): Path<String>) -> Page {
    let transcript = viewer.ask::<GetConversation>(&viewer.params.with("conversation_id", id)).await?;
    let id = &transcript.conversation_id;
    let on_whole = viewer.ask::<ListScores>(&Params::default().with("conversation_id", id)).await?.scores;
    let content = html! {
        .heading {
            h1 { span.clip { (id) } }
            a.button href=(viewer.link_to_runs("conversation_id", id)) { "As a list of runs" }
        }
        @if let Some(user) = transcript.runs.iter().find_map(|run| run.distinct_id.as_deref()) {
            p.facts { span { "Conversation with " (widgets::user(&viewer, Some(user))) } }
        }
        (widgets::totals(&transcript.totals, &html! {}))
        (scores::list(&viewer, &on_whole))
        .transcript {
            @for run in &transcript.runs {
                article.card.padded {
                    (turn(&viewer, run))
                    (scores::list(&viewer, &run.scores))
                }
            }
        }
        (widgets::pager(&viewer, &path("/conversations", id), transcript.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, "/conversations", "Conversation", &content))
}

/// A run's input repeats the turns before it, so only what is new is shown.
fn turn(viewer: &Viewer, run: &RunView) -> Markup {
    html! {
        p.facts {
            a href=(viewer.link_to_item("/runs", &run.run_id)) {
                strong { (run.agent_name.as_deref().unwrap_or("Run")) }
            }
            (widgets::status(run.status, run.error_count))
            span { (widgets::time(viewer, run.started_at)) }
            span { (widgets::maybe_duration(run.duration_ms)) }
            span { (widgets::cost(run.cost_usd, run.unpriced_calls.into())) }
        }
        @if run.input.is_some() { (content::said("user", &gist(run.input.as_deref(), Side::Question))) }
        @if !run.tool_names.is_empty() {
            p.chips { @for tool in run.tool_names.iter().take(30) { span.pill.tool { (tool) } } }
        }
        @if let Some(error) = &run.error_message { p.alarming.text dir="auto" { (error) } }
        @if run.output.is_some() { (content::said("assistant", &gist(run.output.as_deref(), Side::Answer))) }
    }
}

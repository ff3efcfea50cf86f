//! One conversation, as its transcript.

use axum::extract::Path;
use maud::{Markup, html};

use crate::format::units::count;
use crate::model::segment::Segment;
use crate::model::{RunStatus, Timestamp};
use crate::read::conversations::DescribeConversation;
use crate::read::transcript::GetTranscript;
use crate::read::views::{Conversation, RunView};
use crate::transcript::Entry;
use crate::web::failure::Page;
use crate::web::review::{self, Target};
use crate::web::viewer::{Viewer, path};
use crate::web::widgets::{self, figure, note};
use crate::web::{content, layout, scores};

/// For so long after its latest turn, another is likely.
const UNDER_WAY: i64 = 900 * Timestamp::SECOND;

pub async fn page(viewer: Viewer, Path(Segment(id)): Path<Segment>) -> Page {
    let params = viewer.params.with("conversation_id", &id);
    let (whole, transcript) =
        tokio::try_join!(viewer.ask::<DescribeConversation>(&params), viewer.ask::<GetTranscript>(&params))?;
    let one = &whole.figures;
    let is_live = one.status == RunStatus::Running || one.last_run_at.plus(UNDER_WAY) > Timestamp::now();
    let content = html! {
        #live.transcript data-live=[is_live.then_some("true")] {
            div {
                .heading {
                    h1 { span.clip { (id) } (widgets::status(one.status, one.error_count as u32)) }
                    a.button href=(viewer.link_to_runs("conversation_id", &id)) { "As a list of runs" }
                }
                @if let Some(user) = &one.distinct_id {
                    p.facts { span { "Conversation with " (widgets::user(&viewer, Some(user))) } }
                }
                (figures(one))
                (scores::list(&viewer, &whole.scores))
            }
            (review::form(&viewer, Target::Conversation, &id, &whole.scores))
            @for run in &transcript.runs {
                (tokio::task::block_in_place(|| turn(&viewer, run, &transcript.messages)))
            }
            (widgets::pager(&viewer, &path("/conversations", &id), transcript.next_cursor.as_deref()))
        }
    };
    Ok(layout::page(&viewer, "/conversations", "Conversation", &content))
}

fn figures(one: &Conversation) -> Markup {
    let doubts = widgets::cost_doubts(one.unpriced_calls, one.approximate_calls);
    html! {
        dl.figures.card {
            (figure("Turns", &html! { (count(one.turns)) }, &note(one.failed_runs, "failed")))
            (figure("Cost", &widgets::cost(one.cost_usd, one.unpriced_calls, one.approximate_calls), &doubts))
            (figure("Tokens in → out", &widgets::tokens(one.input_tokens, one.output_tokens), ""))
            (figure("Tool calls", &html! { (count(one.tool_calls)) }, &note(one.failed_tool_calls, "failed")))
            (figure("Length", &widgets::maybe_duration(Some(one.duration_ms)), ""))
        }
    }
}

fn turn(viewer: &Viewer, run: &RunView, messages: &[Entry]) -> Markup {
    let own = Vec::from_iter(messages.iter().filter(|entry| entry.run_id == run.run_id));
    html! {
        article.card.padded {
            p.facts {
                a href=(viewer.link_to_item("/runs", &run.run_id)) {
                    strong { (run.agent_name.as_deref().unwrap_or("Run")) }
                }
                (widgets::status(run.status, run.error_count))
                span { (viewer.zone.format(run.started_at, "%b %-d, %H:%M:%S")) }
                span { (widgets::maybe_duration(run.duration_ms)) }
                span { (widgets::cost(run.cost_usd, run.unpriced_calls.into(), run.approximate_calls.into())) }
                @if run.parent_run_id.is_some() { span { "started by another run" } }
            }
            @for entry in &own { (content::message(&entry.message)) }
            @if own.is_empty() { (widgets::no_content(viewer, "No messages were recorded.")) }
            (scores::list(viewer, run.scores.iter().filter(|score| score.run_id.is_some())))
        }
    }
}

//! The list of conversations, and how they went.

pub mod one;

use maud::{Markup, html};

use super::failure::Page;
use super::filters::{self, Usual};
use super::viewer::Viewer;
use super::widgets::{self, figure, gist, several};
use super::{layout, scores};
use crate::format::units::{count, decimal, dollars, percent};
use crate::read::conversations::{ConversationSummary, ConversationView, ListConversations, SummarizeConversations};
use crate::read::scores::NameSummary;
use crate::transcript::Side;

const HERE: &str = "/conversations";
const NONE: &str = "None in this range. Runs with the same session or conversation id make a conversation.";
const SHOWN_SCORES: usize = 2;

pub(super) async fn list(viewer: Viewer) -> Page {
    viewer.allow::<ListConversations>()?;
    let params = viewer.params.or("last", "7d");
    let (list, went) =
        tokio::try_join!(viewer.ask::<ListConversations>(&params), viewer.ask::<SummarizeConversations>(&params))?;
    let has_scores = list.conversations.iter().any(|one| !one.scores.is_empty());
    let heading = |key, name, class| widgets::sorting(&viewer, HERE, key, name, class);
    let content = html! {
        (filters::heading(&viewer, HERE, "Conversations", Usual::Week))
        (summary(&viewer, &went))
        .card {
            table.runs {
                thead {
                    tr {
                        th { "Conversation" }
                        th.medium.optional { "User" }
                        @if has_scores { th.scores { "Scores" } }
                        th.narrow.spare { "Status" }
                        (heading("turns", "Turns", "number narrow spare"))
                        (heading("duration", "Duration", "number narrow roomy"))
                        (heading("cost", widgets::whole_cost_label(&viewer, "Cost"), "number narrow"))
                        (heading("time", "Last run", "number optional"))
                    }
                }
                tbody { @for one in &list.conversations { (row(&viewer, one, has_scores)) } }
            }
            @if list.conversations.is_empty() { (widgets::empty(NONE)) }
        }
        (widgets::pager(&viewer, HERE, list.next_cursor.as_deref()))
    };
    Ok(layout::page(&viewer, HERE, "Conversations", &content))
}

/// Nothing where there are none. Each figure leads to the conversations behind it.
pub(super) fn summary(viewer: &Viewer, ConversationSummary { totals, scores }: &ConversationSummary) -> Markup {
    let (selection, all) = (viewer.bounded_selection(), totals.conversations as f64);
    let linked = |name: &str, value: &str, text: String| {
        html! { a.plain href=(viewer.link(HERE, &selection.with(name, value))) { (text) } }
    };
    let each = totals.cost_usd.map(|cost| format!("{} each", dollars(Some(cost / all)))).unwrap_or_default();
    let turns = format!("{} turns each", decimal((totals.turns as f64 / all * 10.0).round() / 10.0));
    let with_errors = linked("has_errors", "true", percent(totals.with_errors as f64 / all));
    html! {
        @if totals.conversations > 0 {
            dl.figures.card aria-label="Conversations" {
                (figure("Conversations", &linked("sort", "", count(totals.conversations)), &turns))
                @for score in scores.iter().take(SHOWN_SCORES) { (score_figure(viewer, score)) }
                (figure("With errors", &with_errors, &several(totals.with_errors, "conversation")))
                (figure(widgets::whole_cost_label(viewer, "Cost of all"), &widgets::cost(totals.cost_usd, totals.unpriced_calls, totals.approximate_calls), &each))
                (figure("Median length", &widgets::maybe_duration(totals.median_duration_ms), ""))
            }
        }
    }
}

/// A rate leads to the conversations that went badly.
fn score_figure(viewer: &Viewer, score: &NameSummary) -> Markup {
    let (filter, judged) = (format!("score.{}", score.name), scores::judged(score));
    let link = |wanted: &str| viewer.link(HERE, &viewer.bounded_selection().with(&filter, wanted));
    let all = score.conversations as f64;
    let usual = score.labels.first().map(|one| format!("{} {}", percent(one.conversations as f64 / all), one.label));
    let rate = score.mean.filter(|_| score.is_binary).zip(viewer.reader.site.is_higher_better(&score.name));
    html! {
        .figure {
            dt { "Score: " bdi { (score.name) } }
            dd { a.plain href=(link("*")) { (score.shown_mean().or(usual).unwrap_or_default()) } }
            dd.note {
                @if let Some((rate, is_higher_better)) = rate {
                    @let (worst, share) = if is_higher_better { ("0", 1.0 - rate) } else { ("1", rate) };
                    a href=(link(worst)) { (count((share * all).round() as u64)) " went badly" } " "
                }
                "of " (judged)
            }
        }
    }
}

fn row(viewer: &Viewer, ConversationView { figures: one, scores }: &ConversationView, has_scores: bool) -> Markup {
    html! {
        tr {
            td.main {
                a.row href=(viewer.link_to_item(HERE, &one.conversation_id)) {
                    span.first {
                        span.clip.question dir="auto" { (gist(one.input.as_deref(), Side::Question)) }
                    }
                    span.clip.second.muted {
                        strong { (one.agent_name.as_deref().unwrap_or_default()) } " " (one.conversation_id)
                    }
                }
            }
            td.clip.optional { (widgets::user(viewer, one.distinct_id.as_deref())) }
            @if has_scores { td.scores { (scores::cell(viewer, scores)) } }
            td.spare { (widgets::status(one.status, one.error_count as u32)) }
            td.number.spare { (count(one.turns)) }
            td.number.roomy { (widgets::maybe_duration(Some(one.duration_ms))) }
            td.number { (widgets::cost(one.cost_usd, one.unpriced_calls, one.approximate_calls)) }
            td.number.muted.optional { (widgets::time(viewer, one.last_run_at)) }
        }
    }
}

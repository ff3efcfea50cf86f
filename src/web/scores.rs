//! Scores as they are shown beside a run or a conversation.

use axum::extract::{Form, State};
use axum::http::HeaderMap;
use axum::response::Redirect;
use maud::{Markup, html};
use serde_json::Value as Json;

use super::browser::Fields;
use super::failure::Page;
use super::forms;
use super::viewer::Viewer;
use super::widgets::several;
use crate::access::Principal;
use crate::edge::{Shared, scoring};
use crate::format::units::decimal;
use crate::model::{Score, derived_id};
use crate::read::params::{Parameters, Params};
use crate::read::scores::{FindScore, NameSummary};
use crate::read::views::ScoreView;

const IN_A_ROW: usize = 2;

/// Such as `200 conversations`.
pub fn judged(score: &NameSummary) -> String {
    let counts = [(score.conversations, "conversation"), (score.runs, "run")].into_iter();
    Vec::from_iter(counts.filter(|(count, _)| *count > 0).map(|(count, noun)| several(count, noun))).join(" and ")
}

/// Each reviewer has scores of their own.
pub fn score_id(who: &Principal, name: &str) -> String {
    derived_id(&[who.account_id().or(who.key().map(|key| key.id.as_str())).unwrap_or("admin"), name])
}

/// Somebody who signed in with a key has no address.
fn giver<'s>(viewer: &Viewer, score: &'s ScoreView) -> Option<&'s str> {
    match &score.author {
        _ if score.source == Score::PAGE && score.id == score_id(&viewer.visitor.who, &score.name) => Some("you"),
        None if score.source == Score::PAGE => Some("a reviewer with another key"),
        author => author.as_deref(),
    }
}

fn verdict(score: &ScoreView) -> Option<String> {
    score.label.clone().or_else(|| match &score.value {
        Json::Bool(is_true) => Some(is_true.to_string()),
        other => other.as_f64().map(decimal),
    })
}

fn class(viewer: &Viewer, score: &ScoreView) -> &'static str {
    let is_high =
        score.value.as_bool().or(score.value.as_u64().filter(|number| *number <= 1).map(|number| number == 1));
    let by_value = is_high.zip(viewer.reader.site.is_higher_better(&score.name));
    // A 1 may be the worst of five stars.
    let by_value = by_value.filter(|(is_high, is_better)| score.value.is_boolean() || (!is_high && *is_better));
    let by_value = by_value.map(|(is_high, is_better)| is_high == is_better);
    let is_good = score.label.as_deref().and_then(Score::is_praise).or(by_value);
    is_good.map_or("generic", |is_good| if is_good { "ok" } else { "bad" })
}

fn pill(viewer: &Viewer, score: &ScoreView) -> Markup {
    let verdict = verdict(score).unwrap_or_default();
    html! { span.pill.score.(class(viewer, score)) { bdi { (score.name) } " " strong { (verdict) } } }
}

/// For a table's narrow cell: the latest few.
pub fn cell(viewer: &Viewer, scores: &[ScoreView]) -> Markup {
    let whose = |score: &ScoreView| giver(viewer, score).map(|giver| format!(", by {giver}")).unwrap_or_default();
    html! {
        @for score in scores.iter().rev().take(IN_A_ROW) {
            span.pill.score.(class(viewer, score)) title={ (score.name) (whose(score)) } {
                bdi.clip { (score.name) } " " strong.clip { (verdict(score).unwrap_or("note".into())) }
            }
            " "
        }
        @if scores.len() > IN_A_ROW { span.aside { "+" (scores.len() - IN_A_ROW) } }
    }
}

/// Each on a line, with its comment, and leading to the others that have the same.
pub fn list<'s>(viewer: &Viewer, scores: impl IntoIterator<Item = &'s ScoreView>) -> Markup {
    let same = |score: &ScoreView| {
        let verdict = score.label.clone().unwrap_or_else(|| score.value.to_string());
        let list = if score.run_id.is_some() { "/runs" } else { "/conversations" };
        viewer.link(list, &Params::default().with(&format!("score.{}", score.name), verdict))
    };
    html! {
        @for score in scores {
            .feedback {
                @let pill = pill(viewer, score);
                @if score.value.is_null() { (pill) } @else { a.plain href=(same(score)) { (pill) } }
                @let fraction = score.value.as_f64().filter(|number| number.fract() != 0.0);
                @if let Some(number) = fraction.filter(|_| score.label.is_some()) {
                    " " (decimal(number))
                }
                @if let Some(comment) = &score.comment { " " q dir="auto" { (comment) } }
                @if let Some(giver) = giver(viewer, score) { " " span.muted { "by " (giver) } }
                @if score.run_id.is_none() { " " span.muted { "on the conversation" } }
                @if let Some(span_id) = &score.span_id {
                    " " a href=(viewer.link_to_span(score.run_id.as_deref(), Some(span_id))) { "on a span" }
                }
                (deleting(viewer, score))
            }
        }
    }
}

fn deleting(viewer: &Viewer, score: &ScoreView) -> Markup {
    let author = score.author.as_deref().unwrap_or_default();
    let fields = [
        ("score_id", Some(&score.id)),
        ("run_id", score.run_id.as_ref()),
        ("conversation_id", score.conversation_id.as_ref()),
        ("author", score.author.as_ref()),
    ];
    html! {
        @if viewer.visitor.who.may_delete_score(&viewer.reader.site, author).is_ok() {
            form.deleting method="post" action=(viewer.link_to("/scores/delete")) {
                (forms::token(&viewer.visitor))
                @for (name, value) in fields {
                    @if let Some(value) = value { input type="hidden" name=(name) value=(value); }
                }
                button.plain.muted data-confirm="Delete this score?" aria-label={ "Delete the score " (score.name) } {
                    "×"
                }
            }
        }
    }
}

/// Leads to what the score was on.
pub(super) async fn delete(
    State(app): Shared,
    viewer: Viewer,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Redirect> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    let which = FindScore::from_params(&Params(fields.into_iter().collect()))?;
    let back = match &which.run_id {
        Some(run_id) => viewer.link_to_item("/runs", run_id),
        None => viewer.link_to_item("/conversations", which.conversation_id.as_deref().unwrap_or_default()),
    };
    scoring::delete(&app, &viewer.visitor.who, &viewer.reader, which).await?;
    Ok(Redirect::to(&back))
}

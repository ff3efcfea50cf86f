//! Scores as they are shown beside a run.

use maud::{Markup, html};
use serde_json::Value as Json;

use super::viewer::Viewer;
use super::widgets::several;
use crate::format::units::decimal;
use crate::read::scores::NameSummary;
use crate::read::views::ScoreView;

const GOOD: [&str; 4] = ["good", "positive", "pass", "correct"];
const BAD: [&str; 4] = ["bad", "negative", "fail", "incorrect"];
const IN_A_ROW: usize = 2;

/// The class of a label that says by itself whether it is praise. `true` does not: the name may be `toxic`.
pub fn tone(label: &str) -> Option<&'static str> {
    let label = label.to_lowercase();
    [("ok", GOOD), ("bad", BAD)].into_iter().find(|(_, words)| words.contains(&&*label)).map(|(class, _)| class)
}

/// Such as `200 conversations`.
pub fn judged(score: &NameSummary) -> String {
    let counts = [(score.conversations, "conversation"), (score.runs, "run")].into_iter();
    Vec::from_iter(counts.filter(|(count, _)| *count > 0).map(|(count, noun)| several(count, noun))).join(" and ")
}

fn verdict(score: &ScoreView) -> Option<String> {
    score.label.clone().or_else(|| match &score.value {
        Json::Bool(is_true) => Some(is_true.to_string()),
        other => other.as_f64().map(decimal),
    })
}

fn class(score: &ScoreView) -> &'static str {
    score.label.as_deref().and_then(tone).unwrap_or("generic")
}

fn pill(score: &ScoreView) -> Markup {
    let verdict = verdict(score).unwrap_or_default();
    html! { span.pill.score.(class(score)) { bdi { (score.name) } " " strong { (verdict) } } }
}

/// For a table's narrow cell: the latest few, with their names as tooltips.
pub fn cell(scores: &[ScoreView]) -> Markup {
    html! {
        @for score in scores.iter().rev().take(IN_A_ROW) {
            span.pill.score.(class(score)) title=(score.name) {
                span.unseen { (score.name) " " }
                (verdict(score).unwrap_or("note".into()))
            }
            " "
        }
    }
}

/// Each on a line, with its comment, and leading to the runs that have the same.
pub fn list(viewer: &Viewer, scores: &[ScoreView]) -> Markup {
    let same = |score: &ScoreView| {
        let verdict = score.label.clone().unwrap_or_else(|| score.value.to_string());
        viewer.link_to_runs(&format!("score.{}", score.name), &verdict)
    };
    html! {
        @for score in scores {
            .feedback {
                @if score.value.is_null() { (pill(score)) } @else { a.plain href=(same(score)) { (pill(score)) } }
                @let fraction = score.value.as_f64().filter(|number| number.fract() != 0.0);
                @if let Some(number) = fraction.filter(|_| score.label.is_some()) {
                    " " (decimal(number))
                }
                @if let Some(comment) = &score.comment { " " q dir="auto" { (comment) } }
                @if let Some(author) = &score.author { " " span.muted { (author) } }
                @if score.run_id.is_none() { " " span.muted { "on the conversation" } }
                @if let Some(span_id) = &score.span_id {
                    " " a href=(viewer.link_to_span(score.run_id.as_deref(), Some(span_id))) { "on a span" }
                }
            }
        }
    }
}

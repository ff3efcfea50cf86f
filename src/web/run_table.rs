//! Runs as the rows of a table.

use maud::{Markup, html};

use super::browser::LIST;
use super::content::markdown;
use super::filters::finding_name;
use super::scores;
use super::viewer::{Viewer, path};
use super::widgets::{self, gist};
use crate::read::params::Params;
use crate::read::views::RunView;
use crate::transcript::Side;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// It can be sorted, and two of its runs compared.
    MainList,
    Excerpt,
}

pub fn table(viewer: &Viewer, runs: &[RunView], used_as: Use) -> Markup {
    let heading = |key, name, class| match used_as {
        Use::MainList => widgets::sorting(viewer, "/runs", key, name, class),
        Use::Excerpt => html! { th.(class) { (name) } },
    };
    let has_scores = runs.iter().any(|run| !run.scores.is_empty());
    html! {
        table.runs {
            thead {
                tr {
                    @if used_as == Use::MainList { th.pick { span.unseen { "Compare" } } }
                    th { "Run" }
                    th.medium.optional { "User" }
                    @if has_scores { th.scores.optional { "Scores" } }
                    th.narrow.spare { "Status" }
                    (heading("duration", "Duration", "number narrow optional"))
                    (heading("tokens", "Tokens", "number roomy"))
                    (heading("cost", widgets::whole_cost_label(viewer, "Cost"), "number narrow"))
                    (heading("time", "Started", "number optional"))
                }
            }
            tbody { @for run in runs { (row(viewer, run, used_as, has_scores)) } }
        }
    }
}

fn row(viewer: &Viewer, run: &RunView, used_as: Use, has_scores: bool) -> Markup {
    let (question, answer) = (gist(run.input.as_deref(), Side::Question), gist(run.output.as_deref(), Side::Answer));
    let found = run.found.as_ref().filter(|found| !question.contains(found.text.trim_matches('…')));
    let agent = run.agent_name.as_deref().unwrap_or(&run.run_id);
    let span_id = found.and_then(|found| found.span_id.as_deref()).unwrap_or_default();
    let list =
        if used_as == Use::MainList { viewer.params.without(&["cursor", "limit"]).to_query() } else { String::new() };
    let target = viewer.link(&path("/runs", &run.run_id), &Params::default().with("span", span_id).with(LIST, list));
    html! {
        tr {
            @if used_as == Use::MainList {
                td.pick {
                    input type="checkbox" name="run" value=(run.run_id) form="diff" aria-label="Compare this run";
                }
            }
            td.main {
                a.row href=(target) {
                    span.first {
                        @if question.is_empty() { strong.clip { (agent) } }
                        @for finding in &run.findings {
                            span.pill.warn title=(finding.message) { (finding_name(&finding.kind)) }
                        }
                        span.clip.question dir="auto" { (question) }
                    }
                    @if let Some(found) = found { span.clip.second dir="auto" { mark { (found.text) } } }
                    span.clip.second {
                        @if !question.is_empty() { strong { (agent) } " " }
                        @if let Some(error) = &run.error_message {
                            bdi.alarming { (error) }
                        } @else if found.is_none() {
                            bdi.muted { (markdown::words(&answer)) }
                        }
                    }
                }
            }
            td.clip.optional { (widgets::user(viewer, run.distinct_id.as_deref())) }
            @if has_scores { td.scores.optional { (scores::cell(viewer, &run.scores)) } }
            td.spare { (widgets::status(run.status, run.error_count)) }
            td.number.optional { (widgets::maybe_duration(run.duration_ms)) }
            td.number.roomy { (widgets::tokens(run.input_tokens, run.output_tokens)) }
            td.number { (widgets::cost(run.cost_usd, run.unpriced_calls.into(), run.approximate_calls.into())) }
            td.number.muted.optional { (widgets::time(viewer, run.started_at)) }
        }
    }
}

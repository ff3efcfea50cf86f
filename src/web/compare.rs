//! Two values of a key side by side, and two runs.

use futures_util::future::try_join_all;
use maud::{Markup, html};

use super::failure::Page;
use super::filters::{self, Usual};
use super::layout;
use super::problem;
use super::viewer::Viewer;
use super::widgets::{self, several};
use crate::error::{Error, Result};
use crate::format::units::signed_percent;
use crate::read::Question;
use crate::read::compare::{CompareValues, Comparison, Side};
use crate::read::diff::{DiffRuns, Section, Which};
use crate::read::key::Key;
use crate::read::measures::Measure;
use crate::read::params::Params;
use crate::read::runs::ListRuns;
use crate::read::suggest::Suggest;
use crate::read::views::RunView;
use crate::statistics::means::Verdict;

/// A key with one of these in its name is the likeliest to be compared by.
const TELLING: [&str; 5] = ["prompt", "variant", "experiment", "version", "release"];
const LABELS: [&str; 4] = ["prompt_version", "release", "prompt_name", "tag"];
const OFFERED_KEYS: usize = 6;

pub(super) async fn values(viewer: Viewer) -> Page {
    viewer.allow::<CompareValues>()?;
    let selection = viewer.bounded_selection();
    let keys = offered_keys(&viewer, &selection).await?;
    let keys = Vec::from_iter(keys.iter().map(String::as_str));
    let by = viewer.params.text("by").unwrap_or(keys[0]);
    let answer = match viewer.ask::<CompareValues>(&viewer.params.with("by", by)).await {
        Ok(compared) => comparison(&viewer, by, &compared).await?,
        Err(error @ Error::NotFound(_)) => html! {
            p.card.empty {
                (problem::sentence(&error)) " To compare prompts, send each run's version as "
                code { "gen_ai.prompt.version" } ". For any other attribute, type " code { "attributes.KEY" } "."
            }
        },
        Err(error) => return Err(error.into()),
    };
    let content = html! {
        (filters::heading(&viewer, "/compare", "Compare", Usual::Week))
        form.actions.spaced action="/compare" {
            .segments {
                @for key in &keys {
                    a href=(viewer.link("/compare", &viewer.selection().with("by", key)))
                        aria-current=[(*key == by).then_some("true")] { (key) }
                }
            }
            input name="by" value=[(!keys.contains(&by)).then_some(by)] placeholder="Metadata or attributes.KEY"
                aria-label="Another key" data-suggest="metadata" data-submit autocomplete="off";
            (widgets::hidden(&viewer, &viewer.selection()))
        }
        (widgets::model_note(&viewer))
        (answer)
    };
    Ok(layout::page(&viewer, "/compare", "Compare", &content))
}

async fn suggested(viewer: &Viewer, selection: &Params, field: &str) -> Result<Vec<String>> {
    let listed = viewer.ask::<Suggest>(&selection.with("field", field)).await?.suggestions;
    Ok(listed.into_iter().map(|one| one.value).collect())
}

/// The labels that have several values, then the likeliest keys of the metadata, and last those that all runs have.
async fn offered_keys(viewer: &Viewer, selection: &Params) -> Result<Vec<String>> {
    let of_labels = try_join_all(LABELS.map(|label| suggested(viewer, selection, label)));
    let (mut metadata, of_labels) = tokio::try_join!(suggested(viewer, selection, "metadata"), of_labels)?;
    metadata.retain(|key| key != "tags" && matches!(Key::named(key), Key::Metadata(_)));
    metadata.sort_by_key(|key| TELLING.iter().position(|word| key.to_lowercase().contains(word)).unwrap_or(usize::MAX));
    let labels =
        LABELS.iter().zip(of_labels).filter(|(_, values)| values.len() > 1).map(|(label, _)| label.to_string());
    Ok(labels.chain(metadata).take(OFFERED_KEYS).chain(["model", "agent", "environment"].map(String::from)).collect())
}

async fn comparison(viewer: &Viewer, by: &str, compared: &Comparison) -> Result<Markup> {
    let of = |side: &Side| viewer.bounded_selection().with(&compared.by, &side.value);
    let heading = |name: &str, side: &Side| {
        html! {
            select name=(name) aria-label={ "Value " (name.to_uppercase()) } data-submit {
                option { (side.value) }
                @for value in compared.values.iter().filter(|value| **value != side.value) { option { (value) } }
            }
            a.second href=(viewer.link("/runs", &of(side))) { (several(side.totals.runs, "run")) }
        }
    };
    let latest =
        async |params: Params| Ok::<_, Error>(viewer.ask::<ListRuns>(&params.with("limit", 1)).await?.runs.pop());
    let b = latest(of(&compared.b)).await?;
    // Runs of one agent differ by little but the value.
    let agent = b.as_ref().and_then(|run| run.agent_name.as_deref()).unwrap_or_default();
    let a = latest(of(&compared.a).or("agent_name", agent)).await?;
    Ok(html! {
        form.card action="/compare" {
            (measures(&compared.measures, [heading("a", &compared.a), heading("b", &compared.b)]))
            (widgets::hidden(viewer, &viewer.selection().with("by", by)))
            .footer.actions {
                noscript { button { "Compare" } }
                @if let Some((a, b)) = a.zip(b) {
                    @let pair = Params([a, b].map(|run| ("run".to_owned(), run.run_id)).into());
                    a.button href=(viewer.link("/diff", &pair)) { "Compare a run of each" }
                }
                span.aside {
                    "The intervals count conversations, and hold together at 95%. The sides may differ in more than "
                    (by) "."
                }
            }
        }
    })
}

fn measures(measures: &[Measure], headings: [Markup; 2]) -> Markup {
    let is_tested = measures.iter().any(|measure| measure.verdict.is_some());
    html! {
        table.sides.tested[is_tested] {
            thead {
                tr {
                    td {}
                    @for heading in &headings { th.number { (heading) } }
                    @if is_tested { th.number.verdict { "Difference" } } @else { th.number.narrow { "Change" } }
                }
            }
            tbody {
                @for measure in measures {
                    tr {
                        th scope="row" { (measure.name) }
                        @for side in [measure.a, measure.b] {
                            td.number { (side.map_or("–".to_owned(), |amount| measure.unit.show(amount))) }
                        }
                        @if is_tested {
                            td.number.verdict { (verdict(measure)) }
                        } @else {
                            td.number { (measure.change.map_or_else(widgets::absent, widgets::change)) }
                        }
                    }
                }
            }
        }
    }
}

fn verdict(measure: &Measure) -> Markup {
    let change = measure.change.filter(|_| measure.verdict.is_some_and(|verdict| verdict != Verdict::Unclear));
    html! {
        span.better[measure.is_better == Some(true)].worse[measure.is_better == Some(false)] {
            (measure.shown_verdict())
            @if let Some(change) = change { ", " (signed_percent(change)) }
        }
        @if let Some(difference) = measure.shown_difference() { span.second.muted { (difference) } }
    }
}

pub(super) async fn runs(viewer: Viewer) -> Page {
    let ids: Vec<_> = viewer.params.0.iter().filter(|(name, _)| name == "run").map(|(_, id)| id).collect();
    let [a, b] = ids[..] else {
        return Err(Error::invalid("tick exactly two runs in the list to compare them").into());
    };
    let diff = DiffRuns { run_id: a.clone(), other_run_id: b.clone() }.answer(&viewer.reader).await?;
    let heading = |letter: &str, run: &RunView| {
        html! {
            a href=(viewer.link_to_item("/runs", &run.run_id)) {
                (letter) ": " (run.agent_name.as_deref().unwrap_or("run"))
            }
            span.second {
                (widgets::time(&viewer, run.started_at)) " " (widgets::status(run.status, run.error_count))
            }
        }
    };
    let content = html! {
        .heading { h1 { "Two runs" } }
        .card { (measures(&diff.measures, [heading("A", &diff.a), heading("B", &diff.b)])) }
        @for one in &diff.sections { (section(one)) }
    };
    Ok(layout::page(&viewer, "/compare", "Two runs", &content))
}

fn section(Section { name, pieces }: &Section) -> Markup {
    let is_same = pieces.iter().all(|piece| piece.only_in.is_none());
    let side = |which: Which| {
        html! {
            .text dir="auto" {
                @for piece in pieces {
                    @match piece.only_in {
                        None => (piece.text),
                        Some(other) if other != which => {},
                        Some(Which::A) => del { (piece.text) },
                        Some(Which::B) => ins { (piece.text) },
                    }
                }
            }
        }
    };
    html! {
        details.card.padded.spaced.difference open[!is_same] {
            summary { (name) @if is_same { span.muted { " is the same" } } }
            .pair-of { (side(Which::A)) @if !is_same { (side(Which::B)) } }
        }
    }
}

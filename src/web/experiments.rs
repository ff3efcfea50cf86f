//! Experiments, and one with its arms side by side.

use std::collections::BTreeSet;

use axum::extract::Path;
use maud::{Markup, html};

use super::failure::Page;
use super::layout;
use super::viewer::Viewer;
use super::widgets::{self, absent, figure};
use crate::format::units::{Unit, count, percent, signed_percent, signed_points};
use crate::model::Event;
use crate::model::experiment::Decision;
use crate::model::segment::Segment;
use crate::read::Question;
use crate::read::experiments::{Arm, ExperimentView, GetExperiment, ListExperiments, Readout, Recommendation};
use crate::statistics::Interval;

const HERE: &str = "/experiments";

type Cell<'c> = &'c dyn Fn(&Arm) -> Markup;

fn status(experiment: &ExperimentView) -> Markup {
    match experiment.decision {
        None => html! { span.pill.live { "running" } },
        Some(Decision::Ship) => html! { span.pill.ok { "shipped" } },
        Some(Decision::Revert) => html! { span.pill { "reverted" } },
    }
}

pub(super) async fn list(viewer: Viewer) -> Page {
    let all = ListExperiments {}.answer(&viewer.reader).await?.experiments;
    let example = format!(
        r#"curl '{}/v1/experiments?site_id={}' -H "Authorization: Bearer $KEY" -d '{{
  "key": "short-prompt", "hypothesis": "A shorter prompt converts as well and costs less",
  "metadataKey": "prompt_version", "variants": ["v3", "v4"], "targetMetric": "upgrade", "mde": 0.05
}}'"#,
        viewer.visitor.origin, viewer.reader.site.id
    );
    let content = html! {
        .heading { h1 { "Experiments" } }
        .card {
            table {
                thead {
                    tr {
                        th { "Experiment" }
                        th.medium.optional { "Target" }
                        th.narrow { "Status" }
                        th.number.spare { "Made" }
                    }
                }
                tbody {
                    @for experiment in &all {
                        tr {
                            td {
                                a.row href=(viewer.link_to_item(HERE, &experiment.plan.key)) {
                                    strong { (experiment.plan.key) }
                                }
                                span.second.clip.muted { (experiment.plan.hypothesis) }
                            }
                            td.clip.optional { (experiment.plan.target_metric) }
                            td { (status(experiment)) }
                            td.number.muted.spare { (widgets::time(&viewer, experiment.created_at)) }
                        }
                    }
                }
            }
            @if all.is_empty() { (widgets::empty("There is no experiment yet.")) }
        }
        section.card.padded.spaced {
            h2 { "Start one, with the admin key or a server key" }
            (widgets::snippet(&example))
        }
    };
    Ok(layout::page(&viewer, HERE, "Experiments", &content))
}

pub(super) async fn one(viewer: Viewer, Path(Segment(key)): Path<Segment>) -> Page {
    let experiment = GetExperiment { key: key.clone() }.answer(&viewer.reader).await?;
    let plan = &experiment.plan;
    let exposure = plan.metadata_key.clone().unwrap_or(format!("{}{key}", Event::EXPERIMENT_PREFIX));
    let content = html! {
        .heading { h1 { span.clip { (key) } (status(&experiment)) } }
        .facts {
            span { "Exposed by " strong { (exposure) } }
            span { "Converts by " strong { (plan.target_metric) } " within " (plan.conversion_window_hours) " hours" }
            @if let Some(at) = experiment.concluded_at { span { "Concluded " (widgets::time(&viewer, at)) } }
        }
        p.text { (plan.hypothesis) }
        @if let Some(note) = &experiment.note { p.text.muted { (note) } }
        @if let Some(readout) = &experiment.readout { (verdict(readout)) (arms(readout)) }
    };
    Ok(layout::page(&viewer, HERE, &key, &content))
}

fn between(interval: Option<Interval>, show: fn(f64) -> String) -> String {
    interval.map(|Interval { low, high }| format!("{} to {}", show(low), show(high))).unwrap_or_default()
}

fn shown(number: Option<f64>, show: fn(f64) -> String) -> Markup {
    number.map_or_else(absent, |number| html! { (show(number)) })
}

fn verdict(readout: &Readout) -> Markup {
    let (Readout { control, treatment, .. }, planned) = (readout, readout.required_per_arm);
    let so_far = control.exposures.min(treatment.exposures);
    let advice = match readout.recommendation {
        Recommendation::Ship if planned.is_some_and(|planned| so_far < planned) => {
            format!("{} leads", treatment.variant_id)
        }
        Recommendation::Ship => format!("Ship {}", treatment.variant_id),
        Recommendation::Revert => format!("Keep {}", control.variant_id),
        Recommendation::ContinueRunning => "Keep running".to_owned(),
        Recommendation::Underpowered => "Too few people".to_owned(),
    };
    let interval = between(readout.confidence_interval, signed_points);
    let needed = planned.map(|planned| format!("{} of the {} planned in each arm", count(so_far), count(planned)));
    let confidence = readout.confidence_label.replace('_', " ");
    let p_value = |p_value: f64| if p_value < 1e-4 { "<0.0001".to_owned() } else { format!("{p_value:.4}") };
    html! {
        dl.figures.card.spaced {
            (figure("Lift", &shown(readout.absolute_lift, signed_points), &interval))
            (figure("Relative lift", &shown(readout.relative_lift, signed_percent), ""))
            (figure("Sequential p-value", &shown(readout.sequential_p_value, p_value), &confidence))
            (figure("Recommendation", &html! { (advice) }, &needed.unwrap_or_default()))
        }
    }
}

fn arms(Readout { control, treatment, .. }: &Readout) -> Markup {
    let cost = |arm: &Arm, dollars: Option<f64>| {
        if arm.runs == 0 { absent() } else { widgets::cost(dollars, arm.unpriced_calls, arm.approximate_calls) }
    };
    let rows: [(&str, Cell<'_>); 11] = [
        ("People", &|arm| html! { (count(arm.exposures)) }),
        ("Converted", &|arm| {
            html! {
                (count(arm.conversions))
                @if let Some(scored) = arm.scored { span.muted { " of " (count(scored)) " scored" } }
            }
        }),
        ("Conversion", &|arm| shown(arm.rate, percent)),
        ("Its 95% interval", &|arm| html! { (between(arm.interval, percent)) }),
        ("Can still convert", &|arm| html! { (count(arm.open)) }),
        ("Also saw the other arm", &|arm| html! { (count(arm.crossed)) }),
        ("Runs", &|arm| html! { (count(arm.runs)) }),
        ("Cost per person", &|arm| cost(arm, arm.cost_per_person_usd)),
        ("Cost per run", &|arm| cost(arm, arm.cost_per_run_usd)),
        (
            "Median and p95 duration",
            &|arm| html! { (widgets::maybe_duration(arm.p50_ms)) ", " (widgets::maybe_duration(arm.p95_ms)) },
        ),
        ("Failed runs", &|arm| shown(arm.error_rate, percent)),
    ];
    html! {
        .card {
            table.sides.arms {
                thead { tr { td {} @for arm in [control, treatment] { th.number { (arm.variant_id) } } } }
                tbody {
                    @for (label, cell) in rows {
                        tr { th scope="row" { (label) } @for arm in [control, treatment] { td.number { (cell(arm)) } } }
                    }
                    @let scores = control.scores.iter().chain(&treatment.scores);
                    @for name in BTreeSet::from_iter(scores.map(|one| &one.name)) {
                        tr {
                            th scope="row" { "Score " (name) ", mean" }
                            @for arm in [control, treatment] { td.number { (mean_score(arm, name)) } }
                        }
                    }
                }
            }
        }
        p.aside {
            "A person stays in the arm that they saw first. Their runs count from then to the end of the window."
        }
    }
}

fn mean_score(arm: &Arm, name: &str) -> Markup {
    arm.scores.iter().find(|score| score.name == name).map_or_else(absent, |score| {
        html! { (Unit::Number.show(score.mean)) " " span.muted { "of " (count(score.runs)) " scored" } }
    })
}

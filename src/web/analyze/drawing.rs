//! An answer in the form that suits its query.

use maud::{Markup, html};
use serde_json::Value as Json;

use crate::format::table::Table;
use crate::format::units::{balance, count, duration, percent};
use crate::model::Timestamp;
use crate::model::text::shorten;
use crate::pipe::{Paths, Source};
use crate::read::query::Answer;
use crate::web::charts::meter;
use crate::web::viewer::Viewer;
use crate::web::widgets::{self, absent, figure};

pub fn draw(viewer: &Viewer, Answer { pipeline, table, .. }: &Answer) -> Markup {
    let is_measured = !pipeline.measures.is_empty() || matches!(pipeline.source, Source::Formula(_));
    match &pipeline.source {
        Source::Funnel(funnel) => self::funnel(viewer, table, pipeline.by.len(), funnel.steps.len()),
        Source::Retention(_) => retention(viewer, table),
        Source::Paths(_) => paths(table),
        _ if pipeline.compares => rows(viewer, table, Some(1)),
        _ if is_measured && pipeline.by.is_empty() => html! {
            dl.figures.card {
                @for (name, value) in table.columns.iter().zip(&table.rows[0]) {
                    (figure(name, &cell(viewer, name, value), ""))
                }
            }
        },
        _ => rows(viewer, table, Some(pipeline.by.len()).filter(|_| is_measured)),
    }
}

fn open_mark() -> Markup {
    html! { span.pill.warn title="Its window is still open, so these figures can grow." { "open" } }
}

/// By what its column's name says that it is.
fn cell(viewer: &Viewer, column: &str, value: &Json) -> Markup {
    let is = |ending: &str| column.ends_with(ending) && !column.starts_with("unique_");
    match value {
        Json::Null => absent(),
        Json::Bool(is_open) if column == "open" => html! { @if *is_open { (open_mark()) } },
        Json::Number(number) => html! {
            @match (number.as_f64().unwrap_or_default(), number.as_u64()) {
                (dollars, _) if is("_usd") => (balance(dollars)),
                (millis, _) if is("_ms") && millis >= 0.0 => (duration(millis)),
                (_, Some(whole)) => (count(whole)),
                (number, _) if number.abs() >= 0.01 => ((number * 1e3).round() / 1e3),
                (number, _) => (number),
            }
        },
        Json::String(text) => match column {
            "distinct_id" | "user_id" | "user" => widgets::user(viewer, Some(text)),
            "run_id" => html! { a href=(viewer.link_to_item("/runs", text)) { (text) } },
            "conversation_id" => html! { a href=(viewer.link_to_item("/conversations", text)) { (text) } },
            "session_id" => html! { a href=(viewer.link_to_item("/sessions", text)) { (text) } },
            "time" | "first_seen" | "last_seen" => {
                Timestamp::parse(text).map_or_else(absent, |at| widgets::time(viewer, at))
            }
            _ => html! { bdi { (shorten(text, 300)) } },
        },
        other => html! { (other) },
    }
}

/// A wide table scrolls by itself, by keyboard too.
fn scrolling(table: &Markup) -> Markup {
    html! { .card.scrolling tabindex="0" role="region" aria-label="Answer" { (table) } }
}

/// The `measured` column gets bars.
fn rows(viewer: &Viewer, table: &Table, measured: Option<usize>) -> Markup {
    let is_number = |column: usize| table.rows.iter().any(|row| row[column].is_number());
    let are_numbers = Vec::from_iter((0..table.columns.len()).map(is_number));
    let size = |row: &[Json]| measured.and_then(|column| row[column].as_f64()).unwrap_or(0.0);
    let greatest = table.rows.iter().map(|row| size(row)).fold(0.0, f64::max);
    scrolling(&html! {
        table {
            thead {
                tr {
                    @for (name, is_number) in table.columns.iter().zip(&are_numbers) {
                        th.number[*is_number] { (name) }
                    }
                    @if greatest > 0.0 { td.bar.spare {} }
                }
            }
            tbody {
                @for row in &table.rows {
                    tr {
                        @for (index, value) in row.iter().enumerate() {
                            td.clip.number[are_numbers[index]] { (cell(viewer, &table.columns[index], value)) }
                        }
                        @if greatest > 0.0 { td.bar.spare { (meter(size(row) / greatest)) } }
                    }
                }
            }
        }
    })
}

fn funnel(viewer: &Viewer, table: &Table, keys: usize, steps: usize) -> Markup {
    let share = |value: &Json| value.as_f64().map_or_else(absent, |share| html! { (percent(share)) });
    scrolling(&html! {
        table.funnel {
            thead {
                tr {
                    @for name in &table.columns[..keys] { th { (name) } }
                    th { "Step" }
                    td.bar.spare {}
                    @for heading in ["People", "Of the first", "Of the one before", "Median time"] {
                        th.number { (heading) }
                    }
                    td {}
                }
            }
            @for group in table.rows.chunks(steps) {
                tbody {
                    @for (index, row) in group.iter().enumerate() {
                        @if let [step, people, conversion, from_previous, seconds, is_open] = &row[keys..] {
                            tr {
                                @for (name, key) in table.columns.iter().zip(&row[..keys]) {
                                    td.clip { @if index == 0 { strong { (cell(viewer, name, key)) } } }
                                }
                                td.clip { (cell(viewer, "step", step)) }
                                td.bar.spare { (meter(conversion.as_f64().unwrap_or(0.0))) }
                                td.number { (cell(viewer, "people", people)) }
                                td.number { (share(conversion)) }
                                td.number { (share(from_previous)) }
                                td.number { (widgets::maybe_duration(seconds.as_f64().map(|seconds| seconds * 1e3))) }
                                td { @if index == 0 { (cell(viewer, "open", is_open)) } }
                            }
                        }
                    }
                }
            }
        }
    })
}

fn retention(viewer: &Viewer, table: &Table) -> Markup {
    let people = table.columns.iter().rposition(|name| name == "people").unwrap_or(0);
    let open = table.columns.len() - 1;
    let returned = |row: &[Json], column: usize| {
        let share = row[column].as_f64().zip(row[people].as_f64()).map(|(returned, all)| returned / all);
        let is_open = row[open] == table.columns[column];
        html! {
            @if let Some(share) = share {
                td.number.{ "heat-" ((share * 5.0).ceil()) }.unfinished[is_open] title={ (row[column]) " people" } {
                    (percent(share)) @if is_open { "*" }
                }
            } @else { td {} }
        }
    };
    html! {
        (scrolling(&html! {
            table.cohorts {
                thead {
                    tr {
                        @for (index, name) in table.columns[..open].iter().enumerate() {
                            th.number[index >= people] {
                                (if index > people { name.replace('_', " ") } else { name.clone() })
                            }
                        }
                    }
                }
                tbody {
                    @for row in &table.rows {
                        tr {
                            @for (name, key) in table.columns.iter().zip(&row[..people]) {
                                td.clip { (cell(viewer, name, key)) }
                            }
                            td.number { (cell(viewer, "people", &row[people])) @if row[open] == "people" { "*" } }
                            @for column in people + 1..open { (returned(row, column)) }
                        }
                    }
                }
            }
        }))
        p.aside { "* This period is still open, so the figure can grow." }
    }
}

fn path(steps: &str) -> Markup {
    let class = |step: &str| match step {
        _ if step.starts_with("run:") => "llm",
        _ if step.starts_with('/') => "generic",
        _ => "retrieval",
    };
    html! {
        @for (index, step) in steps.split(Paths::ARROW).enumerate() {
            @if index > 0 { span.muted { (Paths::ARROW) } }
            bdi.pill.(class(step)) { (step) }
        }
    }
}

fn paths(table: &Table) -> Markup {
    let people = |row: &[Json]| row[1].as_u64().unwrap_or(0);
    let most = table.rows.iter().map(|row| people(row)).max().unwrap_or(1);
    html! {
        .card {
            table {
                thead { tr { th { "Path" } th.number.narrow { "People" } td.bar.spare {} } }
                tbody {
                    @for row in &table.rows {
                        tr {
                            td { (path(row[0].as_str().unwrap_or_default())) }
                            td.number { (count(people(row))) }
                            td.bar.spare { (meter(people(row) as f64 / most as f64)) }
                        }
                    }
                }
            }
        }
    }
}

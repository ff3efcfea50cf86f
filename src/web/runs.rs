//! The list of runs. Its filters are the API's, kept in the URL.

use axum::response::Response;
use maud::{Markup, html};

use super::viewer::Viewer;
use super::widgets::{self, RANGES, url};
use super::{Page, layout};
use crate::edge::lists;
use crate::format::units::count;
use crate::model::Timestamp;
use crate::read::params::{FILTERS, PAGE, Params, SITE, SORT, WINDOW};
use crate::read::runs;
use crate::store::Filter;

/// The parameters that have a control of their own. Any other shows as a chip.
const CONTROLS: [&str; 12] = [
    "q",
    "last",
    "status",
    "has_errors",
    "agent_name",
    "model",
    "tool_name",
    "distinct_id",
    "agents_only",
    "sort",
    "order",
    "cursor",
];

/// Unlike in the API, traces without AI spans are hidden unless asked for.
fn with_default(params: &Params) -> Params {
    params.with("agents_only", params.text("agents_only").unwrap_or("true"))
}

pub(super) async fn page(viewer: Viewer) -> Page {
    let params = viewer.params();
    params.check(&[SITE, WINDOW, FILTERS, SORT, PAGE].concat())?;
    let reader = viewer.reader_with(with_default(params));
    let filter = reader.params.filter(&reader.store).await?;
    // Counting has no page to stop at, so without a window it covers a week.
    let from = filter.from.unwrap_or(filter.to.unwrap_or_else(Timestamp::now).plus(-7 * Timestamp::DAY));
    let others = Filter { from: Some(from), is_ai: Some(false), ..filter.clone() };
    let (list, others) =
        tokio::try_join!(runs::page(&reader, 50), async { Ok(reader.store.count_runs(&others).await?) })?;
    let is_hiding = filter.is_ai.is_some();
    let first_page = params.with("cursor", "");
    let is_live = params.text("cursor").is_none() && filter.to.is_none() && params.text("q").is_none();
    let content = html! {
        .heading {
            h1 { "Runs" }
            .actions {
                @for (format, name) in [("csv", "CSV"), ("jsonl", "JSON Lines")] {
                    a.button href=(url("/runs.download", &first_page.with("format", format))) { (name) }
                }
            }
        }
        (filters(&first_page))
        #live data-live=[is_live.then_some("true")] {
            @if others > 0 || !is_hiding {
                p.aside {
                    (count(others)) @if others == 1 { " trace" } @else { " traces" } " without AI spans"
                    @if filter.from.is_none() { " in the last 7 days" }
                    @if is_hiding { " hidden. " } @else { " shown. " }
                    a href=(url("/runs", &first_page.with("agents_only", if is_hiding { "false" } else { "" }))) { @if is_hiding { "Show" } @else { "Hide" } }
                }
            }
            .card {
                (widgets::run_table(&list.runs, Some(params)))
                @if list.runs.is_empty() { p.empty { "No run matches. " a href="/setup" { "Why traces may be missing" } } }
            }
            (widgets::pager("/runs", params, list.next_cursor.as_deref()))
        }
    };
    Ok(layout::page(&viewer, "/runs", "Runs", &content))
}

fn filters(params: &Params) -> Markup {
    let select = |name: &str, label: &str, any: &str, options: &[(&str, &str)]| {
        let current = params.text(name);
        html! {
            select name=(name) aria-label=(label) {
                option value="" { (any) }
                @for (value, text) in options { option value=(value) selected[current == Some(value)] { (text) } }
                @if let Some(other) = current.filter(|current| options.iter().all(|(value, _)| value != current)) { option selected { (other) } }
            }
        }
    };
    let ranges = RANGES.map(|(last, name)| (last, format!("Last {}", name.to_lowercase())));
    let chips: Vec<_> = params.0.iter().filter(|(name, _)| !CONTROLS.contains(&name.as_str())).collect();
    html! {
        form.filters action="/runs" role="search" {
            input.wide type="search" name="q" value=[params.text("q")] placeholder="Search input and output" aria-label="Search input and output" aria-keyshortcuts="/";
            @for (name, label) in [("agent_name", "Agent"), ("model", "Model"), ("tool_name", "Tool"), ("distinct_id", "User")] {
                input name=(name) value=[params.text(name)] placeholder=(label) aria-label=(label);
            }
            (select("status", "Status", "Any status", &[("ok", "Ok"), ("error", "Failed"), ("running", "Running")]))
            (select("last", "Time range", "Any time", &ranges.each_ref().map(|(last, name)| (*last, name.as_str()))))
            label.check { input type="checkbox" name="has_errors" value="true" checked[params.text("has_errors") == Some("true")]; "With errors" }
            @for (name, value) in params.0.iter().filter(|(name, _)| !CONTROLS[..8].contains(&name.as_str())) { input type="hidden" name=(name) value=(value); }
            button.primary { "Filter" }
        }
        @if !chips.is_empty() {
            p.chips { @for (name, value) in chips {
                a.chip href=(url("/runs", &params.with(name, ""))) title="Remove this filter" { span.muted { (name) } " " (value) " ×" }
            } }
        }
    }
}

pub(super) async fn download(viewer: Viewer) -> Page<Response> {
    Ok(lists::runs(viewer.reader_with(with_default(viewer.params()))).await?)
}

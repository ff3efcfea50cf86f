//! The list of runs.

use axum::extract::State;
use axum::response::Response;
use maud::{Markup, html};

use super::failure::Page;
use super::filters::{self, Usual};
use super::run_table::{self, Use};
use super::viewer::Viewer;
use super::{layout, widgets};
use crate::edge::{Shared, lists};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::read::Question;
use crate::read::filters::probes_content;
use crate::read::params::Moment;
use crate::read::runs::{CountRuns, ListRuns};
use crate::read::stats::GetStats;
use crate::read::views::Totals;

pub(super) async fn page(viewer: Viewer) -> Page {
    viewer.allow::<ListRuns>()?;
    let params = &viewer.params;
    let (list, totals, others) = tokio::try_join!(viewer.ask::<ListRuns>(params), totals(&viewer), non_ai(&viewer))?;
    let is_live = params.text("cursor").is_none() && params.text("to").is_none() && !probes_content(params);
    let download = |format| viewer.link("/runs.download", &params.with("cursor", "").with("format", format));
    let content = html! {
        (filters::heading(&viewer, "/runs", "Runs", Usual::AllTime))
        #live data-live=[is_live.then_some("true")] {
            @if let Some(totals) = totals.filter(|totals| totals.runs > 0) {
                div { (widgets::model_note(&viewer)) (widgets::totals(&totals, &html! {})) }
            }
            (others)
            .card {
                (run_table::table(&viewer, &list.runs, Use::MainList))
                @if list.runs.is_empty() {
                    p.empty {
                        "No run matches. "
                        @if params.text("q").is_some() && viewer.reader.site.settings.drop_content {
                            "This site does not keep messages, so a search finds only ids."
                        } @else {
                            a href=(viewer.link_to("/setup")) { "Why traces may be missing" }
                        }
                    }
                }
            }
            .below {
                .actions {
                    a.button href=(viewer.link("/", &viewer.selection())) { "Chart these" }
                    a.button href=(download("csv")) { "CSV" }
                    a.button href=(download("jsonl")) { "JSON Lines" }
                }
                (widgets::pager(&viewer, "/runs", list.next_cursor.as_deref()))
            }
        }
        form #diff action="/diff" {
            (widgets::hidden(&viewer, &Default::default()))
            span { "Tick two runs to see what differs" }
            button.primary { "Compare runs" }
        }
    };
    Ok(layout::page(&viewer, "/runs", "Runs", &content))
}

/// Of a list that is filtered. Adding up has no page to stop at, so the list may succeed where this is too much.
async fn totals(viewer: &Viewer) -> Result<Option<Totals>> {
    if viewer.selection().without(&["agents_only", "tz"]).0.is_empty() {
        return Ok(None);
    }
    let mut stats: GetStats = viewer.question(&viewer.selection())?;
    let window = &mut stats.selection.window;
    // The list covers all time.
    if window.last.is_none() {
        window.from.get_or_insert(Moment::At(Timestamp(0)));
    }
    match stats.answer(&viewer.reader).await {
        Err(Error::QueryTooCostly) => Ok(None),
        stats => Ok(Some(stats?.totals)),
    }
}

/// Says how many traces with no AI span the reader leaves out, which the commands and the API count.
pub async fn non_ai(viewer: &Viewer) -> Result<Markup> {
    let params = &viewer.params;
    if probes_content(params) {
        return Ok(html! {});
    }
    let counting: CountRuns = viewer.question(params)?;
    let has_range = counting.selection.window.range()?.from.is_some();
    let is_hiding = counting.selection.filters.agents_only == Some(true);
    let others = counting.answer(&viewer.reader).await?.traces_without_ai_spans;
    let toggled = viewer.params.with("cursor", "").with("agents_only", if is_hiding { "false" } else { "" });
    Ok(html! {
        @if others > 0 || !is_hiding {
            p.aside.non-ai {
                (widgets::several(others, "trace")) " without AI spans"
                @if !has_range { " in the last 7 days" }
                @if is_hiding { " left out. " } @else { " included. " }
                a href=(viewer.link("", &toggled)) { @if is_hiding { "Include" } @else { "Leave out" } }
            }
        }
    })
}

pub(super) async fn download(State(app): Shared, viewer: Viewer) -> Page<Response> {
    Ok(lists::runs(&app, viewer.admitted(viewer.with_defaults(&viewer.params))).await?)
}

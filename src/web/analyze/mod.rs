//! One page for every pipe query: built in a form or typed, drawn, and kept in the address.

mod address;
mod builder;
mod drawing;
mod series;

use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use self::address::{HERE, link};
use super::failure::Page;
use super::problem;
use super::viewer::Viewer;
use super::{layout, widgets};
use crate::edge::{Shared, lists};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::pipe::{self, Clock};
use crate::read::export::Download;
use crate::read::params::Params;
use crate::read::query::{Answer, MAX_ROWS, PipeQuery};

const ROWS_SHOWN: u32 = 1000;

pub(super) async fn page(State(app): Shared, viewer: Viewer) -> Page<Response> {
    let (built, clock) =
        (builder::query_from(&viewer.params), Clock { now: Timestamp::now(), zone: viewer.zone.clone() });
    let text = built.as_ref().map(|built| &*built.text).or(viewer.params.text("q")).unwrap_or(builder::FIRST_QUERY);
    let (draft, mistake) = match (pipe::parse(text, &clock), &built) {
        (Ok(_), Some(_)) => return Ok(Redirect::to(&link(&viewer, text)).into_response()),
        (Ok(pipeline), None) => (Some(builder::draft_of(text, &pipeline)), None),
        (Err(error), Some(built)) => (Some(viewer.params.clone()), Some(built.problem(&error))),
        (Err(_), None) => (None, None),
    };
    if viewer.params.text("format") == Some("csv") {
        let table = viewer.table(text, MAX_ROWS).await?;
        let caller = viewer.admitted(viewer.params.clone());
        return Ok(lists::hand_over(&app, &caller, Download::csv("query.csv", &table)).await?);
    }
    let asking = PipeQuery::new(text, ROWS_SHOWN, viewer.zone.clone()).run(&viewer.reader);
    let (answer, steps) = tokio::join!(asking, builder::steps_in_use(&viewer));
    let answer = match answer {
        Err(error @ Error::Storage) => return Err(error.into()),
        other => other,
    };
    let kind = draft.as_ref().and_then(|draft| draft.text("kind"));
    let content = html! {
        .heading { h1 { "Analyze" } (builder::kinds(&viewer, kind, &steps)) }
        section.card.padded.asking {
            @if let Some(draft) = &draft { (builder::form(&viewer, draft, &steps, mistake.as_ref())) }
            form.inline action=(HERE) {
                input.query name="q" value=(text) aria-label="Query" spellcheck="false" autocomplete="off" required;
                (widgets::hidden(&viewer, &viewer.in_zone(&Params::default())))
                button { "Run" }
            }
        }
        @match &answer {
            Ok(answer) => (result(&viewer, text, answer).await?),
            Err(_) if mistake.is_some() => {},
            Err(error) => (problem::notice(error)),
        }
    };
    Ok(layout::page(&viewer, HERE, "Analyze", &content).into_response())
}

async fn result(viewer: &Viewer, text: &str, answer: &Answer) -> Result<Markup> {
    let charts = series::charts(viewer, text, answer).await?;
    let as_csv = viewer.link(HERE, &viewer.in_zone(&Params::default().with("q", text).with("format", "csv")));
    Ok(html! {
        #answer {
            @if answer.table.rows.is_empty() {
                .card { (widgets::empty("Nothing matches.")) }
            } @else {
                (charts)
                (drawing::draw(viewer, answer))
            }
        }
        @if answer.has_more { p.aside.capped { "The table has the first 1,000 rows, and the CSV up to 10,000." } }
        .below {
            p.aside {
                "Bots and sandbox sales are left out, unless the query has " code { "is_bot" } " or "
                code { "environment = sandbox" } "."
            }
            a.button href=(as_csv) { "Download CSV" }
        }
    })
}

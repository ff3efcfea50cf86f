//! Taking the lines of an export. They say when they came and which copy is current, so only an admin may send them.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::{Json, Router};
use serde::Serialize;

use super::body::Framing;
use super::compute::compute;
use super::route::receive;
use crate::access::{Permission, Writer};
use crate::edge::routing::post;
use crate::edge::{App, Shared, auth};
use crate::error::{Error, Result};
use crate::ingest::Batch;
use crate::model::{Credential, Part, Timestamp};
use crate::read::params::Params;
use crate::wire::archive::{FORMAT, Line};
use crate::wire::json::Reader;
use crate::wire::{DecodeError, MAX_ITEMS};

const MAX_PROBLEMS: usize = 100;

/// Lines by their kind.
#[derive(Default, Serialize)]
struct Imported {
    spans: u64,
    /// Trodo's feedback included.
    scores: u64,
    other_records: u64,
    events: u64,
    changes: u64,
    /// Those among the above that came before the site's retention began.
    expired: u64,
    refused: u64,
    problems: Vec<Problem>,
}

#[derive(Serialize)]
struct Problem {
    /// Of the line in the request, from 0.
    index: usize,
    message: String,
}

pub fn routes() -> Router<Arc<App>> {
    Router::new().route("/api/v1/import", post(take))
}

async fn take(State(app): Shared, mut request: Request) -> Result<Json<Imported>> {
    let who = auth::caller(&app, request.headers()).await?;
    who.must_manage()?;
    let params = Params::parse(request.uri().query().unwrap_or_default());
    let site = auth::site_for(&app, &who, params.text("site_id"), &[Permission::AppsWrite]).await?;
    let deleted_at = app.store.site_for_assembly(site.id.clone()).first_deletion().await?;
    let earliest = deleted_at.filter(|at| *at < site.created_at).map_or(Timestamp(0), |_| site.created_at);
    request.extensions_mut().insert(Writer::new(site, Credential::Secret));
    let decode = async |body: &[u8], batch: &mut Batch| compute(body.len(), || read(body, earliest, batch));
    Ok(Json(receive(&app, request, Framing::Http, decode).await?.1))
}

fn read(body: &[u8], earliest: Timestamp, batch: &mut Batch) -> Result<Imported> {
    let (mut reader, mut imported) = (Reader::for_otlp(body), Imported::default());
    for index in 0..=MAX_ITEMS {
        if reader.peek().is_none() {
            return Ok(imported);
        }
        let line = Line::read(reader.raw_value()?).map_err(Error::invalid);
        match line.and_then(|line| take_line(line, earliest, batch, &mut imported)) {
            Err(error @ Error::Invalid { .. }) => {
                imported.refused += 1;
                if imported.problems.len() < MAX_PROBLEMS {
                    imported.problems.push(Problem { index, message: error.to_string() });
                }
            }
            outcome => outcome?,
        }
    }
    Err(DecodeError::TooManyItems.into())
}

fn take_line(line: Line<'_>, earliest: Timestamp, batch: &mut Batch, imported: &mut Imported) -> Result<()> {
    let (count, received_at, active_at) = match &line {
        Line::Record { facts, .. } => {
            let count = match facts.part {
                Part::Span => &mut imported.spans,
                Part::Feedback => &mut imported.scores,
                _ => &mut imported.other_records,
            };
            (count, facts.received_at, facts.active_at())
        }
        Line::Event { received_at, fields } => (&mut imported.events, *received_at, fields.time.min(*received_at)),
        Line::Change { at, .. } => (&mut imported.changes, *at, Timestamp::MAX),
        Line::SpanloomExport(header) if header.format > FORMAT => {
            return Err(Error::Unsupported("this export is of a later version of Spanloom; upgrade".into()));
        }
        Line::SpanloomExport(_) | Line::End { .. } => return Ok(()),
    };
    // The drain would take them for stragglers of the deleted site.
    if received_at < earliest {
        return Err(Error::Conflict("a site with this id was deleted once; import into a site with a new id".into()));
    }
    batch.push_exported(line)?;
    *count += 1;
    imported.expired += u64::from(active_at < batch.writer.site.kept_since());
    Ok(())
}

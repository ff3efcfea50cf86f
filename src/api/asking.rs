//! The one handler of all the routes that only ask a question.

use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::http::header;
use axum::response::{IntoResponse, Response};

use crate::access::Permission;
use crate::edge::App;
use crate::edge::auth::{self, Admitted};
use crate::error::{Error, Result};
use crate::model::segment;
use crate::read::{AnyQuestion, Reader};

/// What a route reads, which decides who may call it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    Data,
    Totals,
    /// The experiments, and their totals.
    Experiments,
}

/// The question's parameters are in the query and in the path.
pub async fn answer(app: &App, reads: Reads, question: AnyQuestion, request: Request) -> Result<Response> {
    let (mut head, _) = request.into_parts();
    let permissions: &[_] = match reads {
        Reads::Data => &[Permission::EventsRead],
        Reads::Totals | Reads::Experiments => &[Permission::EventsRead, Permission::MetricsRead],
    };
    let Admitted { mut reader, params, .. } = auth::admit(app, &head, permissions).await?;
    if reads == Reads::Experiments {
        reader = with_fresh_experiments(app, reader).await;
    }
    let in_path = RawPathParams::from_request_parts(&mut head, &()).await;
    let in_path = in_path.map_err(|error| Error::invalid(error.body_text()))?;
    let params = in_path.iter().fold(params, |params, (name, value)| params.with(name, segment::id_in(value)));
    Ok(([(header::CONTENT_TYPE, "application/json")], (question.ask)(&reader, &params).await?).into_response())
}

/// Another collector may have just made or concluded one. In an outage, our copy serves.
pub async fn with_fresh_experiments(app: &App, reader: Reader) -> Reader {
    let _ = app.directory.catch_up().await;
    Reader { definitions: app.directory.definitions(&reader.site), ..reader }
}

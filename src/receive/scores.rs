//! Our own route for scores.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::{Json, Router};
use serde_json::Value as Body;

use super::json::store;
use super::route::post;
use crate::access::Permission;
use crate::edge::{App, Shared, auth};
use crate::error::Result;
use crate::monitor::Refused;
use crate::read::params::Params;
use crate::wire::{Fields, scores};

pub fn routes() -> Router<Arc<App>> {
    Router::new().route("/api/v1/scores", post(take))
}

async fn take(State(app): Shared, mut request: Request) -> Result<Json<Body>> {
    // Anybody else is let in or refused as on any route that writes.
    if let Some(who) = auth::principal(&app, request.headers()).await.ok().filter(|who| who.must_be_no_key().is_ok()) {
        who.may(&[Permission::EventsRead])?;
        let params = Params::parse(request.uri().query().unwrap_or_default());
        let site = auth::site_for(&app, &who, params.text("site_id"), &[Permission::EventsRead]).await?;
        request.extensions_mut().insert(who.may_score(&site)?);
    }
    let (ids, tally) = store(&app, request, Refused::Spans, |body, sink| {
        let mut ids = Vec::new();
        for fields in Fields::items(body, "scores")? {
            let score = fields.and_then(scores::own);
            ids.extend(score.iter().map(|score| score.id.clone()));
            sink.take(score.map(|score| vec![score.into()]))?;
        }
        Ok(ids)
    })
    .await?;
    let mut answer = tally.answer()?;
    if let [only] = &ids[..] {
        answer["id"] = only.as_str().into();
    }
    answer["ids"] = ids.into();
    Ok(Json(answer))
}

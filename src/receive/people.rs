//! The routes for product events, sign-ins, profiles and groups. No answer tells anything that was not just sent.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::routing::MethodRouter;
use axum::{Json, Router};
use serde_json::{Value as Body, json};

use super::json::{Tally, store};
use super::post;
use crate::edge::{App, Shared};
use crate::error::Result;
use crate::model::Timestamp;
use crate::monitor::Refused;
use crate::wire::product::{millimetric, trodo, wirelog};
use crate::wire::{Decoded, Fields};

pub type EventDecoder = fn(Fields<'_>, Timestamp) -> Decoded<'static>;

pub fn routes() -> Router<Arc<App>> {
    let mut router = Router::new()
        .route("/api/events/bulk", events(trodo::event))
        .route("/track", events(wirelog::event))
        .route("/v1/track", events(millimetric::event))
        .route("/identify", one(wirelog::identify))
        .route("/v1/identify", one(millimetric::identify))
        .route("/api/sdk/identify", post(identify))
        .route("/api/sdk/users/upsert", post(upsert))
        .route("/api/sdk/track", one(trodo::session))
        .route("/api/sdk/wallet-address", one(trodo::wallet_address))
        // Sessions live in the SDK, and a reset undoes no sign-in, so there is nothing to store.
        .route("/api/sdk/reset", one(|_| Ok(Vec::new())));
    for action in trodo::PEOPLE_ACTIONS {
        router = router.route(&format!("/api/sdk/people/{action}"), one(move |fields| trodo::people(fields, action)));
    }
    for action in trodo::MEMBERSHIP_ACTIONS {
        router =
            router.route(&format!("/api/sdk/groups/{action}"), one(move |fields| trodo::membership(fields, action)));
    }
    for action in trodo::GROUP_PROFILE_ACTIONS {
        router = router.route(
            &format!("/api/sdk/groups/profile/{action}"),
            one(move |fields| trodo::group_profile(fields, action)),
        );
    }
    router
}

fn one(decode: impl Fn(Fields<'_>) -> Decoded<'static> + Clone + Send + Sync + 'static) -> MethodRouter<Arc<App>> {
    post(move |State(app): Shared, request: Request| async move {
        let ((), tally) =
            store(&app, request, Refused::Events, |body, sink| sink.take_all([decode(Fields::new(body, "")?)])).await?;
        tally.all_accepted().map(|_| Json(json!({"success": true, "ok": true})))
    })
}

fn events(decode: EventDecoder) -> MethodRouter<Arc<App>> {
    post(move |State(app): Shared, request: Request| async move {
        let ((), tally) = store(&app, request, Refused::Events, |body, sink| {
            let now = sink.now;
            sink.take_all(Fields::items(body, "events")?.map(|fields| decode(fields?, now)))
        })
        .await?;
        events_reply(&tally)
    })
}

/// A bad event costs only itself, and is reported. The answer is an error only if nothing was good.
pub fn events_reply(tally: &Tally) -> Result<Json<Body>> {
    if tally.accepted == 0 {
        tally.all_accepted()?;
    }
    Ok(Json(json!({"success": true, "accepted": tally.accepted, "rejected": tally.refused, "errors": tally.problems})))
}

async fn identify(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let ((alias, user), _) = store(&app, request, Refused::Events, |body, sink| {
        let (alias, user, items) = trodo::identify(Fields::new(body, "")?)?;
        sink.take(Ok(items)).map(|_| (alias, user))
    })
    .await?;
    Ok(Json(json!({"success": true, "distinctId": user, "newDistinctId": user, "merged": alias != user})))
}

async fn upsert(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let (user, _) = store(&app, request, Refused::Events, |body, sink| {
        let (user, items) = trodo::upsert(Fields::new(body, "")?)?;
        sink.take(Ok(items)).map(|_| user)
    })
    .await?;
    Ok(Json(json!({"success": true, "distinctId": user})))
}

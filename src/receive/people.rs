//! The routes for sign-ins, profiles and groups. The site id is told nothing that it did not just send.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::{Json, Router};
use serde_json::{Value as Body, json};

use super::credential::anywhere;
use super::events::with_text_errors;
use super::json::store;
use super::route::post;
use crate::access::Site;
use crate::edge::routing::Route;
use crate::edge::{App, Shared};
use crate::error::Result;
use crate::model::{Profile, Subject, id_hash};
use crate::monitor::Refused;
use crate::store::{self, EventFilter, SiteStore, history};
use crate::wire::product::{Arrival, owlmetry, shared_paths, trodo};
use crate::wire::{Decoded, Fields};

/// What is stored only improves an answer, so that does not wait long for it.
const LOOK_BACK: Duration = Duration::from_secs(2);

pub fn routes() -> Router<Arc<App>> {
    let mut router = Router::new()
        .route("/identify", anywhere(one(|fields, _| shared_paths::identify(fields))))
        .route("/v1/identify", one(|fields, _| shared_paths::identify(fields)))
        .route("/v1/identity/claim", post(async |app, request| with_text_errors(claim(app, request).await)))
        .route("/v1/identity/properties", post(async |app, request| with_text_errors(update(app, request).await)))
        .route("/api/sdk/identify", post(identify))
        .route("/api/sdk/users/upsert", post(upsert))
        .route("/api/sdk/track", anywhere(one(trodo::session)))
        .route("/api/sdk/wallet-address", one(|fields, _| trodo::wallet_address(fields)))
        .route("/api/sdk/reset", one(trodo::reset));
    for action in trodo::PEOPLE_ACTIONS {
        let route = one(move |fields, _| trodo::people(fields, action));
        router = router.route(&format!("/api/sdk/people/{action}"), route);
    }
    for action in trodo::MEMBERSHIP_ACTIONS {
        let route = one(move |fields, _| trodo::membership(fields, action));
        router = router.route(&format!("/api/sdk/groups/{action}"), route);
    }
    for action in trodo::GROUP_PROFILE_ACTIONS {
        let route = one(move |fields, _| trodo::group_profile(fields, action));
        router = router.route(&format!("/api/sdk/groups/profile/{action}"), route);
    }
    router
}

fn one(decode: impl Fn(Fields<'_>, &Arrival) -> Decoded<'static> + Clone + Send + Sync + 'static) -> Route {
    post(move |State(app): Shared, request: Request| async move {
        let ((), tally) = store(&app, request, Refused::Events, |body, sink| {
            sink.take_all([decode(Fields::new(body, "")?, &sink.arrival())])
        })
        .await?;
        tally.all_accepted().map(|_| Json(tally.with_warning(json!({"success": true, "ok": true}))))
    })
}

/// `None` if ClickHouse cannot tell in time.
async fn look_back<T>(app: &App, site: &Site, ask: impl AsyncFnOnce(&SiteStore) -> store::Result<T>) -> Option<T> {
    if !app.ingest.store_works() {
        return None;
    }
    app.ingest.catch_up_for_write(&site.id).await;
    app.store.within(LOOK_BACK, ask(&app.store.site(site.id.clone(), site.kept_since()))).await.ok()
}

async fn profile(app: &App, site: &Site, user: &str) -> Option<Profile> {
    look_back(app, site, async |store| history::profile(store, &Subject::user(user)).await).await
}

async fn identify(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let ((writer, alias, user), _) = store(&app, request, Refused::Events, |body, sink| {
        let trodo::SignIn { alias, user, items } = trodo::identify(Fields::new(body, "")?, &sink.arrival())?;
        sink.take(Ok(items)).map(|_| (sink.batch.writer.clone(), alias, user))
    })
    .await?;
    let mut answer = json!({"success": true, "distinctId": user, "newDistinctId": user, "merged": alias != user});
    if (writer.key.is_some() || writer.site.settings.share_groups)
        && let Some(profile) = profile(&app, &writer.site, &user).await
    {
        answer["group_memberships"] = json!(profile.groups());
    }
    Ok(Json(answer))
}

async fn upsert(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let (user, _) = store(&app, request, Refused::Events, |body, sink| {
        let (user, items) = trodo::upsert(Fields::new(body, "")?)?;
        sink.take(Ok(items)).map(|_| user)
    })
    .await?;
    Ok(Json(json!({"success": true, "distinctId": user})))
}

async fn claim(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let ((writer, anonymous_id, claimed_at), _) = store(&app, request, Refused::Events, |body, sink| {
        let owlmetry::Claim { anonymous_id, items } = owlmetry::claim(Fields::new(body, "")?)?;
        sink.take(Ok(items)).map(|_| (sink.batch.writer.clone(), anonymous_id, sink.now))
    })
    .await?;
    let count = async |store: &SiteStore| {
        let sign_ins = history::sign_ins(store, &[id_hash(&anonymous_id)], history::READ_BYTES).await?.list;
        if sign_ins.iter().any(|change| change.subject.id == anonymous_id && change.at < claimed_at) {
            return Ok(0);
        }
        let theirs = EventFilter { user_ids: Some(vec![anonymous_id.clone()]), ..EventFilter::default() };
        Ok(store.event_totals(&theirs).await?.events)
    };
    let count = if writer.key.is_some() { look_back(&app, &writer.site, count).await } else { None };
    Ok(Json(json!({"claimed": true, "events_reassigned_count": count})))
}

async fn update(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let ((writer, user, sent), _) = store(&app, request, Refused::Events, |body, sink| {
        let owlmetry::Update { user, properties, items } = owlmetry::properties(Fields::new(body, "")?)?;
        sink.take(Ok(items)).map(|_| (sink.batch.writer.clone(), user, properties))
    })
    .await?;
    let whole = if writer.may_read() { profile(&app, &writer.site, &user).await } else { None };
    Ok(Json(json!({"updated": true, "properties": whole.map_or(sent, |profile| profile.properties)})))
}

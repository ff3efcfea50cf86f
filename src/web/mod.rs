//! The web pages, rendered here with nothing loaded from elsewhere. All text is escaped by `maud`, and the content
//! security policy allows no inline script or style.

mod account;
mod alerts;
mod analyze;
mod assets;
mod audit;
mod browser;
mod charts;
mod compare;
mod content;
mod conversations;
mod diagnosis;
mod errors;
mod events;
mod experiments;
mod failure;
mod filters;
mod forms;
mod groups;
mod invitation;
mod layout;
mod links;
mod overview;
mod panel;
mod prices;
mod problem;
mod refused;
mod revenue;
mod review;
mod run;
mod run_table;
mod runs;
mod scores;
mod session;
mod setup;
mod team;
mod timeline;
mod tools;
mod users;
mod viewer;
mod visitor;
mod widgets;

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderName, HeaderValue, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};

use self::assets::ASSETS;
use crate::edge::inviting::ACCEPT_PATH;
use crate::edge::routing::{get, post};
use crate::edge::{App, Shared, cookies, reply};
use crate::error::Error;
use crate::read::params::Params;

/// Anybody can send those that sign in.
const MAX_FORM_BYTES: usize = 128 << 10;
const SECURITY_HEADERS: [(HeaderName, &str); 3] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

pub fn routes(app: Arc<App>) -> Router<Arc<App>> {
    let pages = Router::new()
        .route("/", get(overview::page))
        .route("/runs", get(runs::page))
        .route("/runs.download", get(runs::download))
        .route("/runs/{run_id}", get(run::page))
        .route("/runs/{run_id}/span", get(panel::fragment))
        .route("/runs/{run_id}/review", post(review::of_run))
        .route("/runs/{run_id}/next", get(review::next))
        .route("/scores/delete", post(scores::delete))
        .route("/media/{id}", get(links::file))
        .route("/project/{site_id}/{*rest}", get(links::of_langfuse))
        .route("/span", get(panel::runless))
        .route("/spans", get(panel::raw))
        .route("/conversations", get(conversations::list))
        .route("/conversations/{id}", get(conversations::one::page))
        .route("/conversations/{id}/review", post(review::of_conversation))
        .route("/errors", get(errors::page))
        .route("/tools", get(tools::page))
        .route("/compare", get(compare::values))
        .route("/diff", get(compare::runs))
        .route("/suggestions", get(filters::suggestions))
        .route("/users", get(users::list))
        .route("/users/{id}", get(users::one))
        .route("/groups", get(groups::list))
        .route("/groups/{key}/{id}", get(groups::one))
        .route("/events", get(events::list))
        .route("/sessions/{id}", get(events::session))
        .route("/analyze", get(analyze::page))
        .route("/revenue", get(revenue::page))
        .route("/experiments", get(experiments::list))
        .route("/experiments/{key}", get(experiments::one))
        .route("/setup", get(setup::page).merge(post(setup::act)))
        .route("/alerts", get(alerts::list).merge(post(alerts::create)))
        .route("/alerts/{alert_id}", get(alerts::one).merge(post(alerts::act)))
        .route("/team", get(team::page).merge(post(team::act)))
        .route("/audit", get(audit::page))
        .route("/account", get(account::page).merge(post(account::act)))
        .route("/login", get(session::login_page).merge(post(session::log_in)))
        .route("/login/code", post(session::send_code))
        .route("/login/verify", post(session::verify_code))
        .route(ACCEPT_PATH, get(invitation::page).merge(post(invitation::accept)))
        .route("/logout", post(session::log_out))
        .layer(DefaultBodyLimit::max(MAX_FORM_BYTES))
        .layer(from_fn_with_state(app, finish));
    ASSETS.into_iter().fold(pages, |router, (path, media_type, content)| {
        router.route(
            path,
            get(async move || ([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "max-age=300")], content)),
        )
    })
}

/// Adds what every page has, and makes a page of a failure.
async fn finish(State(app): Shared, request: Request, next: Next) -> Response {
    let params = Params::parse(request.uri().query().unwrap_or_default());
    let site = params.text("site_id").and_then(|id| app.directory.site(id));
    let is_other = |id: &&str| cookies::cookie(request.headers(), browser::SITE) != Some(id);
    let chosen = site.as_ref().map(|site| site.id.as_str()).filter(is_other);
    let remembered = chosen.map(|id| cookies::set_cookie(&app, request.headers(), browser::SITE, id));
    let (head, body) = request.into_parts();
    let mut response = next.run(Request::from_parts(head.clone(), body)).await;
    if let Some(error) = response.extensions_mut().remove::<Arc<Error>>() {
        response = reply::with_body(&error, refused::page(&app, head, &error).await);
    }
    // An uploaded file has a stricter policy of its own.
    for (name, value) in SECURITY_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    (remembered.filter(|_| response.status().is_success()), response).into_response()
}

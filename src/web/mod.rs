//! The web pages, rendered here with nothing loaded from elsewhere. All text is escaped by `maud`, and the content
//! security policy allows no inline script or style.

mod browser;
mod charts;
mod content;
mod conversations;
mod diagnosis;
mod layout;
mod overview;
mod people;
mod prices;
mod run;
mod runs;
mod session;
mod setup;
mod span;
mod tools;
mod viewer;
mod widgets;

use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderName, HeaderValue, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};

use crate::edge::{App, reply};
use crate::error::Error;

const ASSETS: [(&str, &str, &str); 3] = [
    ("/assets/style.css", "text/css; charset=utf-8", include_str!("assets/style.css")),
    ("/assets/app.js", "text/javascript; charset=utf-8", include_str!("assets/app.js")),
    ("/assets/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];
const SECURITY_HEADERS: [(HeaderName, &str); 3] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

pub fn routes() -> Router<Arc<App>> {
    let pages = Router::new()
        .route("/", get(overview::page))
        .route("/runs", get(runs::page))
        .route("/runs.download", get(runs::download))
        .route("/runs/{run_id}", get(run::page))
        .route("/runs/{run_id}/span", get(span::fragment))
        .route("/spans", get(span::raw))
        .route("/conversations", get(conversations::list))
        .route("/conversations/{id}", get(conversations::one))
        .route("/tools", get(tools::page))
        .route("/users", get(people::users))
        .route("/users/{id}", get(people::user))
        .route("/groups", get(people::groups))
        .route("/groups/{key}/{id}", get(people::group))
        .route("/events", get(people::events))
        .route("/setup", get(setup::page).post(setup::act))
        .route("/login", get(session::login_page).post(session::log_in))
        .route("/logout", post(session::log_out))
        .layer(map_response(async |mut response: Response| {
            response
                .headers_mut()
                .extend(SECURITY_HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
            response
        }));
    ASSETS.into_iter().fold(pages, |router, (path, media_type, content)| {
        router.route(
            path,
            get(async move || ([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "max-age=300")], content)),
        )
    })
}

/// An error as a page.
struct Failure(Error);

type Page<T = maud::Markup> = Result<T, Failure>;

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        reply::with_body(&self.0, layout::failure(&self.0))
    }
}

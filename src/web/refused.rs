//! The page for a request that failed. Where a filter is at fault, that is its page's form as it was filled.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::Method;
use axum::http::request::Parts;
use maud::{Markup, html};

use super::browser::{page_of, url};
use super::filters::{self, Usual};
use super::problem::Problem;
use super::viewer::Viewer;
use super::visitor::Visitor;
use super::{events, layout};
use crate::edge::App;
use crate::error::Error;
use crate::read::params::Params;

pub async fn page(app: &Arc<App>, mut request: Parts, error: &Error) -> Markup {
    if request.method == Method::GET
        && matches!(error, Error::Invalid { .. } | Error::QueryTooCostly)
        && let Ok(viewer) = Viewer::from_request_parts(&mut request, app).await
        && let Some(page) = with_filters(viewer, request.uri.path(), error)
    {
        return page;
    }
    // The links stay on the site that was asked for, if that is one of theirs.
    let params = Params::parse(request.uri.query().unwrap_or_default());
    let sites = Visitor::from_request_parts(&mut request, app).await.map(|visitor| visitor.sites).unwrap_or_default();
    let site = params.text("site_id").filter(|named| sites.iter().any(|site| site.id.as_str() == *named));
    let home = url("/", &Params::default().with("site_id", site.unwrap_or_default()));
    let form = page_of(&request).filter(|_| request.method == Method::POST);
    let mut back = Vec::from_iter(form.as_deref().map(|form| (form, "Back to the form")));
    back.extend((request.uri != *home).then_some((&*home, "Back to the overview")));
    layout::failure(error, &home, &back)
}

fn with_filters(mut viewer: Viewer, path: &str, error: &Error) -> Option<Markup> {
    let (title, labels) = (layout::name_of(path)?, filters::labels());
    let problem = Problem::of(error, &labels);
    // What has no field to be mended in is left out, or the form would send it again.
    if let (Error::Invalid { details, .. }, None) = (error, &problem.field) {
        viewer.params = viewer.params.with(details["parameter"].as_str().unwrap_or_default(), "");
    }
    viewer.problem = Some(problem);
    let form = match path {
        "/" | "/errors" | "/tools" | "/conversations" | "/compare" => {
            filters::heading(&viewer, path, title, Usual::Week)
        }
        "/runs" => filters::heading(&viewer, path, title, Usual::AllTime),
        "/events" => events::heading(&viewer),
        "/users" | "/groups" => filters::heading_with_search(&viewer, path, title),
        "/revenue" => filters::heading_with_range(&viewer, path, title, Usual::AllTime),
        _ => return None,
    };
    Some(layout::page(&viewer, path, title, &html! { (form) p { (Problem::at(viewer.problem.as_ref(), None)) } }))
}

//! Who is looking at a page, and the links that keep them on their site.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::Method;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};

use super::browser::url;
use super::failure::Failure;
use super::problem::Problem;
use super::visitor::Visitor;
use crate::access::{Permission, Principal, Role, Site};
use crate::edge::auth::Admitted;
use crate::edge::{App, auth};
use crate::error::{Error, Result};
use crate::format::table::Table;
use crate::format::zone::Zone;
use crate::model::{Timestamp, segment};
use crate::read::filters::Selection;
use crate::read::params::{Parameters, Params};
use crate::read::query::PipeQuery;
use crate::read::{Question, Reader};

/// The filters that take a key.
const PAIRS: [&str; 3] = ["metadata", "attributes", "score"];

/// Somebody who is signed in, and the site that they are looking at.
pub struct Viewer {
    pub reader: Reader,
    /// Those of the address, without the site.
    pub params: Params,
    pub zone: Zone,
    /// Whether the address names a site that the viewer's key cannot read.
    pub is_misled: bool,
    pub visitor: Visitor,
    /// With the filters, where the page shows only those.
    pub problem: Option<Problem>,
}

/// `section/id`, whatever the id holds.
pub fn path(section: &str, id: &str) -> String {
    format!("{section}/{}", segment::encode(id))
}

impl Viewer {
    /// Whether they may change this site.
    pub fn is_admin(&self) -> bool {
        self.visitor.who.must_have(Role::Admin, &self.reader.site.team_id).is_ok()
    }

    pub fn admitted(&self, params: Params) -> Admitted {
        Admitted { who: self.visitor.who.clone(), reader: self.reader.clone(), params }
    }

    pub fn in_zone(&self, params: &Params) -> Params {
        params.or("tz", self.zone.name())
    }

    /// Unlike the API, the pages leave out traces with no AI span, unless those are asked or searched for.
    pub fn with_defaults(&self, params: &Params) -> Params {
        self.in_zone(params).or("agents_only", params.text("q").is_none())
    }

    pub fn question<Q: Parameters>(&self, params: &Params) -> Result<Q> {
        Q::from_params(&self.with_defaults(params))
    }

    pub async fn ask<Q: Question>(&self, params: &Params) -> Result<Q::Answer> {
        self.question::<Q>(params)?.answer(&self.reader).await
    }

    /// Of a pipe query.
    pub async fn table(&self, text: &str, limit: u32) -> Result<Table> {
        Ok(PipeQuery::new(text, limit, self.zone.clone()).run(&self.reader).await?.table)
    }

    /// Refuses any other parameter in the address.
    pub fn allow<Q: Parameters>(&self) -> Result<()> {
        for [key, value] in PAIRS.map(halves) {
            match [&key, &value].map(|half| self.params.text(half)) {
                [None, None] => {}
                [None, Some(_)] => return Err(Error::invalid(format!("`{key}` is needed for that value"))),
                [Some(_), None] => return Err(Error::invalid(format!("`{value}` is needed too"))),
                _ => return Err(Error::invalid(format!("`{value}` needs a number after its sign, such as <0.5"))),
            }
        }
        self.params.check(&Q::all())
    }

    /// The range and the filters, which mean the same on another page.
    pub fn selection(&self) -> Params {
        self.params.among(&Selection::all())
    }

    /// The selection, with the week spelled out where it is only this page's default.
    pub fn bounded_selection(&self) -> Params {
        let selection = self.selection();
        if selection.text("from").is_some() { selection } else { selection.or("last", "7d") }
    }

    pub fn link(&self, path: &str, params: &Params) -> String {
        url(path, &self.for_anybody(params))
    }

    /// With the site, and with the time zone where that decides what is shown.
    pub fn for_anybody(&self, params: &Params) -> Params {
        let is_on_clock = |end| params.text(end).is_some_and(|moment| !moment.ends_with('Z'));
        let pinned = if ["from", "to"].into_iter().any(is_on_clock) { self.in_zone(params) } else { params.clone() };
        pinned.with("site_id", &self.reader.site.id)
    }

    pub fn link_to(&self, path: &str) -> String {
        self.link(path, &Params::default())
    }

    pub fn link_to_item(&self, section: &str, id: &str) -> String {
        self.link_to(&path(section, id))
    }

    pub fn link_to_runs(&self, name: &str, value: &str) -> String {
        self.link("/runs", &Params::default().with(name, value))
    }

    /// A span without a run has a page of its own.
    pub fn link_to_span(&self, run_id: Option<&str>, span_id: Option<&str>) -> String {
        let page = run_id.map_or("/span".to_owned(), |run_id| path("/runs", run_id));
        self.link(&page, &Params::default().with("span", span_id.unwrap_or_default()))
    }
}

impl FromRequestParts<Arc<App>> for Viewer {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> std::result::Result<Self, Response> {
        let mut visitor = Visitor::from_request_parts(parts, app).await?;
        let failure = |error| Failure(error).into_response();
        let params = Params::parse(parts.uri.query().unwrap_or_default());
        let meant = with_dates_in_order(with_pairs_joined(params.clone()));
        if meant.0 != params.0 && parts.method == Method::GET {
            return Err(Redirect::to(&url(parts.uri.path(), &meant)).into_response());
        }
        let named = params.text("site_id");
        let Some(site) = site_for(app, &visitor, named).await.map_err(failure)? else {
            return Err(Redirect::to(if visitor.teams.is_empty() { "/account" } else { "/team" }).into_response());
        };
        visitor.site = Some(site.clone());
        let (own_params, zone) = (params.with("site_id", ""), visitor.zone.clone());
        Ok(Self {
            is_misled: visitor.who.site().is_some() && named.is_some_and(|named| named != site.id.as_str()),
            reader: app.reader(site).await,
            params: own_params,
            problem: None,
            zone,
            visitor,
        })
    }
}

/// `None` for a person who has no site yet.
async fn site_for(app: &App, Visitor { who, site, .. }: &Visitor, named: Option<&str>) -> Result<Option<Arc<Site>>> {
    match (who, named, site) {
        (Principal::Key(_, own), ..) => Ok(Some(own.clone())),
        (_, Some(_), _) => auth::site_for(app, who, named, &[Permission::EventsRead]).await.map(Some),
        (Principal::Person(_), ..) | (_, _, Some(_)) => Ok(site.clone()),
        _ => Err(Error::NotFound("there is no site yet; make one with `spanloom site create NAME`".into())),
    }
}

fn halves(family: &str) -> [String; 2] {
    ["key", "value"].map(|half| format!("{family}_{half}"))
}

/// A form sends a filter's key and value apart. A score's name alone asks for those that have it. A pair that makes no
/// filter stays apart, for `allow` to refuse.
fn with_pairs_joined(params: Params) -> Params {
    PAIRS.into_iter().fold(params, |params, family| {
        let [key, value] = halves(family);
        let wanted = params.text(&value).or((family == "score").then_some("*"));
        let Some((name, wanted)) = params.text(&key).zip(wanted) else { return params };
        let filter = format!("{family}.{}", name.trim());
        let is_fit = Selection::from_params(&Params::default().with(&filter, wanted)).is_ok();
        if is_fit { params.without(&[&key, &value]).with(&filter, wanted) } else { params }
    })
}

fn with_dates_in_order(params: Params) -> Params {
    let [from, to] = ["from", "to"].map(|end| params.text(end).filter(|text| Timestamp::parse(text).is_some()));
    match from.zip(to) {
        Some((from, to)) if from.len() == to.len() && Timestamp::parse(from) > Timestamp::parse(to) => {
            params.with("from", to).with("to", from)
        }
        _ => params,
    }
}

//! The frame around every page.

use maud::{DOCTYPE, Markup, html};

use super::assets::ASSETS_HASH;
use super::browser::url;
use super::problem::sentence;
use super::viewer::Viewer;
use super::visitor::Visitor;
use super::{forms, widgets};
use crate::access::{Role, Team};
use crate::error::Error;
use crate::read::params::{Params, WINDOW};

struct Area {
    name: &'static str,
    /// Each page's path and name.
    sections: &'static [(&'static str, &'static str)],
    /// Whether the chosen range of time goes along from one page to the next.
    keeps_range: bool,
}

const AREAS: [Area; 4] = [
    Area {
        name: "Agents",
        sections: &[
            ("/", "Overview"),
            ("/runs", "Runs"),
            ("/errors", "Errors"),
            ("/tools", "Tools"),
            ("/conversations", "Conversations"),
            ("/compare", "Compare"),
        ],
        keeps_range: true,
    },
    Area {
        name: "People",
        sections: &[("/users", "Users"), ("/groups", "Groups"), ("/events", "Events")],
        keeps_range: false,
    },
    Area {
        name: "Product",
        sections: &[("/analyze", "Analyze"), ("/revenue", "Revenue"), ("/experiments", "Experiments")],
        keeps_range: false,
    },
    Area { name: "Site", sections: &[("/alerts", "Alerts"), ("/setup", "Set-up")], keeps_range: false },
];

fn document(title: &str, visitor: Option<&Visitor>, body: &Markup) -> Markup {
    let site = visitor.and_then(|visitor| Some(&visitor.site.as_ref()?.id));
    html! {
        (DOCTYPE)
        html lang="en" data-site=[site] data-zone=[visitor.map(|visitor| visitor.zone.name())] {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Spanloom" }
                link rel="icon" href="/assets/icon.svg";
                // So that no browser shows new pages with the style of an earlier version.
                link rel="stylesheet" href={ "/assets/style.css?" (*ASSETS_HASH) };
                script src={ "/assets/app.js?" (*ASSETS_HASH) } defer {}
            }
            body { (body) }
        }
    }
}

fn brand(home: &str) -> Markup {
    html! { a.brand href=(home) { img src="/assets/icon.svg" alt="" width="22" height="22"; "Spanloom" } }
}

/// Where in the navigation a page is.
struct Place<'p> {
    /// The path of the entry to mark.
    section: &'p str,
    params: &'p Params,
    team: Option<&'p Team>,
}

/// `section` is the path of the entry to mark in the navigation.
pub fn page(viewer: &Viewer, section: &str, title: &str, content: &Markup) -> Markup {
    let content = html! {
        @if viewer.is_misled {
            p.notice {
                "That link is for another site, which your key cannot read. This is "
                strong { (viewer.reader.site.settings.name) } "."
            }
        }
        @for warning in viewer.reader.warnings() { p.notice role="note" { (warning.message) } }
        (content)
        (widgets::cost_notes(viewer))
    };
    frame(&viewer.visitor, &Place { section, params: &viewer.params, team: None }, title, &content)
}

/// For a page about a team or an account, which needs no site.
pub fn page_without_site(
    visitor: &Visitor,
    team: Option<&Team>,
    section: &str,
    title: &str,
    content: &Markup,
) -> Markup {
    frame(visitor, &Place { section, params: &Params::default(), team }, title, content)
}

fn frame(visitor: &Visitor, place: &Place<'_>, title: &str, content: &Markup) -> Markup {
    let body = html! {
        a.skip href="#main" { "Skip to content" }
        header.side {
            (brand(&link(visitor, "/", &Params::default())))
            (site_menu(visitor, place))
            (navigation(visitor, place))
            p.zone { "Times in " (visitor.zone.name().replace('_', " ")) }
        }
        main #main { (forms::other_refusal(visitor)) (content) }
    };
    document(title, Some(visitor), &body)
}

fn link(visitor: &Visitor, path: &str, params: &Params) -> String {
    url(path, &params.with("site_id", visitor.site.as_ref().map_or("", |site| site.id.as_str())))
}

pub fn link_to_team(path: &str, team: &Team) -> String {
    url(path, &Params::default().with("team_id", &team.id))
}

impl Area {
    fn has(&self, section: &str) -> bool {
        self.sections.iter().any(|(path, _)| *path == section)
    }
}

fn navigation(visitor: &Visitor, &Place { section, params, team }: &Place<'_>) -> Markup {
    let entry = |path: &str, address: &str, name: &str| {
        html! { a href=(address) aria-current=[(path == section).then_some("page")] { (name) } }
    };
    let team = team.or(visitor.usual_team().map(|(team, _)| team));
    html! {
        nav aria-label="Sections" {
            @for area in AREAS.iter().filter(|_| visitor.site.is_some()) {
                @let range = params.among(if area.keeps_range && area.has(section) { WINDOW } else { &[] });
                span.area { (area.name) }
                @for (path, name) in area.sections { (entry(path, &link(visitor, path, &range), name)) }
            }
            @if let Some(team) = team {
                span.area { "Team" }
                (entry("/team", &link_to_team("/team", team), "Members"))
                @if visitor.who.role_in(&team.id) >= Some(Role::Admin) {
                    (entry("/audit", &link_to_team("/audit", team), "Audit log"))
                }
            }
        }
    }
}

fn site_menu(visitor: &Visitor, &Place { section, team, .. }: &Place<'_>) -> Markup {
    let section = if AREAS.iter().any(|area| area.has(section)) { section } else { "/" };
    let current = visitor.site.as_ref();
    let others = |team: Option<&Team>| {
        let of_team = visitor.sites.iter().filter(|site| team.is_none_or(|team| team.id == site.team_id));
        html! {
            @for other in of_team.filter(|other| current.is_none_or(|site| site.id != other.id)) {
                a.clip href={ (section) "?site_id=" (other.id) } { (other.settings.name) }
            }
        }
    };
    let name = current.map(|site| &site.settings.name).or(team.map(|team| &team.name));
    html! {
        details.menu {
            summary { span.clip { (name.map_or("Menu", String::as_str)) } }
            .sheet {
                @if visitor.teams.len() > 1 {
                    @for (team, _) in &visitor.teams {
                        a.clip.of-team href=(link_to_team("/team", team)) { (team.name) }
                        (others(Some(team)))
                    }
                } @else {
                    (others(None))
                }
                @if visitor.who.person().is_some() { a href="/account" { "Your account" } }
                form method="post" action="/logout" { (forms::token(visitor)) button.plain { "Sign out" } }
            }
        }
    }
}

/// `back` has the addresses to go on to, each with its words.
pub fn failure(error: &Error, home: &str, back: &[(&str, &str)]) -> Markup {
    let title = if let Error::NotFound(_) = error { "Not found" } else { "That did not work" };
    let card = html! {
        h1 { (title) }
        p { (sentence(error)) }
        .actions { @for (address, words) in back { a href=(address) { (words) } } }
    };
    alone(title, home, &card)
}

/// Its entry in the navigation, if it has one.
pub fn name_of(path: &str) -> Option<&'static str> {
    AREAS.iter().flat_map(|area| area.sections).find(|(own, _)| *own == path).map(|(_, name)| *name)
}

/// A page of one card, for somebody who may not be signed in.
pub fn alone(title: &str, home: &str, card: &Markup) -> Markup {
    document(title, None, &html! { main.alone { (brand(home)) .card.padded { (card) } } })
}

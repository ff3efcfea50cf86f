//! The frame around every page.

use maud::{DOCTYPE, Markup, html};

use super::viewer::{Viewer, url};
use super::widgets;
use crate::error::Error;
use crate::model::SiteId;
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
    Area { name: "Site", sections: &[("/setup", "Set-up")], keeps_range: false },
];

fn document(title: &str, viewer: Option<&Viewer>, body: &Markup) -> Markup {
    let site = viewer.map(|viewer| &viewer.reader.site.id);
    html! {
        (DOCTYPE)
        html lang="en" data-site=[site] data-zone=[viewer.map(|viewer| viewer.zone.name())] {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Spanloom" }
                link rel="icon" href="/assets/icon.svg";
                // So that no browser shows new pages with the style of an earlier version.
                link rel="stylesheet" href={ "/assets/style.css?" (*super::ASSETS_HASH) };
                script src={ "/assets/app.js?" (*super::ASSETS_HASH) } defer {}
            }
            body { (body) }
        }
    }
}

fn brand(home: &str) -> Markup {
    html! { a.brand href=(home) { img src="/assets/icon.svg" alt="" width="22" height="22"; "Spanloom" } }
}

/// `section` is the path of the entry to mark in the navigation.
pub fn page(viewer: &Viewer, section: &str, title: &str, content: &Markup) -> Markup {
    let body = html! {
        a.skip href="#main" { "Skip to content" }
        header.side {
            (brand(&viewer.link_to("/")))
            (site_menu(viewer, section))
            (navigation(viewer, section))
            p.zone { "Times in " (viewer.zone.name().replace('_', " ")) }
        }
        main #main {
            @if viewer.is_misled {
                p.notice {
                    "That link is for another site, which your key cannot read. This is "
                    strong { (viewer.reader.site.settings.name) } "."
                }
            }
            (content)
            (widgets::plus_note(viewer))
        }
    };
    document(title, Some(viewer), &body)
}

fn navigation(viewer: &Viewer, current: &str) -> Markup {
    html! {
        nav aria-label="Sections" {
            @for area in &AREAS {
                @let is_here = area.sections.iter().any(|(path, _)| *path == current);
                @let range = viewer.params.among(if area.keeps_range && is_here { WINDOW } else { &[] });
                span.area { (area.name) }
                @for (path, name) in area.sections {
                    a href=(viewer.link(path, &range)) aria-current=[(*path == current).then_some("page")] { (name) }
                }
            }
        }
    }
}

fn site_menu(viewer: &Viewer, section: &str) -> Markup {
    let site = &viewer.reader.site;
    html! {
        details.menu {
            summary { span.clip { (site.settings.name) } }
            .sheet {
                @for other in viewer.sites.iter().filter(|other| other.id != site.id) {
                    a.clip href={ (section) "?site_id=" (other.id) } { (other.settings.name) }
                }
                form method="post" action="/logout" { (form_token(viewer)) button.plain { "Sign out" } }
            }
        }
    }
}

fn form_token(viewer: &Viewer) -> Markup {
    html! { input type="hidden" name="form_token" value=(viewer.form_token); }
}

pub fn sentence(error: &Error) -> String {
    let message = error.to_string();
    let mut characters = message.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).chain(['.']).collect()
}

pub fn failure(error: &Error, site: Option<&SiteId>) -> Markup {
    let title = if let Error::NotFound(_) = error { "Not found" } else { "That did not work" };
    let home = url("/", &Params::default().with("site_id", site.map_or("", SiteId::as_str)));
    let body = html! {
        main.alone {
            (brand(&home))
            .card.padded {
                h1 { (title) }
                p { (sentence(error)) }
                a href=(home) { "Back to the overview" }
            }
        }
    };
    document(title, None, &body)
}

pub fn login(error: Option<&Error>, next: &str) -> Markup {
    let body = html! {
        main.alone {
            (brand("/"))
            form.card.padded.stack method="post" action="/login" {
                h1 { "Sign in" }
                @if let Some(error) = error { p.notice.bad role="alert" { (sentence(error)) } }
                input type="hidden" name="next" value=(next);
                label {
                    "Read key or admin key"
                    input type="password" name="key" autocomplete="current-password" required autofocus;
                }
                button.primary { "Sign in" }
                p.muted { "On the collector's machine, " code { "spanloom open" } " prints a link that signs you in." }
            }
        }
    };
    document("Sign in", None, &body)
}

/// A form of the set-up page.
pub fn action(viewer: &Viewer, name: &str, fields: &Markup) -> Markup {
    html! {
        form.inline method="post" action=(viewer.link_to("/setup")) {
            (form_token(viewer))
            input type="hidden" name="action" value=(name);
            (fields)
        }
    }
}

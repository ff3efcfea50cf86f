//! The frame around every page.

use maud::{DOCTYPE, Markup, html};

use super::viewer::Viewer;
use crate::error::Error;

const SECTIONS: [(&str, &str); 8] = [
    ("/", "Overview"),
    ("/runs", "Runs"),
    ("/conversations", "Conversations"),
    ("/tools", "MCP tools"),
    ("/users", "Users"),
    ("/groups", "Groups"),
    ("/events", "Events"),
    ("/setup", "Set-up"),
];

fn document(title: &str, body: &Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Spanloom" }
                link rel="icon" href="/assets/icon.svg";
                link rel="stylesheet" href="/assets/style.css";
                script src="/assets/app.js" defer {}
            }
            body { (body) }
        }
    }
}

fn brand() -> Markup {
    html! { a.brand href="/" { img src="/assets/icon.svg" alt="" width="22" height="22"; "Spanloom" } }
}

/// `section` is the path of the entry to mark in the navigation.
pub fn page(viewer: &Viewer, section: &str, title: &str, content: &Markup) -> Markup {
    let site = &viewer.reader.site;
    let body = html! {
        a.skip href="#main" { "Skip to content" }
        header.top {
            (brand())
            nav aria-label="Sections" {
                @for (path, name) in SECTIONS { a href=(path) aria-current=[(path == section).then_some("page")] { (name) } }
            }
            .account {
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
        main #main { (content) }
    };
    document(title, &body)
}

pub fn form_token(viewer: &Viewer) -> Markup {
    html! { input type="hidden" name="form_token" value=(viewer.form_token); }
}

fn sentence(error: &Error) -> String {
    let message = error.to_string();
    let mut characters = message.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).chain(['.']).collect()
}

pub fn failure(error: &Error) -> Markup {
    let title = if let Error::NotFound(_) = error { "Not found" } else { "That did not work" };
    document(
        title,
        &html! { main.alone { (brand()) .card.padded { h1 { (title) } p { (sentence(error)) } a href="/" { "Back to the overview" } } } },
    )
}

pub fn login(error: Option<&Error>, next: &str) -> Markup {
    let body = html! {
        main.alone {
            (brand())
            form.card.padded.stack method="post" action="/login" {
                h1 { "Sign in" }
                @if let Some(error) = error { p.notice.bad role="alert" { (sentence(error)) } }
                input type="hidden" name="next" value=(next);
                label { "Read key or admin key" input type="password" name="key" autocomplete="current-password" required autofocus; }
                button.primary { "Sign in" }
                p.muted { "On the collector's machine, " code { "spanloom open" } " prints a link that signs you in." }
            }
        }
    };
    document("Sign in", &body)
}

/// A form of the set-up page.
pub fn action(viewer: &Viewer, name: &str, fields: &Markup) -> Markup {
    html! {
        form.inline method="post" action="/setup" {
            (form_token(viewer))
            input type="hidden" name="action" value=(name);
            input type="hidden" name="site_id" value=(viewer.reader.site.id);
            (fields)
        }
    }
}

//! The form for an alert, and the usual ones that fill it.

use std::collections::HashMap;

use maud::{Markup, html};

use crate::alerts::{AlertChange, AlertView};
use crate::edge::App;
use crate::error::{Error, Result};
use crate::model::alert::Threshold::{self, Above, Below};
use crate::model::text::non_empty;
use crate::web::browser::{email_field, field};
use crate::web::layout::form_token;
use crate::web::viewer::Viewer;

pub struct Usual {
    pub name: &'static str,
    pub query: &'static str,
    pub threshold: Threshold,
}

pub const USUAL: [Usual; 6] = [
    Usual { name: "Cost spike", query: "runs | last 1h | sum cost_usd", threshold: Above(10.0) },
    Usual {
        name: "A costly user",
        query: "runs | last 1h | where distinct_id exists | sum cost_usd by distinct_id",
        threshold: Above(5.0),
    },
    Usual { name: "Failed runs", query: "runs | last 1h | where status = error | count", threshold: Above(5.0) },
    Usual { name: "Slow runs", query: "runs | last 1h | p95 duration_ms", threshold: Above(30_000.0) },
    Usual { name: "Bad scores", query: "runs | last 24h | where score.quality = bad | count", threshold: Above(3.0) },
    Usual { name: "No runs for 15 minutes", query: "runs | last 15m | count", threshold: Below(1.0) },
];

/// What the fields hold, by their names.
pub type Draft = HashMap<String, String>;

fn draft(name: &str, query: &str, threshold: Threshold, others: [(&str, Option<String>); 5]) -> Draft {
    let (side, limit) = match threshold {
        Above(limit) => ("above", limit),
        Below(limit) => ("below", limit),
    };
    let own = [("name", name), ("query", query), ("side", side), ("limit", &limit.to_string())];
    let own = own.map(|(field, text)| (field, Some(text.to_owned())));
    own.into_iter().chain(others).filter_map(|(field, text)| Some((field.to_owned(), text?))).collect()
}

impl Usual {
    pub fn draft(&self) -> Draft {
        draft(self.name, self.query, self.threshold, Default::default())
    }
}

pub fn of_alert(alert: &AlertView) -> Draft {
    let others = [
        ("every_seconds", Some(alert.every_seconds.to_string())),
        ("for_seconds", Some(alert.for_seconds.to_string())),
        ("recovery_margin_percent", Some(alert.recovery_margin_percent.to_string())),
        ("webhook_url", alert.webhook_url.clone()),
        ("email", alert.email.clone()),
    ];
    draft(&alert.name, &alert.query, alert.threshold, others)
}

pub fn read(fields: &Draft) -> Result<AlertChange> {
    let given = |name| non_empty(field(fields, name));
    let limit = field(fields, "limit").parse().map_err(|_| Error::invalid("the threshold must be a number"))?;
    let every = given("every_seconds").map(str::parse).transpose();
    let (wait, margin) = (given("for_seconds").map(str::parse), given("recovery_margin_percent").map(str::parse));
    let is_above = field(fields, "side") == "above";
    Ok(AlertChange {
        name: Some(field(fields, "name").into()),
        query: Some(field(fields, "query").into()),
        above: is_above.then_some(limit),
        below: (!is_above).then_some(limit),
        every_seconds: every.map_err(|_| Error::invalid("the interval must be a whole number of seconds"))?,
        for_seconds: wait.transpose().map_err(|_| Error::invalid("the wait must be a whole number of seconds"))?,
        recovery_margin_percent: margin.transpose().map_err(|_| Error::invalid("the margin must be a number"))?,
        paused: None,
        webhook_url: Some(given("webhook_url").map(str::to_owned)),
        email: Some(given("email").map(|_| email_field(fields)).transpose()?),
    })
}

pub fn render(app: &App, viewer: &Viewer, address: &str, draft: &Draft, button: &str) -> Markup {
    let value = |name: &str| draft.get(name).map(String::as_str);
    html! {
        form.alert-form method="post" action=(viewer.link_to(address)) {
            (form_token(&viewer.visitor))
            input type="hidden" name="action" value="save";
            label { "Name" input name="name" value=[value("name")] required; }
            label.whole {
                "Query"
                input.query name="query" value=[value("query")] placeholder=(USUAL[0].query)
                    spellcheck="false" required;
            }
            label {
                "Fires when it is"
                select name="side" {
                    @for side in ["above", "below"] { option selected[value("side") == Some(side)] { (side) } }
                }
            }
            label { "Threshold" input name="limit" type="number" step="any" value=[value("limit")] required; }
            label {
                "Check every, in seconds"
                input name="every_seconds" type="number" min="1" value=(value("every_seconds").unwrap_or("60"));
            }
            label {
                "Wait before telling, in seconds"
                input name="for_seconds" type="number" min="0" value=[value("for_seconds")] placeholder="Two checks";
            }
            label {
                "Margin to recover, in %"
                input name="recovery_margin_percent" type="number" min="0" step="any"
                    value=[value("recovery_margin_percent")] placeholder="10";
            }
            label.whole {
                "Webhook URL, such as Slack's"
                input name="webhook_url" type="url" value=[value("webhook_url")];
            }
            @if app.mailer.is_some() || value("email").is_some() {
                label { "Email" input name="email" type="email" value=[value("email")]; }
            }
            .actions { button.primary { (button) } }
        }
    }
}

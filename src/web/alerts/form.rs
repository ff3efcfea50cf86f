//! The form for an alert, and the usual ones that fill it.

use std::collections::HashMap;

use maud::{Markup, html};

use crate::alerts::{AlertChange, AlertView};
use crate::edge::App;
use crate::error::{Error, Result};
use crate::format::typed;
use crate::model::alert::Threshold::{self, Above, Below};
use crate::model::text::non_empty;
use crate::web::browser::{email_field, field};
use crate::web::forms;
use crate::web::problem::Problem;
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
    let number = |name| {
        typed::signed(field(fields, name))
            .ok_or_else(|| Error::invalid(format!("`{name}` must be a number, such as 0.5 or 1000")))
    };
    let limit = number("limit")?;
    let every = given("every_seconds").map(str::parse).transpose();
    let wait = given("for_seconds").map(str::parse);
    let is_above = field(fields, "side") == "above";
    Ok(AlertChange {
        name: Some(field(fields, "name").into()),
        query: Some(field(fields, "query").into()),
        above: is_above.then_some(limit),
        below: (!is_above).then_some(limit),
        every_seconds: every.map_err(|_| Error::invalid("`every_seconds` must be a whole number"))?,
        for_seconds: wait.transpose().map_err(|_| Error::invalid("`for_seconds` must be a whole number"))?,
        recovery_margin_percent: given("recovery_margin_percent")
            .map(|_| number("recovery_margin_percent"))
            .transpose()?,
        paused: None,
        webhook_url: Some(given("webhook_url").map(str::to_owned)),
        email: Some(given("email").map(|_| email_field(fields)).transpose()?),
    })
}

const LABELS: [(&str, &str); 8] = [
    ("name", "Name"),
    ("query", "Query"),
    ("limit", "Threshold"),
    ("every_seconds", "Check every, in seconds"),
    ("for_seconds", "Wait before telling, in seconds"),
    ("recovery_margin_percent", "Margin to recover, in %"),
    ("webhook_url", "Webhook URL, such as Slack's"),
    ("email", "Email"),
];

/// Errors of the query and of the destinations do not start with a field's name.
fn problem_of(error: &Error) -> Problem {
    let Problem { field, message } = Problem::of(error, &LABELS);
    let words = [("webhook", "webhook_url"), ("mail", "email"), ("name", "name")];
    let is_of_query = matches!(error, Error::Invalid { details, .. } if !details["position"].is_null());
    let named = words.into_iter().find(|(word, _)| !is_of_query && message.contains(word));
    let guess = matches!(error, Error::Invalid { .. }).then(|| named.map_or("query", |(_, name)| name).to_owned());
    Problem { field: field.or(guess), message }
}

pub fn render(app: &App, viewer: &Viewer, address: &str, filled: (&Draft, Option<&Error>), button: &str) -> Markup {
    let (draft, problem) = (filled.0, filled.1.map(problem_of));
    let (value, problem) = (|name: &str| draft.get(name).map(String::as_str), problem.as_ref());
    let field = |place: usize, input_type: &str, placeholder: Option<&str>| {
        let (name, label) = LABELS[place];
        let mark = Problem::marks(problem, name);
        html! {
            label.whole[matches!(name, "query" | "webhook_url")] {
                (label)
                input.query[name == "query"] type=(input_type) name=(name) value=[value(name)] placeholder=[placeholder]
                    spellcheck="false" required[place < 3] aria-invalid=[mark]
                    autofocus[mark.is_some()];
                (Problem::at(problem, Some(name)))
            }
        }
    };
    html! {
        form.alert-form.once method="post" action=(viewer.link_to(address)) {
            (forms::token(&viewer.visitor))
            input type="hidden" name="action" value="save";
            (field(0, "text", None))
            (field(1, "text", Some(USUAL[0].query)))
            label {
                "Fires when it is"
                select name="side" {
                    @for side in ["above", "below"] { option selected[value("side") == Some(side)] { (side) } }
                }
            }
            // A browser's field for numbers drops a decimal comma without a word.
            (field(2, "text", None))
            (field(3, "text", Some("60")))
            (field(4, "text", Some("Two checks")))
            (field(5, "text", Some("10")))
            (field(6, "url", None))
            @if app.mailer.is_some() || value("email").is_some() || Problem::marks(problem, "email").is_some() {
                (field(7, "email", None))
            }
            .actions { button.primary { (button) } }
            (Problem::at(problem, None))
        }
    }
}

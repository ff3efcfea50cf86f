//! An alert's event as a webhook's body and as a mail. A group's keys are senders' text, and stay text in both.

use serde_json::{Value as Json, json};

use crate::access::SiteAlert;
use crate::model::Email;
use crate::model::alert::{AlertEvent, EventKind};
use crate::model::text::{harmless, shorten};
use crate::system::mail::Letter;

/// What happened, without the alert's name.
pub fn summary(event: &AlertEvent) -> String {
    let group: serde_json::Map<_, _> = serde_json::from_str(&event.group).unwrap_or_default();
    let key = |(name, key): (&String, &Json)| format!("{name} {}", shorten(&key.to_string(), 120));
    let keys = Vec::from_iter(group.iter().map(key)).join(", ");
    let value =
        event.value.map_or("There is no data".into(), |value| format!("The value is {}", (value * 1e6).round() / 1e6));
    let keys = if event.has_lost_its_group() { "a group whose name was erased".into() } else { keys };
    let figure = if keys.is_empty() { value } else { format!("{value} for {keys}") };
    harmless(&match event.kind {
        EventKind::Firing | EventKind::Recovered | EventKind::Checked => figure,
        EventKind::Failing => event.problem.clone(),
        EventKind::Working => "It is being evaluated again".into(),
        EventKind::Test => "This is where its messages go".into(),
    })
}

fn title(SiteAlert { site, alert }: &SiteAlert, event: &AlertEvent) -> String {
    let word = match event.kind {
        EventKind::Firing => "Firing",
        EventKind::Recovered => "Recovered",
        EventKind::Failing => "Cannot evaluate",
        EventKind::Working | EventKind::Checked => "Working again",
        EventKind::Test => "Test",
    };
    harmless(&format!("{word}: {} ({})", alert.name, site.settings.name))
}

fn lines(of: &SiteAlert, event: &AlertEvent) -> String {
    let rule = harmless(&format!("{}, {}", of.alert.query, of.alert.threshold));
    format!("{}\n{}\n{rule}", title(of, event), summary(event))
}

/// Slack shows `text`, and passes over the rest.
pub fn webhook_body(of: &SiteAlert, event: &AlertEvent, url: &str) -> String {
    let text = format!("{}\n{url}", lines(of, event));
    let mut alert = json!(of.alert.threshold);
    (alert["id"], alert["name"], alert["query"]) = (json!(of.alert.id), json!(of.alert.name), json!(of.alert.query));
    let body = json!({
        // Slack reads `<!channel>` and `<https://…|words>` unless these three are escaped.
        "text": text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"),
        "mrkdwn": false,
        "id": event.id,
        "status": event.kind,
        "time": event.time,
        "site_id": of.site.id,
        "alert": alert,
        "group": serde_json::from_str::<Json>(&event.group).unwrap_or_default(),
        "value": event.value,
        "problem": Some(&event.problem).filter(|problem| !problem.is_empty()),
        "url": url,
    });
    body.to_string()
}

pub fn letter(of: &SiteAlert, event: &AlertEvent, url: &str, to: Email) -> Letter {
    Letter { to, subject: title(of, event), text: format!("{}\n\n{url}\n", lines(of, event)) }
}

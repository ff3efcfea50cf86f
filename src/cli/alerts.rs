use anyhow::Result;
use serde::Deserialize;

use super::client::Client;
use super::output::{table, time};
use crate::model::Timestamp;
use crate::read::params::Params;

#[derive(Deserialize)]
struct List {
    alerts: Vec<Alert>,
}

/// What is shown of an `AlertView`, which cannot be read back: its threshold is not sent as such.
#[derive(Deserialize)]
struct Alert {
    name: String,
    state: String,
    checked_at: Option<Timestamp>,
    problem: Option<String>,
    delivery_error: Option<String>,
    firing: Vec<Firing>,
}

#[derive(Deserialize)]
struct Firing {
    summary: String,
}

pub async fn run(client: &Client) -> Result<()> {
    client.show_as(&client.ask("/api/v1/alerts", Params::default()).await?, |List { alerts }| match alerts[..] {
        [] => "The site has no alert. The Alerts page makes one.\n".into(),
        _ => table(["ALERT", "STATE", "CHECKED (UTC)", "NOTE"], alerts.into_iter().map(row)),
    })
}

fn row(alert: Alert) -> [String; 4] {
    let note = alert.problem.or(alert.delivery_error).or(alert.firing.into_iter().next().map(|first| first.summary));
    [alert.name, alert.state, alert.checked_at.map(time).unwrap_or_default(), note.unwrap_or_default()]
}

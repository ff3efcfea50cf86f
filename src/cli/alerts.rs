use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, table, text, time};

pub async fn run(client: &Client) -> Result<()> {
    client.show(&client.get("/api/v1/alerts", &[client.site_param().await?]).await?, |list| {
        match items(&list["alerts"]) {
            [] => "The site has no alert. The Alerts page makes one.\n".into(),
            alerts => table(["ALERT", "STATE", "CHECKED (UTC)", "NOTE"], alerts.iter().map(row)),
        }
    })
}

fn row(alert: &Json) -> [String; 4] {
    let notes = [&alert["problem"], &alert["delivery_error"], &alert["firing"][0]["summary"]];
    let note = notes.into_iter().find_map(Json::as_str).unwrap_or_default();
    [text(&alert["name"]).into(), text(&alert["state"]).into(), time(&alert["checked_at"]), note.into()]
}

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::Method;
use serde_json::json;

use super::client::{Client, typed};
use crate::api::prices::Repriced;
use crate::format::units::count;
use crate::read::params::Params;

pub async fn run(window: Params, client: &Client) -> Result<()> {
    let params = client.in_site(window).await?;
    let style = ProgressStyle::with_template("{wide_bar} {human_pos} of {human_len} spans, {eta} left")?;
    let progress = ProgressBar::no_length().with_style(style);
    let (mut checked, mut changed, mut unpriced, mut remapped, mut cursor) = (0, 0, 0, 0, None);
    loop {
        let request = client.request(Method::POST, "/api/v1/reprice").query(&params.0).query(&[("cursor", &cursor)]);
        let answer = client.send(request).await;
        let answer = if cursor.is_some() { answer.context("Some spans are left, so run this again") } else { answer };
        let step: Repriced = typed(&answer?.json().await?)?;
        if let Some(total) = step.total {
            progress.set_length(total);
        }
        checked += step.checked;
        changed += step.changed;
        unpriced += step.unpriced;
        remapped += step.remapped;
        progress.inc(step.spans);
        cursor = step.next_cursor;
        if cursor.is_none() {
            break;
        }
    }
    progress.finish_and_clear();
    client.show(&json!({"checked": checked, "changed": changed, "unpriced": unpriced, "remapped": remapped}), |_| {
        let lost =
            format!("Of those, {} now have no known price; give them one and run this again.\n", count(unpriced));
        let lost = if unpriced > 0 { &lost } else { "" };
        let read = format!("Today's rules and lookups found something new in {} spans.\n", count(remapped));
        let read = if remapped > 0 { &read } else { "" };
        format!("Checked {} calls, and changed the cost of {}.\n{lost}{read}", count(checked), count(changed))
    })
}

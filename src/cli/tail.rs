use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, safe_json, text};
use super::runs::{HEADINGS, cells};
use crate::model::text::harmless;
use crate::read::params::Params;
use crate::system::terminal;

const INTERVAL: Duration = Duration::from_secs(1);
const WIDTHS: [usize; 9] = [19, 36, 7, 9, 8, 9, 18, 18, 0];
/// A run is found by its start, so one that is slow to arrive shows only while it is among so many of the newest.
const WATCHED: &str = "500";
const SHOWN_AT_FIRST: usize = 10;

fn line(cells: [String; 9]) -> String {
    cells
        .iter()
        .zip(WIDTHS)
        .map(|(cell, width)| format!("{:<width$}  ", harmless(cell)))
        .collect::<String>()
        .trim_end()
        .to_owned()
        + "\n"
}

/// A run is printed again when it has grown or ended.
pub async fn run(filters: Params, client: &Client) -> Result<()> {
    let params = client.in_site(filters.with("limit", WATCHED)).await?;
    let state = |run: &Json| (text(&run["run_id"]).to_owned(), (run["span_count"].clone(), run["status"].clone()));
    let mut list = client.get("/api/v1/runs", &params.0).await?;
    let mut seen: HashMap<_, _> = items(&list["runs"]).iter().skip(SHOWN_AT_FIRST).map(state).collect();
    if !client.json {
        super::print(line(HEADINGS.map(str::to_owned)))?;
    }
    loop {
        for run in items(&list["runs"]).iter().rev().filter(|run| seen.get(text(&run["run_id"])) != Some(&state(run).1))
        {
            super::print(if client.json { safe_json(&run.to_string()) } else { line(cells(run)) })?;
        }
        seen = items(&list["runs"]).iter().map(state).collect();
        tokio::time::sleep(INTERVAL).await;
        match client.get("/api/v1/runs", &params.0).await {
            Ok(newer) => list = newer,
            Err(error) => terminal::say(&format!("{error:#}")),
        }
    }
}

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;

use super::client::{Client, items, typed};
use super::output::{print, safe_json};
use super::runs::{HEADINGS, cells};
use crate::model::text::harmless;
use crate::read::params::Params;
use crate::read::runs::RunList;
use crate::read::views::RunView;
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
    let state = |run: &RunView| (run.run_id.clone(), (run.span_count, run.status));
    let mut list = client.get("/api/v1/runs", &params.0).await?;
    let mut seen: HashMap<_, _> = typed::<RunList>(&list)?.runs.iter().skip(SHOWN_AT_FIRST).map(state).collect();
    if !client.json {
        print(line(HEADINGS.map(str::to_owned)))?;
    }
    loop {
        let RunList { runs, .. } = typed(&list)?;
        for (run, as_sent) in runs.iter().zip(items(&list["runs"])).rev() {
            if seen.get(&run.run_id) != Some(&state(run).1) {
                print(if client.json { safe_json(&as_sent.to_string()) } else { line(cells(run)) })?;
            }
        }
        seen = runs.iter().map(state).collect();
        tokio::time::sleep(INTERVAL).await;
        match client.get("/api/v1/runs", &params.0).await {
            Ok(newer) => list = newer,
            Err(error) => terminal::say(&format!("{error:#}")),
        }
    }
}

use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, millis, number, segment, table, text};
use crate::dialect::chat::{Side, gist};
use crate::format::units::{count, dollars, duration};
use crate::model::text::{harmless, shorten};
use crate::read::params::Params;

/// Deeper spans are indented no further.
const MAX_DEPTH: usize = 20;
const PAGE: &str = "10000";

#[derive(clap::Args)]
pub struct Args {
    /// The run's id, or its trace id
    id: String,
    /// Leave out the spans that only wrap others
    #[arg(long)]
    brief: bool,
    /// Leave out deeper spans; a line has the tokens and cost of all below it
    #[arg(long)]
    depth: Option<u32>,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let (path, site) = (format!("/api/v1/runs/{}", segment(&args.id)), client.in_site(Params::default()).await?);
    let mut run = client.get(&path, &site.0).await?;
    let params = site.with("limit", PAGE);
    if client.json {
        run["spans"] = spans(client, &path, &params).await?.into();
        return client.show(&run, |_| String::new());
    }
    let depth = args.depth.map(|depth| depth.to_string()).unwrap_or_default();
    let rows = outline(client, &path, &params.with("framework", !args.brief).with("depth", depth)).await?;
    super::print(format!("{}\n{}", summary(&run), tree(&rows)))
}

async fn spans(client: &Client, path: &str, params: &Params) -> Result<Vec<Json>> {
    let (mut spans, mut cursor) = (Vec::new(), Some(String::new()));
    while let Some(after) = cursor {
        let page = client.get(&format!("{path}/spans"), &params.with("cursor", after).0).await?;
        spans.extend_from_slice(items(&page["spans"]));
        cursor = page["next_cursor"].as_str().map(str::to_owned);
    }
    Ok(spans)
}

async fn outline(client: &Client, path: &str, params: &Params) -> Result<Vec<Json>> {
    let mut rows = Vec::new();
    loop {
        let page = client.get(&format!("{path}/outline"), &params.with("rows", rows.len()).0).await?;
        rows.extend_from_slice(items(&page["rows"]));
        if number(&page["remaining"]) == 0 {
            return Ok(rows);
        }
    }
}

fn tokens(of: &Json) -> String {
    format!("{} in, {} out", count(number(&of["input_tokens"])), count(number(&of["output_tokens"])))
}

fn score(score: &Json) -> String {
    let verdict = score["label"].as_str().map_or_else(|| score["value"].to_string(), str::to_owned);
    let verdict = if score["value"].is_null() { "" } else { &verdict };
    [text(&score["name"]), verdict, text(&score["comment"])].join("  ").trim_end().to_owned()
}

fn summary(run: &Json) -> String {
    let took = run["duration_ms"].as_f64().map(|millis| format!(" in {}", duration(millis))).unwrap_or_default();
    let missing_root = if run["root_seen"] == false { " (the root span has not come)" } else { "" };
    let mut lines = vec![
        ("Run", text(&run["run_id"]).to_owned()),
        ("Agent", text(&run["agent_name"]).to_owned()),
        ("Status", format!("{}{took}{missing_root}", text(&run["status"]))),
    ];
    for (label, list) in [("Error", "errors"), ("Finding", "findings")] {
        lines.extend(items(&run[list]).iter().take(5).map(|one| (label, text(&one["message"]).to_owned())));
    }
    lines.extend(items(&run["scores"]).iter().map(|one| ("Score", score(one))));
    lines.extend([
        ("Started", text(&run["started_at"]).to_owned()),
        ("User", text(&run["distinct_id"]).to_owned()),
        ("Conversation", text(&run["conversation_id"]).to_owned()),
        ("Tokens", tokens(run)),
        ("Cost", dollars(run["cost_usd"].as_f64())),
        ("Input", gist(text(&run["input"]), Side::Question)),
        ("Output", gist(text(&run["output"]), Side::Answer)),
    ]);
    lines
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(label, value)| format!("{label:<14}{}\n", harmless(&shorten(value, 400))))
        .collect()
}

fn tree(rows: &[Json]) -> String {
    // Going upward: for each depth, whether a later sibling has been passed.
    let mut goes_on = [false; MAX_DEPTH + 1];
    let mut lines = Vec::new();
    for row in rows.iter().rev() {
        let depth = (number(&row["depth"]) as usize).min(MAX_DEPTH);
        let line = |level: usize| match (level == depth, goes_on[level]) {
            (true, true) => "├─ ",
            (true, false) => "└─ ",
            (false, true) => "│  ",
            (false, false) => "   ",
        };
        lines.push(cells(String::from_iter((1..=depth).map(line)), row));
        goes_on[depth..].fill(false);
        goes_on[depth] = true;
    }
    table(["SPAN", "MODEL OR TOOL", "DURATION", "TOKENS", "COST", ""], lines.into_iter().rev())
}

fn cells(margin: String, row: &Json) -> [String; 6] {
    let branch = &row["branch"];
    let has_tokens = number(&branch["input_tokens"]) + number(&branch["output_tokens"]) > 0;
    let cost = match branch["cost_usd"].as_f64() {
        None if row["repeats_usage"] == true && !has_tokens => "counted elsewhere".to_owned(),
        None if number(&branch["unpriced_calls"]) == 0 => String::new(),
        cost => dollars(cost),
    };
    let error = match row["error"].as_str() {
        Some(message) => format!("error: {}", shorten(message, 100)),
        None => if row["status"] == "error" { "failed" } else { "" }.to_owned(),
    };
    [
        margin + &shorten(text(&row["name"]), 50),
        shorten(text(&row["subject"]), 30),
        millis(&row["duration_ms"]),
        if has_tokens { tokens(branch) } else { String::new() },
        cost,
        error,
    ]
}

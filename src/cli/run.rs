use anyhow::Result;
use serde::Deserialize;
use serde_json::Value as Json;

use super::client::{Client, typed};
use super::output::{cut, print, table};
use crate::format::units::{count, duration, marked_dollars};
use crate::model::Status;
use crate::model::segment;
use crate::model::text::{harmless, shorten};
use crate::read::outline::{Outline, Row};
use crate::read::params::Params;
use crate::read::views::{RunView, ScoreView};
use crate::transcript::{Side, gist};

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
    let (path, site) =
        (format!("/api/v1/runs/{}", segment::encode(&args.id)), client.in_site(Params::default()).await?);
    let mut run = client.get(&path, &site.0).await?;
    let params = site.with("limit", PAGE);
    if client.json {
        run["spans"] = spans(client, &path, &params).await?.into();
        return client.show(&run, |_| String::new());
    }
    let depth = args.depth.map(|depth| depth.to_string()).unwrap_or_default();
    let rows = outline(client, &path, &params.with("framework", !args.brief).with("depth", depth)).await?;
    print(format!("{}\n{}", summary(typed(&run)?), tree(&rows)))
}

/// Its spans are passed on as they come.
#[derive(Deserialize)]
struct SpanPage {
    spans: Vec<Json>,
    next_cursor: Option<String>,
}

async fn spans(client: &Client, path: &str, params: &Params) -> Result<Vec<Json>> {
    let (mut spans, mut cursor) = (Vec::new(), Some(String::new()));
    while let Some(after) = cursor {
        let page: SpanPage = typed(&client.get(&format!("{path}/spans"), &params.with("cursor", after).0).await?)?;
        spans.extend(page.spans);
        cursor = page.next_cursor;
    }
    Ok(spans)
}

async fn outline(client: &Client, path: &str, params: &Params) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    loop {
        let page: Outline = typed(&client.get(&format!("{path}/outline"), &params.with("rows", rows.len()).0).await?)?;
        rows.extend(page.rows);
        if page.remaining == 0 {
            return Ok(rows);
        }
    }
}

fn tokens(input: u64, output: u64) -> String {
    format!("{} in, {} out", count(input), count(output))
}

fn score(ScoreView { name, value, label, comment, .. }: ScoreView) -> String {
    let verdict = if value.is_null() { String::new() } else { label.unwrap_or_else(|| value.to_string()) };
    [name, verdict, comment.unwrap_or_default()].join("  ").trim_end().to_owned()
}

fn summary(run: RunView) -> String {
    let took = run.duration_ms.map(|millis| format!(" in {}", duration(millis))).unwrap_or_default();
    let missing_root = if run.root_seen { "" } else { " (the root span has not come)" };
    let mut lines = vec![
        ("Run", run.run_id),
        ("Agent", run.agent_name.unwrap_or_default()),
        ("Status", format!("{}{took}{missing_root}", run.status.as_str())),
    ];
    lines.extend(run.notes.unwrap_or_default().errors.into_iter().take(5).map(|error| ("Error", error.message)));
    lines.extend(run.findings.into_iter().take(5).map(|finding| ("Finding", finding.message)));
    lines.extend(run.shared_calls.into_iter().take(5).map(|call| {
        let place = if call.is_counted_here { "here" } else { "there" };
        ("Shared call", format!("{} is also in the run {}, and is counted {place}", call.span_id, call.other_run_id))
    }));
    lines.extend(run.scores.into_iter().map(|one| ("Score", score(one))));
    lines.extend([
        ("Started", run.started_at.to_string()),
        ("User", run.distinct_id.unwrap_or_default()),
        ("Conversation", run.conversation_id.unwrap_or_default()),
        ("Tokens", tokens(run.input_tokens, run.output_tokens)),
        ("Cost", marked_dollars(run.cost_usd, run.unpriced_calls.into(), run.approximate_calls.into())),
        ("Input", gist(&run.input.unwrap_or_default(), Side::Question)),
        ("Output", gist(&run.output.unwrap_or_default(), Side::Answer)),
    ]);
    lines
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(label, value)| format!("{label:<14}{}\n", harmless(&shorten(value, 400))))
        .collect()
}

fn tree(rows: &[Row]) -> String {
    // Going upward: for each depth, whether a later sibling has been passed.
    let mut goes_on = [false; MAX_DEPTH + 1];
    let mut lines = Vec::new();
    for row in rows.iter().rev() {
        let depth = (row.depth as usize).min(MAX_DEPTH);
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

fn cells(margin: String, row: &Row) -> [String; 6] {
    let branch = &row.branch;
    let has_tokens = branch.input_tokens + branch.output_tokens > 0;
    let cost = match branch.cost_usd {
        None if row.repeats_usage && !has_tokens => "counted elsewhere".to_owned(),
        None if branch.unpriced_calls == 0 => String::new(),
        cost => marked_dollars(cost, branch.unpriced_calls, branch.approximate_calls),
    };
    let error = match &row.error {
        Some(message) => format!("error: {}", shorten(message, 100)),
        None => if row.status == Status::Error { "failed" } else { "" }.to_owned(),
    };
    [
        margin + &shorten(&row.name, 50),
        cut(&row.subject, 30),
        duration(row.duration_ms),
        if has_tokens { tokens(branch.input_tokens, branch.output_tokens) } else { String::new() },
        cost,
        error,
    ]
}

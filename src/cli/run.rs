use std::collections::HashMap;

use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, segment, text};
use super::runs::number;
use crate::assemble::Tree;
use crate::dialect::chat::{Side, gist};
use crate::format::table::Table;
use crate::format::units::{count, dollars, duration};
use crate::model::Facts;
use crate::model::text::{harmless, shorten};

/// Deeper spans are indented no further.
const MAX_DEPTH: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// The run's id, or its trace id
    id: String,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let (path, site) = (format!("/api/v1/runs/{}", segment(&args.id)), client.site_param().await?);
    let mut run = client.get(&path, std::slice::from_ref(&site)).await?;
    let (mut spans, mut cursor) = (Vec::new(), Some(String::new()));
    while let Some(after) = cursor {
        let query = [
            ("cursor".into(), after),
            ("payloads".into(), client.json.to_string()),
            ("limit".into(), "10000".into()),
            site.clone(),
        ];
        let page = client.get(&format!("{path}/spans"), &query).await?;
        spans.extend_from_slice(items(&page["spans"]));
        cursor = page["next_cursor"].as_str().map(str::to_owned);
    }
    run["spans"] = spans.into();
    client.show(&run, |run| format!("{}\n{}", summary(run), tree(items(&run["spans"]))))
}

fn tokens(of: &Json) -> String {
    format!("{} in, {} out", count(number(&of["input_tokens"])), count(number(&of["output_tokens"])))
}

fn summary(run: &Json) -> String {
    let took = run["duration_ms"].as_f64().map(|millis| format!(" in {}", duration(millis))).unwrap_or_default();
    let missing_root = if run["root_seen"] == false { " (the root span has not come)" } else { "" };
    let lines = [
        ("Run", text(&run["run_id"]).to_owned()),
        ("Agent", text(&run["agent_name"]).to_owned()),
        ("Status", format!("{}{took}{missing_root}", text(&run["status"]))),
        ("Error", text(&run["error_summary"]).to_owned()),
        ("Started", text(&run["started_at"]).to_owned()),
        ("User", text(&run["distinct_id"]).to_owned()),
        ("Conversation", text(&run["conversation_id"]).to_owned()),
        ("Tokens", tokens(run)),
        ("Cost", dollars(run["cost_usd"].as_f64())),
        ("Input", gist(text(&run["input"]), Side::Question)),
        ("Output", gist(text(&run["output"]), Side::Answer)),
    ];
    lines
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(label, value)| format!("{label:<14}{}\n", harmless(&shorten(value, 400))))
        .collect()
}

fn tree(spans: &[Json]) -> String {
    let links: Vec<_> = spans
        .iter()
        .map(|span| Facts {
            span_id: text(&span["span_id"]).into(),
            parent_span_id: text(&span["parent_span_id"]).into(),
            ..Facts::default()
        })
        .collect();
    let links: Vec<_> = links.iter().collect();
    let tree = Tree::new(&links);
    let last_child: HashMap<_, _> = tree.order.iter().map(|&span| (tree.parents[span], span)).collect();
    // For each span, what its children's lines start with.
    let mut margins = vec![String::new(); spans.len()];
    let rows = tree.order.iter().map(|&index| {
        let (span, is_last) = (&spans[index], last_child[&tree.parents[index]] == index);
        let mut branch = String::new();
        if let Some(parent) = tree.parents[index] {
            branch = format!("{}{}", margins[parent], if is_last { "└─ " } else { "├─ " });
            margins[index] = format!("{}{}", margins[parent], if is_last { "   " } else { "│  " })
                .chars()
                .take(3 * MAX_DEPTH)
                .collect();
        }
        let has_usage = span["input_tokens"].is_number();
        let cost = if span["counted"] == true { dollars(span["cost_usd"].as_f64()) } else { "not counted".to_owned() };
        let error = if span["status"] == "error" {
            format!("error: {}", shorten(text(&span["error_message"]), 100))
        } else {
            String::new()
        };
        let cells = [
            branch + &shorten(text(&span["name"]), 50),
            shorten(span["tool_name"].as_str().unwrap_or(text(&span["model"])), 30),
            span["duration_ms"].as_f64().map(duration).unwrap_or_default(),
            if has_usage { tokens(span) } else { String::new() },
            if has_usage { cost } else { String::new() },
            error,
        ];
        cells.map(Json::from).to_vec()
    });
    Table::new(&["SPAN", "MODEL OR TOOL", "DURATION", "TOKENS", "COST", ""], rows).to_terminal()
}

use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, segment, table, text};
use super::compare::measure;
use crate::model::text::harmless;

#[derive(clap::Args)]
pub struct Args {
    /// A run's id, or its trace id
    a: String,
    /// Another's
    b: String,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let path = format!("/api/v1/runs/{}/diff/{}", segment(&args.a), segment(&args.b));
    client.show(&client.get(&path, &[client.site_param().await?]).await?, |diff| {
        let figures = table(["", "A", "B", "CHANGE"], items(&diff["measures"]).iter().map(measure));
        figures + &String::from_iter(items(&diff["sections"]).iter().map(section))
    })
}

/// In the notation of `git diff --word-diff`.
fn section(section: &Json) -> String {
    let (name, pieces) = (text(&section["name"]), items(&section["pieces"]));
    if pieces.iter().all(|piece| piece["only_in"].is_null()) {
        return format!("\n{name}: the same\n");
    }
    let mut marked = String::new();
    for piece in pieces {
        let (open, close) = match text(&piece["only_in"]) {
            "a" => ("[-", "-]"),
            "b" => ("{+", "+}"),
            _ => ("", ""),
        };
        let mark = |line: &str| if line.is_empty() { String::new() } else { format!("{open}{line}{close}") };
        marked += &Vec::from_iter(text(&piece["text"]).split('\n').map(mark)).join("\n");
    }
    format!("\n{name}:\n{}", String::from_iter(marked.lines().map(|line| format!("  {}\n", harmless(line)))))
}

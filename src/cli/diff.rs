use anyhow::Result;

use super::client::Client;
use super::compare::measure;
use super::output::table;
use crate::model::segment;
use crate::model::text::harmless;
use crate::read::diff::{RunDiff, Section, Which};
use crate::read::params::Params;

#[derive(clap::Args)]
pub struct Args {
    /// A run's id, or its trace id
    a: String,
    /// Another's
    b: String,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let path = format!("/api/v1/runs/{}/diff/{}", segment::encode(&args.a), segment::encode(&args.b));
    client.show_as(&client.ask(&path, Params::default()).await?, |RunDiff { measures, sections, .. }| {
        let figures = table(["", "A", "B", "CHANGE"], measures.into_iter().map(measure));
        figures + &String::from_iter(sections.iter().map(section))
    })
}

/// In the notation of `git diff --word-diff`.
fn section(Section { name, pieces }: &Section) -> String {
    if pieces.iter().all(|piece| piece.only_in.is_none()) {
        return format!("\n{name}: the same\n");
    }
    let mut marked = String::new();
    for piece in pieces {
        let (open, close) = match piece.only_in {
            Some(Which::A) => ("[-", "-]"),
            Some(Which::B) => ("{+", "+}"),
            None => ("", ""),
        };
        let mark = |line: &str| if line.is_empty() { String::new() } else { format!("{open}{line}{close}") };
        marked += &Vec::from_iter(piece.text.split('\n').map(mark)).join("\n");
    }
    format!("\n{name}:\n{}", String::from_iter(marked.lines().map(|line| format!("  {}\n", harmless(line)))))
}

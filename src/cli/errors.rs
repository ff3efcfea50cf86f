use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, number, table, text, time};
use super::filters::{Selection, footnote, given};
use crate::format::units::count;
use crate::model::text::shorten;

const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

#[derive(clap::Args)]
pub struct Args {
    /// How many groups
    #[arg(short = 'n', long, default_value_t = 20)]
    limit: u32,
    /// Only the errors of this tool, model or span
    #[arg(long)]
    place: Option<String>,
    #[command(flatten)]
    selection: Selection,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let options = given([("limit", Some(args.limit.to_string())), ("place", args.place)]);
    let selection = args.selection.into_query(client).await?;
    let list = client.get("/api/v1/errors", &[options, selection.clone()].concat()).await?;
    let footnote = footnote(client, &selection).await?;
    client.show(&list, |list| match items(&list["errors"]) {
        [] => format!("No error matches.\n{footnote}"),
        groups => {
            let headings = ["ID", "COUNT", "USERS", "FIRST SEEN (UTC)", "LAST SEEN", "TREND", "IN", "ERROR"];
            table(headings, groups.iter().map(row)) + "`spanloom runs --error ID` lists a group's runs.\n" + &footnote
        }
    })
}

fn row(group: &Json) -> [String; 8] {
    let trend: Vec<_> = items(&group["trend"]).chunks(2).map(|pair| pair.iter().map(number).sum::<u64>()).collect();
    let most = trend.iter().copied().max().unwrap_or(0).max(1);
    let bar = |count: &u64| if *count == 0 { '·' } else { BARS[((count * 8 - 1) / most) as usize] };
    [
        text(&group["id"]).to_owned(),
        count(number(&group["count"])),
        count(number(&group["users"])),
        time(&group["first_seen"]),
        time(&group["last_seen"]),
        trend.iter().map(bar).collect(),
        shorten(&Vec::from_iter(items(&group["places"]).iter().map(text)).join(", "), 24),
        shorten(text(&group["pattern"]), 100),
    ]
}

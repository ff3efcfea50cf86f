use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, number, table, text, time};
use super::footnote::footnote;
use super::options::OptionsOf;
use crate::format::units::count;
use crate::model::text::shorten;
use crate::read::errors::ListErrors;

const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

#[derive(clap::Args)]
#[command(mut_arg("limit", |limit| limit.help("How many groups").default_value("20")))]
pub struct Args {
    #[command(flatten)]
    options: OptionsOf<ListErrors>,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let params = client.in_site(args.options.params).await?;
    let list = client.get("/api/v1/errors", &params.0).await?;
    let footnote = footnote(client, &params).await?;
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

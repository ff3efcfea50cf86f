use anyhow::Result;

use super::client::Client;
use super::footnote::footnote;
use super::options::OptionsOf;
use super::output::{table, time};
use crate::format::units::{capped, count};
use crate::model::text::shorten;
use crate::read::errors::{ErrorList, ListErrors};
use crate::read::views::ErrorGroup;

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
    client.show_as(&list, |list: ErrorList| match &list.errors[..] {
        [] => format!("No error matches.\n{footnote}"),
        groups => {
            let headings = ["ID", "COUNT", "USERS", "FIRST SEEN (UTC)", "LAST SEEN", "TREND", "IN", "ERROR"];
            let cut = capped(groups.len(), list.total, "groups").map(|cut| cut + " `--limit` shows more.\n");
            let hint = "`spanloom runs --error ID` lists a group's runs.\n";
            table(headings, groups.iter().map(row)) + &cut.unwrap_or_default() + hint + &footnote
        }
    })
}

fn row(group: &ErrorGroup) -> [String; 8] {
    let trend: Vec<_> = group.trend.chunks(2).map(|pair| pair.iter().sum::<u64>()).collect();
    let most = trend.iter().copied().max().unwrap_or(0).max(1);
    let bar = |count: &u64| if *count == 0 { '·' } else { BARS[((count * 8 - 1) / most) as usize] };
    [
        group.id.clone(),
        count(group.count),
        count(group.users),
        time(group.first_seen),
        time(group.last_seen),
        trend.iter().map(bar).collect(),
        shorten(&group.places.join(", "), 24),
        shorten(&group.pattern, 100),
    ]
}

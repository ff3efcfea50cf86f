use anyhow::Result;
use reqwest::Method;

use super::client::{Client, typed};
use super::options::OptionsOf;
use super::output::{cut, millis, print, table, time};
use crate::format::units::{count, marked_dollars};
use crate::model::text::shorten;
use crate::read::export::ListFormat;
use crate::read::params::Params;
use crate::read::runs::{ListRuns, RunList};
use crate::read::views::RunView;
use crate::transcript::{Side, gist};

pub const HEADINGS: [&str; 9] =
    ["STARTED (UTC)", "RUN", "STATUS", "DURATION", "TOKENS", "COST", "AGENT", "USER", "INPUT OR ERROR"];
const NONE: &str = "`spanloom open` leads to the set-up page, which says why traces may be missing.\n";

#[derive(clap::Args)]
#[command(mut_arg("limit", |limit| limit.help("How many [default: 20, or all with --export]")))]
#[command(mut_arg("format", |format| format.help("Print whole runs in this format").value_parser(["jsonl", "csv"])))]
pub struct Args {
    #[command(flatten)]
    list: OptionsOf<ListRuns>,
    #[command(flatten)]
    format: OptionsOf<ListFormat>,
}

pub async fn run(Args { list, format }: Args, client: &Client) -> Result<()> {
    let params = client.in_site(Params([list.params.0, format.params.0].concat())).await?;
    if params.text("format").is_some() {
        let mut response = client.send(client.request(Method::GET, "/api/v1/runs").query(&params.0)).await?;
        while let Some(chunk) = response.chunk().await? {
            print(chunk)?;
        }
        return Ok(());
    }
    let list = client.get("/api/v1/runs", &params.or("limit", 20).0).await?;
    let shown = match &typed::<RunList>(&list)?.runs[..] {
        [] => format!("No run matches. {}{NONE}", client.other_sites().await),
        runs => table(HEADINGS, runs.iter().map(cells)),
    };
    client.show(&list, |_| shown)
}

pub fn cells(run: &RunView) -> [String; 9] {
    let words = match (&run.found, &run.error_message) {
        (Some(found), _) => shorten(&found.text, 100),
        (None, Some(error)) => format!("error: {}", shorten(error, 100)),
        (None, None) => shorten(&gist(run.input.as_deref().unwrap_or_default(), Side::Question), 48),
    };
    [
        time(run.started_at),
        run.run_id.clone(),
        run.status.as_str().to_owned(),
        millis(run.duration_ms),
        count(run.input_tokens + run.output_tokens),
        marked_dollars(run.cost_usd, run.unpriced_calls.into(), run.approximate_calls.into()),
        cut(&run.agent_name, 24),
        cut(&run.distinct_id, 24),
        words,
    ]
}

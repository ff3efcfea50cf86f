//! Lines for under a total: why it differs from the pages', or where else runs may be.

use anyhow::Result;

use super::client::{Client, typed};
use crate::format::units::count;
use crate::read::filters::Selection;
use crate::read::params::{Parameters, Params, SITE};
use crate::read::stats::Stats;

pub async fn footnote(client: &Client, params: &Params) -> Result<String> {
    if client.json {
        return Ok(String::new());
    }
    let runs =
        async |params: &Params| anyhow::Ok(typed::<Stats>(&client.get("/api/v1/stats", &params.0).await?)?.totals.runs);
    let selection = params.among(&[SITE, &Selection::all()].concat());
    let of_agents = selection.with("agents_only", true);
    let (all, of_agents) = tokio::try_join!(runs(&selection), runs(&of_agents))?;
    Ok(match all.saturating_sub(of_agents) {
        _ if all == 0 => client.other_sites().await,
        0 => String::new(),
        others => format!(
            "This includes traces with no AI span: {}. The pages leave those out, as --agents-only does.\n",
            count(others)
        ),
    })
}

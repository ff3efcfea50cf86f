//! Lines for under a total: why it differs from the pages', or where else runs may be.

use anyhow::Result;

use super::client::{Client, typed};
use crate::format::units::count;
use crate::read::filters::Selection;
use crate::read::params::{Parameters, Params, SITE};
use crate::read::runs::RunCounts;

pub async fn footnote(client: &Client, params: &Params) -> Result<String> {
    if client.json {
        return Ok(String::new());
    }
    let selection = params.among(&[SITE, &Selection::all()].concat());
    let counts: RunCounts = typed(&client.get("/api/v1/run-counts", &selection.0).await?)?;
    let others = if selection.flag("agents_only")? == Some(true) { 0 } else { counts.traces_without_ai_spans };
    Ok(match others {
        0 if counts.agent_runs == 0 => client.other_sites().await,
        0 => String::new(),
        others => format!(
            "This includes traces with no AI span: {}. The pages leave those out, as --agents-only does.\n",
            count(others)
        ),
    })
}

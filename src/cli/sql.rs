use anyhow::{Context, Result};
use serde_json::Value as Json;

use super::client::{Options, safe_json};
use crate::data_dir::DataDir;
use crate::store::{Layout, Store};
use crate::table::Table;

#[derive(clap::Args)]
pub struct Args {
    /// The views agent_runs and agent_spans show each run and span once, for all sites
    statement: String,
    /// The ClickHouse to ask [default: the embedded one of the running server]
    #[arg(long, env = "SPANLOOM_CLICKHOUSE_URL", hide_env_values = true, value_name = "URL")]
    clickhouse_url: Option<String>,
}

pub async fn run(args: Args, options: &Options) -> Result<()> {
    let url = args.clickhouse_url.or(options.data()?.read(DataDir::CLICKHOUSE_URL));
    let url = url.context(
        "No embedded engine uses this data folder; start `spanloom serve`, or give --data-dir or --clickhouse-url.",
    )?;
    let store = Store::new(Layout { address: url.parse()?, cluster: None, nodes: Vec::new(), fsync: false });
    let answer = store.run_sql(args.statement.trim().trim_end_matches(';'), "JSONCompactEachRowWithNames").await?;
    let Ok(mut rows) = serde_json::Deserializer::from_slice(&answer).into_iter().collect::<Result<Vec<Vec<Json>>, _>>()
    else {
        // The statement named a format of its own.
        return super::print(answer);
    };
    let columns =
        rows.drain(..rows.len().min(1)).flatten().map(|name| name.as_str().unwrap_or_default().to_owned()).collect();
    let table = Table { columns, rows };
    super::print(if options.json {
        safe_json(&serde_json::to_string_pretty(&table.to_objects())?)
    } else {
        table.to_terminal()
    })
}

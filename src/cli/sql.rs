use std::time::Duration;

use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::Value as Json;

use super::client::{Client, Options};
use super::output::{print, safe_json};
use crate::format::table::Table;
use crate::store::{Layout, Store};
use crate::system::data_dir::DataDir;

const FLUSH_TIMEOUT: Duration = Duration::from_secs(6);

#[derive(clap::Args)]
pub struct Args {
    /// The views agent_runs, agent_spans and agent_scores show each run, span and score once, for all sites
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
    flush(options).await;
    let store = Store::new(Layout {
        address: url.parse()?,
        cluster: None,
        nodes: Vec::new(),
        fsync: false,
        is_embedded: false,
    });
    let answer = store.run_sql(args.statement.trim().trim_end_matches(';'), "JSONCompactEachRowWithNames").await?;
    let Ok(mut rows) = serde_json::Deserializer::from_slice(&answer).into_iter().collect::<Result<Vec<Vec<Json>>, _>>()
    else {
        // The statement named a format of its own.
        return print(answer);
    };
    let columns =
        rows.drain(..rows.len().min(1)).flatten().map(|name| name.as_str().unwrap_or_default().to_owned()).collect();
    let table = Table { columns, rows };
    print(if options.json {
        safe_json(&serde_json::to_string_pretty(&table.to_objects())?)
    } else {
        table.to_terminal()
    })
}

/// So that the statement sees what was just sent. It needs only ClickHouse, so it runs without a collector too.
async fn flush(options: &Options) {
    if let Ok(client) = Client::new(options) {
        let _ = client.request(Method::POST, "/api/v1/flush").timeout(FLUSH_TIMEOUT).send().await;
    }
}

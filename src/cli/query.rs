use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::client::Client;
use crate::api::query::QueryResult;
use crate::format::table::Table;
use crate::model::segment;

#[derive(clap::Args)]
pub struct Args {
    /// A source, then stages after |
    ///
    /// Sources: an event's name, *, runs, sessions, users, active users, fields, 'funnel a -> run:AGENT -> b',
    /// 'retention a', 'paths from a', 'formula count(a) / count(b)'.
    ///
    /// Stages: last, from … to, where, count, unique, sum, avg, min, max, median, p95, list, by, sort, top.
    query: String,
    /// How many rows at most
    #[arg(short = 'n', long, default_value_t = 100)]
    limit: u32,
    #[arg(long, value_parser = ["table", "markdown", "csv"], default_value = "table")]
    format: String,
    /// The time zone of dates and days, such as Europe/Berlin [default: UTC]
    #[arg(long)]
    tz: Option<String>,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let path = format!("/query?site_id={}", segment::encode(&client.site_id().await?));
    let answer = client
        .call(Method::POST, &path, &json!({"q": args.query, "format": "json", "limit": args.limit, "tz": args.tz}))
        .await?;
    client.show_as(&answer, |QueryResult { columns, rows, has_more }| {
        let rows =
            rows.iter().map(|row| columns.iter().map(|name| row.get(name).cloned().unwrap_or_default()).collect());
        let table = Table { rows: rows.collect(), columns };
        match args.format.as_str() {
            "markdown" => table.to_markdown(),
            "csv" => String::from_utf8_lossy(&table.to_csv()).into_owned(),
            _ => table.to_terminal() + if has_more { "There are more rows; `--limit` shows them.\n" } else { "" },
        }
    })
}

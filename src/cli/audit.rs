use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, segment, table, text, time};
use crate::format::audit::{deed, details};

#[derive(clap::Args)]
pub struct Args {
    /// The team's id, slug or name [default: that of --site, or the first]
    #[arg(long, env = "SPANLOOM_TEAM")]
    team: Option<String>,
    /// Such as site, api_key, team_member, invitation, erasure or export
    #[arg(long = "type", value_name = "TYPE")]
    resource_type: Option<String>,
    /// A time, or an age such as 7d
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// A time, or an age
    #[arg(long, value_name = "WHEN")]
    until: Option<String>,
    /// At most 200
    #[arg(long, default_value_t = 50, value_name = "N")]
    limit: u32,
}

pub async fn run(Args { team, resource_type, since, until, limit }: Args, client: &Client) -> Result<()> {
    let path = format!("/v1/teams/{}/audit-logs", segment(&client.team_id(team.as_deref()).await?));
    let query =
        [("resource_type", resource_type), ("since", since), ("until", until), ("limit", Some(limit.to_string()))];
    let query = Vec::from_iter(query.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
    let row = |entry: &Json| {
        let deed = deed(text(&entry["action"]), text(&entry["resource_type"]));
        [
            time(&entry["timestamp"]),
            text(&entry["actor_name"]).into(),
            format!("{deed} {}", text(&entry["resource_name"])),
            details(&entry["changes"], &entry["metadata"]),
        ]
    };
    client.show(&client.get(&path, &query).await?, |log| {
        let more = if log["has_more"] == true { "There is more; go back with --until.\n" } else { "" };
        table(["TIME (UTC)", "WHO", "WHAT", "DETAILS"], items(&log["audit_logs"]).iter().map(row)) + more
    })
}

use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, segment, table, text, time};
use super::options::OptionsOf;
use crate::format::audit::{deed, details};
use crate::read::audit::AuditFilters;

#[derive(clap::Args)]
pub struct Args {
    /// The team's id, slug or name [default: that of --site, or the first]
    #[arg(long, env = "SPANLOOM_TEAM")]
    team: Option<String>,
    #[command(flatten)]
    filters: OptionsOf<AuditFilters>,
}

pub async fn run(Args { team, filters }: Args, client: &Client) -> Result<()> {
    let path = format!("/v1/teams/{}/audit-logs", segment(&client.team_id(team.as_deref()).await?));
    let row = |entry: &Json| {
        let deed = deed(text(&entry["action"]), text(&entry["resource_type"]));
        [
            time(&entry["timestamp"]),
            text(&entry["actor_name"]).into(),
            format!("{deed} {}", text(&entry["resource_name"])),
            details(&entry["changes"], &entry["metadata"]),
        ]
    };
    client.show(&client.get(&path, &filters.params.0).await?, |log| {
        let more = if log["has_more"] == true { "There is more; go back with --until.\n" } else { "" };
        table(["TIME (UTC)", "WHO", "WHAT", "DETAILS"], items(&log["audit_logs"]).iter().map(row)) + more
    })
}

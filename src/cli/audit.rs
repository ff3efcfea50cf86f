use anyhow::Result;

use super::client::Client;
use super::options::OptionsOf;
use super::output::{table, time};
use crate::format::audit::{deed, details};
use crate::model::segment;
use crate::read::audit::{AuditEntry, AuditFilters, AuditLog};

#[derive(clap::Args)]
pub struct Args {
    /// The team's id, slug or name [default: that of --site, or the first]
    #[arg(long, env = "SPANLOOM_TEAM")]
    team: Option<String>,
    #[command(flatten)]
    filters: OptionsOf<AuditFilters>,
}

pub async fn run(Args { team, filters }: Args, client: &Client) -> Result<()> {
    let path = format!("/v1/teams/{}/audit-logs", segment::encode(&client.team_id(team.as_deref()).await?));
    let row = |entry: AuditEntry| {
        let what = format!("{} {}", deed(&entry.action, &entry.resource_type), entry.resource_name);
        [time(entry.timestamp), entry.actor_name, what, details(&entry.changes, &entry.metadata)]
    };
    client.show_as(&client.get(&path, &filters.params.0).await?, |log: AuditLog| {
        let more = if log.has_more { "There is more; go back with --until.\n" } else { "" };
        table(["TIME (UTC)", "WHO", "WHAT", "DETAILS"], log.audit_logs.into_iter().map(row)) + more
    })
}

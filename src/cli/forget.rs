use anyhow::{Result, ensure};
use reqwest::Method;
use serde_json::{Value as Json, json};

use super::client::Client;

const COUNTS: [&str; 6] = ["runs", "spans", "feedback", "events", "profile_changes", "aliases"];

#[derive(clap::Args)]
pub struct Args {
    /// The user's id or any alias
    user_id: String,
    /// Confirm that this cannot be undone
    #[arg(long)]
    yes: bool,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let site_id = client.site_id().await?;
    ensure!(
        args.yes,
        "This erases the user's runs, spans, events and profile from the site {site_id} for good; add --yes to go on."
    );
    let body = json!({"site_id": site_id, "user_id": args.user_id});
    client.show(&client.call(Method::POST, "/v1/forget", &body).await?, |answer| describe(answer, &site_id))
}

fn describe(answer: &Json, site_id: &str) -> String {
    if COUNTS.iter().all(|key| answer[key] == 0) {
        return format!("Nothing matched in the site {site_id}; check the id, and name another site with --site.\n");
    }
    let lines = COUNTS.map(|key| format!("  {:<17}{}\n", key.replace('_', " "), answer[key]));
    format!("Erased from the site {site_id}:\n{}", lines.concat())
}

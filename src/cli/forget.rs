use anyhow::{Result, ensure};
use reqwest::Method;
use serde_json::json;

use super::client::Client;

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
    client.show(
        &client.call(Method::POST, "/v1/forget", &json!({"site_id": site_id, "user_id": args.user_id})).await?,
        |_| "Erased.\n".into(),
    )
}

use anyhow::{Result, ensure};
use clap::ArgGroup;
use reqwest::Method;
use serde_json::{Value as Json, json};

use super::client::Client;

const COUNTS: [&str; 7] = ["runs", "spans", "feedback", "events", "profile_changes", "aliases", "groups"];

#[derive(clap::Args)]
#[command(group(ArgGroup::new("subject").required(true)))]
pub struct Args {
    /// The user's id or any alias
    #[arg(group = "subject")]
    user_id: Option<String>,
    /// Erase a group's profile and memberships instead. Its members stay
    #[arg(long, group = "subject", value_name = "KEY=ID", value_parser = key_and_id)]
    group: Option<(String, String)>,
    /// Erase a conversation's runs and scores instead
    #[arg(long, group = "subject", value_name = "ID")]
    conversation: Option<String>,
    /// Confirm that this cannot be undone
    #[arg(long)]
    yes: bool,
}

fn key_and_id(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(key, id)| (key.into(), id.into())).ok_or("write it as KEY=ID, such as company=acme")
}

pub async fn run(Args { user_id, group, conversation, yes }: Args, client: &Client) -> Result<()> {
    let site_id = client.site_id().await?;
    let what = match (&group, &conversation) {
        (Some(_), _) => "the group's profile and memberships",
        (_, Some(_)) => "the conversation's runs, spans and scores",
        _ => "the user's runs, spans, events and profile",
    };
    ensure!(yes, "This erases {what} from the site {site_id} for good; add --yes to go on.");
    let (group_key, group_id) = group.unzip();
    let body = json!({
        "site_id": site_id, "user_id": user_id, "group_key": group_key, "group_id": group_id,
        "conversation_id": conversation,
    });
    client.show(&client.call(Method::POST, "/v1/forget", &body).await?, |answer| describe(answer, &site_id))
}

fn describe(answer: &Json, site_id: &str) -> String {
    if COUNTS.iter().all(|key| answer[key] == 0) {
        return format!("Nothing matched in the site {site_id}; check the id, and name another site with --site.\n");
    }
    let lines = COUNTS.map(|key| format!("  {:<17}{}\n", key.replace('_', " "), answer[key]));
    format!("Erased from the site {site_id}:\n{}", lines.concat())
}

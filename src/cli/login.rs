use anyhow::{Result, bail};
use reqwest::Method;
use serde_json::json;

use super::client::{Client, typed};
use crate::api::accounts::AgentKey;
use crate::system::terminal::say;

#[derive(clap::Args)]
pub struct Args {
    email: String,
    /// A code that you have already [default: mail one, and ask for it]
    #[arg(long)]
    code: Option<String>,
    /// Needed if you are in several teams
    #[arg(long, value_name = "ID")]
    team_id: Option<String>,
}

/// Only the key goes to standard output, so that a shell can take it.
pub async fn run(Args { email, code, team_id }: Args, client: &Client) -> Result<()> {
    let code = match code {
        Some(code) => code,
        None => {
            client.call(Method::POST, "/v1/auth/send-code", &json!({"email": email})).await?;
            say("If that address may sign in, a code is on its way. Type it here:");
            let Some(line) = std::io::stdin().lines().next() else { bail!("No code was typed; give it with --code.") };
            line?
        }
    };
    let body = json!({"email": email, "code": code, "team_id": team_id});
    let made = client.call(Method::POST, "/v1/auth/agent-login", &body).await?;
    let AgentKey { api_key, team } = typed(&made)?;
    say(&format!("This key reads the sites of `{}`. Put it in SPANLOOM_KEY.", team.name));
    client.show(&made, |_| api_key + "\n")
}

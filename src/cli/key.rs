use anyhow::{Result, bail};
use reqwest::Method;
use serde_json::{Value as Json, json};

use super::client::{Client, columns, items, segment, text};
use crate::access::KeyType;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the keys of --site
    List,
    /// Make a key for --site; its secret is shown this once
    Create {
        name: String,
        #[arg(long = "type", default_value = "agent", value_name = "TYPE")]
        key_type: KeyType,
        /// [default: never]
        #[arg(long, value_name = "DAYS")]
        expires_in_days: Option<f64>,
        /// Of events:write, events:read, metrics:read, apps:read, experiments:write, users:erase [default: the type's]
        #[arg(long, value_delimiter = ',')]
        permissions: Option<Vec<String>>,
        /// For a client key: refuse a body without its HMAC. The signing secret is printed below the key
        #[arg(long)]
        require_signature: bool,
    },
    /// Give a key another name
    Rename {
        /// Its id, or its name in --site
        id: String,
        name: String,
    },
    /// Revoke a key for good
    Revoke {
        /// Its id, or its name in --site
        id: String,
    },
}

pub async fn run(command: Command, client: &Client) -> Result<()> {
    match command {
        Command::List => client.show(&client.get("/v1/auth/keys", &[client.site_param().await?]).await?, |list| {
            columns(items(&list["api_keys"]), &["id", "name", "key_type", "key_prefix", "last_used_at", "expires_at"])
        }),
        Command::Create { name, key_type, expires_in_days, permissions, require_signature } => {
            let key = json!({
                "site_id": client.site_id().await?,
                "name": name,
                "key_type": key_type,
                "expires_in_days": expires_in_days,
                "permissions": permissions,
                "require_signature": require_signature,
            });
            client.show(&client.call(Method::POST, "/v1/auth/keys", &key).await?, |made| {
                [&made["key"], &made["signing_secret"]]
                    .iter()
                    .filter_map(|secret| Some(format!("{}\n", secret.as_str()?)))
                    .collect()
            })
        }
        Command::Rename { id, name } => client
            .show(&client.call(Method::PATCH, &path(client, &id).await?, &json!({"name": name})).await?, |_| {
                "Renamed.\n".into()
            }),
        Command::Revoke { id } => client
            .show(&client.call(Method::DELETE, &path(client, &id).await?, &Json::Null).await?, |_| "Revoked.\n".into()),
    }
}

async fn path(client: &Client, id_or_name: &str) -> Result<String> {
    let by_id = format!("/v1/auth/keys/{}", segment(id_or_name));
    if client.get(&by_id, &[]).await.is_ok() {
        return Ok(by_id);
    }
    let list = client.get("/v1/auth/keys", &[client.site_param().await?]).await?;
    match Vec::from_iter(items(&list["api_keys"]).iter().filter(|key| key["name"] == id_or_name))[..] {
        [key] => Ok(format!("/v1/auth/keys/{}", segment(text(&key["id"])))),
        [] => bail!("There is no such key in this site; `spanloom key list` shows them, and --site picks another."),
        _ => bail!("Several keys are named `{id_or_name}`; give the id from `spanloom key list`."),
    }
}

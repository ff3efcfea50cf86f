use anyhow::Result;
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
        /// For an agent key: events:read, metrics:read, apps:read [default: all three]
        #[arg(long, value_delimiter = ',')]
        permissions: Option<Vec<String>>,
    },
    /// Give a key another name
    Rename { id: String, name: String },
    /// Revoke a key for good
    Revoke { id: String },
}

pub async fn run(command: Command, client: &Client) -> Result<()> {
    let path = |id: &str| format!("/v1/auth/keys/{}", segment(id));
    match command {
        Command::List => client.show(&client.get("/v1/auth/keys", &[client.site_param().await?]).await?, |list| {
            columns(items(&list["api_keys"]), &["id", "name", "key_type", "key_prefix", "last_used_at", "expires_at"])
        }),
        Command::Create { name, key_type, expires_in_days, permissions } => {
            let key = json!({
                "site_id": client.site_id().await?,
                "name": name,
                "key_type": key_type,
                "expires_in_days": expires_in_days,
                "permissions": permissions,
            });
            client.show(&client.call(Method::POST, "/v1/auth/keys", &key).await?, |made| {
                format!("{}\n", text(&made["key"]))
            })
        }
        Command::Rename { id, name } => {
            client.show(&client.call(Method::PATCH, &path(&id), &json!({"name": name})).await?, |_| "Renamed.\n".into())
        }
        Command::Revoke { id } => {
            client.show(&client.call(Method::DELETE, &path(&id), &Json::Null).await?, |_| "Revoked.\n".into())
        }
    }
}

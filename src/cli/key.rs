use anyhow::{Result, bail};
use reqwest::Method;
use serde_json::{Value as Json, json};

use super::client::{Client, typed};
use super::output::{table, word};
use crate::access::KeyType;
use crate::api::keys::{CreatedKey, KeyList, KeyView};
use crate::model::segment;
use crate::read::params::Params;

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
        Command::List => client.show_as(&client.ask("/v1/auth/keys", Params::default()).await?, |list: KeyList| {
            let headings = ["ID", "NAME", "KEY TYPE", "KEY PREFIX", "LAST USED AT", "EXPIRES AT"];
            table(headings, list.api_keys.into_iter().map(row))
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
            client.show_as(&client.call(Method::POST, "/v1/auth/keys", &key).await?, |made: CreatedKey| {
                [made.key].into_iter().chain(made.signing_secret).map(|secret| secret + "\n").collect()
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

fn row(key: KeyView) -> [String; 6] {
    let [used, expires] = [key.last_used_at, key.expires_at].map(|at| at.map(|at| at.to_string()).unwrap_or_default());
    [key.id, key.name, word(key.key_type), key.key_prefix, used, expires]
}

async fn path(client: &Client, id_or_name: &str) -> Result<String> {
    let by_id = format!("/v1/auth/keys/{}", segment::encode(id_or_name));
    if client.get(&by_id, &[]).await.is_ok() {
        return Ok(by_id);
    }
    let list: KeyList = typed(&client.ask("/v1/auth/keys", Params::default()).await?)?;
    match Vec::from_iter(list.api_keys.iter().filter(|key| key.name == id_or_name))[..] {
        [key] => Ok(format!("/v1/auth/keys/{}", segment::encode(&key.id))),
        [] => bail!("There is no such key in this site; `spanloom key list` shows them, and --site picks another."),
        _ => bail!("Several keys are named `{id_or_name}`; give the id from `spanloom key list`."),
    }
}

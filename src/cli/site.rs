use anyhow::{Result, ensure};
use reqwest::Method;
use serde_json::{Map, Value as Json, json};

use super::client::{Client, columns, items, segment};
use crate::model::text::harmless;
use crate::price::ModelPrice;
use crate::privacy::BuiltInRule;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the sites
    List,
    /// Make a site and its first read key
    Create {
        name: String,
        /// Keep an id that apps already have
        #[arg(long)]
        site_id: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// Show the settings of --site
    Show,
    /// Change the given settings of --site; a list is replaced whole
    Set {
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        settings: Settings,
        /// Put a setting back to its default, such as retention_days
        #[arg(long, value_name = "SETTING")]
        reset: Vec<String>,
    },
    /// Delete a site, revoke its keys and erase its data
    Delete {
        /// Its id or name
        #[arg(value_name = "SITE")]
        named: String,
        /// Confirm that this cannot be undone
        #[arg(long)]
        yes: bool,
    },
}

#[derive(clap::Args, serde::Serialize)]
pub struct Settings {
    /// Write requests a minute, for each collector
    #[arg(long, value_name = "N")]
    rate_limit_per_minute: Option<u32>,
    /// Attributes that name the user, such as '{app.tenant}|{app.user},{enduser.id}'
    #[arg(long, value_name = "EXPRESSIONS")]
    identity_lookup: Option<String>,
    /// Delete runs, spans and events after so many days
    #[arg(long, value_name = "DAYS")]
    retention_days: Option<u32>,
    /// With false, only client keys write
    #[arg(long, value_name = "BOOL")]
    accept_site_id: Option<bool>,
    /// With true, numbers, names, ids and declared metadata are stored, and no other text
    #[arg(long, value_name = "BOOL")]
    drop_content: Option<bool>,
    /// Attributes and properties that --drop-content leaves alone, with * for any text
    #[arg(long, value_delimiter = ',', value_name = "KEYS")]
    keep_keys: Option<Vec<String>>,
    /// Built-in redaction rules
    #[arg(long, value_delimiter = ',', value_name = "RULES")]
    redact: Option<Vec<BuiltInRule>>,
    /// A regular expression to redact
    #[arg(long = "redact-pattern", value_name = "REGEX")]
    redact_patterns: Option<Vec<String>>,
    /// Dollars for a million tokens: 'MODEL=INPUT,OUTPUT[,CACHE_READ[,CACHE_WRITE]]', with * for any text
    #[arg(long = "price", value_parser = price, value_name = "PRICE")]
    prices: Option<Vec<ModelPrice>>,
}

fn price(text: &str) -> Result<ModelPrice, &'static str> {
    let form = "expected MODEL=INPUT,OUTPUT[,CACHE_READ[,CACHE_WRITE]], such as 'my-model*=0.5,1.5'";
    let (model, rates) = text.rsplit_once('=').ok_or(form)?;
    match rates.split(',').map(|rate| rate.trim().parse()).collect::<Result<Vec<f64>, _>>().as_deref() {
        Ok(&[input_mtok, output_mtok, ref cache @ ..]) if cache.len() <= 2 => Ok(ModelPrice {
            model: model.to_owned(),
            input_mtok,
            output_mtok,
            cache_read_mtok: cache.first().copied(),
            cache_write_mtok: cache.get(1).copied(),
        }),
        _ => Err(form),
    }
}

/// The settings and the other members that were given.
fn body(settings: &Settings, others: [(&str, Option<String>); 2]) -> Map<String, Json> {
    let mut body = json!(settings).as_object().cloned().unwrap_or_default();
    body.extend(others.map(|(key, value)| (key.to_owned(), value.into())));
    body.retain(|_, value| !value.is_null());
    body
}

fn describe(site: &Json) -> String {
    let line = |(key, value): (&String, &Json)| {
        format!("{key:<23}{}\n", harmless(&value.as_str().map_or_else(|| value.to_string(), str::to_owned)))
    };
    let note = if site["read_key"].is_string() { "\nThe read key is shown this once.\n" } else { "" };
    site.as_object().into_iter().flatten().map(line).chain([note.to_owned()]).collect()
}

pub async fn run(command: Command, client: &Client) -> Result<()> {
    let path = |id: &str| format!("/api/v1/sites/{}", segment(id));
    match command {
        Command::List => client.show(&client.get("/api/v1/sites", &[]).await?, |list| {
            columns(items(&list["sites"]), &["site_id", "name", "retention_days", "created_at"])
        }),
        Command::Create { name, site_id, settings } => client.show(
            &client
                .call(
                    Method::POST,
                    "/api/v1/sites",
                    &body(&settings, [("name", Some(name)), ("site_id", site_id)]).into(),
                )
                .await?,
            describe,
        ),
        Command::Show => client.show(&client.get(&path(&client.site_id().await?), &[]).await?, describe),
        Command::Set { name, settings, reset } => {
            let mut changes = body(&settings, [("name", name), ("site_id", None)]);
            changes.extend(reset.into_iter().map(|setting| (setting.replace('-', "_"), Json::Null)));
            client.show(&client.call(Method::PATCH, &path(&client.site_id().await?), &changes.into()).await?, describe)
        }
        Command::Delete { named, yes } => {
            let id = client.find_site(Some(&named)).await?;
            ensure!(yes, "This erases all data of the site {id} for good; add --yes to go on.");
            client.show(&client.call(Method::DELETE, &path(&id), &Json::Null).await?, |_| {
                format!("Deleted the site {id} and its data.\n")
            })
        }
    }
}

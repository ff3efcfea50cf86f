use anyhow::{Result, ensure};
use clap::ValueEnum;
use reqwest::Method;
use serde_json::{Map, Value as Json, json};

use super::client::Client;
use super::output::table;
use crate::api::sites::{SiteList, SiteView};
use crate::dialect::OwnField;
use crate::model::segment;
use crate::model::text::harmless;
use crate::price::ModelPrice;
use crate::privacy::BuiltInRule;
use crate::transcript::FailureRule;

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
        /// The id, slug or name of the team that owns it [default: the first]
        #[arg(long)]
        team: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// Show the settings of --site
    Show,
    /// Change the given settings of --site; prices and field lookups add up, and any other list is replaced whole
    Set {
        #[arg(long)]
        name: Option<String>,
        /// Move it to the team with this id, slug or name
        #[arg(long)]
        team: Option<String>,
        #[command(flatten)]
        settings: Settings,
        /// Put a setting back to its default, such as retention_days
        #[arg(long, value_name = "SETTING")]
        reset: Vec<String>,
        /// Remove the price for this model or pattern
        #[arg(long, value_name = "MODEL")]
        remove_price: Vec<String>,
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
    /// Attributes that fill a field, such as 'input_tokens={acme.tokens_in}'; nothing after = removes it
    #[arg(long, value_parser = field_lookup, value_name = "FIELD=EXPRESSIONS")]
    #[serde(skip)]
    field_lookup: Vec<(OwnField, String)>,
    /// Delete runs, spans and events after so many days
    #[arg(long, value_name = "DAYS")]
    retention_days: Option<u32>,
    /// With false, only client keys write
    #[arg(long, value_name = "BOOL")]
    accept_site_id: Option<bool>,
    /// The origins whose pages may write, such as https://*.example.com [default: all]
    #[arg(long, value_delimiter = ',', value_name = "ORIGINS")]
    allowed_origins: Option<Vec<String>>,
    /// With true, Trodo's identify tells a user's groups to whoever has the site id
    #[arg(long, value_name = "BOOL")]
    share_groups: Option<bool>,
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
    /// A regular expression for results that mean a tool failed
    #[arg(long = "failure-pattern", value_name = "REGEX")]
    failure_patterns: Option<Vec<String>>,
    /// Built-in rules for such results that do not apply
    #[arg(long, value_delimiter = ',', value_name = "RULES")]
    ignore_failure_rules: Option<Vec<FailureRule>>,
    /// The scores of which more is better [default: all, unless the name suggests a harm]
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    higher_is_better: Option<Vec<String>>,
    /// The scores of which less is better
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    lower_is_better: Option<Vec<String>>,
}

fn price(text: &str) -> Result<ModelPrice, &'static str> {
    let form = "expected MODEL=INPUT,OUTPUT[,CACHE_READ[,CACHE_WRITE]], such as 'my-model*=0.5,1.5'";
    let (model, rates) = text.rsplit_once('=').ok_or(form)?;
    match rates.split(',').map(|rate| rate.trim().parse()).collect::<Result<Vec<f64>, _>>().as_deref() {
        Ok(&[input_mtok, output_mtok, ref cache @ ..]) if cache.len() <= 2 => Ok(ModelPrice {
            model: model.trim().to_owned(),
            input_mtok,
            output_mtok,
            cache_read_mtok: cache.first().copied(),
            cache_write_mtok: cache.get(1).copied(),
        })
        .and_then(|price| if price.is_valid() { Ok(price) } else { Err("needs a model, and rates from 0 to 1000000") }),
        _ => Err(form),
    }
}

fn field_lookup(text: &str) -> Result<(OwnField, String), String> {
    let (field, expressions) =
        text.split_once('=').ok_or("expected FIELD=EXPRESSIONS, such as 'model={acme.model}'")?;
    let field = OwnField::from_str(field.trim(), true).map_err(|_| {
        let fields: Vec<_> = OwnField::value_variants().iter().map(OwnField::to_string).collect();
        format!("the fields are {}", fields.join(", "))
    })?;
    Ok((field, expressions.trim().to_owned()))
}

/// `lookups` with those that were given.
fn with_lookups(lookups: &Json, settings: &Settings) -> Json {
    let mut lookups = lookups.as_object().cloned().unwrap_or_default();
    lookups.extend(settings.field_lookup.iter().map(|(field, keys)| (field.to_string(), keys.as_str().into())));
    lookups.retain(|_, keys| keys != "");
    lookups.into()
}

/// The settings and the other members that were given.
fn body(settings: &Settings, others: &[(&str, Option<String>)]) -> Map<String, Json> {
    let mut body = json!(settings).as_object().cloned().unwrap_or_default();
    body.extend(others.iter().map(|(key, value)| (key.to_string(), json!(value))));
    body.retain(|_, value| !value.is_null());
    if !settings.field_lookup.is_empty() {
        body.insert("field_lookup".into(), with_lookups(&Json::Null, settings));
    }
    body
}

fn row(site: SiteView) -> [String; 4] {
    let retention = site.settings.retention_days.map(|days| days.to_string()).unwrap_or_default();
    [site.site_id, site.settings.name, retention, site.created_at.to_string()]
}

fn describe(site: &Json) -> String {
    let line = |(key, value): (&String, &Json)| {
        format!("{key:<23}{}\n", harmless(&value.as_str().map_or_else(|| value.to_string(), str::to_owned)))
    };
    let note = if site["read_key"].is_string() { "\nThe read key is shown this once.\n" } else { "" };
    site.as_object().into_iter().flatten().map(line).chain([note.to_owned()]).collect()
}

pub async fn run(command: Command, client: &Client) -> Result<()> {
    let path = |id: &str| format!("/api/v1/sites/{}", segment::encode(id));
    let team_id = async |named: Option<String>| match named {
        Some(named) => client.team_id(Some(&named)).await.map(Some),
        None => Ok(None),
    };
    match command {
        Command::List => client.show_as(&client.get("/api/v1/sites", &[]).await?, |SiteList { sites }| {
            table(["SITE ID", "NAME", "RETENTION DAYS", "CREATED AT"], sites.into_iter().map(row))
        }),
        Command::Create { name, site_id, team, settings } => {
            let new = body(&settings, &[("name", Some(name)), ("site_id", site_id), ("team_id", team_id(team).await?)]);
            client.show(&client.call(Method::POST, "/api/v1/sites", &new.into()).await?, describe)
        }
        Command::Show => client.show(&client.get(&path(&client.site_id().await?), &[]).await?, describe),
        Command::Set { name, team, mut settings, reset, remove_price } => {
            let site = path(&client.site_id().await?);
            let prices = settings.prices.take().unwrap_or_default();
            let reset: Vec<_> = reset.iter().map(|setting| setting.replace('-', "_")).collect();
            let mut changes = body(&settings, &[("name", name), ("team_id", team_id(team).await?)]);
            changes.extend(reset.iter().map(|setting| (setting.clone(), Json::Null)));
            if !settings.field_lookup.is_empty() {
                let is_reset = reset.iter().any(|setting| setting == "field_lookup");
                let before = if is_reset { Json::Null } else { client.get(&site, &[]).await? };
                changes.insert("field_lookup".into(), with_lookups(&before["field_lookup"], &settings));
            }
            let mut changed = client.call(Method::PATCH, &site, &changes.into()).await?;
            for model in remove_price {
                changed = client
                    .call(Method::DELETE, &format!("{site}/prices/{}", segment::encode(&model)), &Json::Null)
                    .await?;
            }
            for price in prices {
                changed = client.call(Method::PUT, &format!("{site}/prices"), &json!(price)).await?;
            }
            client.show(&changed, describe)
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

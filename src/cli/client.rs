//! Talking to a running server.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use parking_lot::Mutex;
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::output::{print, safe_json, table};
use crate::api::keys::Whoami;
use crate::api::sites::{SiteList, SiteView};
use crate::api::teams::{TeamList, TeamName};
use crate::edge::warnings;
use crate::model::segment;
use crate::model::text::{harmless, shorten};
use crate::read::params::Params;
use crate::system::data_dir::DataDir;
use crate::system::http::root_cause;
use crate::system::terminal::say;

const WRITE_ATTEMPTS: u32 = 10;
/// Stands for the demo's site, whose id is new each time.
const DEMO: &str = "demo";
pub const DEMO_NAME: &str = "Demo (made-up data)";

#[derive(clap::Args)]
#[command(next_help_heading = "Shared options")]
pub struct Options {
    /// The data folder [default: spanloom in the user's data folder]
    #[arg(long, env = "SPANLOOM_DATA_DIR", global = true, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The server to talk to [default: the one that uses the data folder]
    #[arg(long, env = "SPANLOOM_URL", global = true)]
    url: Option<String>,
    /// The key to talk with [default: the admin key in the data folder]
    #[arg(long, env = "SPANLOOM_KEY", hide_env_values = true, global = true)]
    key: Option<String>,
    /// The site's id or name, for a key that sees several [default: the first site]
    #[arg(long, env = "SPANLOOM_SITE", global = true)]
    site: Option<String>,
    /// Print the server's JSON
    #[arg(long, env = "SPANLOOM_JSON", value_parser = clap::builder::BoolishValueParser::new(), global = true)]
    pub json: bool,
}

impl Options {
    pub fn data(&self) -> Result<DataDir> {
        DataDir::new(self.data_dir.clone())
    }

    fn saved(&self, name: &str) -> Option<String> {
        self.data().ok()?.read(name)
    }

    fn own_url(&self) -> String {
        self.saved(DataDir::SERVER_URL).unwrap_or_else(|| "http://127.0.0.1:4318".into())
    }

    fn is_own(&self, url: &str) -> bool {
        url.replace("localhost", "127.0.0.1") == self.own_url().replace("localhost", "127.0.0.1")
    }
}

pub struct Client {
    http: reqwest::Client,
    pub url: String,
    key: String,
    site: Option<String>,
    pub json: bool,
}

impl Client {
    pub fn new(options: &Options) -> Result<Self> {
        let client = Self::without_key(options)?;
        // This machine's admin key is not sent to some other server.
        let saved = || options.saved(DataDir::ADMIN_KEY).filter(|_| options.is_own(&client.url));
        let key = options.key.clone().or_else(|| std::env::var("SPANLOOM_ADMIN_KEY").ok()).or_else(saved);
        let key =
            key.context("No key was found; start `spanloom serve` first, or give --key or the server's --data-dir.")?;
        Ok(Self { key: key.trim().to_owned(), ..client })
    }

    pub fn without_key(options: &Options) -> Result<Self> {
        let url = options.url.as_deref().map_or_else(|| options.own_url(), |url| url.trim_end_matches('/').to_owned());
        let url = if url.contains("://") { url } else { format!("http://{url}") };
        let mut http = reqwest::Client::builder().connect_timeout(Duration::from_secs(10));
        if url.starts_with("http://") {
            // Loading the system's certificates takes time, and fails where there are none.
            http = http.tls_certs_only([]);
        }
        let http = if options.is_own(&url) { http.no_proxy() } else { http };
        Ok(Self { http: http.build()?, url, key: String::new(), site: options.site.clone(), json: options.json })
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url)).bearer_auth(&self.key)
    }

    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        checked(request.send().await.map_err(|error| self.unreachable(&error))?).await
    }

    fn unreachable(&self, error: &reqwest::Error) -> anyhow::Error {
        let cause = root_cause(error);
        anyhow!(
            "No Spanloom answers at {} ({cause}); start one with `spanloom serve`, or name another with --url.",
            self.url
        )
    }

    pub async fn call(&self, method: Method, path: &str, body: &Json) -> Result<Json> {
        let request = self.request(method, path);
        Ok(self.send(if body.is_null() { request } else { request.json(body) }).await?.json().await?)
    }

    pub async fn get(&self, path: &str, query: &[(String, String)]) -> Result<Json> {
        Ok(self.send(self.request(Method::GET, path).query(query)).await?.json().await?)
    }

    async fn fetch<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        typed(&self.get(path, &[]).await?)
    }

    /// About the chosen site.
    pub async fn ask(&self, path: &str, params: Params) -> Result<Json> {
        self.get(path, &self.in_site(params).await?.0).await
    }

    /// Sends data as a well-behaved sender does, waiting when the server asks for that.
    pub async fn write(&self, credential: &str, path: &str, media_type: &str, body: Vec<u8>) -> Result<Response> {
        self.try_write(credential, path, media_type, body).await?
    }

    /// The inner error is about this body alone.
    pub async fn try_write(
        &self,
        credential: &str,
        path: &str,
        media_type: &str,
        body: Vec<u8>,
    ) -> Result<Result<Response>> {
        let body = bytes::Bytes::from(body);
        let mut attempts = 1..WRITE_ATTEMPTS;
        loop {
            let request = self
                .http
                .post(format!("{}{path}", self.url))
                .bearer_auth(credential)
                .header("content-type", media_type);
            let response = request.body(body.clone()).send().await.map_err(|error| self.unreachable(&error))?;
            let wait = response.headers().get("retry-after").and_then(|seconds| seconds.to_str().ok()?.parse().ok());
            match wait.filter(|_| attempts.next().is_some()) {
                Some(seconds) => tokio::time::sleep(Duration::from_secs(seconds)).await,
                None if matches!(response.status().as_u16(), 400 | 413) => return Ok(checked(response).await),
                None => return checked(response).await.map(Ok),
            }
        }
    }

    /// The key's own site, or else the named or the first one.
    pub async fn site_id(&self) -> Result<String> {
        match self.own_site().await? {
            Some(own) if self.site.is_none() => Ok(own),
            Some(_) => Ok(self.site.clone().unwrap_or_default()),
            None => self.find_site(self.site.as_deref()).await,
        }
    }

    /// `params` with the site's id.
    pub async fn in_site(&self, params: Params) -> Result<Params> {
        Ok(params.with("site_id", self.site_id().await?))
    }

    async fn own_site(&self) -> Result<Option<String>> {
        Ok(match self.fetch("/v1/auth/whoami").await? {
            Whoami::SiteId { site_id, .. } => Some(site_id),
            Whoami::ApiKey { site_id, .. } => site_id,
            Whoami::Admin | Whoami::User { .. } => None,
        })
    }

    pub async fn find_site(&self, named: Option<&str>) -> Result<String> {
        let SiteList { sites } = self.fetch("/api/v1/sites").await?;
        let matching =
            |key: fn(&SiteView) -> &str| Vec::from_iter(sites.iter().filter(|site| Some(key(site)) == named));
        let demo = sites.iter().find(|site| is_demo(site)).filter(|_| named == Some(DEMO));
        let found = match (named, &matching(|site| &site.site_id)[..], &matching(|site| &site.settings.name)[..]) {
            (None, ..) => sites.first().context("There is no site; make one with `spanloom site create NAME`.")?,
            (_, [site], _) | (_, _, [site]) => site,
            (Some(name), _, []) => {
                demo.with_context(|| format!("There is no site `{name}`; `spanloom site list` shows them."))?
            }
            (Some(name), ..) => bail!("Several sites are named `{name}`; give the id from `spanloom site list`."),
        };
        Ok(found.site_id.clone())
    }

    /// A key's own team, or else the named one, that of `--site`, or the first.
    pub async fn team_id(&self, named: Option<&str>) -> Result<String> {
        let teams = match self.fetch("/v1/auth/whoami").await? {
            Whoami::ApiKey { team: Some(own), .. } => vec![own],
            _ if named.is_none() && self.site.is_some() => {
                let path = format!("/api/v1/sites/{}", segment::encode(&self.site_id().await?));
                return Ok(self.fetch::<SiteView>(&path).await?.team_id);
            }
            _ => self.fetch::<TeamList>("/v1/auth/teams").await?.teams.into_iter().map(|one| one.team).collect(),
        };
        let matching =
            |key: fn(&TeamName) -> &str| Vec::from_iter(teams.iter().filter(|team| Some(key(team)) == named));
        let by_id = [matching(|team| &team.id), matching(|team| &team.slug)].concat();
        let found = match (named, &by_id[..], &matching(|team| &team.name)[..]) {
            (None, ..) => teams.first().context("You are in no team.")?,
            (_, [team, ..], _) | (_, _, [team]) => team,
            (Some(name), _, []) => bail!("There is no team `{name}`; `spanloom team list` shows them."),
            (Some(name), ..) => bail!("Several teams are named `{name}`; give the slug from `spanloom team list`."),
        };
        Ok(found.id.clone())
    }

    /// For an empty answer from a site that nobody chose.
    pub async fn other_sites(&self) -> String {
        let sites = self.fetch("/api/v1/sites").await.map(|SiteList { sites }| sites).unwrap_or_default();
        let name = |site| format!("`{}`", if is_demo(site) { DEMO.to_owned() } else { harmless(&site.settings.name) });
        match &sites[..] {
            [first, others @ ..] if self.site.is_none() && !others.is_empty() => {
                let others: Vec<_> = others.iter().take(5).map(name).collect();
                format!("This is the site {}. For another, add --site with {}.\n", name(first), others.join(" or "))
            }
            _ => String::new(),
        }
    }

    /// The admin key does not write, so the admin writes with the site's id.
    pub async fn write_credential(&self) -> Result<String> {
        if self.own_site().await?.is_some() { Ok(self.key.clone()) } else { self.find_site(self.site.as_deref()).await }
    }

    /// Prints the answer itself with `--json`, and otherwise what `for_people` makes of it.
    pub fn show(&self, answer: &Json, for_people: impl FnOnce(&Json) -> String) -> Result<()> {
        print(if self.json { safe_json(&format!("{answer:#}")) } else { for_people(answer) })
    }

    /// Likewise, with the answer as its own type.
    pub fn show_as<T: DeserializeOwned>(&self, answer: &Json, for_people: impl FnOnce(T) -> String) -> Result<()> {
        if self.json { self.show(answer, |_| String::new()) } else { print(for_people(typed(answer)?)) }
    }
}

pub fn typed<T: DeserializeOwned>(answer: &Json) -> Result<T> {
    T::deserialize(answer).context("The server's answer has another form; is it of the same version as this command?")
}

/// Each once, however many requests a command makes.
fn say_warnings(response: &Response) {
    static SAID: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    for warning in response.headers().get_all(warnings::HEADER).iter().filter_map(|value| value.to_str().ok()) {
        if SAID.lock().insert(warning.to_owned()) {
            say(warning);
        }
    }
}

async fn checked(response: Response) -> Result<Response> {
    let status = response.status();
    say_warnings(&response);
    if status.is_success() {
        return Ok(response);
    }
    let is_about_code = response.url().path() == "/v1/auth/agent-login";
    let body = response.bytes().await?;
    let json: Json = serde_json::from_slice(&body).unwrap_or_default();
    let from_protobuf = || {
        Some(<tonic_types::Status as prost::Message>::decode(&*body).ok()?.message)
            .filter(|message| !message.is_empty())
    };
    let message = json["error"]["message"].as_str().or(json["error"].as_str()).or(json["message"].as_str());
    let message = message.map(str::to_owned).or_else(from_protobuf);
    let hint = match (status, &typed::<Vec<TeamName>>(&json["teams"]).unwrap_or_default()[..]) {
        (StatusCode::UNAUTHORIZED, _) if !is_about_code => "; check --key".to_owned(),
        (_, []) => String::new(),
        (_, teams) => {
            let teams = table(["ID", "NAME"], teams.iter().map(|team| [team.id.clone(), team.name.clone()]));
            format!(" Run this again with --code and --team-id:\n{teams}")
        }
    };
    bail!(
        "{}{hint}",
        message.unwrap_or_else(|| format!(
            "the server answered {status}: {}",
            shorten(&String::from_utf8_lossy(&body), 200)
        ))
    )
}

pub fn items(list: &Json) -> &[Json] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub fn text(value: &Json) -> &str {
    value.as_str().unwrap_or_default()
}

pub fn number(value: &Json) -> u64 {
    value.as_u64().unwrap_or(0)
}

pub fn is_demo(site: &SiteView) -> bool {
    site.site_id.starts_with("demo_") && site.settings.name == DEMO_NAME
}

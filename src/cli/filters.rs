//! The filters that the reading commands share.

use anyhow::Result;

use super::client::{Client, number};
use crate::format::units::count;
use crate::model::FindingKind;

#[derive(clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct Filters {
    /// Words in messages, tool calls, errors or ids, in any order
    #[arg(short = 'q', long, value_name = "TEXT")]
    search: Option<String>,
    /// The agent's name
    #[arg(long)]
    agent: Option<String>,
    /// A user's id or alias
    #[arg(long)]
    user: Option<String>,
    /// The conversation's id
    #[arg(long)]
    conversation: Option<String>,
    /// How the run ended
    #[arg(long, value_parser = ["ok", "error", "running"])]
    status: Option<String>,
    /// Only runs in which something failed
    #[arg(long)]
    errors: bool,
    /// A model that was called
    #[arg(long)]
    model: Option<String>,
    /// A tool that was called
    #[arg(long)]
    tool: Option<String>,
    /// Such as production
    #[arg(long)]
    environment: Option<String>,
    /// Runs that cost at least this
    #[arg(long, value_name = "DOLLARS")]
    min_cost: Option<String>,
    /// Runs that cost at most this
    #[arg(long, value_name = "DOLLARS")]
    max_cost: Option<String>,
    /// Runs that took at least this, such as 2.5s
    #[arg(long, value_name = "TIME")]
    min_duration: Option<String>,
    /// Runs that took at most this
    #[arg(long, value_name = "TIME")]
    max_duration: Option<String>,
    /// Something wasteful or broken that no error reports
    #[arg(long, value_parser = FindingKind::ALL.map(FindingKind::as_str))]
    finding: Option<String>,
    /// A group of errors, by its id from `spanloom errors`
    #[arg(long, value_name = "ID")]
    error: Option<String>,
    /// The value of a metadata key
    #[arg(long, value_name = "KEY=VALUE", value_parser = |text: &str| pair("metadata", text))]
    metadata: Vec<(String, String)>,
    /// The value of an attribute of any span
    #[arg(long, value_name = "KEY=VALUE", value_parser = |text: &str| pair("attributes", text))]
    attribute: Vec<(String, String)>,
    /// A score's label or number, a bound such as '<0.5', '*' for any or '!*' for none
    #[arg(long, value_name = "NAME=VALUE", value_parser = |text: &str| pair("score", text))]
    score: Vec<(String, String)>,
    /// Leave out traces that have no AI span, as the pages do
    #[arg(long)]
    agents_only: bool,
}

#[derive(clap::Args)]
pub struct Window {
    /// A length of time such as 90m, 24h, 7d or 4w
    #[arg(long)]
    last: Option<String>,
    /// A date or a time; in --tz unless it has a zone
    #[arg(long)]
    from: Option<String>,
    /// A time, which is left out, or a date, which is included
    #[arg(long)]
    to: Option<String>,
    /// The time zone of dates and days, such as Europe/Berlin [default: UTC]
    #[arg(long, env = "SPANLOOM_TZ", value_name = "ZONE")]
    tz: Option<String>,
}

/// Which runs a command is about.
#[derive(clap::Args)]
pub struct Selection {
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    filters: Filters,
}

pub type Query = Vec<(String, String)>;

fn pair(family: &str, text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(key, value)| (format!("{family}.{key}"), value.to_owned())).ok_or("expected KEY=VALUE")
}

pub fn given<const N: usize>(options: [(&str, Option<String>); N]) -> Query {
    options.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

impl Filters {
    pub async fn into_query(self, client: &Client) -> Result<Query> {
        let options = given([
            ("q", self.search),
            ("agent_name", self.agent),
            ("distinct_id", self.user),
            ("conversation_id", self.conversation),
            ("status", self.status),
            ("model", self.model),
            ("tool_name", self.tool),
            ("environment", self.environment),
            ("min_cost_usd", self.min_cost),
            ("max_cost_usd", self.max_cost),
            ("min_duration_ms", self.min_duration),
            ("max_duration_ms", self.max_duration),
            ("finding", self.finding),
            ("error", self.error),
            ("has_errors", self.errors.then(|| "true".into())),
            ("agents_only", self.agents_only.then(|| "true".into())),
        ]);
        Ok([options, self.metadata, self.attribute, self.score, vec![client.site_param().await?]].concat())
    }
}

impl Window {
    pub fn into_query(self) -> Query {
        given([("last", self.last), ("from", self.from), ("to", self.to), ("tz", self.tz)])
    }
}

impl Selection {
    pub async fn into_query(self, client: &Client) -> Result<Query> {
        Ok([self.window.into_query(), self.filters.into_query(client).await?].concat())
    }
}

/// Lines for under a total: why it differs from the pages', or where else runs may be.
pub async fn footnote(client: &Client, selection: &Query) -> Result<String> {
    if client.json {
        return Ok(String::new());
    }
    let runs = async |query: &Query| anyhow::Ok(number(&client.get("/api/v1/stats", query).await?["totals"]["runs"]));
    let mut of_agents = selection.clone();
    of_agents.retain(|(name, _)| name != "agents_only");
    of_agents.push(("agents_only".into(), "true".into()));
    let (all, of_agents) = tokio::try_join!(runs(selection), runs(&of_agents))?;
    Ok(match all.saturating_sub(of_agents) {
        _ if all == 0 => client.other_sites().await,
        0 => String::new(),
        others => format!(
            "This includes traces with no AI span: {}. The pages leave those out, as --agents-only does.\n",
            count(others)
        ),
    })
}

//! The filters that `runs`, `tail` and `stats` share.

use anyhow::Result;

use super::client::Client;

#[derive(clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct Filters {
    /// Text in the input or output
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
    /// The value of a metadata key
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    metadata: Vec<(String, String)>,
    /// Leave out traces that have no AI span
    #[arg(long)]
    agents_only: bool,
}

#[derive(clap::Args)]
pub struct Window {
    /// A length of time such as 90m, 24h, 7d or 4w
    #[arg(long)]
    last: Option<String>,
    /// A date or a time; UTC unless it has a zone
    #[arg(long)]
    from: Option<String>,
    /// A time, which is left out, or a date, which is included
    #[arg(long)]
    to: Option<String>,
}

pub type Query = Vec<(String, String)>;

fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(key, value)| (format!("metadata.{key}"), value.to_owned())).ok_or("expected KEY=VALUE")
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
            ("has_errors", self.errors.then(|| "true".into())),
            ("agents_only", self.agents_only.then(|| "true".into())),
        ]);
        Ok([options, self.metadata, vec![client.site_param().await?]].concat())
    }
}

impl Window {
    pub fn into_query(self) -> Query {
        given([("last", self.last), ("from", self.from), ("to", self.to)])
    }
}

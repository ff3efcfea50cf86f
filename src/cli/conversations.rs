use anyhow::Result;

use super::client::{Client, typed};
use super::options::OptionsOf;
use super::output::{cut, table, time};
use crate::format::units::{count, marked_dollars};
use crate::model::segment;
use crate::model::text::{harmless, shorten};
use crate::read::conversations::{ConversationList, ConversationView, ListConversations};
use crate::read::params::Params;
use crate::read::transcript::Transcript;
use crate::transcript::{Entry, MessagePart, Side, gist};

const HEADINGS: [&str; 8] = ["LAST RUN (UTC)", "CONVERSATION", "STATUS", "TURNS", "COST", "SCORES", "USER", "OPENING"];

#[derive(clap::Args)]
pub struct Args {
    /// The id of one, to print its transcript
    id: Option<String>,
    #[command(flatten)]
    list: OptionsOf<ListConversations>,
}

pub async fn run(Args { id, list }: Args, client: &Client) -> Result<()> {
    if let Some(id) = id {
        return transcript(&id, client).await;
    }
    client.show_as(
        &client.ask("/api/v1/conversations", list.params.or("limit", 20)).await?,
        |list: ConversationList| {
            let shown = list.conversations.len();
            format!("{}{shown} of {}\n", table(HEADINGS, list.conversations.into_iter().map(cells)), count(list.total))
        },
    )
}

fn cells(ConversationView { figures: one, scores }: ConversationView) -> [String; 8] {
    let scores = scores.into_iter().map(|one| format!("{} {}", one.name, one.label.unwrap_or(one.value.to_string())));
    [
        time(one.last_run_at),
        one.conversation_id,
        one.status.as_str().to_owned(),
        count(one.turns),
        marked_dollars(one.cost_usd, one.unpriced_calls, one.approximate_calls),
        shorten(&Vec::from_iter(scores).join(", "), 40),
        cut(&one.distinct_id, 24),
        shorten(&gist(&one.input.unwrap_or_default(), Side::Question), 48),
    ]
}

/// With `--json`, a line for each page.
async fn transcript(id: &str, client: &Client) -> Result<()> {
    let (path, mut cursor) = (format!("/api/v1/conversations/{}/transcript", segment::encode(id)), Some(String::new()));
    while let Some(after) = cursor {
        let page = client.ask(&path, Params::default().with("cursor", after)).await?;
        let Transcript { messages, next_cursor, .. } = typed(&page)?;
        client.show(&page, |_| messages.iter().map(lines).collect())?;
        cursor = next_cursor;
    }
    Ok(())
}

fn lines(Entry { message, .. }: &Entry) -> String {
    let said = message.parts.iter().map(|part| match part {
        MessagePart::Text { text } => text.clone(),
        MessagePart::Reasoning { text } => format!("(reasoning) {text}"),
        MessagePart::ToolCall { name, arguments, .. } => format!("calls {name} {arguments}"),
        MessagePart::ToolResult { name, error: Some(error), .. } => format!("{name} failed: {error}"),
        MessagePart::ToolResult { name, result, .. } => format!("{name}: {result}"),
        MessagePart::Image { .. } => "[image]".to_owned(),
        MessagePart::Other { .. } => "[attachment]".to_owned(),
    });
    let said = Vec::from_iter(said).join("\n");
    let margins = [harmless(&shorten(&message.role, 9))].into_iter().chain(std::iter::repeat(String::new()));
    margins.zip(said.lines()).map(|(margin, line)| format!("{margin:<11}{}\n", harmless(line))).collect()
}

//! The one tool that writes.

use rmcp::model::{Tool, ToolAnnotations};
use serde_json::{Map, Value as Json, json};

use crate::access::Writer;
use crate::edge::{App, scoring};
use crate::error::Result;
use crate::read::Question;
use crate::read::Reader;
use crate::read::conversations::DescribeConversation;
use crate::read::runs::GetRun;
use crate::wire::{Fields, json, scores};

pub const NAME: &str = "add_score";

pub fn describe() -> Tool {
    let text = |about: &str| json!({"type": "string", "description": about});
    let properties = json!({
        "run_id": text("The run to score"),
        "conversation_id": text("Or the conversation"),
        "name": text("Such as resolved"),
        "value": {"type": ["number", "boolean", "string"]},
        "comment": text("Why"),
        "id": text("A later score with this id replaces this one"),
    });
    let schema = [("type", json!("object")), ("properties", properties), ("required", json!(["name", "value"]))];
    let schema = Map::from_iter(schema.map(|(key, value)| (key.to_owned(), value)));
    Tool::new(NAME, "Scores a run or a conversation.", schema).annotate(ToolAnnotations::new().read_only(false))
}

pub async fn call(app: &App, writer: Writer, reader: &Reader, arguments: Map<String, Json>) -> Result<String> {
    let body = Json::from(arguments).to_string();
    let score = scores::own(Fields::new(json::parse_text(&body)?, "")?)?;
    // The API lets a score wait for its run. Here, an unknown id is a mistake.
    if score.run_id.is_empty() {
        DescribeConversation { conversation_id: score.conversation_id.clone() }.answer(reader).await?;
    } else {
        GetRun { run_id: score.run_id.clone(), max_chars: Some(1) }.answer(reader).await?;
    }
    let answer = json!({"id": score.id}).to_string();
    scoring::give(app, writer, vec![score]).await.map(|()| answer)
}

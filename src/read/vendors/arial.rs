//! Arial's tail of events.

use serde_json::{Value as Json, json};

use crate::error::Result;
use crate::model::{Event, Timestamp};
use crate::read::Reader;
use crate::read::params::{Param, number};
use crate::read::views::present;

pub const TAIL: &[Param] = &[number("limit", "50 by default, and at most 200")];

pub async fn tail(Reader { store, params, .. }: &Reader) -> Result<Json> {
    let view = |(event, received_at): (Event, Timestamp)| {
        let properties: Json = serde_json::from_str(&event.properties).unwrap_or_default();
        let user = present(&event.distinct_id).filter(|user| *user != event.device_id);
        json!({
            "id": event.event_id,
            "event": event.name,
            "received_at": received_at,
            "timestamp": event.time,
            "user_id": user,
            "anonymous_id": present(&event.device_id),
            "session_id": present(&event.session_id),
            "account_id": properties["account_id"],
            "source": properties["platform"],
            "properties": properties,
        })
    };
    let latest = store.latest_events(params.number("limit", 50, 200)?).await?;
    Ok(json!({"events": Vec::from_iter(latest.into_iter().map(view))}))
}

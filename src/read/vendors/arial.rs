//! Arial's tail of events.

use serde_json::{Value as Json, json};

use crate::error::Result;
use crate::model::{Event, Timestamp};
use crate::read::params::{count, parameters};
use crate::read::views::present;
use crate::read::{Question, Reader};

parameters! {
    /// The events that arrived last, in Arial's form
    pub struct Tail {
        /// The number of events
        limit: usize = count::<200>().or("50"),
    }
}

impl Question for Tail {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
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
        let latest = reader.store.latest_events(self.limit).await?;
        Ok(json!({"events": Vec::from_iter(latest.into_iter().map(view))}))
    }
}

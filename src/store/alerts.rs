//! What has happened to a site's alerts.

use super::codec::{Column, columns, write_text};
use super::erase::HASHES_PER_MUTATION;
use super::{Result, SHORT_TIMEOUT, SiteStore, number_list};
use crate::model::Timestamp;
use crate::model::alert::AlertEvent;

columns!(EVENT: AlertEvent {
    alert_id, id, time, kind, group as "group_keys", value, problem, path, webhook, email, delivery_error,
});

impl SiteStore {
    /// An event that is written again replaces itself.
    pub async fn write_alert_events(&self, events: &[AlertEvent]) -> Result<()> {
        if events.is_empty() {
            return Ok(());
        }
        let mut out = Vec::new();
        for event in events {
            write_text(self.site.as_str(), &mut out);
            Timestamp::now().write(&mut out);
            event.write(&mut out);
        }
        let columns = format!("site_id, received_at, {EVENT}");
        self.store.within(SHORT_TIMEOUT, self.store.insert("alert_events", &columns, out)).await
    }

    /// Of one alert or of all, oldest first.
    pub async fn alert_states(&self, alert_id: Option<&str>) -> Result<AlertStates> {
        let select = async |from: fn(&str) -> String| {
            let mut query = self.query();
            let of_alert = alert_id.map(|id| format!("AND alert_id = {}", query.text(id))).unwrap_or_default();
            let rows = format!("{} {of_alert}", query.raw_rows_of("alert_events FINAL"));
            query.decode(&format!("SELECT {EVENT} FROM {} ORDER BY time, id", from(&rows))).await
        };
        // A kind and the one that ends it are numbered side by side.
        let (current, pending) = tokio::try_join!(
            select(|rows| format!(
                "(SELECT * FROM {rows} ORDER BY time DESC LIMIT 1 BY alert_id, intDiv(toInt8(kind), 2), group_keys)
                 WHERE kind IN ('firing', 'failing', 'checked')"
            )),
            select(|rows| format!("{rows} AND (webhook = 'pending' OR email = 'pending')")),
        )?;
        Ok(AlertStates { current, pending })
    }

    /// Newest first.
    pub async fn alert_history(&self, alert_id: &str, limit: usize) -> Result<Vec<AlertEvent>> {
        let mut query = self.query();
        let sql = format!(
            "SELECT {EVENT} FROM {} AND alert_id = {} AND kind != 'checked' ORDER BY time DESC, id LIMIT {limit}",
            query.raw_rows_of("alert_events FINAL"),
            query.text(alert_id)
        );
        query.decode(&sql).await
    }

    /// Those of the groups that name one of these users.
    pub(super) async fn delete_alert_events_of(&self, users: &[u64]) -> Result<()> {
        for users in users.chunks(HASHES_PER_MUTATION).map(|chunk| number_list(chunk.iter().copied())) {
            let names =
                format!("arrayExists(pair -> xxh3(pair.2) IN {users}, JSONExtractKeysAndValues(group_keys, 'String'))");
            self.delete("alert_events", &names).await?;
        }
        Ok(())
    }
}

pub struct AlertStates {
    /// The groups that fire, a failure that has not ended, and the last check.
    pub current: Vec<AlertEvent>,
    /// Yet to be sent.
    pub pending: Vec<AlertEvent>,
}

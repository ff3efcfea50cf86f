//! What has happened to a site's alerts.

use crate::model::alert::AlertEvent;
use crate::store::write::alerts::EVENT;
use crate::store::{Result, SiteStore};

impl SiteStore {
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
                "(SELECT * FROM {rows} ORDER BY time DESC LIMIT 1 BY alert_id, intDiv(toInt8(kind), 2), group_hash)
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

    /// As it is stored now.
    pub async fn alert_event(&self, like: &AlertEvent) -> Result<Option<AlertEvent>> {
        let mut query = self.query();
        let [alert_id, id] = [&like.alert_id, &like.id].map(|text| query.text(text));
        let rows = query.raw_rows_of("alert_events FINAL");
        Ok(query.decode(&format!("SELECT {EVENT} FROM {rows} AND alert_id = {alert_id} AND id = {id}")).await?.pop())
    }
}

pub struct AlertStates {
    /// The groups that fire, a failure that has not ended, and the last check.
    pub current: Vec<AlertEvent>,
    /// Yet to be sent.
    pub pending: Vec<AlertEvent>,
}

//! What has happened to a site's alerts.

use super::select::Select;
use crate::model::alert::AlertEvent;
use crate::store::write::alerts::EVENT;
use crate::store::{Result, SiteStore, Table};

impl SiteStore {
    /// Of one alert or of all, oldest first.
    pub async fn alert_states(&self, alert_id: Option<&str>) -> Result<AlertStates> {
        let select = async |from: fn(Select) -> String| {
            let mut query = self.query();
            let rows = query.select(Table::AlertEvents).and(query.equals_given("alert_id", alert_id));
            query.decode(&format!("SELECT {EVENT} FROM {} ORDER BY time, id", from(rows))).await
        };
        // A kind and the one that ends it are numbered side by side.
        let (current, pending) = tokio::try_join!(
            select(|rows| format!(
                "(SELECT * FROM {rows} ORDER BY time DESC LIMIT 1 BY alert_id, intDiv(toInt8(kind), 2), group_hash)
                 WHERE kind IN ('firing', 'failing', 'checked')"
            )),
            select(|rows| rows.and("webhook = 'pending' OR email = 'pending'").to_string()),
        )?;
        Ok(AlertStates { current, pending })
    }

    /// Newest first.
    pub async fn alert_history(&self, alert_id: &str, limit: usize) -> Result<Vec<AlertEvent>> {
        let mut query = self.query();
        let rows = query.select(Table::AlertEvents).and(query.equals("alert_id", alert_id)).and("kind != 'checked'");
        query.decode(&format!("SELECT {EVENT} FROM {rows} ORDER BY time DESC, id LIMIT {limit}")).await
    }

    /// As it is stored now.
    pub async fn alert_event(&self, like: &AlertEvent) -> Result<Option<AlertEvent>> {
        let mut query = self.query();
        let is_it = [query.equals("alert_id", &like.alert_id), query.equals("id", &like.id)];
        let rows = query.select(Table::AlertEvents).and_all(is_it);
        Ok(query.decode(&format!("SELECT {EVENT} FROM {rows}")).await?.pop())
    }
}

pub struct AlertStates {
    /// The groups that fire, a failure that has not ended, and the last check.
    pub current: Vec<AlertEvent>,
    /// Yet to be sent.
    pub pending: Vec<AlertEvent>,
}

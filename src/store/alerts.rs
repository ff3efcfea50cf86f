//! What has happened to a site's alerts.

use super::codec::{Column, columns, write_text};
use super::erase::HASHES_PER_MUTATION;
use super::{Result, SHORT_TIMEOUT, SiteStore, number_list};
use crate::model::Timestamp;
use crate::model::alert::AlertEvent;
use crate::pipe::{FieldKind, Rows};

columns!(EVENT: AlertEvent {
    alert_id, id, time, kind, group as "group_keys", group_hash, value, problem, path, webhook, email, delivery_error,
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

    /// Those that name one of these users, and all that name what may be anybody's, such as a value of metadata.
    pub(super) async fn erase_alert_groups_of(&self, users: &[u64]) -> Result<()> {
        let labels = |is_wanted: fn(&FieldKind) -> bool| {
            let fields = [Rows::Events, Rows::Runs, Rows::Sessions, Rows::Users].into_iter().flat_map(Rows::fields);
            Vec::from_iter(fields.filter(|field| is_wanted(&field.kind)).map(|field| format!("'{}'", field.label)))
                .join(", ")
        };
        let (of_users, harmless) = (labels(|kind| *kind == FieldKind::User), labels(FieldKind::names_nobody));
        for users in users.chunks(HASHES_PER_MUTATION).map(|chunk| number_list(chunk.iter().copied())) {
            self.erase_alert_groups(&format!(
                "arrayExists(
                     pair -> if(pair.1 IN ({of_users}), xxh3(pair.2) IN {users}, pair.1 NOT IN ({harmless})),
                     JSONExtractKeysAndValues(group_keys, 'String')
                 )"
            ))
            .await?;
        }
        Ok(())
    }

    /// The events stay without them. Deleting a `firing` would have its group fire again.
    pub(super) async fn erase_alert_groups(&self, condition: &str) -> Result<()> {
        let (query, named) = (self.query(), format!("group_keys NOT IN ('', '{{}}') AND {condition}"));
        let sql = format!("SELECT {EVENT} FROM {} AND {named}", query.raw_rows_of("alert_events FINAL"));
        let without = |event| AlertEvent { group: String::new(), path: String::new(), ..event };
        self.write_alert_events(&Vec::from_iter(query.decode(&sql).await?.into_iter().map(without))).await?;
        self.delete("alert_events", &named).await
    }
}

pub struct AlertStates {
    /// The groups that fire, a failure that has not ended, and the last check.
    pub current: Vec<AlertEvent>,
    /// Yet to be sent.
    pub pending: Vec<AlertEvent>,
}

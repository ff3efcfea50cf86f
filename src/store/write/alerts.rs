//! Recording what has happened to a site's alerts, and erasing the groups that they name.

use super::erase::HASHES_PER_MUTATION;
use crate::model::Timestamp;
use crate::model::alert::AlertEvent;
use crate::pipe::{FieldKind, Rows};
use crate::store::client::codec::{Column, columns, write_text};
use crate::store::client::{SHORT_TIMEOUT, number_list};
use crate::store::{Result, SiteStore, Table};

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
        self.store.within(SHORT_TIMEOUT, self.store.insert(Table::AlertEvents, &columns, out)).await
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

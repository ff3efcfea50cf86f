//! Recording what has happened to a site's alerts, and erasing the groups that they name.

use super::delete::among;
use crate::model::Timestamp;
use crate::model::alert::AlertEvent;
use crate::pipe::{FieldKind, Rows};
use crate::store::client::SHORT_TIMEOUT;
use crate::store::client::codec::{Column, columns, write_text};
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
    pub(super) async fn erase_alert_groups_of(&self, users: &[u64], until: Timestamp) -> Result<()> {
        let labels = |is_wanted: fn(&FieldKind) -> bool| {
            let fields = Rows::PLAIN.into_iter().flat_map(|(_, rows)| rows.fields());
            Vec::from_iter(fields.filter(|field| is_wanted(&field.kind)).map(|field| format!("'{}'", field.label)))
                .join(", ")
        };
        let (of_users, harmless) = (labels(|kind| *kind == FieldKind::User), labels(FieldKind::names_nobody));
        let is_theirs =
            among("xxh3(pair.2)", users).into_iter().map(|is_user| format!("pair.1 IN ({of_users}) AND {is_user}"));
        for is_personal in is_theirs.chain([format!("pair.1 NOT IN ({of_users}, {harmless})")]) {
            let names = format!("arrayExists(pair -> {is_personal}, JSONExtractKeysAndValues(group_keys, 'String'))");
            self.erase_alert_groups(&names, until).await?;
        }
        Ok(())
    }

    /// The events up to then stay without them. Deleting a `firing` would have its group fire again.
    pub(super) async fn erase_alert_groups(&self, condition: &str, until: Timestamp) -> Result<()> {
        let is_older = format!("toUnixTimestamp64Nano(time) < {}", until.0);
        let named = format!("group_keys NOT IN ('', '{{}}') AND {is_older} AND {condition}");
        let events = self.query().select_raw(Table::AlertEvents).deduplicated().and(named.clone()).subquery("*");
        let now = format!("fromUnixTimestamp64Nano(toInt64({}), 'UTC')", Timestamp::now().0);
        let without = format!("'' AS group_keys, '' AS path, greatest({now}, received_at) AS received_at");
        self.insert_selected(&format!("INSERT INTO alert_events SELECT * REPLACE ({without}) FROM {events}")).await?;
        self.delete(Table::AlertEvents, vec![named]).await.map(drop)
    }
}

//! Writing the folded profiles.

use crate::model::{Membership, Profile, Subject, Timestamp};
use crate::store::client::codec::{Column, write_length, write_text};
use crate::store::{Result, SiteStore, Table};

impl SiteStore {
    /// ClickHouse's clock. Taken before reading, it versions profiles: a read that starts later knows no less.
    /// All collectors ask one node, since nodes' clocks differ.
    pub async fn clock(&self) -> Result<u64> {
        let query = self.query().on(self.store.view().first_current());
        Ok(query
            .decode("SELECT toUInt64(toUnixTimestamp64Nano(now64(9))) WHERE {site:String} != ''")
            .await?
            .pop()
            .unwrap_or(0))
    }

    pub async fn write_profiles(&self, profiles: &[Profile], version: u64) -> Result<()> {
        let mut out = Vec::new();
        for Profile { subject, aliases, properties, memberships, inactive_groups, hidden, updated_at, .. } in profiles {
            // Such a stay has not ended, so it makes a member; and it holds no moment, so nothing counts for it.
            let empty_stay = |Subject { group_key, id }: Subject| Membership {
                group_key,
                group_id: id,
                since: Timestamp::MAX,
                until: Timestamp::MAX,
            };
            let stays =
                Vec::from_iter(memberships.iter().cloned().chain(inactive_groups.iter().cloned().map(empty_stay)));
            let mut write = |id: &str, properties: &str, memberships: &[Membership]| {
                for text in [self.site.as_str(), &subject.group_key, id, &subject.id, properties] {
                    write_text(text, &mut out);
                }
                (version, *hidden, *updated_at).write(&mut out);
                write_length(memberships.len(), &mut out);
                for Membership { group_key, group_id, since, until } in memberships {
                    [group_key, group_id].iter().for_each(|text| write_text(text, &mut out));
                    (*since, *until).write(&mut out);
                }
            };
            write(&subject.id, &serde_json::to_string(properties).unwrap_or_default(), &stays);
            aliases.iter().for_each(|alias| write(alias, "{}", &[]));
        }
        let columns = "site_id, group_key, id, person, properties, version, hidden, updated_at, memberships";
        self.store.insert(Table::Profiles, columns, out).await
    }
}

//! The `access` table, read into types.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::{KEY, SIGN_OUT, SITE, logged, of_kind, standing};
use super::{FIRST_TEAM, Key, Roster, Settings, Site};
use crate::model::{SiteId, Timestamp};
use crate::store::AccessRow;

#[derive(Serialize, Deserialize)]
pub struct StoredSite {
    pub created_at: Timestamp,
    pub settings: Settings,
    #[serde(default = "first_team")]
    pub team_id: String,
}

fn first_team() -> String {
    FIRST_TEAM.to_owned()
}

#[derive(Default)]
pub struct Snapshot {
    pub rows: Vec<AccessRow>,
    pub sites: HashMap<SiteId, Arc<Site>>,
    /// By the SHA-256 of the secret.
    pub keys: HashMap<String, Arc<Key>>,
    pub signed_out: HashSet<String>,
    pub roster: Arc<Roster>,
}

impl Snapshot {
    pub fn new(rows: Vec<AccessRow>, earlier: &Self) -> Self {
        let site = |row: &AccessRow| -> anyhow::Result<_> {
            let StoredSite { created_at, settings, team_id } = serde_json::from_str(&row.body)?;
            // An unchanged site keeps its rate limiter's state.
            let is_same = |site: &&Arc<Site>| {
                site.settings == settings && site.created_at == created_at && site.team_id == team_id
            };
            let site = match earlier.sites.get(&*row.id).filter(is_same) {
                Some(unchanged) => unchanged.clone(),
                None => Arc::new(Site::new(row.id.clone().try_into()?, team_id, created_at, settings)?),
            };
            Ok((site.id.clone(), site))
        };
        let sites: HashMap<_, _> = standing(&rows, SITE).filter_map(|row| logged(row, site(row))).collect();
        let founded_at = sites.values().map(|site| site.created_at).min().unwrap_or_else(Timestamp::now);
        Self {
            sites,
            keys: of_kind(&rows, KEY).map(|key: Key| (key.sha256.clone(), Arc::new(key))).collect(),
            signed_out: rows.iter().filter(|row| row.kind == SIGN_OUT).map(|row| row.id.clone()).collect(),
            roster: Arc::new(Roster::new(&rows, founded_at)),
            rows,
        }
    }

    /// Whether the site has a row, though it is not among the `sites`.
    pub fn is_unreadable_site(&self, id: &str) -> bool {
        !self.sites.contains_key(id) && standing(&self.rows, SITE).any(|row| row.id == id)
    }

    /// The same for the key with this digest.
    pub fn is_unreadable_key(&self, sha256: &str) -> bool {
        !self.keys.contains_key(sha256) && standing(&self.rows, KEY).any(|row| row.body.contains(sha256))
    }

    /// Also of a deletion.
    pub fn version_of(&self, kind: &str, id: &str) -> Option<u64> {
        self.rows.iter().find(|row| row.kind == kind && row.id == id).map(|row| row.version)
    }
}

/// The greatest version of each row, by kind and id. Once a shard is added, two shards can each have one.
pub fn newest(known: &[AccessRow], seen: Vec<AccessRow>) -> Vec<AccessRow> {
    let mut rows = [known.to_vec(), seen].concat();
    let now = Timestamp::now().0.unsigned_abs();
    rows.retain(|row| !AccessRow::EXPIRING.contains(&row.kind.as_str()) || row.version > now);
    rows.sort_by_key(|row| row.version);
    let by_id: BTreeMap<_, _> = rows.into_iter().map(|row| ((row.kind.clone(), row.id.clone()), row)).collect();
    by_id.into_values().collect()
}

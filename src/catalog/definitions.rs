//! One site's definitions, read into types, and the rows that change them.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::model::alert::Alert;
use crate::model::experiment::Experiment;
use crate::model::{SiteId, Timestamp, Version};
use crate::store::CatalogRow;

/// Versions below this are times. Those above are of rows that nothing later replaces.
const FINAL: u64 = u64::MAX / 2;

/// A kind of thing that a site has few of. Its JSON is a stored format.
pub trait Definition: Serialize + DeserializeOwned {
    const KIND: &str;
    /// Among those of its kind in its site.
    fn id(&self) -> &str;
    fn created_at(&self) -> Timestamp;
}

impl Definition for Alert {
    const KIND: &str = "alert";

    fn id(&self) -> &str {
        &self.id
    }

    fn created_at(&self) -> Timestamp {
        self.created_at
    }
}

impl Definition for Experiment {
    const KIND: &str = "experiment";

    fn id(&self) -> &str {
        &self.plan.key
    }

    fn created_at(&self) -> Timestamp {
        self.created_at
    }
}

/// Each list has the oldest first.
#[derive(Default)]
pub struct Definitions {
    pub alerts: Vec<Arc<Alert>>,
    pub experiments: Vec<Arc<Experiment>>,
    /// The current one of each kind and id, deletions included.
    pub(super) rows: Vec<CatalogRow>,
}

/// A change to one definition.
pub struct Edit(pub(super) CatalogRow);

impl Definitions {
    /// `rows` may hold several versions of one definition.
    pub(super) fn of(site: &SiteId, mut rows: Vec<CatalogRow>) -> Self {
        rows.sort_by_key(|row| row.version);
        let current: BTreeMap<_, _> = rows.into_iter().map(|row| ((row.kind.clone(), row.id.clone()), row)).collect();
        let rows = Vec::from_iter(current.into_values());
        Self { alerts: parse(site, &rows), experiments: parse(site, &rows), rows }
    }

    /// The same as ClickHouse's, if it has the same rows.
    pub(super) fn checksum(&self) -> u64 {
        self.rows.iter().fold(0, |sum, row| sum.wrapping_add(row.version))
    }

    /// Newer than what it replaces, even if our clock is behind that of the collector that wrote that.
    pub fn put<D: Definition>(&self, definition: &D) -> Edit {
        let replaced = self.rows.iter().find(|row| row.kind == D::KIND && row.id == definition.id());
        let after_replaced = replaced.map_or(0, |row| row.version.saturating_add(1));
        Edit::with(definition, Timestamp::now().0.unsigned_abs().max(after_replaced))
    }
}

impl Edit {
    /// Only a deletion replaces it. Of two through different collectors at once, the earlier stands.
    pub fn put_for_good(definition: &impl Definition, at: Timestamp) -> Self {
        Self::with(definition, FINAL + Version::first_wins(at).0)
    }

    /// No later change undoes it, such as a rename through another collector at the same moment.
    pub fn delete<D: Definition>(id: &str) -> Self {
        Self(CatalogRow { kind: D::KIND.into(), id: id.into(), version: u64::MAX, body: String::new() })
    }

    fn with<D: Definition>(definition: &D, version: u64) -> Self {
        let body = serde_json::to_string(definition).unwrap_or_default();
        Self(CatalogRow { kind: D::KIND.into(), id: definition.id().into(), version, body })
    }
}

fn parse<D: Definition>(site: &SiteId, rows: &[CatalogRow]) -> Vec<Arc<D>> {
    let mut all = Vec::<Arc<D>>::new();
    for CatalogRow { kind, id, body, .. } in rows.iter().filter(|row| row.kind == D::KIND && !row.body.is_empty()) {
        match serde_json::from_str(body) {
            Ok(definition) => all.push(Arc::new(definition)),
            Err(error) => tracing::error!("the {kind} {id:?} of the site {site} cannot be read: {error}"),
        }
    }
    all.sort_by_key(|definition| definition.created_at());
    all
}

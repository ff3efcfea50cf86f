//! Inserting a round's rows. An insert that fails because of its rows is narrowed down, so that the rest goes on.

use std::cmp::Ordering;

use crate::model::SiteId;
use crate::store::{Result, Row, RowKey, Store, StoreError};
use crate::tombstones::Sifted;

/// Narrowing gets so many inserts for each site and table in a round, which finds a few rows among thousands.
const ATTEMPTS: usize = 64;

/// A row, and where it came from.
pub struct Held<'p> {
    pub entry: usize,
    /// Whether it is the first of that entry, or of a scope in it. Exporters sort each batch by scope.
    pub opens_a_group: bool,
    pub row: Row<'p>,
    pub sifted: Sifted,
    key: RowKey,
}

impl<'p> Held<'p> {
    pub fn new(entry: usize, row: Row<'p>, previous: Option<&Self>) -> Self {
        let opens_a_group = previous.is_none_or(|held| held.entry != entry || scope(&held.row) != scope(&row));
        Self { entry, opens_a_group, key: row.key(), row, sifted: Sifted::Kept }
    }

    pub fn row(&self) -> &Row<'p> {
        &self.row
    }
}

fn scope<'r>(row: &'r Row<'_>) -> Option<&'r str> {
    row.record().map(|record| &*record.facts.scope)
}

/// A row with a copy of what orders it. The rows of a round do not fit the processor's cache, and these do.
#[derive(Clone, Copy)]
pub struct Keyed<'r> {
    pub key: RowKey,
    pub site: &'r SiteId,
    pub held: &'r Held<'r>,
}

/// In the order in which ClickHouse keeps them.
pub fn sorted<'r>(rows: &'r [Held<'r>]) -> Vec<Keyed<'r>> {
    let mut keyed: Vec<_> = rows.iter().map(|held| Keyed { key: held.key, site: held.row.site, held }).collect();
    keyed.sort_unstable_by(|one, other| {
        let by_site = || if one.site == other.site { Ordering::Equal } else { one.site.cmp(other.site) };
        let by_ids = (one.key.run_hash, one.key.span_start).cmp(&(other.key.run_hash, other.key.span_start));
        let by_rest = || one.held.row.tie_break().cmp(&other.held.row.tie_break());
        one.key.table.cmp(&other.key.table).then_with(by_site).then(by_ids).then_with(by_rest)
    });
    keyed
}

/// Rows of one site that failed together.
pub struct Failure<'r> {
    pub rows: &'r [Keyed<'r>],
    pub error: StoreError,
}

impl Failure<'_> {
    /// Whether it is down to one row that ClickHouse will never take.
    pub fn is_final(&self) -> bool {
        matches!(self.error, StoreError::BadData(_)) && self.rows.len() == 1
    }
}

/// Returns the stored rows, still `sorted`, and the failures. Fails only in an outage.
pub async fn all<'r>(store: &Store, sorted: &'r [Keyed<'r>]) -> Result<(Vec<Keyed<'r>>, Vec<Failure<'r>>)> {
    let mut inserter = Inserter { store, stored: Vec::with_capacity(sorted.len()), failures: Vec::new() };
    let tables: Vec<_> = sorted.chunk_by(|one, other| one.key.table == other.key.table).collect();
    for of_table in tables {
        if let Some(error) = inserter.attempt(of_table).await? {
            tracing::warn!("an insert failed, and is narrowed down to the rows at fault: {error}");
            let sites: Vec<_> = of_table.chunk_by(|one, other| one.site == other.site).collect();
            for of_site in sites {
                inserter.narrow(of_site).await?;
            }
        }
    }
    Ok((inserter.stored, inserter.failures))
}

struct Inserter<'s, 'r> {
    store: &'s Store,
    stored: Vec<Keyed<'r>>,
    failures: Vec<Failure<'r>>,
}

impl<'r> Inserter<'_, 'r> {
    /// Returns the error, if it may be the rows' fault.
    async fn attempt(&mut self, rows: &'r [Keyed<'r>]) -> Result<Option<StoreError>> {
        let bare: Vec<_> = rows.iter().map(|keyed| &keyed.held.row).collect();
        match self.store.insert_rows(&bare).await {
            Ok(()) => {
                self.stored.extend(rows);
                Ok(None)
            }
            Err(error) if error.is_outage() => Err(error),
            Err(error) => Ok(Some(error)),
        }
    }

    async fn narrow(&mut self, rows: &'r [Keyed<'r>]) -> Result<()> {
        let (mut pieces, mut attempts) = (vec![rows], 0);
        while let Some(rows) = pieces.pop() {
            attempts += 1;
            let Some(error) = self.attempt(rows).await? else { continue };
            if rows.len() > 1 && attempts < ATTEMPTS {
                let (first, second) = rows.split_at(rows.len() / 2);
                pieces.extend([second, first]);
            } else {
                self.failures.push(Failure { rows, error });
            }
        }
        Ok(())
    }
}

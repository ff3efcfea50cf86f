//! The tables of `schema.sql`.

use crate::store::client::codec::named_enum;

named_enum! {
    /// Retention, erasure and export each go through all tables with a `match` that has no default. So a new table
    /// does not compile until all three say what becomes of its rows.
    pub enum Table {
        // Before its scores. A run that had lost those would match other filters, and could set off an alert.
        Runs = "runs",
        RunTotals = "run_totals",
        Scores = "scores",
        Texts = "texts",
        Words = "words",
        Spans = "spans",
        Ledger = "ledger",
        Responses = "responses",
        Jobs = "jobs",
        Events = "product_events",
        EventCopies = "event_copies",
        Changes = "changes",
        Profiles = "profiles",
        Catalog = "catalog",
        Access = "access",
        KeyUses = "key_uses",
        Tombstones = "tombstones",
        ErasureLog = "erasure_log",
        AuditLog = "audit_log",
        Attempts = "attempts",
        AlertEvents = "alert_events",
        Leases = "leases",
        Collectors = "collectors",
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::store::schema::statements::{CREATE_TABLE, SCHEMA};

    #[test]
    fn the_tables_are_those_of_the_schema() {
        let definitions = SCHEMA.split(CREATE_TABLE).skip(1);
        let created: BTreeSet<_> = definitions.filter_map(|definition| definition.split(' ').next()).collect();
        assert_eq!(created, Table::ALL.iter().map(|table| table.name()).collect());
    }
}

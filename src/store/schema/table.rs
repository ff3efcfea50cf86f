//! The tables of `schema.sql`.

use crate::store::client::codec::named_enum;

named_enum! {
    pub enum Table {
        Spans = "spans",
        Runs = "runs",
        Ledger = "ledger",
        Jobs = "jobs",
        Rechecks = "rechecks",
        Events = "events",
        Changes = "changes",
        Profiles = "profiles",
        Access = "access",
        KeyUses = "key_uses",
        Erasures = "erasures",
        AuditLog = "audit_log",
        Attempts = "attempts",
        AlertEvents = "alert_events",
        Leases = "leases",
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

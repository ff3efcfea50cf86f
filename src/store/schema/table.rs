//! The tables of `schema.sql`.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    Spans,
    Runs,
    Ledger,
    Pending,
    Rechecks,
    Events,
    Changes,
    Profiles,
    Access,
    KeyUses,
    Erasures,
    AuditLog,
    Attempts,
    AlertEvents,
    Leases,
}

impl Table {
    pub const ALL: [Self; 15] = [
        Self::Spans,
        Self::Runs,
        Self::Ledger,
        Self::Pending,
        Self::Rechecks,
        Self::Events,
        Self::Changes,
        Self::Profiles,
        Self::Access,
        Self::KeyUses,
        Self::Erasures,
        Self::AuditLog,
        Self::Attempts,
        Self::AlertEvents,
        Self::Leases,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Spans => "spans",
            Self::Runs => "runs",
            Self::Ledger => "ledger",
            Self::Pending => "pending",
            Self::Rechecks => "rechecks",
            Self::Events => "events",
            Self::Changes => "changes",
            Self::Profiles => "profiles",
            Self::Access => "access",
            Self::KeyUses => "key_uses",
            Self::Erasures => "erasures",
            Self::AuditLog => "audit_log",
            Self::Attempts => "attempts",
            Self::AlertEvents => "alert_events",
            Self::Leases => "leases",
        }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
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
        assert_eq!(created, BTreeSet::from(Table::ALL.map(Table::name)));
    }
}

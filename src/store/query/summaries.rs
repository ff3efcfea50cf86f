//! Tables that sum up a past period of another table, so that a read can pass over its rows.
//!
//! A period's fingerprint is a sum over its rows, which ClickHouse keeps with each part. Any insert or deletion changes
//! it, and a summary counts only while it is the same. So a summary may be missing, but is never out of date, and no
//! write has to know of it.

use super::scope::Query;
use super::select::Select;
use crate::store::Table;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Summary {
    /// `run_totals`, of `runs`.
    Totals,
    /// `words`, of `texts`.
    Words,
}

/// The expressions are over the source's rows, and must be those of its projection.
impl Summary {
    pub const ALL: [Self; 2] = [Self::Totals, Self::Words];

    /// The source, and the summary's own.
    pub(in crate::store) fn tables(self) -> [Table; 2] {
        match self {
            Self::Totals => [Table::Runs, Table::RunTotals],
            Self::Words => [Table::Texts, Table::Words],
        }
    }

    pub(in crate::store) fn minutes(self) -> u32 {
        match self {
            Self::Totals => 60,
            Self::Words => 10,
        }
    }

    pub(in crate::store) fn period(self) -> String {
        format!("intDiv(minute, {})", self.minutes())
    }

    pub(in crate::store) fn row_hash(self) -> &'static str {
        match self {
            Self::Totals => "cityHash64(minute, run_hash, written_at)",
            Self::Words => "cityHash64(minute, run_hash, digest, received_at)",
        }
    }

    pub(in crate::store) fn fingerprint(self) -> String {
        format!("sum({})", self.row_hash())
    }

    /// Of a period: roughly the bytes that summing it up reads.
    pub(in crate::store) fn bytes(self) -> &'static str {
        match self {
            Self::Totals => "512 * count()",
            Self::Words => "sum(length(text) + 64)",
        }
    }

    /// A subquery with each `period` of these rows of the source, its `fingerprint` and its `bytes`.
    pub(in crate::store) fn periods_of(self, rows: &Select) -> String {
        let (period, fingerprint, bytes) = (self.period(), self.fingerprint(), self.bytes());
        format!(
            "(SELECT {period} AS period, {fingerprint} AS fingerprint, {bytes} AS bytes
              FROM {rows} GROUP BY site_id, period)"
        )
    }

    /// For one of its rows.
    pub(in crate::store) fn is_current(self, query: &Query<'_>) -> String {
        let rows = query.select_raw(self.tables()[0]);
        format!("fingerprint IN (SELECT {} FROM {rows} GROUP BY site_id, {})", self.fingerprint(), self.period())
    }
}

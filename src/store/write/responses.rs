//! Which response ids stand in more than one run. The `responses` table notes every model call that has one.
//!
//! As with the ledger, each collector inserts first and asks then.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::rows::FACTS;
use crate::assemble::shared::{MAX_RUNS_OF_RESPONSE, Report};
use crate::model::{Facts, Part, SiteId, Timestamp, USAGE_KEY};
use crate::store::client::codec::{Column, columns, read_all, tuple};
use crate::store::client::{long_list, number_list};
use crate::store::{Result, SiteStore, Store, Table};

const TIMEOUT: Duration = Duration::from_secs(30);
/// As in the view `responses_feed`.
const PERIOD: i64 = 600 * Timestamp::SECOND;
/// Two reports of one call end within so long of each other, by their senders' clocks.
const SKEW: i64 = PERIOD / 2;

/// Where to look for shared calls. The payload of a job.
#[derive(Serialize, Deserialize)]
pub struct CallSearch {
    pub first_period: u32,
    pub last_period: u32,
    /// The hashes of their response ids, or `None` for all.
    pub responses: Option<Vec<u64>>,
}

/// A span's report of a call, or with `Part::SharedCall` its run's mark on that.
pub struct CallRecord {
    pub part: Part,
    pub response_id: String,
    pub report: Report,
    /// These two are a mark's.
    pub other_run_id: String,
    pub kind: String,
}
columns!(CALL_RECORD: CallRecord {
    part,
    response_id,
    report as "run_id, scope, service, input_tokens, output_tokens, cost_usd, cost_stated, started_at, ended_at",
    other_run_id as "call_id",
    kind,
});
tuple!(Report { run_id, reporter, tokens, cost_usd, is_billed, started_at, ended_at });

/// Those in which another report of a call that ended then can be.
pub fn periods_around(end: Timestamp) -> [u32; 2] {
    [-SKEW, SKEW].map(|skew| (end.0.saturating_add(skew) / PERIOD).max(0) as u32)
}

impl Store {
    /// Each site and hash among these that stands in several runs, with about how many.
    pub async fn repeated_responses(&self, periods: &BTreeSet<u32>, hashes: &[u64]) -> Result<Vec<(SiteId, u64, u64)>> {
        let (periods, hashes) = (number_list(periods.iter().copied().map(u64::from)), long_list(hashes));
        let sql = format!(
            "SELECT site_id, response_hash, uniq(run_hash) AS runs
             FROM responses
             WHERE period IN {periods} AND response_hash IN {hashes}
             GROUP BY response_hash, site_id
             HAVING runs > 1"
        );
        self.look_up_keys(&sql, TIMEOUT).await
    }
}

impl SiteStore {
    /// The hashes that stand in several runs, each with its earliest runs: enough to tell a placeholder, and to take
    /// back what was marked before it was known for one.
    pub async fn runs_by_response(&self, search: &CallSearch) -> Result<Vec<(u64, Vec<u64>)>> {
        let mut query = self.query();
        let wanted = search.responses.as_ref().map(|hashes| query.hashes(hashes.iter().copied()));
        let rows = query
            .select_raw(Table::Responses)
            .and(format!("period BETWEEN {} AND {}", search.first_period, search.last_period.saturating_add(1)))
            .and_all(wanted.map(|hashes| format!("response_hash IN {hashes}")));
        let sql = format!(
            "SELECT response_hash, arrayMap(run -> run.2, groupArraySorted({})((came, run_hash))) AS runs
             FROM (SELECT response_hash, run_hash, min(first_received) AS came FROM {rows} GROUP BY ALL)
             GROUP BY response_hash
             HAVING length(runs) > 1",
            2 * MAX_RUNS_OF_RESPONSE
        );
        query.decode(&sql).await
    }

    /// The calls and the log records whose `call_id` is a `USAGE_KEY` among these.
    pub async fn records_with_usage_keys(&self, found: &[(u64, Vec<u64>)]) -> Result<Vec<Facts<'static>>> {
        let mut query = self.query();
        let keys = query.hashes(found.iter().map(|(key, _)| *key));
        let records = query
            .records_of(found.iter().flat_map(|(_, runs)| runs).copied())
            .and(format!("role = 'call' AND startsWith(call_id, '{USAGE_KEY}') AND xxh3(call_id) IN {keys}"));
        let bytes =
            query.bytes(&format!("SELECT {FACTS} FROM {records} LIMIT 8 BY run_id, call_id"), "RowBinary").await?;
        Ok(read_all::<Facts<'_>>(&bytes)?.into_iter().map(Facts::into_owned).collect())
    }

    pub async fn call_records(&self, found: &[(u64, Vec<u64>)]) -> Result<Vec<CallRecord>> {
        let mut query = self.query();
        let responses = query.hashes(found.iter().map(|(response, _)| *response));
        let records = query
            .records_of(found.iter().flat_map(|(_, runs)| runs).copied())
            .and("part = 'span' AND role = 'call' OR part = 'shared_call'")
            .and(format!("xxh3(response_id) IN {responses}"));
        let sql = format!(
            "WITH if(part = 'span', call_id, part_id) AS response_id
             SELECT {CALL_RECORD}
             FROM {records}
             ORDER BY response_id, run_id, version
             LIMIT 8 BY run_id, response_id, part"
        );
        query.decode(&sql).await
    }
}

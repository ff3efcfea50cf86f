//! The job that marks the calls which two runs report. A mark is a record of its run, and takes the way of any other.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::batch::Packed;
use super::parcel::Packer;
use super::pipeline::Ingest;
use crate::assemble::shared::sharing_runs;
use crate::jobs::{Handler, payload_of};
use crate::model::{Credential, Facts, Part, Record, SiteId, Timestamp, USAGE_KEY, Version, kind};
use crate::store::{CallRecord, CallSearch, Data, Job, JobId, Result, StoreError};

const RESPONSES_AT_ONCE: usize = 500;

pub struct CallMatcher(pub Arc<Ingest>);

impl Handler for CallMatcher {
    fn run<'a>(&'a self, JobId { site, .. }: &'a JobId, jobs: &'a [Job]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let store = self.0.store.site_for_assembly(site.clone());
            for search in joined(jobs.iter().map(payload_of).collect::<Result<_>>()?) {
                // Of two jobs at once, the one that began to read later knows no less.
                let began = Timestamp::now();
                for found in store.runs_by_response(&search).await?.chunks(RESPONSES_AT_ONCE) {
                    let mut records = store.call_records(found).await?;
                    if records.extract_if(.., |record| record.response_id.starts_with(USAGE_KEY)).count() > 0 {
                        let added = self.0.add_logged_usage(site, found).await;
                        added.map_err(|error| StoreError::NotReady(error.to_string()))?;
                    }
                    let by_response = records.chunk_by(|one, other| one.response_id == other.response_id);
                    let marks = by_response.flat_map(|of_one| changed_marks(of_one, began)).collect();
                    self.store(site, marks, began).await?;
                }
            }
            Ok(())
        })
    }
}

impl CallMatcher {
    async fn store(&self, site: &SiteId, marks: Vec<Facts<'_>>, began: Timestamp) -> Result<()> {
        if marks.is_empty() {
            return Ok(());
        }
        let Self(ingest) = self;
        let (mut packer, mut memory) = (Packer::new(site.clone(), usize::MAX), ingest.budget.for_background());
        marks.into_iter().for_each(|facts| packer.push(&Data::Record(Record { facts, ..Record::default() })));
        memory.hand_over(packer.memory_bytes());
        let packed = Packed::of_our_own(site.clone(), packer, memory);
        ingest.commit_packed(packed).await.map_err(|error| StoreError::NotReady(error.to_string()))?;
        // The site's next job compares with these.
        ingest.flush(site).await?;
        // A mark may name a run that was erased meanwhile.
        ingest.drain.registry.reopen_changed_since(site, began).await
    }
}

/// One for each range of periods.
fn joined(searches: Vec<CallSearch>) -> Vec<CallSearch> {
    let mut by_range = BTreeMap::<_, Option<Vec<u64>>>::new();
    for CallSearch { first_period, last_period, responses } in searches {
        let known = by_range.entry((first_period, last_period)).or_insert(Some(Vec::new()));
        *known = known.take().zip(responses).map(|(known, more)| [known, more].concat());
    }
    let search = |((first_period, last_period), responses)| CallSearch { first_period, last_period, responses };
    by_range.into_iter().map(search).collect()
}

/// `records` have one response id, and are sorted by run.
fn changed_marks(records: &[CallRecord], now: Timestamp) -> Vec<Facts<'_>> {
    let reports = Vec::from_iter(records.iter().filter(|one| one.part == Part::Span).map(|one| &one.report));
    let sharing = sharing_runs(&records[0].response_id, &reports);
    let mut marks = Vec::new();
    for of_run in records.chunk_by(|one, other| one.report.run_id == other.report.run_id) {
        let run_id = of_run[0].report.run_id.as_str();
        let wanted =
            sharing.get(run_id).map_or(("", ""), |own| (own.other_run_id, if own.is_copy { kind::COPY } else { "" }));
        let mark = of_run.iter().rfind(|one| one.part == Part::SharedCall);
        if wanted != mark.map_or(("", ""), |mark| (&mark.other_run_id, &mark.kind)) {
            // Copies of a record replace each other within one minute.
            let started_at = mark.unwrap_or(&of_run[0]).report.started_at;
            marks.push(Facts {
                part: Part::SharedCall,
                run_id: run_id.into(),
                part_id: records[0].response_id.as_str().into(),
                call_id: wanted.0.into(),
                kind: wanted.1.into(),
                version: Version::last_wins(now, Credential::Secret),
                started_at,
                ended_at: started_at,
                received_at: Timestamp::now(),
                ..Facts::default()
            });
        }
    }
    marks
}

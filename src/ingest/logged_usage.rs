//! Completing a call from the log record that has the rest of its usage. The job for shared calls finds the two.

use std::sync::Arc;

use foldhash::HashMap;

use super::Ingest;
use crate::error::Result;
use crate::model::{Caveat, Part, Record, SiteId, Usage};
use crate::price;

impl Ingest {
    /// `found` has the hashes of some call ids, each with the runs that have it.
    pub(super) async fn add_logged_usage(self: &Arc<Self>, site: &SiteId, found: &[(u64, Vec<u64>)]) -> Result<()> {
        let (store, Some(site)) = (self.store.site_for_assembly(site.clone()), self.directory.site(site.as_str()))
        else {
            return Ok(());
        };
        let records = store.records_with_usage_keys(found).await?;
        let (logs, mut calls): (Vec<_>, Vec<_>) = records.iter().partition(|record| record.part == Part::Content);
        // Calls of one session may have the same counts. Then each needs a record, and all of those must agree.
        let mut logged = HashMap::<&str, Vec<Usage>>::default();
        logs.iter().for_each(|log| logged.entry(&log.call_id).or_default().push(log.usage));
        let mut callers = HashMap::<&str, usize>::default();
        calls.iter().for_each(|call| *callers.entry(&call.call_id).or_default() += 1);
        logged.retain(|key, all| {
            all.len() >= callers.get(key).map_or(0, |calls| *calls) && all.iter().all(|usage| *usage == all[0])
        });
        calls.retain(|call| call.caveat != Caveat::None && logged.contains_key(&*call.call_id));
        let (own, list) = (&site.settings.prices, self.price_list());
        let complete = &mut |Record { facts, .. }: &mut Record<'_>| {
            facts.usage.merge(logged.get(&*facts.call_id).map(|all| all[0]).unwrap_or_default());
            facts.caveat = Caveat::None;
            let cost_usd = price::cost(facts, own, &list);
            price::apply(facts, cost_usd, own, &list);
            true
        };
        self.rewrite_all(&store, calls, complete).await?;
        Ok(self.flush(&site.id).await?)
    }
}

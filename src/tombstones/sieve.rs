//! Which rows the tombstones cover, and what a writer does with those. Pure.

use foldhash::HashMap;

use super::keys::Key;
use crate::model::{Facts, Part, Record, SiteId, Timestamp, canonical_run_id};
use crate::store::{Data, Row, Target, Tombstone};

/// Those that were looked up for some rows.
#[derive(Default)]
pub struct Tombstones(HashMap<SiteId, OfSite>);

#[derive(Default)]
struct OfSite {
    /// All that came up to then was for a site that is deleted.
    deleted_until: Option<Timestamp>,
    by_hash: HashMap<u64, Vec<(Target, Timestamp)>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sifted {
    Kept,
    /// It may lead to more, or only the erasure can tell whether it goes. So it is stored for the erasure to follow
    /// and delete. A record that is known to go is stored without its content, and hidden.
    Stub,
    Dropped,
}

impl Tombstones {
    pub(super) fn add(&mut self, Tombstone { site, target, hash, erased_at }: Tombstone) {
        self.0.entry(site).or_default().by_hash.entry(hash).or_default().push((target, erased_at));
    }

    pub(super) fn note_deletion(&mut self, site: SiteId, until: Timestamp) {
        let known = &mut self.0.entry(site).or_default().deleted_until;
        *known = Some(until).max(*known);
    }

    /// The erasures that have a tombstone with this hash, for whichever target.
    pub(super) fn erasures_with(&self, site: &SiteId, hash: u64) -> impl Iterator<Item = Timestamp> {
        self.0.get(site).into_iter().flat_map(move |of_site| of_site.with(hash)).map(|(_, erased_at)| erased_at)
    }

    /// Whether something with these keys that came at that time must not exist.
    pub fn cover(&self, site: &SiteId, received_at: Timestamp, mut keys: impl Iterator<Item = Key>) -> bool {
        self.0.get(site).is_some_and(|of_site| {
            of_site.deleted_until >= Some(received_at)
                || keys.any(|key| of_site.covering(key, received_at).next().is_some())
        })
    }

    /// Makes the row a stub where it is to be one.
    pub fn sift(&self, row: &mut Row<'_>) -> Sifted {
        let Some(of_site) = self.0.get(row.site) else { return Sifted::Kept };
        let received_at = row.data.received_at();
        if of_site.deleted_until >= Some(received_at) {
            return Sifted::Dropped;
        }
        let keys = Key::all_of(&row.data);
        let covering = || keys.iter().flat_map(|&key| of_site.covering(key, received_at));
        let Some(erased_at) = covering().map(|(_, erased_at)| erased_at).max() else {
            // Which name would keep it depends on whether a user or a conversation was erased.
            let lacks_a_name = |facts: &Facts<'_>| facts.distinct_id.is_empty() || facts.conversation_id.is_empty();
            let is_nameless = row.record().is_some_and(|record| lacks_a_name(&record.facts));
            let is_erased = |span| of_site.covering(Key::Span(span), received_at).next().is_some();
            let is_orphan = keys.iter().any(|key| matches!(*key, Key::ParentSpan(parent) if is_erased(parent)));
            return if is_nameless && is_orphan { Sifted::Stub } else { Sifted::Kept };
        };
        let leads_on = match &mut row.data {
            Data::Record(record) => {
                // Of a straggler, only its logs in another trace can be unknown to the erasure.
                let may_be_news = received_at <= erased_at || names_another_run(&record.facts);
                let leads_on = may_be_news && record.facts.part != Part::Feedback;
                *record = Record { facts: stub(std::mem::take(&mut record.facts)), ..Record::default() };
                leads_on
            }
            // The session may turn out to be that of the device's next user. Reads pass over handovers.
            Data::Event(row) => {
                row.event.is_handover = true;
                !row.event.session_id.is_empty() && covering().all(|(target, _)| target == Target::Alias)
            }
            Data::Change(_) => keys.iter().any(|&key| of_site.covering(key, received_at).next().is_none()),
        };
        if leads_on { Sifted::Stub } else { Sifted::Dropped }
    }
}

impl OfSite {
    fn with(&self, hash: u64) -> impl Iterator<Item = (Target, Timestamp)> {
        self.by_hash.get(&hash).into_iter().flatten().copied()
    }

    fn covering(&self, key: Key, received_at: Timestamp) -> impl Iterator<Item = (Target, Timestamp)> {
        let covers = move |&(target, erased_at): &(Target, Timestamp)| {
            key.is(target) && (received_at <= erased_at || matches!(target, Target::Run | Target::Span))
        };
        self.with(key.hash()).filter(covers)
    }
}

fn names_another_run(facts: &Facts<'_>) -> bool {
    facts.part == Part::Span && !facts.trace_id.is_empty() && canonical_run_id(&facts.trace_id) != facts.run_id
}

/// Only ids and times. No read and no assembly takes a superseded record.
fn stub(facts: Facts<'_>) -> Facts<'_> {
    Facts {
        run_id: facts.run_id,
        span_id: facts.span_id,
        part: facts.part,
        part_id: facts.part_id,
        trace_id: facts.trace_id,
        parent_span_id: facts.parent_span_id,
        parent_run_id: facts.parent_run_id,
        distinct_id: facts.distinct_id,
        user_source: facts.user_source,
        conversation_id: facts.conversation_id,
        conversation_source: facts.conversation_source,
        started_at: facts.started_at,
        ended_at: facts.ended_at,
        received_at: facts.received_at,
        version: facts.version.superseded(),
        superseded: true,
        ..Facts::default()
    }
}

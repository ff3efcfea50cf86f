//! Following an erased user's links through the spool, to the runs, spans and aliases that only it ties to them.

use std::collections::{HashMap, HashSet};
use std::io;

use super::{Erased, Subject};
use crate::ingest::Ingest;
use crate::ingest::drain::backlog::{self, unreadable};
use crate::ingest::owner::{Owner, optional_hash};
use crate::ingest::parcel::Parcel;
use crate::model::{Operation, Part, Record, Timestamp, canonical_run_id};
use crate::store::{Data, Erasure, Result, Row, Target, span_key};

/// Whether the row makes its run, or the linked id, its user's. Feedback on a run does not.
fn claims(row: &Row<'_>) -> bool {
    match &row.data {
        Data::Record(record) => record.facts.part != Part::Feedback,
        Data::Event(_) => false,
        Data::Change(change) => {
            change.linked_hash != 0
                && matches!(serde_json::from_str(&change.operation), Ok(Operation::IdentifiedFrom { .. }))
        }
    }
}

/// What the spool says about the erased users' runs and aliases.
#[derive(Default)]
struct Findings {
    implied: HashMap<Subject, Timestamp>,
    of_others: HashSet<Subject>,
    /// Their spans, by run. These go one by one if the run is somebody else's.
    spans: HashMap<Subject, Vec<Erasure>>,
    /// The conversations and logs that only records which are being dropped lead to.
    dependants: HashSet<Erasure>,
}

impl Erased {
    /// The spool may hold the only span that ties a run to an erased user, or the only sign-in of one of their aliases.
    /// Those are erased too, in ClickHouse as well, unless they are somebody else's.
    pub(super) async fn follow(&mut self, ingest: &Ingest, parcels: &[&Parcel]) -> Result<()> {
        loop {
            let mut findings = Findings::default();
            tokio::task::block_in_place(|| parcels.iter().for_each(|parcel| self.examine(parcel, &mut findings)));
            let set_aside = ingest.spool.set_aside_stretches().map_err(unreadable)?;
            for stretch in ingest.spool.stretches().into_iter().chain(set_aside) {
                match backlog::read(ingest, &stretch).await {
                    Ok((contents, _memory)) => tokio::task::block_in_place(|| {
                        contents.parcels.iter().for_each(|parcel| self.examine(parcel, &mut findings));
                    }),
                    // It was drained meanwhile.
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                    Err(error) => return Err(unreadable(error)),
                }
            }
            findings.of_others.extend(self.stored_as_others(ingest, &findings).await?);
            findings.implied.retain(|subject, _| !findings.of_others.contains(subject));
            let mut found: Vec<_> = findings.implied.iter().map(|(subject, &at)| subject.erasure(at)).collect();
            found.extend(findings.dependants);
            for (run, spans) in findings.spans.into_iter().filter(|(run, _)| findings.of_others.contains(run)) {
                found.extend(
                    spans.first().map(|span| Erasure { target: Target::Totals, ..run.erasure(span.erased_at) }),
                );
                found.extend(spans);
            }
            if found.is_empty() {
                return Ok(());
            }
            ingest.store.record_erasures(&found).await?;
            ingest.owed.add(found.clone());
            found.into_iter().for_each(|erasure| self.add(erasure));
        }
    }

    fn examine(&self, parcel: &Parcel, findings: &mut Findings) {
        let subject = |target, hash| Subject { site: parcel.site.clone(), target, hash };
        // A parcel that cannot be read is set aside by its round.
        let _ = parcel.unpack(|row| {
            let owner = Owner::of(&row);
            findings.dependants.extend(self.dependants_of(&row, owner));
            let Some(erased_at) = self.at(&row, Target::User, owner.user) else {
                let is_top = row.record().is_some_and(|record| record.facts.parent_span_id.is_empty()) && claims(&row);
                let run = owner.run.filter(|_| is_top && owner.user.is_some());
                let has_signed_in = owner.linked.is_some() && (owner.linked == owner.user || claims(&row));
                findings.of_others.extend(owner.user.filter(|_| has_signed_in).map(|user| subject(Target::User, user)));
                return findings.of_others.extend(run.map(|run| subject(Target::Run, run)));
            };
            // The erasure itself found the run to be somebody else's, and its row may be gone for the moment.
            let is_spared = self.at(&row, Target::Totals, owner.run).is_some();
            if let Some(run) = owner.run.map(|run| subject(Target::Run, run)) {
                findings.of_others.extend(is_spared.then(|| run.clone()));
                let span = owner.span.filter(|_| self.at(&row, Target::Span, owner.span).is_none());
                let erasure = span.map(|span| subject(Target::Span, span).erasure(erased_at));
                findings.spans.entry(run).or_default().extend(erasure);
            }
            for (target, hash) in [(Target::Run, owner.run), (Target::User, owner.linked)] {
                let is_news = claims(&row) && !is_spared && self.at(&row, target, hash).is_none();
                findings.implied.extend(hash.filter(|_| is_news).map(|hash| (subject(target, hash), erased_at)));
            }
        });
    }

    /// Those that are not erased yet.
    fn dependants_of(&self, row: &Row<'_>, owner: Owner) -> Vec<Erasure> {
        let Some(Record { facts, .. }) = row.record().filter(|_| claims(row)) else { return Vec::new() };
        let with_run = self.at(row, Target::User, owner.user).max(self.at(row, Target::Run, owner.run));
        let Some(erased_at) = with_run.max(self.at(row, Target::Span, owner.span)) else { return Vec::new() };
        let conversation = with_run.and(optional_hash(&facts.conversation_id));
        let logs = (!facts.trace_id.is_empty()).then(|| span_key(&canonical_run_id(&facts.trace_id), &facts.span_id));
        let erasure = |(target, hash): (Target, Option<u64>)| {
            let hash = hash.filter(|_| self.at(row, target, hash).is_none())?;
            Some(Erasure { site: row.site.clone(), target, hash, erased_at })
        };
        [(Target::Conversation, conversation), (Target::Span, logs)].into_iter().filter_map(erasure).collect()
    }

    /// Those of the implied runs and aliases that ClickHouse holds as belonging to somebody who is not erased.
    async fn stored_as_others(&self, ingest: &Ingest, findings: &Findings) -> Result<Vec<Subject>> {
        let mut alike: HashMap<_, Vec<u64>> = HashMap::new();
        for Subject { site, target, hash } in findings.implied.keys() {
            alike.entry((site, *target)).or_default().push(*hash);
        }
        let mut of_others = Vec::new();
        for ((site, target), hashes) in alike {
            let subject = |target, hash| Subject { site: site.clone(), target, hash };
            let owners = ingest.store.site_for_assembly(site.clone()).owners(target, &hashes).await?;
            let others = owners.into_iter().filter(|&(_, user)| !self.0.contains_key(&subject(Target::User, user)));
            of_others.extend(others.map(|(hash, _)| subject(target, hash)));
        }
        Ok(of_others)
    }
}

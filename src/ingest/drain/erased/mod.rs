//! Keeps a round from bringing back what was erased while its rows waited, through this collector or another.

mod follow;

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use tokio::sync::{Mutex, RwLockReadGuard};
use tokio::time::Instant;

use super::insert::Keyed;
use crate::ingest::Ingest;
use crate::ingest::owner::{Owner, optional_hash};
use crate::ingest::parcel::Parcel;
use crate::model::{Part, SiteId, Timestamp, id_hash};
use crate::store::{Erasure, ErasureSummaries, Result, Row, Target, span_key};

/// Forgetting that an erasure was followed only means following it again.
const REMEMBERED: Duration = Duration::from_secs(3600);

/// The erasures of users that were already followed through the spool, and when.
#[derive(Default)]
pub struct Followed(Mutex<HashMap<Erasure, Instant>>);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Subject {
    site: SiteId,
    target: Target,
    hash: u64,
}

/// For each erased thing, the time up to which its data must not come back.
#[derive(Default)]
pub struct Erased(HashMap<Subject, Timestamp>);

/// The erasures at the start of a round.
pub struct Before<'i> {
    /// What its parcels must leave out.
    pub erased: Erased,
    pub summaries: ErasureSummaries,
    /// An erasure through this collector waits for it.
    pub deriving: RwLockReadGuard<'i, ()>,
}

pub async fn before<'i>(ingest: &'i Ingest, parcels: &[&Parcel]) -> Result<Before<'i>> {
    loop {
        let deriving = ingest.deriving.read().await;
        let summaries = ingest.store.erasure_summaries().await?;
        let may_be_covered =
            |parcel: &&Parcel| summaries.of(&parcel.site).is_some_and(|site| site.covers_until >= parcel.received_at);
        let mut erased = if parcels.iter().any(may_be_covered) {
            Erased::covering(ingest, parcels).await?
        } else {
            Erased::default()
        };
        let users: Vec<_> = erased.erasures().filter(|erasure| erasure.target == Target::User).collect();
        let is_followed = |followed: &HashMap<_, _>| users.iter().all(|erasure| followed.contains_key(erasure));
        if users.is_empty() || ingest.followed.0.try_lock().is_ok_and(|followed| is_followed(&followed)) {
            return Ok(Before { erased, summaries, deriving });
        }
        drop(deriving);
        let mut followed = ingest.followed.0.lock().await;
        if !is_followed(&followed) {
            erased.follow(ingest, parcels).await?;
            followed.retain(|_, at| at.elapsed() < REMEMBERED);
            followed.extend(users.iter().map(|erasure| (erasure.clone(), Instant::now())));
        }
    }
}

impl Erased {
    async fn covering(ingest: &Ingest, parcels: &[&Parcel]) -> Result<Self> {
        let mut earliest: HashMap<&SiteId, Timestamp> = HashMap::new();
        for parcel in parcels {
            let known = earliest.entry(&parcel.site).or_insert(parcel.received_at);
            *known = parcel.received_at.min(*known);
        }
        Self::since(ingest, &earliest).await
    }

    /// Those that may cover what came for each site from its time on.
    async fn since(ingest: &Ingest, earliest: &HashMap<&SiteId, Timestamp>) -> Result<Self> {
        let since = earliest.values().copied().min().unwrap_or(Timestamp::MAX);
        let mut erased = Self::default();
        for mut erasure in ingest.store.erasures_covering(since).await? {
            let Some(&earliest) = earliest.get(&erasure.site) else { continue };
            if erasure.target == Target::Site {
                erasure.erased_at = end_of_deleted_site(ingest, &erasure).await?;
            }
            if erasure.erased_at >= earliest {
                erased.add(erasure);
            }
        }
        Ok(erased)
    }

    /// The runs and spans among `rows` that were erased, however long before these came.
    pub async fn for_good<'r>(
        ingest: &Ingest,
        summaries: &ErasureSummaries,
        rows: impl Iterator<Item = &'r Row<'r>> + Clone,
    ) -> Result<Self> {
        let mut erased = Self::default();
        if summaries.is_empty() {
            return Ok(erased);
        }
        let rows = rows.filter(|row| summaries.of(row.site).is_some_and(|site| site.has_runs));
        let records = rows.filter_map(|row| Some((row, &row.record()?.facts)));
        erased.look_up(ingest, records.clone().map(|(_, facts)| id_hash(&facts.run_id)).collect()).await?;
        // A log lies in its span's trace, which need not be the run that was erased or lost the span.
        let doubtful = records.filter(|(row, facts)| {
            facts.part == Part::Content || erased.at(row, Target::Totals, Some(id_hash(&facts.run_id))).is_some()
        });
        let spans = doubtful.map(|(_, facts)| span_key(&facts.run_id, &facts.span_id)).collect();
        erased.look_up(ingest, spans).await?;
        Ok(erased)
    }

    /// All that may cover these records, which came for the site at `earliest` or later and were also spooled.
    pub async fn of_copies(ingest: &Ingest, site: &SiteId, earliest: Timestamp, owners: &[Owner]) -> Result<Self> {
        let earliest = HashMap::from([(site, earliest)]);
        let mut erased = Self::since(ingest, &earliest).await?;
        if erased.0.keys().any(|subject| subject.target == Target::User) {
            // The drain finds the runs that only the spool ties to those users.
            ingest.flush(site).await?;
            erased = Self::since(ingest, &earliest).await?;
        }
        erased.look_up(ingest, owners.iter().flat_map(|owner| [owner.run, owner.span]).flatten().collect()).await?;
        Ok(erased)
    }

    async fn look_up(&mut self, ingest: &Ingest, hashes: HashSet<u64>) -> Result<()> {
        if hashes.is_empty() {
            return Ok(());
        }
        for erasure in ingest.store.erasures_of(hashes).await? {
            let is_for_good = !matches!(erasure.target, Target::User | Target::Conversation);
            if is_for_good && !ingest.predates_its_site(&erasure) {
                self.add(Erasure { erased_at: Timestamp::MAX, ..erasure });
            }
        }
        Ok(())
    }

    fn add(&mut self, Erasure { site, target, hash, erased_at }: Erasure) {
        let known = self.0.entry(Subject { site, target, hash }).or_default();
        *known = erased_at.max(*known);
    }

    fn erasures(&self) -> impl Iterator<Item = Erasure> {
        self.0.iter().map(|(subject, &erased_at)| subject.erasure(erased_at))
    }

    fn time_of(&self, site: &SiteId, target: Target, hash: Option<u64>) -> Option<Timestamp> {
        self.0.get(&Subject { site: site.clone(), target, hash: hash? }).copied()
    }

    /// When the target was erased, if that was after the row came.
    fn at(&self, row: &Row<'_>, target: Target, hash: Option<u64>) -> Option<Timestamp> {
        self.time_of(row.site, target, hash).filter(|erased_at| *erased_at >= row.data.received_at())
    }

    pub fn covers(&self, row: &Row<'_>) -> bool {
        !self.0.is_empty() && self.covers_owner(row.site, row.data.received_at(), Owner::of(row))
    }

    pub fn covers_owner(&self, site: &SiteId, received_at: Timestamp, owner: Owner) -> bool {
        let targets = [
            (Target::Site, Some(0)),
            (Target::User, owner.user),
            (Target::User, owner.linked),
            (Target::Run, owner.run),
            (Target::Span, owner.span),
            (Target::Conversation, owner.conversation),
        ];
        targets.into_iter().any(|(target, hash)| self.time_of(site, target, hash).is_some_and(|at| at >= received_at))
    }

    /// Another collector may have erased while the round was under way, and missed its rows. Then it is done again.
    pub async fn after(&self, ingest: &Ingest, parcels: &[&Parcel], stored: &[Keyed<'_>]) -> Result<()> {
        let mut news = Self::covering(ingest, parcels).await?;
        news.0.retain(|subject, erased_at| self.0.get(subject).is_none_or(|known| known < erased_at));
        if stored.iter().any(|keyed| news.covers(&keyed.held.row)) {
            // A site's deletion is repeated by every collector's sweep, and nobody can read the site meanwhile.
            ingest.owed.add(news.erasures().filter(|erasure| erasure.target != Target::Site));
            news.follow(ingest, parcels).await?;
        }
        self.owe_for_orphans(ingest, stored);
        news.owe_for_orphans(ingest, stored);
        Ok(())
    }

    /// Whether what lies below an erased run or span goes too depends on records elsewhere. So it is stored, and the
    /// erasure is carried out again.
    fn owe_for_orphans(&self, ingest: &Ingest, stored: &[Keyed<'_>]) {
        if self.0.is_empty() {
            return;
        }
        let of_parent = |row: &Row<'_>| {
            let facts = &row.record()?.facts;
            let parent_span = span_key(&facts.run_id, &facts.parent_span_id);
            let parents = [(Target::Run, optional_hash(&facts.parent_run_id)), (Target::Span, Some(parent_span))];
            parents.into_iter().find_map(|(target, hash)| {
                Some(Erasure { erased_at: self.at(row, target, hash)?, site: row.site.clone(), target, hash: hash? })
            })
        };
        let owed: HashSet<_> = stored.iter().filter_map(|keyed| of_parent(&keyed.held.row)).collect();
        if !owed.is_empty() {
            ingest.owed.add(owed);
        }
    }
}

impl Subject {
    fn erasure(&self, erased_at: Timestamp) -> Erasure {
        Erasure { site: self.site.clone(), target: self.target, hash: self.hash, erased_at }
    }
}

/// A collector that was cut off took a site's writes after its deletion too: until now, or until its id was reused.
async fn end_of_deleted_site(ingest: &Ingest, erasure: &Erasure) -> Result<Timestamp> {
    let reused_at = || ingest.directory.site(erasure.site.as_str()).map(|site| site.created_at);
    if reused_at().is_none_or(|created_at| created_at < erasure.erased_at) {
        ingest.directory.refresh().await?;
    }
    Ok(reused_at().unwrap_or(Timestamp::MAX))
}

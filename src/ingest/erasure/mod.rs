//! Erasing a user or a site.
//!
//! An erasure is recorded first and carried out then. Every collector carries it out once more a little later, which
//! catches rows that were on their way, and finishes one that was interrupted. One that a node of the cluster has
//! missed gets a recheck.

mod extent;
mod files;
mod sweep;

use std::collections::HashSet;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::try_join_all;
use serde::Serialize;
use tokio::time::Instant;

pub(super) use sweep::{Owed, repeat, sweep};

use self::extent::Extent;
use super::Ingest;
use super::assembly::{Dirty, Work, WorkKind};
use crate::model::{Change, Credential, Operation, SiteId, Subject, Tie, Timestamp, id_hash};
use crate::store::{
    Data, Doubt, Doubted, Erasure, Holdings, Links, Result, Row, SiteStore, StoreError, Target, history,
};
use crate::{people, privacy};

/// Long enough for other collectors to store what they have acknowledged, unless something holds them up.
const OTHERS_DRAIN: Duration = Duration::from_secs(1);

/// How far an erasure has got.
pub enum Reach {
    Everywhere,
    /// It will be finished once these nodes are back. A sentence on each.
    Lacking(Vec<String>),
    /// The tables have nothing, but files in the data folder are yet to go.
    Tables,
}

/// What `forget` found of a user.
#[derive(Serialize)]
pub struct Forgotten {
    pub aliases: usize,
    #[serde(flatten)]
    pub holdings: Holdings,
}

impl Ingest {
    /// Erases the user and their aliases from every table. Returns once no current node, and no file in the data
    /// folder, has anything of theirs.
    pub async fn forget(&self, site: SiteId, user_id: &str) -> Result<(Forgotten, Reach)> {
        let (erased_at, began) = (Timestamp::now(), Instant::now());
        // Whose a run is, and which aliases the user has, can only be told once what came before is stored.
        let others = self.store.within(2 * OTHERS_DRAIN, tokio::time::sleep(OTHERS_DRAIN).map(Ok));
        tokio::try_join!(self.flush(&site), others)?;
        let store = self.store.site_for_assembly(site.clone());
        let pseudonym = privacy::pseudonym_of_identity(&site, user_id);
        let names = Vec::from_iter(std::iter::once(user_id).chain(pseudonym.as_deref()));
        let (mut users, mut aliases) = (Vec::new(), 0);
        for id in &names {
            let ids = all_ids(&store, id).await?;
            aliases += ids.len() - 1;
            users.extend(ids);
        }
        let holdings = store.holdings(&users, erased_at).await?;
        let mut extent = Extent::new(site.clone(), erased_at);
        extent.add(Target::User, users);
        // They may have got child runs since.
        extent.add(Target::Run, self.repeat_earlier(&site, &names).await?);
        let reach = self.erase(&site, extent.erasures(), began).await?;
        Ok((Forgotten { aliases, holdings }, reach))
    }

    /// An earlier `forget` may have been cut short after it deleted what leads from the user to the rest. Returns
    /// the runs that it erased.
    async fn repeat_earlier(&self, site: &SiteId, names: &[&str]) -> Result<Vec<u64>> {
        let earlier = self.store.erasures_of(names.iter().map(|name| id_hash(name))).await?;
        let of_user = earlier.iter().filter(|erasure| erasure.site == *site && erasure.target == Target::User);
        let mut runs = Vec::new();
        for at in of_user.map(|erasure| erasure.erased_at).collect::<HashSet<_>>() {
            let repeated = repeat(self, at..at.plus(1)).await?.into_iter();
            runs.extend(repeated.filter(|one| one.site == *site && one.target == Target::Run).map(|run| run.hash));
        }
        Ok(runs)
    }

    /// Whether it was for an earlier site with the same id, whose run ids may be in use again too.
    pub(super) fn predates_its_site(&self, erasure: &Erasure) -> bool {
        self.directory.site(erasure.site.as_str()).is_some_and(|site| site.created_at > erasure.erased_at)
    }

    /// Comes before the site's deletion, so that the sweep erases its data however that ends.
    pub async fn intend_to_erase_site(&self, site: SiteId) -> Result<()> {
        self.store.record_erasures(&[of_site(site)]).await
    }

    pub async fn erase_site(&self, site: SiteId) -> Result<Reach> {
        self.erase(&site, vec![of_site(site.clone())], Instant::now()).await
    }

    async fn erase(&self, site: &SiteId, erasures: Vec<Erasure>, began: Instant) -> Result<Reach> {
        self.monitor.forget_site(site);
        match self.apply_erasures(erasures, began).await? {
            Reach::Everywhere if !files::clear(self, site).await? => Ok(Reach::Tables),
            reach => Ok(reach),
        }
    }

    /// `began` is when the first statement for them was sent.
    async fn apply_erasures(&self, erasures: Vec<Erasure>, began: Instant) -> Result<Reach> {
        // A record that still waits here may be the one that names a child run's user.
        let with_runs = erasures.iter().filter(|erasure| erasure.target == Target::Run);
        let sites: HashSet<_> = with_runs.map(|erasure| &erasure.site).collect();
        try_join_all(sites.into_iter().map(|site| self.until_drained(site))).await?;
        let mut doubts = Vec::new();
        for extent in Extent::all_of(erasures) {
            let key = extent.erased_at.0.cast_unsigned();
            doubts.push(Doubt { site: extent.site.clone(), subject: Doubted::Erasure, key });
            self.carry_out(extent, began).await?;
        }
        let absences = self.store.absences_since(began);
        if absences.is_empty() || doubts.is_empty() {
            return Ok(Reach::Everywhere);
        }
        self.store.open_recheck(doubts).await?;
        Ok(Reach::Lacking(absences))
    }

    async fn carry_out(&self, mut extent: Extent, began: Instant) -> Result<()> {
        let (store, until) = (self.store.site_for_assembly(extent.site.clone()), extent.erased_at);
        self.record(&extent).await?;
        if extent.has(Target::Site, 0) {
            return self.erase_site_data(&store, until).await;
        }
        let aliases = late_aliases(&store, &extent.hashes(Target::User), until).await?;
        if !aliases.is_empty() {
            extent.add(Target::User, aliases);
            self.record(&extent).await?;
        }
        self.forget_holders(&extent.site, |holder| extent.has(Target::User, holder));
        // Any deletion can cut a link to the rest, so all is recorded before the first.
        extent.widen(&store).await?;
        self.record(&extent).await?;

        // Before their scores and spans. Without those a run would match other filters, and could set off an alert.
        let runs = extent.hashes(Target::Run);
        store.delete_runs("runs", &runs).await?;
        store.delete_runs("spans", &runs).await?;
        self.assemble_afresh(&store, &runs).await?;
        store.delete_conversation_scores(&extent.hashes(Target::Conversation), until).await?;
        // Somebody else's run loses only the user's part, and is assembled afresh without it.
        store.delete_spans(&extent.hashes(Target::Span)).await?;
        self.erase_users(&store, &extent, began).await?;
        self.assemble_afresh(&store, &extent.hashes(Target::Totals)).await
    }

    async fn record(&self, extent: &Extent) -> Result<()> {
        self.store.record_erasures(&extent.erasures()).await?;
        self.settle().await;
        Ok(())
    }

    async fn erase_site_data(&self, store: &SiteStore, until: Timestamp) -> Result<()> {
        self.forget_holders(store.site_id(), |_| true);
        store.delete_site_data(until).await?;
        self.settle().await;
        store.delete_site_data(until).await
    }

    async fn erase_users(&self, store: &SiteStore, extent: &Extent, began: Instant) -> Result<()> {
        let (users, thinned) = (extent.hashes(Target::User), extent.hashes(Target::Totals));
        if users.is_empty() {
            return Ok(());
        }
        self.keep_established(store, &users).await?;
        let has_seen_all = self.store.absences_since(began).is_empty();
        let links = if has_seen_all { Links::All } else { Links::Followed { runs: &thinned } };
        store.delete_users(&users, extent.erased_at, links).await?;
        self.settle().await;
        store.delete_users(&users, extent.erased_at, links).await
    }

    /// Sign-ins from an erased device go with it. Whoever else used that device must still count as having signed in.
    async fn keep_established(&self, store: &SiteStore, users: &[u64]) -> Result<()> {
        let as_themselves = |(id, at): (String, Timestamp)| {
            let (by, tie) = (Credential::default(), Tie::SignIn);
            let operation = Operation::IdentifiedAs { user: id.clone(), session_id: String::new(), by, tie };
            let change = Change { subject: Subject::user(id), change_id: "established".into(), at, operation };
            Row { site: store.site_id(), data: Data::Change(change.into()) }
        };
        let rows: Vec<_> = store.users_of_devices(users).await?.into_iter().map(as_themselves).collect();
        self.store.insert_rows(&rows.iter().collect::<Vec<_>>()).await
    }

    /// A run's row outranks any that is made from fewer records, so it must go, however late it was written.
    async fn assemble_afresh(&self, store: &SiteStore, runs: &[u64]) -> Result<()> {
        let touch = |&hash: &u64| Dirty {
            work: Work { site: store.site_id().clone(), kind: WorkKind::Run, hash },
            new_records: u32::MAX,
        };
        self.settle().await;
        store.delete_runs("runs", runs).await?;
        self.deferrer.defer(runs.iter().map(touch).collect()).await
    }

    /// Waits for this collector's rounds and assemblies that may have read what is now gone.
    async fn settle(&self) {
        drop(self.deriving.write().await);
    }
}

fn of_site(site: SiteId) -> Erasure {
    Erasure { site, target: Target::Site, hash: 0, erased_at: Timestamp::now() }
}

/// However many sign-ins somebody has sent for a user, they can be forgotten.
async fn all_ids(store: &SiteStore, user_id: &str) -> Result<Vec<u64>> {
    match history::ids(store, user_id).await {
        Err(StoreError::OverCap) => store.evident_ids(id_hash(user_id)).await,
        ids => Ok(ids?.iter().map(|id| id_hash(id)).collect()),
    }
}

/// Aliases of the users that are not among them. A sign-in may be stored after the erasure began, and is the only link.
async fn late_aliases(store: &SiteStore, users: &[u64], until: Timestamp) -> Result<Vec<u64>> {
    let mut changes = match history::sign_ins(store, users, history::READ_BYTES).await {
        Err(StoreError::OverCap) => return Ok(Vec::new()),
        changes => changes?.list,
    };
    changes.retain(|change| change.at <= until && change.subject.group_key.is_empty());
    let users: HashSet<_> = users.iter().collect();
    let is_erased = |id: &str| users.contains(&id_hash(id));
    let subjects = changes.iter().map(|change| &change.subject).filter(|subject| is_erased(&subject.id));
    // An erased alias that now leads to somebody else takes nothing of theirs along.
    let profiles =
        people::fold::profiles(subjects, &changes).into_iter().filter(|profile| is_erased(&profile.subject.id));
    Ok(profiles.flat_map(|profile| profile.aliases).filter(|id| !is_erased(id)).map(|id| id_hash(&id)).collect())
}

//! Erasing a user or a site.
//!
//! An erasure is recorded first and carried out then. Every collector carries it out once more a little later, which
//! catches rows that were on their way, and finishes one that was interrupted. One that a node of the cluster has
//! missed gets a recheck.

mod files;
mod sweep;

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use futures_util::FutureExt;
use serde::Serialize;
use tokio::time::Instant;

pub(super) use sweep::{Owed, repeat, sweep};

use super::Ingest;
use super::assembly::Touch;
use crate::model::{Change, Credential, Operation, SiteId, Subject, Tie, Timestamp, id_hash};
use crate::store::{
    Data, Doubt, Doubted, Erasure, Holdings, Links, Result, Row, Runs, SiteStore, StoreError, Target, Work, WorkKind,
    history,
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
        self.repeat_earlier(&site, &names).await?;
        let erasure = |&hash: &u64| Erasure { site: site.clone(), target: Target::User, hash, erased_at };
        let reach = self.erase(&site, users.iter().map(erasure).collect(), began).await?;
        Ok((Forgotten { aliases, holdings }, reach))
    }

    /// An earlier `forget` may have been cut short after it deleted what leads from the user to the rest.
    async fn repeat_earlier(&self, site: &SiteId, names: &[&str]) -> Result<()> {
        let earlier = self.store.erasures_of(names.iter().map(|name| id_hash(name))).await?;
        let of_user = earlier.iter().filter(|erasure| erasure.site == *site && erasure.target == Target::User);
        for at in of_user.map(|erasure| erasure.erased_at).collect::<HashSet<_>>() {
            repeat(self, at..at.plus(1)).await?;
        }
        Ok(())
    }

    /// Whether it was for an earlier site with the same id, whose run ids may be in use again too.
    pub(super) fn predates_its_site(&self, erasure: &Erasure) -> bool {
        self.directory.site(erasure.site.as_str()).is_some_and(|site| site.created_at > erasure.erased_at)
    }

    /// Comes before the site's deletion, so that the sweep erases its data however that ends.
    pub async fn intend_to_erase_site(&self, site: SiteId) -> Result<()> {
        self.store.site_for_assembly(site).record_erasure(Target::Site, &[0], Timestamp::now()).await
    }

    pub async fn erase_site(&self, site: SiteId) -> Result<Reach> {
        let erasure = Erasure { site: site.clone(), target: Target::Site, hash: 0, erased_at: Timestamp::now() };
        self.erase(&site, vec![erasure], Instant::now()).await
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
        let mut alike: HashMap<_, Vec<u64>> = HashMap::new();
        for Erasure { site, target, hash, erased_at } in erasures {
            alike.entry((site, target, erased_at)).or_default().push(hash);
        }
        let times: HashSet<_> = alike.keys().map(|(site, _, erased_at)| (site.clone(), *erased_at)).collect();
        // A run's totals come after its spans.
        let (totals, others): (Vec<_>, Vec<_>) =
            alike.into_iter().partition(|((_, target, _), _)| *target == Target::Totals);
        for ((site, target, until), hashes) in others.into_iter().chain(totals) {
            let store = self.store.site_for_assembly(site);
            store.record_erasure(target, &hashes, until).await?;
            self.settle().await;
            match target {
                Target::User => self.erase_users(&store, &hashes, until, began).await?,
                Target::Run => self.erase_runs(&store, &hashes).await?,
                Target::Span => store.delete_spans(&hashes).await?,
                Target::Conversation => store.delete_conversation_scores(&hashes, until).await?,
                Target::Totals => self.assemble_afresh(&store, &hashes).await?,
                Target::Site => {
                    self.forget_holders(store.site_id(), |_| true);
                    store.delete_site_data(until).await?;
                    self.settle().await;
                    store.delete_site_data(until).await?;
                }
            }
        }
        let absences = self.store.absences_since(began);
        if absences.is_empty() || times.is_empty() {
            return Ok(Reach::Everywhere);
        }
        let doubt =
            |(site, at): (SiteId, Timestamp)| Doubt { site, subject: Doubted::Erasure, key: at.0.cast_unsigned() };
        self.store.open_recheck(times.into_iter().map(doubt).collect()).await?;
        Ok(Reach::Lacking(absences))
    }

    async fn erase_users(&self, store: &SiteStore, users: &[u64], until: Timestamp, began: Instant) -> Result<()> {
        let aliases = late_aliases(store, users, until).await?;
        if !aliases.is_empty() {
            store.record_erasure(Target::User, &aliases, until).await?;
        }
        let users = &[users, &aliases].concat();
        let erased: HashSet<_> = users.iter().collect();
        self.forget_holders(store.site_id(), |holder| erased.contains(&holder));
        let Runs { theirs, of_others } = store.runs_naming(users, until).await?;
        // First, since only their runs tell which conversations and logs are theirs.
        let conversations = store.scored_conversations(users, &theirs, until).await?;
        if !conversations.is_empty() {
            store.record_erasure(Target::Conversation, &conversations, until).await?;
            store.delete_conversation_scores(&conversations, until).await?;
        }
        let logged = store.spans_in_other_traces(users, &theirs, until).await?;
        if !logged.is_empty() {
            store.record_erasure(Target::Span, &logged, until).await?;
            store.delete_spans(&logged).await?;
        }
        if !theirs.is_empty() {
            store.record_erasure(Target::Run, &theirs, until).await?;
            self.erase_runs(store, &theirs).await?;
        }
        // Somebody else's run loses only the user's part, and is assembled afresh without it.
        if !of_others.is_empty() {
            store.record_erasure(Target::Totals, &of_others, until).await?;
            let spans = store.spans_of_users(users, &of_others, until).await?;
            if !spans.is_empty() {
                store.record_erasure(Target::Span, &spans, until).await?;
                self.settle().await;
                store.delete_spans(&spans).await?;
            }
        }
        self.keep_established(store, users).await?;
        let has_seen_all = self.store.absences_since(began).is_empty();
        let links = if has_seen_all { Links::All } else { Links::Followed { runs: &of_others } };
        store.delete_users(users, until, links).await?;
        self.settle().await;
        store.delete_users(users, until, links).await?;
        self.assemble_afresh(store, &of_others).await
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

    async fn erase_runs(&self, store: &SiteStore, runs: &[u64]) -> Result<()> {
        self.settle().await;
        // Before their scores and spans. Without those a run would match other filters, and could set off an alert.
        store.delete_runs("runs", runs).await?;
        store.delete_runs("spans", runs).await?;
        self.assemble_afresh(store, runs).await
    }

    /// A run's row outranks any that is made from fewer records, so it must go, however late it was written.
    async fn assemble_afresh(&self, store: &SiteStore, runs: &[u64]) -> Result<()> {
        let touch = |&hash: &u64| Touch {
            work: Work { site: store.site_id().clone(), kind: WorkKind::Run, hash },
            records: u32::MAX,
        };
        self.settle().await;
        self.tickets.journal(runs.iter().map(touch).collect(), store.delete_runs("runs", runs)).await
    }

    /// Waits for this collector's rounds and assemblies that may have read what is now gone.
    async fn settle(&self) {
        drop(self.deriving.write().await);
    }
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

//! All that one erasure takes from a site.

use std::collections::{HashMap, HashSet};

use crate::model::{SiteId, Timestamp};
use crate::store::{Erasure, Result, Runs, SiteStore, Target};

pub struct Extent {
    pub site: SiteId,
    pub erased_at: Timestamp,
    hashes: HashMap<Target, HashSet<u64>>,
}

impl Extent {
    pub fn new(site: SiteId, erased_at: Timestamp) -> Self {
        Self { site, erased_at, hashes: HashMap::new() }
    }

    /// Erasures of one site and time belong together.
    pub fn all_of(erasures: Vec<Erasure>) -> Vec<Self> {
        let mut extents = HashMap::new();
        for Erasure { site, target, hash, erased_at } in erasures {
            extents.entry((site.clone(), erased_at)).or_insert_with(|| Self::new(site, erased_at)).add(target, [hash]);
        }
        extents.into_values().collect()
    }

    pub fn hashes(&self, target: Target) -> Vec<u64> {
        self.hashes.get(&target).into_iter().flatten().copied().collect()
    }

    pub fn has(&self, target: Target, hash: u64) -> bool {
        self.hashes.get(&target).is_some_and(|hashes| hashes.contains(&hash))
    }

    pub fn add(&mut self, target: Target, hashes: impl IntoIterator<Item = u64>) {
        self.hashes.entry(target).or_default().extend(hashes);
    }

    pub fn erasures(&self) -> Vec<Erasure> {
        let erasure = |target, hash| Erasure { site: self.site.clone(), target, hash, erased_at: self.erased_at };
        let targets = self.hashes.iter();
        targets.flat_map(|(&target, hashes)| hashes.iter().map(move |&hash| erasure(target, hash))).collect()
    }

    /// Adds what the stored records tie to its users, runs and spans.
    pub async fn widen(&mut self, store: &SiteStore) -> Result<()> {
        let (users, until) = (self.hashes(Target::User), self.erased_at);
        self.add(Target::Run, store.with_userless_children(self.hashes(Target::Run), until).await?);
        let Runs { theirs, of_others } = store.runs_naming(&users, until).await?;
        self.add(Target::Run, theirs);
        self.thin(of_others);
        self.add_spans(store).await?;
        // A span that names another run can have children in its trace, and one that was never stored has them too.
        let spans = self.hashes(Target::Span);
        if !spans.is_empty() {
            self.thin(store.runs_with_userless_spans_below(&spans).await?);
            self.add_spans(store).await?;
        }
        self.add(Target::Conversation, store.scored_conversations(&users, &self.hashes(Target::Run), until).await?);
        Ok(())
    }

    /// Notes runs that lose some of their spans, unless they go whole.
    fn thin(&mut self, mut runs: Vec<u64>) {
        runs.retain(|run| !self.has(Target::Run, *run));
        self.add(Target::Totals, runs);
    }

    async fn add_spans(&mut self, store: &SiteStore) -> Result<()> {
        let [users, runs, thinned, known] =
            [Target::User, Target::Run, Target::Totals, Target::Span].map(|target| self.hashes(target));
        let spans = store.spans_of_users(&users, &thinned, self.erased_at, known).await?;
        self.add(Target::Span, store.spans_in_other_traces(&users, &runs, &spans, self.erased_at).await?);
        self.add(Target::Span, spans);
        Ok(())
    }
}

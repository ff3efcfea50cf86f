//! Writing so that any replica can be read, and knowing when that was not achieved.
//!
//! While all nodes are current, an insert is answered once every replica has it. Otherwise it is *partial*: it waits
//! for fewer, all statements prefer the same replica, and the writer owes a recheck of what depends on its rows.

use std::time::Duration;

use tokio::time::Instant;

use super::view::{Absence, Lapses, Replicas, State, View};
use crate::store::client::settings::Setting;
use crate::store::{Result, Store, StoreError};

/// No shorter than it takes ClickHouse's own choice of replica to see that one lags.
const QUORUM_TIMEOUT: Duration = Duration::from_secs(2);
/// After a missed quorum, none is asked for during so long. By then the survey knows which node is at fault.
const RESPITE: Duration = Duration::from_secs(10);

/// How many replicas an insert can wait for now.
struct Quorum {
    copies: usize,
    is_partial: bool,
    /// Whether that is one, where it should be several.
    is_single: bool,
}

impl Quorum {
    fn of(view: &View, lapses: &Lapses) -> Self {
        let absent = view.absences().len();
        let has_missed = lapses.missed_quorum.is_some_and(|at| at.elapsed() < RESPITE);
        // One setting goes to all shards, and all the absent nodes may be of the smallest.
        let copies = if has_missed { 1 } else { view.replicas.fewest.saturating_sub(absent).max(1) };
        Self {
            copies,
            is_partial: absent > 0 || copies < view.replicas.most,
            is_single: copies == 1 && view.replicas.fewest > 1,
        }
    }
}

impl Replicas {
    pub fn full_quorum(self) -> Vec<Setting> {
        quorum_of(self.fewest)
    }
}

fn quorum_of(copies: usize) -> Vec<Setting> {
    if copies == 1 {
        return Vec::new();
    }
    vec![
        Setting::new("insert_quorum", copies),
        Setting::new("insert_quorum_parallel", 1),
        Setting::new("insert_quorum_timeout", QUORUM_TIMEOUT.as_millis()),
    ]
}

impl Store {
    /// For every statement: which replica of a shard it goes to.
    pub(in crate::store) fn replica_settings(&self) -> Vec<Setting> {
        let view = self.view();
        if !view.replicas.exist() {
            return Vec::new();
        }
        let mut settings = vec![Setting::new("distributed_insert_skip_read_only_replicas", 1)];
        if view.nodes.iter().any(|node| node.state == State::Silent) {
            // Each statement that met a lagging replica would go on to try the silent one.
            settings.extend([
                Setting::new("max_replica_delay_for_distributed_queries", 0),
                Setting::new("handshake_timeout_ms", 1000),
            ]);
        } else {
            settings.push(Setting::new("max_replica_delay_for_distributed_queries", 1));
        }
        if Quorum::of(&view, &self.lapses.lock()).is_partial {
            settings.extend([Setting::new("load_balancing", "in_order"), Setting::new("prefer_localhost_replica", 0)]);
        }
        settings
    }

    /// For an insert that is about to be sent. Where we ask for no quorum, that of the user's profile holds.
    pub(in crate::store) fn quorum_settings(&self) -> Vec<Setting> {
        let (view, mut lapses) = (self.view(), self.lapses.lock());
        let Quorum { copies, is_partial, is_single } = Quorum::of(&view, &lapses);
        if is_partial {
            lapses.partial_insert = Some(Instant::now());
        }
        if is_single {
            lapses.single_insert = Some(Instant::now());
        }
        quorum_of(copies)
    }

    /// Sends `insert` again if it misses its quorum, since ClickHouse may then discard its rows.
    pub(in crate::store) async fn despite_quorum<F>(&self, insert: impl Fn() -> F) -> Result<()>
    where
        F: Future<Output = Result<()>>,
    {
        let outcome = insert().await;
        let Err(StoreError::NoQuorum(cause)) = outcome else { return outcome };
        tracing::warn!("inserts go on without waiting for all replicas: {cause}");
        self.lapses.lock().missed_quorum = Some(Instant::now());
        insert().await
    }

    /// Whether an insert through this collector has been answered since then without every replica having it.
    pub fn has_inserted_partially(&self, since: Instant) -> bool {
        self.lapses.lock().partial_insert.is_some_and(|at| at >= since)
    }

    /// Whether an insert would now be answered with one replica having it, though its shard has several.
    pub fn gives_one_copy(&self) -> bool {
        Quorum::of(&self.view(), &self.lapses.lock()).is_single
    }

    pub fn has_given_one_copy(&self, since: Instant) -> bool {
        self.lapses.lock().single_insert.is_some_and(|at| at >= since)
    }

    pub(in crate::store) fn note_absences(&self, sentences: Vec<String>) {
        if !sentences.is_empty() {
            self.lapses.lock().absence = Some(Absence { seen: Instant::now(), sentences });
        }
    }

    /// Like `absences`, but also if they have ended since then.
    pub fn absences_since(&self, since: Instant) -> Vec<String> {
        self.note_absences(self.absences());
        let lapses = self.lapses.lock();
        let absence = lapses.absence.as_ref().filter(|absence| absence.seen >= since);
        absence.map(|absence| absence.sentences.clone()).unwrap_or_default()
    }

    pub fn has_replicas(&self) -> bool {
        self.view().replicas.exist()
    }
}

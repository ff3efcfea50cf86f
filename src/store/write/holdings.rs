//! What is a user's, for erasing it. Users, runs and spans are named by their hashes.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::erase::{is_in_runs_or_of_users, received_by};
use crate::model::{Timestamp, id_hash};
use crate::store::query::spans::SPAN_KEY;
use crate::store::{Result, SiteStore, StoreError, Target};

/// Of runs that name their parent run.
const MAX_GENERATIONS: usize = 16;
const PARENT_KEY: &str = "xxh3(concat(run_id, '/', parent_span_id))";
const IS_SIGNED_INTO: &str = r#"startsWith(operation, '{"op":"identified_from"')"#;

/// The runs with a record that names a user.
pub struct Runs {
    /// With their child runs that name nobody.
    pub theirs: Vec<u64>,
    pub of_others: Vec<u64>,
}

/// How much is stored of a user.
#[derive(Debug, Deserialize, Serialize)]
pub struct Holdings {
    pub runs: u64,
    pub spans: u64,
    pub feedback: u64,
    pub events: u64,
    pub profile_changes: u64,
}

impl SiteStore {
    pub async fn runs_naming(&self, users: &[u64], until: Timestamp) -> Result<Runs> {
        let mut query = self.query();
        let is_theirs = format!("xxh3(distinct_id) IN {}", query.hashes(users.iter().copied()));
        let records = format!("{} AND run_id != ''", query.raw_rows_of("spans"));
        let naming = format!("SELECT run_hash FROM {records} AND {is_theirs} AND {}", received_by(until));
        let names_other = format!("distinct_id != '' AND NOT {is_theirs}");
        let assembled = format!("SELECT run_hash FROM {} AND run_hash IN ({naming})", query.rows_of("runs"));
        // A job that works for several users, and names none at its top, is none of theirs. Nor is a run that waits to
        // be assembled and may turn out to be another's.
        let sql = format!(
            "SELECT
                 run_hash,
                 toBool(
                     owns AND (tops OR NOT shares) AND run_hash NOT IN ({assembled} AND {names_other})
                     AND (NOT (other_tops OR other_outranks) OR run_hash IN ({assembled}))
                 )
             FROM (
                 WITH
                     part != 'feedback' AND {is_theirs} AS is_their_claim,
                     part != 'feedback' AND {names_other} AS is_other_claim
                 SELECT
                     run_hash,
                     max(is_their_claim) AS owns,
                     max(is_their_claim AND parent_span_id = '') AS tops,
                     max(is_other_claim) AS shares,
                     max(is_other_claim AND parent_span_id = '') AS other_tops,
                     maxIf(user_source, is_other_claim) > maxIf(user_source, is_their_claim) AS other_outranks
                 FROM {records} AND run_hash IN ({naming})
                 GROUP BY run_hash
             )"
        );
        let runs: Vec<(u64, bool)> = query.decode(&sql).await?;
        let with = |wanted: bool| runs.iter().filter(|(_, theirs)| *theirs == wanted).map(|(run, _)| *run).collect();
        Ok(Runs { theirs: self.with_userless_children(with(true), until).await?, of_others: with(false) })
    }

    /// A child that began after `until` is a new run, whose user may yet be named.
    pub async fn with_userless_children(&self, mut parents: Vec<u64>, until: Timestamp) -> Result<Vec<u64>> {
        let mut runs: HashSet<u64> = parents.iter().copied().collect();
        for _ in 0..MAX_GENERATIONS {
            if parents.is_empty() {
                break;
            }
            let mut query = self.query();
            let is_child = format!("distinct_id = '' AND xxh3(parent_run_id) IN {}", query.hashes(parents));
            // A run's row can lag behind its records.
            let sql = format!(
                "SELECT run_hash
                 FROM {} AND run_hash IN (SELECT run_hash FROM {} AND {is_child})
                 GROUP BY run_hash
                 HAVING max({}) AND NOT max(part != 'feedback' AND distinct_id != '')",
                query.raw_rows_of("spans"),
                query.rows_of("runs"),
                received_by(until),
            );
            parents = query.decode(&sql).await?;
            parents.retain(|child| runs.insert(*child));
        }
        Ok(runs.into_iter().collect())
    }

    /// The keys of the spans in these runs that name one of the users or are `known` to be theirs, and of those below
    /// them that name nobody.
    pub async fn spans_of_users(
        &self,
        users: &[u64],
        runs: &[u64],
        until: Timestamp,
        known: Vec<u64>,
    ) -> Result<Vec<u64>> {
        let mut query = self.query();
        let is_theirs =
            format!("xxh3(distinct_id) IN {} AND {}", query.hashes(users.iter().copied()), received_by(until));
        let sql = format!(
            "SELECT {SPAN_KEY}, {PARENT_KEY}, toBool(distinct_id != '')
             FROM {} AND run_hash IN {} AND part = 'span' AND (distinct_id = '' OR {is_theirs})",
            query.raw_rows_of("spans"),
            query.hashes(runs.iter().copied()),
        );
        let (mut unvisited, mut children) = (known, HashMap::<u64, Vec<u64>>::new());
        for (span, parent, is_named) in query.decode(&sql).await? {
            if is_named { &mut unvisited } else { children.entry(parent).or_default() }.push(span);
        }
        let mut spans = HashSet::new();
        while let Some(span) = unvisited.pop() {
            spans.insert(span);
            unvisited.extend(children.remove(&span).unwrap_or_default());
        }
        Ok(spans.into_iter().collect())
    }

    /// The runs in which a span that names nobody has one of these keys as its parent.
    pub async fn runs_with_userless_spans_below(&self, spans: &[u64]) -> Result<Vec<u64>> {
        let mut query = self.query();
        let sql = format!(
            "SELECT DISTINCT run_hash FROM {} AND part = 'span' AND distinct_id = '' AND {PARENT_KEY} IN {}",
            query.raw_rows_of("spans"),
            query.hashes(spans.iter().copied()),
        );
        query.decode(&sql).await
    }

    /// For a user with more sign-ins than can be followed in memory: their ids as last folded, and the ids whose very
    /// first sign-in was as one of those.
    pub async fn evident_ids(&self, user: u64) -> Result<Vec<u64>> {
        let query = self.query();
        let (profiles, changes) = (query.rows_of("profiles"), query.raw_rows_of("changes"));
        let person = format!("SELECT person FROM {profiles} AND group_key = '' AND xxh3(id) = {user}");
        let folded = format!(
            "SELECT xxh3(id) FROM {profiles} AND group_key = '' AND person IN ({person})
             UNION ALL SELECT toUInt64({user})"
        );
        let sql = format!(
            "{folded}
             UNION ALL
             SELECT id_hash
             FROM {changes} AND linked_hash != 0
             AND id_hash IN (SELECT linked_hash FROM {changes} AND id_hash IN ({folded}))
             GROUP BY id_hash
             HAVING argMin(if({IS_SIGNED_INTO}, 0, linked_hash), received_at) IN ({folded})"
        );
        let ids: HashSet<u64> = query.decode(&sql).await?.into_iter().collect();
        Ok(ids.into_iter().collect())
    }

    /// The other users who have signed in from one of these ids, and when they first did.
    pub async fn users_of_devices(&self, ids: &[u64]) -> Result<Vec<(String, Timestamp)>> {
        let mut query = self.query();
        let ids = query.hashes(ids.iter().copied());
        let sql = format!(
            "SELECT id, min(received_at)
             FROM {} AND linked_hash IN {ids} AND id_hash NOT IN {ids} AND {IS_SIGNED_INTO}
             GROUP BY id",
            query.raw_rows_of("changes")
        );
        query.decode(&sql).await
    }

    /// The keys that these spans, and those of the users and runs, would have in their traces, where they named another
    /// run. Their logs are there.
    pub async fn spans_in_other_traces(
        &self,
        users: &[u64],
        runs: &[u64],
        spans: &[u64],
        until: Timestamp,
    ) -> Result<Vec<u64>> {
        let mut query = self.query();
        let is_erased = is_in_runs_or_of_users(users, runs, until, &mut query);
        let spans = query.hashes(spans.iter().copied());
        let sql = format!(
            "SELECT DISTINCT xxh3(concat(toString(toUUIDOrZero(trace_id)), '/', span_id))
             FROM {} AND part = 'span' AND trace_id != '' AND ({is_erased} OR {SPAN_KEY} IN {spans})",
            query.raw_rows_of("spans")
        );
        query.decode(&sql).await
    }

    /// What erasing the users would take.
    pub async fn holdings(&self, users: &[u64], until: Timestamp) -> Result<Holdings> {
        let Runs { theirs, of_others } = self.runs_naming(users, until).await?;
        let single = self.spans_of_users(users, &of_others, until, Vec::new()).await?;
        let mut query = self.query();
        let [users, runs, single] = [users, &theirs, &single].map(|hashes| query.hashes(hashes.iter().copied()));
        let [spans, events, changes] = ["spans", "events", "changes"].map(|table| query.rows_of(table));
        let records =
            format!("{spans} AND (run_hash IN {runs} OR {SPAN_KEY} IN {single} OR xxh3(distinct_id) IN {users})");
        let sql = format!(
            "SELECT
                 length({runs}) AS runs,
                 (SELECT count() FROM {records} AND part = 'span') AS spans,
                 (SELECT count() FROM {records} AND part = 'feedback') AS feedback,
                 (SELECT count() FROM {events} AND xxh3(distinct_id) IN {users}) AS events,
                 (SELECT count() FROM {changes} AND group_key = '' AND id_hash IN {users}) AS profile_changes"
        );
        query.fetch(&sql).await?.pop().ok_or_else(StoreError::misfit)
    }

    /// Whose these runs or ids are known to be: each one's hash, and its user's.
    pub async fn owners(&self, target: Target, hashes: &[u64]) -> Result<Vec<(u64, u64)>> {
        let mut query = self.query();
        let hashes = query.hashes(hashes.iter().copied());
        let sql = if target == Target::Run {
            format!(
                "SELECT run_hash, xxh3(distinct_id) FROM {} AND distinct_id != '' AND run_hash IN {hashes}",
                query.rows_of("runs")
            )
        } else {
            format!(
                "SELECT xxh3(id) AS hash, xxh3(person)
                   FROM {} AND group_key = '' AND id != person AND hash IN {hashes}
                   UNION ALL
                   SELECT id_hash, id_hash
                   FROM {} AND id_hash IN {hashes}
                   AND (linked_hash = id_hash OR {IS_SIGNED_INTO})",
                query.rows_of("profiles"),
                query.raw_rows_of("changes")
            )
        };
        query.decode(&sql).await
    }

    /// The hashes of the conversations that these users had, and that have scores of their own.
    pub async fn scored_conversations(&self, users: &[u64], runs: &[u64], until: Timestamp) -> Result<Vec<u64>> {
        let mut query = self.query();
        let is_erased = is_in_runs_or_of_users(users, runs, until, &mut query);
        let (spans, is_score) = (query.raw_rows_of("spans"), is_on_conversation());
        let sql = format!(
            "SELECT DISTINCT xxh3(conversation_id)
             FROM {spans} AND part != 'feedback' AND {is_erased}
               AND conversation_id IN (SELECT conversation_id FROM {spans} AND {is_score})"
        );
        query.decode(&sql).await
    }

    pub async fn delete_conversation_scores(&self, conversations: &[u64], until: Timestamp) -> Result<()> {
        let key = format!("{} AND {} AND xxh3(conversation_id)", is_on_conversation(), received_by(until));
        self.delete_by("spans", &key, conversations).await
    }
}

fn is_on_conversation() -> String {
    format!("run_hash = {} AND part = 'feedback'", id_hash(""))
}

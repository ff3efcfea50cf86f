//! Which runs and spans an erasure takes. Each query returns tombstones, some of which may be known already.

use std::collections::HashMap;

use super::extent::{Erasure, PEOPLE};
use super::tombstones::Target;
use crate::model::Source;
use crate::model::id_hash;
use crate::store::client::codec::{Column, tuple};
use crate::store::query::columns::SPAN_KEY;
use crate::store::write::delete::among;
use crate::store::{Result, Table};

/// More than so many are taken in several steps.
pub(super) const ROWS_AT_ONCE: usize = 1_000_000;
const PARENT_KEY: &str = "xxh3(concat(run_id, '/', parent_span_id))";
/// For a span that names another run than its trace, the key of its logs, which lie in the trace.
const LOGS_KEY: &str = "if(
    part = 'span' AND trace_id != '' AND toString(toUUIDOrZero(trace_id)) != run_id,
    xxh3(concat(toString(toUUIDOrZero(trace_id)), '/', span_id)),
    0
)";

/// For a row of `spans`.
pub(super) const IS_SCORE: &str = "part = 'feedback'";

/// Tells apart the records of a run that lead to different things.
pub(super) fn links_signature() -> String {
    format!("cityHash64(run_hash, conversation_id, {LOGS_KEY})")
}

pub(super) const RECORD_SIGNATURE: &str =
    "cityHash64(run_hash, span_id, toUInt8(part), part_id, distinct_id, conversation_id, trace_id, received_at)";

/// Stored records that must go, and what they lead to. A hash of zero is none.
pub struct DoomedRecords {
    pub(super) run: u64,
    /// Whether their whole run goes. Then `signature` is their `links_signature`, and else their `RECORD_SIGNATURE`.
    pub(super) is_whole_run: bool,
    pub(super) signature: u64,
    span: u64,
    logs: u64,
    conversation: u64,
}
tuple!(DoomedRecords { run, is_whole_run, signature, span, logs, conversation });

impl DoomedRecords {
    pub(super) fn links(&self) -> impl Iterator<Item = (Target, u64)> + use<> {
        let shared_run = if self.is_whole_run || self.run == id_hash("") { 0 } else { self.run };
        let links = [
            (Target::SharedRun, shared_run),
            (Target::Span, self.span),
            (Target::Span, self.logs),
            (Target::ConversationScores, self.conversation),
        ];
        links.into_iter().filter(|(_, hash)| *hash != 0)
    }
}

/// How a record says whose it is, or which conversation's.
struct Naming {
    id: &'static str,
    /// Of two records that differ, the one with more is believed.
    rank: &'static str,
    targets: &'static [Target],
}

impl Erasure {
    fn naming(&self) -> Naming {
        if self.has(Target::Conversation) {
            Naming { id: "conversation_id", rank: "conversation_source", targets: &[Target::Conversation] }
        } else {
            Naming { id: "distinct_id", rank: "user_source", targets: PEOPLE }
        }
    }

    /// Whether a record names the erasure's subject.
    fn is_named(&self) -> String {
        let Naming { id, targets, .. } = self.naming();
        self.takes(&format!("xxh3({id})"), targets)
    }

    /// The runs that name the subject. One that also names others is the subject's only if it says so at its top, and
    /// more firmly than it names any other, or if the others are mere guesses. Feedback on a run makes it nobody's.
    pub async fn named_runs(&self) -> Result<Vec<(Target, u64)>> {
        /// The greatest `claim` of a guessed id.
        const GUESS: u16 = 2 + 2 * Source::HINT.0;
        let (Naming { id, rank, .. }, records) = (self.naming(), self.rows(Table::Spans));
        let (is_named, is_older) = (self.is_named(), self.is_older());
        let naming = records.clone().and(format!("run_hash != {} AND {is_named} AND {is_older}", id_hash("")));
        let records = records.and(format!("run_hash GLOBAL IN {}", naming.subquery("run_hash")));
        self.ask(format!(
            "WITH others = 0 OR (tops AND theirs > others) OR (theirs > {GUESS} AND others <= {GUESS}) AS prevails
             SELECT if(theirs > 0 AND prevails, 'run', 'shared_run'), run_hash
             FROM (
                 SELECT
                     run_hash,
                     maxIf(claim, is_theirs) AS theirs,
                     maxIf(claim, NOT is_theirs) AS others,
                     max(claim > 0 AND is_theirs AND is_top) AS tops
                 FROM (
                     SELECT
                         run_hash,
                         {is_named} AS is_theirs,
                         parent_span_id = '' AS is_top,
                         if(part = 'feedback' OR {id} = '', 0, 1 + 2 * toUInt32({rank}) + is_top) AS claim
                     FROM {records}
                 )
                 GROUP BY run_hash
             )"
        ))
        .await
    }

    /// The runs that name nobody and hang on an erased run. One that began after the erasure may yet name its user.
    /// `at_any_depth` reads all such runs of the site, and so is for chains that a few generations did not end.
    pub async fn nameless_children(&self, at_any_depth: bool) -> Result<Vec<(Target, u64)>> {
        let (id, records) = (self.naming().id, self.rows(Table::Spans));
        let children = records.clone().and(format!("run_hash != {} AND parent_run_id != ''", id_hash("")));
        let children = children.and_all((!at_any_depth).then(|| self.takes("xxh3(parent_run_id)", &[Target::Run])));
        let sql = format!(
            "SELECT arrayJoin(parents), run_hash
             FROM (
                 SELECT run_hash, groupUniqArrayIf(xxh3(parent_run_id), parent_run_id != '') AS parents
                 FROM {}
                 GROUP BY run_hash
                 HAVING max({}) AND NOT max(part != 'feedback' AND {id} != '')
             )",
            records.and(format!("run_hash GLOBAL IN {}", children.subquery("run_hash"))),
            self.is_older()
        );
        Ok(self.below(Target::Run, self.ask(sql).await?))
    }

    /// The spans that name nobody and lie below an erased span, in runs that stay.
    pub async fn nameless_descendants(&self) -> Result<Vec<(Target, u64)>> {
        let is_nameless = format!("part = 'span' AND {} = '' AND run_hash != {}", self.naming().id, id_hash(""));
        let nameless = self.rows(Table::Spans).and(is_nameless);
        let below = nameless.clone().and(self.takes(PARENT_KEY, &[Target::Span]));
        let below = below.and(format!("NOT {}", self.takes("run_hash", &[Target::Run])));
        let around = nameless.and(format!("run_hash GLOBAL IN {}", below.subquery("run_hash")));
        let pairs = self.ask(format!("SELECT DISTINCT {PARENT_KEY}, {SPAN_KEY} FROM {around}")).await?;
        Ok(self.below(Target::Span, pairs))
    }

    /// What pairs of a parent and a child lead to from the erased runs or spans. A query for each level would let a
    /// deep chain hold up the erasure.
    fn below(&self, target: Target, pairs: Vec<(u64, u64)>) -> Vec<(Target, u64)> {
        let mut children = HashMap::<u64, Vec<u64>>::new();
        pairs.into_iter().for_each(|(parent, child)| children.entry(parent).or_default().push(child));
        let (mut unvisited, mut found) = (self.hashes(&[target]), Vec::new());
        while let Some(parent) = unvisited.pop() {
            let below = children.remove(&parent).unwrap_or_default();
            found.extend(below.iter().map(|&child| (target, child)));
            unvisited.extend(below);
        }
        found
    }

    /// For a row of `spans`, `scores` or `texts`. One that names the subject goes only once its run is known to go or
    /// to stay.
    pub(super) fn takes_record(&self, span_key: &str, is_score: &str) -> String {
        let is_runless = format!("run_hash = {}", id_hash(""));
        format!(
            "{} OR {} OR ({} AND (({} AND ({is_runless} OR {})) OR ({is_runless} AND {is_score} AND {})))",
            self.takes("run_hash", &[Target::Run]),
            self.takes(span_key, &[Target::Span]),
            self.is_older(),
            self.is_named(),
            self.takes("run_hash", &[Target::SharedRun]),
            self.takes("xxh3(conversation_id)", &[Target::ConversationScores]),
        )
    }

    /// Conditions for deleting them. They lead to nothing that their records in `spans` do not.
    pub(super) async fn doomed_scores(&self) -> Result<Vec<String>> {
        const SIGNATURE: &str = "cityHash64(target, part_id, received_at)";
        let scores = self.rows(Table::Scores).and(self.takes_record(SPAN_KEY, "true"));
        let signatures = self.ask(format!("SELECT DISTINCT {SIGNATURE} FROM {scores} LIMIT {ROWS_AT_ONCE}")).await?;
        Ok(among(SIGNATURE, &signatures))
    }

    /// Likewise. Text that an erased span shares with others is gone from the search of those too.
    pub(super) async fn doomed_texts(&self) -> Result<Vec<String>> {
        const SIGNATURE: &str = "cityHash64(run_hash, digest, received_at)";
        let is_doomed = self.takes_record("xxh3(concat(run_id, '/', arrayJoin(span_ids)))", "false");
        let texts = self.rows(Table::Texts).and(format!("NOT {}", self.takes("run_hash", &[Target::Run])));
        let sql = format!(
            "SELECT DISTINCT signature
             FROM (SELECT {SIGNATURE} AS signature, {is_doomed} AS is_doomed FROM {texts})
             WHERE is_doomed
             LIMIT {ROWS_AT_ONCE}"
        );
        Ok([among("run_hash", &self.hashes(&[Target::Run])), among(SIGNATURE, &self.ask(sql).await?)].concat())
    }

    pub async fn doomed_records(&self) -> Result<Vec<DoomedRecords>> {
        // A user's part in a conversation takes the scores on all of it.
        let takes_scores = !self.has(Target::Conversation);
        self.ask(format!(
            "SELECT DISTINCT
                 run_hash,
                 toBool({}) AS is_whole_run,
                 if(is_whole_run, {}, {RECORD_SIGNATURE}),
                 if(part = 'span' AND run_id != '' AND NOT is_whole_run, {SPAN_KEY}, 0),
                 {LOGS_KEY},
                 if(
                     {takes_scores} AND part != 'feedback' AND conversation_id != '' AND {} AND (is_whole_run OR {}),
                     xxh3(conversation_id),
                     0
                 )
             FROM {}
             LIMIT {ROWS_AT_ONCE}",
            self.takes("run_hash", &[Target::Run]),
            links_signature(),
            self.is_older(),
            self.is_named(),
            self.rows(Table::Spans).and(self.takes_record(SPAN_KEY, IS_SCORE)),
        ))
        .await
    }
}

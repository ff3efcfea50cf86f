//! Reads runs' records back, assembles them, and writes the result. Likewise for profiles.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashMapExt, HashSet};

use crate::assemble::{self, ContentSource, Records, join_content};
use crate::dialect::chat;
use crate::ingest::Ingest;
use crate::model::{Facts, Part, Profile, Subject, Timestamp, id_hash};
use crate::people;
use crate::store::{Content, Result, RunRow, SiteStore, StoreError, StoredFacts, Work};

/// One read of several runs holds no more; a single larger run is read alone.
const FACTS_BYTES: u64 = 16 << 20;
const CONTENT_BYTES: u64 = 16 << 20;
/// For pacing, so much content costs like one record.
const BYTES_PER_RECORD: u64 = 16 << 10;

/// By run and span, repeats included.
type Contents<'c> = HashMap<(&'c str, &'c str), Vec<&'c Content<'c>>>;

/// A run that still lacks its input and output.
struct Draft {
    row: RunRow,
    sources: [Option<ContentSource>; 2],
    first_received: Timestamp,
}

#[derive(Default)]
struct Assembled {
    drafts: Vec<Draft>,
    superseded: Vec<Facts<'static>>,
    sizes: HashMap<u64, u64>,
    records: u64,
}

/// `chunk` is of one site and one kind. Returns what each item cost, by its hash.
pub(super) async fn run(ingest: &Ingest, chunk: &[Work]) -> Result<HashMap<u64, u64>> {
    let Some(first) = chunk.first() else { return Ok(HashMap::new()) };
    let _deriving = ingest.deriving.read().await;
    let store = ingest.store.site_for_assembly(first.site.clone());
    let hashes: Vec<u64> = chunk.iter().map(|work| work.hash).collect();
    if first.is_profile {
        return profiles(&store, hashes).await;
    }
    let stored = store.facts_of(&hashes, if hashes.len() > 1 { FACTS_BYTES } else { 0 }).await?;
    let Assembled { mut drafts, superseded, sizes, records } = blocking(move || assemble_all(&stored)).await??;
    ingest.monitor.assembly_records_read.inc_by(records);
    if !superseded.is_empty() {
        store.supersede(&superseded).await?;
    }
    while !drafts.is_empty() {
        let totals = drafts.iter().rev().scan(0, |total, draft| {
            *total += draft.content_bytes();
            Some(*total)
        });
        let fitting = totals.take_while(|total| *total <= CONTENT_BYTES).count().max(1);
        let rows = add_content(&store, drafts.split_off(drafts.len() - fitting)).await?;
        store.write_runs(&rows).await?;
    }
    Ok(sizes)
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|failure| StoreError::Failed(failure.to_string()))
}

fn assemble_all(stored: &StoredFacts) -> Result<Assembled> {
    let facts = stored.decode()?;
    let mut assembled = Assembled { records: facts.len() as u64, ..Assembled::default() };
    let mut by_run: HashMap<&str, Vec<&Facts<'_>>> = HashMap::new();
    // A run's records mostly come together.
    for together in facts.chunk_by(|one, other| one.run_id == other.run_id) {
        by_run.entry(&together[0].run_id).or_default().extend(together);
    }
    for (run_id, of_run) in by_run {
        let received = || of_run.iter().map(|record| record.received_at);
        let records = Records::new(of_run.iter().copied());
        assembled.superseded.extend(records.superseded.iter().map(|&record| record.clone().into_owned()));
        let draft = assemble::assemble(&records).map(|assembly| Draft {
            sources: [assembly.input, assembly.output],
            first_received: received().min().unwrap_or_default(),
            row: RunRow {
                run: assembly.run,
                counted_span_ids: assembly.counted_span_ids,
                input: String::new(),
                output: String::new(),
                version: records.version,
                received_at: received().max().unwrap_or_default(),
                minutes: records.minutes.clone(),
            },
        });
        assembled.sizes.insert(
            id_hash(run_id),
            of_run.len() as u64 + draft.as_ref().map_or(0, Draft::content_bytes) / BYTES_PER_RECORD,
        );
        assembled.drafts.extend(draft);
    }
    Ok(assembled)
}

impl Draft {
    fn content_bytes(&self) -> u64 {
        self.sources.iter().flatten().map(|source| source.bytes).sum()
    }
}

async fn add_content(store: &SiteStore, drafts: Vec<Draft>) -> Result<Vec<RunRow>> {
    let with_content = || drafts.iter().filter(|draft| draft.content_bytes() > 0);
    let Some(since) = with_content().map(|draft| draft.first_received).min() else {
        return Ok(drafts.into_iter().map(|draft| draft.row).collect());
    };
    let mut spans = Vec::new();
    for draft in with_content() {
        spans.extend(
            draft.sources.iter().flatten().map(|source| (draft.row.run.run_id.as_str(), source.span_id.as_str())),
        );
    }
    spans.dedup();
    let stored = store.content_of(&spans, since).await?;
    blocking(move || {
        let decoded = stored.decode()?;
        let mut contents = Contents::default();
        for content in &decoded {
            contents.entry((&*content.run_id, &*content.span_id)).or_default().push(content);
        }
        let fill = |Draft { mut row, sources: [input, output], .. }: Draft| {
            row.input = input
                .map(|source| text_of(&contents, &row.run.run_id, &source, |content| &content.input))
                .unwrap_or_default();
            row.output = output
                .map(|source| text_of(&contents, &row.run.run_id, &source, |content| &content.output))
                .unwrap_or_default();
            row.run.input_preview = chat::preview(&row.input, chat::Side::Question);
            row.run.output_preview = chat::preview(&row.output, chat::Side::Answer);
            row
        };
        Ok(drafts.into_iter().map(fill).collect())
    })
    .await?
}

fn text_of<'c>(
    contents: &Contents<'c>,
    run_id: &str,
    source: &ContentSource,
    side: fn(&'c Content<'c>) -> &'c str,
) -> String {
    let of_span = contents.get(&(run_id, source.span_id.as_str())).into_iter().flatten().copied();
    let records = of_span.filter(|content| content.part == source.part);
    if source.part != Part::Content {
        let copies = records.filter(|content| content.part_id == source.part_id);
        return copies.max_by_key(|content| content.version).map(side).unwrap_or_default().to_owned();
    }
    join_content(records.map(|content| (content.ended_at, &*content.part_id, side(content))))
}

async fn profiles(store: &SiteStore, hashes: Vec<u64>) -> Result<HashMap<u64, u64>> {
    let version = store.clock().await?;
    let changes = store.linked_changes(&hashes).await?;
    let (profiles, sizes) = blocking(move || {
        let hashes: HashSet<_> = hashes.into_iter().collect();
        let mut sizes = HashMap::new();
        let mut touched: BTreeSet<&Subject> = BTreeSet::new();
        for change in changes.iter().filter(|change| hashes.contains(&id_hash(&change.subject.id))) {
            *sizes.entry(id_hash(&change.subject.id)).or_insert(0) += 1;
            touched.insert(&change.subject);
        }
        let profiles: Vec<Profile> = people::fold::profiles(touched, &changes);
        (profiles, sizes)
    })
    .await?;
    store.write_profiles(&profiles, version).await?;
    Ok(sizes)
}

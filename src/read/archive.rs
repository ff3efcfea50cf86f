//! A site, or what a filter matches of it, as the lines that `spanloom import` rebuilds it from.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::stream::{self, BoxStream, Stream};
use futures_util::{StreamExt, TryStreamExt};
use tokio::task::block_in_place;

use super::Reader;
use super::export::Download;
use super::filters::{Filters, Selection};
use super::params::{Parameters, Params};
use crate::error::{Error, Result};
use crate::model::{Record, Timestamp};
use crate::store::{
    self, ExportScope, ExportedChange, ExportedEvent, RecordKey, SiteStore, StoreError, Table, in_reads,
};
use crate::wire::archive::{FORMAT, Header, Line};

#[derive(Default)]
struct Lines {
    rows: u64,
    text: Vec<u8>,
}

impl<'a> FromIterator<Line<'a>> for Lines {
    fn from_iter<I: IntoIterator<Item = Line<'a>>>(all: I) -> Self {
        let mut lines = Self::default();
        for line in all {
            line.write(&mut lines.text);
            lines.rows += 1;
        }
        lines
    }
}

struct Export {
    store: SiteStore,
    scope: ExportScope,
}

/// It is no snapshot: what arrives meanwhile may or may not be in it.
pub async fn download(reader: &Reader, params: &Params) -> Result<Download> {
    let (store, filter) = (reader.store.clone(), Selection::from_params(params)?.into_filter(reader).await?);
    let is_narrowed = !params.among(Filters::OWN).0.is_empty();
    let scope = if is_narrowed { ExportScope::matching(filter, &store).await? } else { ExportScope::range(filter) };
    let about_rows = match store.count_to_export(&scope).await {
        // A site too large to count in one read can still be paged through.
        Err(StoreError::OverCap) => 0,
        counted => counted?,
    };
    let header = Line::SpanloomExport(Header { format: FORMAT, exported_at: Timestamp::now(), about_rows });
    let (export, rows) = (Arc::new(Export { store, scope }), Arc::new(AtomicU64::new(0)));
    let counted = rows.clone();
    let body =
        stream::iter(Table::ALL.to_vec()).flat_map(move |table| rows_of(table, export.clone())).map_ok(move |lines| {
            counted.fetch_add(lines.rows, Ordering::Relaxed);
            lines.text
        });
    let alone = |line| Ok(Lines::from_iter([line]).text);
    let end = stream::once(async move { alone(Line::End { rows: rows.load(Ordering::Relaxed) }) });
    let chunks = stream::iter([alone(header)]).chain(body).chain(end).boxed();
    Ok(Download { file_name: "spanloom.jsonl".into(), media_type: "application/x-ndjson", chunks })
}

fn rows_of(table: Table, export: Arc<Export>) -> BoxStream<'static, Result<Lines>> {
    match table {
        Table::Spans => records(export).boxed(),
        Table::Events => events(export).boxed(),
        Table::Changes => changes(export).boxed(),
        // An import derives them from the above.
        Table::Runs
        | Table::RunTotals
        | Table::Scores
        | Table::Texts
        | Table::Words
        | Table::Ledger
        | Table::Responses
        | Table::Profiles
        | Table::EventCopies => stream::empty().boxed(),
        // An export holds what was sent, and nothing that would make the importing site send messages.
        Table::Catalog | Table::AlertEvents => stream::empty().boxed(),
        // They are about this installation's work and team.
        Table::Jobs | Table::Tombstones | Table::ErasureLog => stream::empty().boxed(),
        Table::Access | Table::KeyUses | Table::AuditLog | Table::Attempts | Table::Leases | Table::Collectors => {
            stream::empty().boxed()
        }
    }
}

/// `read` gets the last item of the page before.
fn pages<T: Clone, F: Future<Output = store::Result<Vec<T>>>>(
    export: Arc<Export>,
    read: impl Fn(Arc<Export>, Option<T>) -> F,
) -> impl Stream<Item = Result<Vec<T>>> {
    stream::try_unfold(None, move |after| {
        let reading = read(export.clone(), after);
        async move {
            let page = reading.await?;
            Ok(page.last().cloned().map(|last| (page, Some(last))))
        }
    })
}

fn records(export: Arc<Export>) -> impl Stream<Item = Result<Lines>> {
    let keys = pages(export.clone(), |export, after: Option<RecordKey>| async move {
        export.store.keys_to_export(&export.scope, after.as_ref()).await
    });
    let reads = keys.map_ok(|keys| stream::iter(in_reads(keys).into_iter().map(Ok::<_, Error>))).try_flatten();
    reads.and_then(move |keys| {
        let export = export.clone();
        async move {
            let stored = export.store.records_with(&keys).await?;
            let line = |Record { facts, payload }| Line::Record { facts: Box::new(facts), payload: Box::new(payload) };
            block_in_place(|| Ok(stored.decode()?.into_iter().map(line).collect()))
        }
    })
}

fn events(export: Arc<Export>) -> impl Stream<Item = Result<Lines>> {
    let events = pages(export, |export, after: Option<ExportedEvent>| async move {
        export.store.events_to_export(&export.scope, after.as_ref().map(|(.., key)| key)).await
    });
    let line = |(event, received_at, _)| Line::Event { received_at, fields: Box::new(event) };
    events.map_ok(move |page| block_in_place(|| page.into_iter().map(line).collect()))
}

fn changes(export: Arc<Export>) -> impl Stream<Item = Result<Lines>> {
    let changes = pages(export, |export, after: Option<ExportedChange>| async move {
        export.store.changes_to_export(&export.scope, after.as_ref()).await
    });
    let line = |ExportedChange { group_key, id, change_id, received_at, operation, .. }| {
        let unknown = |_| Error::invalid("a later version of Spanloom has written to this site; export it with that");
        let operation = serde_json::from_str(&operation).map_err(unknown)?;
        Ok(Line::Change { group_key, id, change_id, at: received_at, operation })
    };
    changes.map(move |page| block_in_place(|| page?.into_iter().map(line).collect()))
}

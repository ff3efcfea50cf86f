//! Everything that matches, streamed as JSON Lines or CSV.

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use serde::Serialize;
use serde_json::Value as Json;

use super::Reader;
use super::params::{Parameters, Params, count, one_of, parameters};
use super::runs::{ListRuns, ListSpans};
use super::scores::{Comments, with_scores};
use super::views::{RunView, SpanView};
use crate::error::{Error, Result};
use crate::format::table::{Table, csv_line};
use crate::model::{Facts, Payload, Run};
use crate::store::{Position, SpanQuery, StoredSpan};

const RUNS_PER_READ: usize = 200;
const SPANS_PER_READ: usize = 2000;
const FORMATS: [(&str, Option<Format>); 3] =
    [("json", None), ("jsonl", Some(Format::JsonLines)), ("csv", Some(Format::Csv))];

parameters! {
    pub struct ListFormat {
        /// A page of JSON, or else all that match, whole, up to `limit` if it is given
        #[option = "export"]
        format: Option<Format> = one_of!(FORMATS).or("json"),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    JsonLines,
    Csv,
}

pub struct Download {
    pub file_name: String,
    pub media_type: &'static str,
    pub chunks: BoxStream<'static, Result<Vec<u8>>>,
}

impl Download {
    pub fn csv(file_name: &str, table: &Table) -> Self {
        let chunks = futures_util::stream::iter([Ok(table.to_csv())]).boxed();
        Self { file_name: file_name.to_owned(), media_type: "text/csv; charset=utf-8", chunks }
    }
}

/// A download has no pages, so its `limit` is not its question's.
fn with_own_limit<Q: Parameters>(params: &Params) -> Result<(Q, usize)> {
    let limit = params.get("limit", &count::<1_000_000_000>())?.unwrap_or(usize::MAX);
    Ok((Q::from_params(&params.without(&["limit"]))?, limit))
}

pub async fn runs(reader: &Reader, params: &Params, format: Format) -> Result<Download> {
    let (question, limit) = with_own_limit::<ListRuns>(params)?;
    let ((sort, start), store) = (question.start(reader).await?, reader.store.clone());
    let filter = question.selection.into_filter(reader).await?;
    let read = move |after: Option<Position>| {
        let (store, filter) = (store.clone(), filter.clone());
        async move {
            let page = store.runs(&filter, sort, after.as_ref(), RUNS_PER_READ).await?;
            let ids: Vec<_> = page.items.iter().map(|run| run.run_id.as_str()).collect();
            let details = store.run_details(&ids, usize::MAX).await?;
            Ok((with_scores(&store, &details, Comments::Whole).await?, page.next))
        }
    };
    download("runs", format, start, limit, RunView::from(&Run::default()), read).await
}

pub async fn spans(reader: &Reader, params: &Params, format: Format) -> Result<Download> {
    let (question, limit) = with_own_limit::<ListSpans>(params)?;
    let (mut query, store) = (question.into_query(reader).await?, reader.store.clone());
    let start = query.after.take();
    let payload = query.payloads.then(Payload::default);
    let blank = SpanView::from(&StoredSpan {
        facts: Facts::default(),
        payload,
        error_message: String::new(),
        counted: false,
        counted_in: None,
        caveat: None,
    });
    let read = move |after: Option<Position>| {
        let (store, query) = (store.clone(), SpanQuery { after, limit: SPANS_PER_READ, ..query.clone() });
        async move {
            Ok(store.spans(&query).await.map(|page| (page.items.iter().map(SpanView::from).collect(), page.next))?)
        }
    };
    download("spans", format, start, limit, blank, read).await
}

/// `blank` gives the columns. A failure after the first page breaks the connection, so no cut file looks whole.
async fn download<T, F>(
    name: &str,
    format: Format,
    start: Option<Position>,
    limit: usize,
    blank: T,
    read: impl Fn(Option<Position>) -> F + Send + 'static,
) -> Result<Download>
where
    T: Serialize + Send + 'static,
    F: Future<Output = Result<(Vec<T>, Option<Position>)>> + Send,
{
    let cells = |item: &T| {
        if let Ok(Json::Object(cells)) = serde_json::to_value(item) { cells } else { serde_json::Map::new() }
    };
    let line = move |item: &T| match format {
        Format::Csv => csv_line(cells(item).values()),
        Format::JsonLines => [serde_json::to_vec(item).unwrap_or_default(), b"\n".to_vec()].concat(),
    };
    let (heading, media_type, extension) = match format {
        // Without the mark, Excel reads the file in a legacy code page.
        Format::Csv => (
            ["\u{feff}".into(), format!("{}\r\n", cells(&blank).keys().cloned().collect::<Vec<_>>().join(","))]
                .concat(),
            "text/csv; charset=utf-8",
            "csv",
        ),
        Format::JsonLines => (String::new(), "application/x-ndjson", "jsonl"),
    };
    let first = read(start).await?;
    let pages = stream::try_unfold((Some(first), None, limit, read), move |(ready, next, left, read)| async move {
        let (items, next) = match (ready, next) {
            (Some(page), _) => page,
            (None, Some(after)) if left > 0 => read(Some(after)).await?,
            _ => return Ok::<_, Error>(None),
        };
        let lines: Vec<u8> = items.iter().take(left).flat_map(line).collect();
        Ok(Some((lines, (None, next, left.saturating_sub(items.len()), read))))
    });
    let chunks = stream::iter([Ok(heading.into_bytes())]).chain(pages).boxed();
    Ok(Download { file_name: format!("{name}.{extension}"), media_type, chunks })
}

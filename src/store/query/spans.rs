//! Reading spans and the other records of a run.

use std::collections::{HashMap, HashSet};

use bytes::Bytes;

use super::columns::SPAN_KEY;
use super::filter::records;
use super::page::page_sql;
use super::runless;
use super::runs::runs_by_id;
use super::scope::Query;
use super::select::Select;
use crate::assemble::join_content;
use crate::model::names::WHOLE_NAME;
use crate::model::{Caveat, Facts, Part, Payload, Text, Timestamp, id_hash};
use crate::store::client::codec::read_all;
use crate::store::client::number_list;
use crate::store::write::rows::{FACTS, PAYLOAD};
use crate::store::{Filter, Page, Position, Result, SiteStore};
use crate::wire::json;

/// A page with payloads ends early once it holds so much.
const PAGE_BYTES: u64 = 32 << 20;

#[derive(Debug)]
pub struct StoredSpan {
    pub facts: Facts<'static>,
    /// Absent unless asked for.
    pub payload: Option<Payload<'static>>,
    pub error_message: String,
    /// Whether its usage is in the totals.
    pub counted: bool,
    /// The other run that counts its call.
    pub counted_in: Option<String>,
    /// On its cost. Its run's other calls may have cleared it.
    pub caveat: Option<Caveat>,
}

#[derive(Clone, Debug, Default)]
pub struct SpanQuery {
    pub filter: Filter,
    /// The spans of one run come in start order, any others newest first.
    pub run_id: Option<String>,
    pub span_id: Option<String>,
    pub runless: Option<bool>,
    pub payloads: bool,
    pub after: Option<Position>,
    pub limit: usize,
}

/// A span's key, the other run that counts it if one does, and whether its cost is approximate.
type CountedCall = (u64, String, bool);

pub fn span_key(run_id: &str, span_id: &str) -> u64 {
    id_hash(&format!("{run_id}/{span_id}"))
}

/// Like `Query::raw_records_of`, for the given spans, each a run id and a span id.
pub(super) fn raw_records_of_spans<'i>(
    spans: impl Iterator<Item = (&'i str, &'i str)>,
    query: &mut Query<'_>,
) -> Select {
    let (runs, keys): (HashSet<_>, Vec<_>) =
        spans.map(|(run_id, span_id)| (id_hash(run_id), span_key(run_id, span_id))).unzip();
    query.raw_records_of(runs).and(format!("{SPAN_KEY} IN {}", query.hashes(keys)))
}

impl SiteStore {
    pub async fn spans(&self, wanted: &SpanQuery) -> Result<Page<StoredSpan>> {
        let reading = self.fitting(wanted.limit, |store, limit| async move { store.facts_up_to(wanted, limit).await });
        let (mut page, of_run) =
            tokio::try_join!(reading, self.counted_calls(Vec::from_iter(wanted.run_id.as_deref())))?;
        let ids = Vec::from_iter(page.items.iter().map(|span| (&*span.facts.run_id, &*span.facts.span_id)));
        let other_runs =
            HashSet::<_>::from_iter(ids.iter().map(|(run_id, _)| *run_id).filter(|_| wanted.run_id.is_none()));
        let (of_others, payloads) = tokio::try_join!(
            self.counted_calls(Vec::from_iter(other_runs)),
            self.payloads_of(if wanted.payloads { &ids } else { &[] })
        )?;
        mark_counted(&mut page.items, of_run.into_iter().chain(of_others));
        if wanted.payloads {
            add_payloads(&mut page.items, &payloads)?;
        }
        Ok(page)
    }

    async fn facts_up_to(&self, wanted: &SpanQuery, limit: usize) -> Result<Page<StoredSpan>> {
        let mut query = self.query();
        let run_id = wanted.run_id.as_deref().or((wanted.runless == Some(true)).then_some(""));
        let mut rows = wanted.filter.spans(run_id, &mut query);
        if run_id.is_none() && wanted.runless == Some(false) {
            rows = rows.and("run_id != ''");
        }
        let key = ["toUnixTimestamp64Nano(started_at)", "concat(span_id, ' ', run_id)"];
        let (is_after, order) = page_sql(key, wanted.run_id.is_some(), wanted.after.as_ref(), limit, &mut query);
        let rows = rows.and(query.equals_given("span_id", wanted.span_id.as_deref())).and(is_after);
        let sql = format!("SELECT {FACTS}, leftUTF8(error_message, 4000) FROM {rows} {order}");
        let bytes = query.bytes(&sql, "RowBinary").await?;
        let found: Vec<(Facts<'_>, String)> = read_all(&bytes)?;
        let sizes = found.iter().scan(0, |total, (facts, _)| {
            *total += u64::from(facts.payload_bytes);
            Some(*total)
        });
        let fitting =
            if wanted.payloads { sizes.take_while(|total| *total <= PAGE_BYTES).count().max(1) } else { usize::MAX };
        let spans = found.into_iter().map(|(facts, error_message)| StoredSpan {
            counted: runless::is_billed(&facts),
            counted_in: None,
            caveat: facts.caveat_on_cost(),
            facts: facts.into_owned(),
            payload: None,
            error_message,
        });
        let position = |last: &StoredSpan| Position {
            value: last.facts.started_at.0,
            id: format!("{} {}", last.facts.span_id, last.facts.run_id),
        };
        Ok(Page::new(spans.collect(), limit.min(fitting), position))
    }

    pub async fn has_records_of(&self, run_id: &str) -> Result<bool> {
        let mut query = self.query();
        let sql = format!("SELECT true FROM {} LIMIT 1", records(Some(run_id), &mut query));
        Ok(!query.decode::<bool>(&sql).await?.is_empty())
    }

    async fn counted_calls(&self, mut run_ids: Vec<&str>) -> Result<Vec<CountedCall>> {
        run_ids.retain(|id| !id.is_empty());
        if run_ids.is_empty() {
            return Ok(Vec::new());
        }
        let mut query = self.query();
        let runs = runs_by_id(run_ids, &mut query);
        let sql = format!(
            "WITH
                 arrayFilter(call -> NOT call.3, shared_calls) AS copies,
                 arrayMap(id -> (id, ''), counted_span_ids) AS own,
                 arrayJoin(arrayConcat(own, arrayMap(call -> (call.1, call.2), copies))) AS counted
             SELECT xxh3(concat(run_id, '/', counted.1)), counted.2, has(approximate_span_ids, counted.1)
             FROM {runs}"
        );
        query.decode(&sql).await
    }

    /// For `add_payloads`. Each span is a run id and a span id.
    async fn payloads_of(&self, spans: &[(&str, &str)]) -> Result<Bytes> {
        if spans.is_empty() {
            return Ok(Bytes::new());
        }
        let mut query = self.query();
        let rows = raw_records_of_spans(spans.iter().copied(), &mut query);
        let rows = rows.and("part IN ('span', 'content') AND NOT superseded");
        query
            .bytes(&format!("SELECT {SPAN_KEY}, part, version, ended_at, part_id, {PAYLOAD} FROM {rows}"), "RowBinary")
            .await
    }

    /// Records of the given kinds, oldest first: those of a run, or with a `part_id`, or both.
    pub async fn records(
        &self,
        parts: &[Part],
        run_id: Option<&str>,
        part_id: Option<&str>,
        with_content: bool,
    ) -> Result<Vec<(Facts<'static>, Payload<'static>)>> {
        let mut query = self.query();
        let parts = number_list(parts.iter().map(|&part| part as u64));
        let rows = records(run_id, &mut query)
            .and(format!("part IN {parts}"))
            .and("part != 'feedback' OR kind != 'score'")
            .and(query.equals_given("part_id", part_id));
        let payload = if with_content { PAYLOAD } else { "'', '', error_message, attributes, '', '', '', ''" };
        let sql = format!(
            "SELECT {FACTS}, {payload} FROM {rows} ORDER BY received_at, version DESC LIMIT 1 BY part_id LIMIT 100000"
        );
        let bytes = query.bytes(&sql, "RowBinary").await?;
        let records: Vec<(Facts<'_>, Payload<'_>)> = read_all(&bytes)?;
        Ok(records.into_iter().map(|(facts, payload)| (facts.into_owned(), payload.into_owned())).collect())
    }

    /// The ids of earlier calls in its run that this one may go on from, the likeliest first.
    pub async fn calls_before(&self, call: &Facts<'_>, limit: usize) -> Result<Vec<String>> {
        let mut query = self.query();
        let (start, just_after) = (query.time(call.started_at), query.time(call.started_at.plus_millis(1.0)));
        let calls = records(Some(&call.run_id), &mut query)
            .and(format!("part = 'span' AND role = {}", call.role as u8))
            .and(query.equals("scope", &call.scope))
            .and(format!("started_at < {start} AND ended_at <= {just_after}"));
        let sql = format!(
            "SELECT span_id
             FROM {calls}
             ORDER BY parent_span_id = {} DESC, model = {} DESC, started_at DESC
             LIMIT {limit}",
            query.text(&call.parent_span_id),
            query.text(&call.model),
        );
        query.decode(&sql).await
    }
}

fn mark_counted(spans: &mut [StoredSpan], calls: impl Iterator<Item = CountedCall>) {
    let counted: HashMap<_, _> = calls.map(|(key, run, is_approximate)| (key, (run, is_approximate))).collect();
    for span in spans {
        match counted.get(&span_key(&span.facts.run_id, &span.facts.span_id)) {
            Some((elsewhere, _)) if !elsewhere.is_empty() => span.counted_in = Some(elsewhere.clone()),
            Some((_, is_approximate)) => {
                (span.counted, span.caveat) = (true, is_approximate.then(|| span.caveat.unwrap_or(Caveat::LowCount)))
            }
            None => {}
        }
    }
}

fn add_payloads(spans: &mut [StoredSpan], bytes: &[u8]) -> Result<()> {
    let mut by_span: HashMap<u64, Vec<_>> = HashMap::new();
    for (key, record) in read_all::<(u64, ((Part, u64), (Timestamp, Text<'_>), Payload<'_>))>(bytes)? {
        by_span.entry(key).or_default().push(record);
    }
    for span in spans {
        let records = by_span.remove(&span_key(&span.facts.run_id, &span.facts.span_id)).unwrap_or_default();
        let (own, apart): (Vec<_>, Vec<_>) = records.into_iter().partition(|((part, _), ..)| *part == Part::Span);
        let mut payload =
            own.into_iter().max_by_key(|((_, version), ..)| *version).map(|record| record.2).unwrap_or_default();
        if payload.input.is_empty() {
            payload.input =
                join_content(apart.iter().map(|(_, (end, id), content)| (*end, &**id, &*content.input))).into();
        }
        if payload.output.is_empty() {
            payload.output =
                join_content(apart.iter().map(|(_, (end, id), content)| (*end, &**id, &*content.output))).into();
        }
        if span.facts.may_have_cut_name()
            && let Some(whole) =
                json::embedded(&payload.attributes).as_ref().and_then(|all| all.get(WHOLE_NAME)?.as_str())
        {
            span.facts.name = whole.to_owned().into();
        }
        span.error_message = payload.error_message.to_string();
        span.payload = Some(payload.into_owned());
    }
    Ok(())
}

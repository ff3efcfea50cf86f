//! Sending what one file holds, in requests of a sensible size.

use std::fmt;

use anyhow::{Result, ensure};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;
use serde::Serialize;
use serde_json::Value as Json;

use super::documents::{Object, after};
use super::report::Report;
use crate::cli::client::{Client, items, number, text};
use crate::wire::archive::{FORMAT, Line};
use crate::wire::json::Reader;
use crate::wire::otlp::split::{Request, Splitter};
use crate::wire::otlp::{Format, Signal};
use crate::wire::{DecodeError, foreign};

const ROWS_BYTES: usize = 2 << 20;

pub struct Target<'c> {
    client: &'c Client,
    site_id: String,
    /// For OTLP.
    credential: String,
}

#[derive(Default, Serialize)]
pub struct Totals {
    spans: u64,
    logs: u64,
    scores: u64,
    other_records: u64,
    events: u64,
    changes: u64,
    pub problems: u64,
}

pub struct Upload<'u> {
    target: &'u Target<'u>,
    totals: &'u mut Totals,
    otlp: Splitter,
    rows: Rows,
    pub report: Report,
    has_failed: bool,
}

/// Those of an export.
#[derive(Default)]
struct Rows {
    waiting: Vec<u8>,
    /// Of each that waits, in the file.
    lines: Vec<usize>,
    /// Since the header, until the end.
    seen: Option<u64>,
}

impl<'c> Target<'c> {
    pub async fn of(client: &'c Client) -> Result<Self> {
        Ok(Self { client, site_id: client.site_id().await?, credential: client.write_credential().await? })
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let others = [
            (self.logs, "GenAI log records"),
            (self.scores, "scores"),
            (self.other_records, "other records of runs"),
            (self.events, "events"),
            (self.changes, "changes to profiles"),
        ];
        let mut others = Vec::from_iter(others.iter().filter(|(n, _)| *n > 0).map(|(n, what)| format!("{n} {what}")));
        let last = others.pop().map(|last| format!(" and {last}")).unwrap_or_default();
        others.insert(0, format!("{} spans", self.spans));
        writeln!(formatter, "Imported {}{last}.", others.join(", "))
    }
}

impl<'u> Upload<'u> {
    pub fn new(target: &'u Target<'u>, totals: &'u mut Totals) -> Self {
        let (otlp, rows, report) = Default::default();
        Self { target, totals, otlp, rows, report, has_failed: false }
    }

    /// Whether the server did, so that the next file would fare no better.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub async fn protobuf(&mut self, request: &[u8]) -> Result<()> {
        self.report.pieces += 1;
        if self.otlp.add_protobuf(request).is_err() {
            self.report.problems.add("protobuf", || "a request in it is not OTLP protobuf".into());
        }
        self.send_full().await
    }

    /// Returns whether it was valid JSON.
    pub async fn json(&mut self, Object { bytes, place }: &Object) -> Result<bool> {
        self.report.pieces += 1;
        let reader = Reader::in_file(bytes, *place);
        let taken = match (str::from_utf8(bytes), first_key(bytes)) {
            (Err(error), _) if reader.clone().skip().is_ok() => {
                let line = after(*place, &bytes[..error.valid_up_to()]).line;
                let advice = "convert the file from its encoding, as with `iconv -f WINDOWS-1252 -t UTF-8`";
                self.report.problems.add("encoding", || format!("line {line} is not UTF-8; {advice}"));
                Ok(())
            }
            (_, key) if Line::ROWS.contains(&key) => reader.clone().skip().map(|()| self.add_row(bytes, place.line)),
            (_, "spanloom_export" | "end") if self.mark(bytes)? => Ok(()),
            _ => self.add_traces(reader, place.line),
        };
        if let Err(mistake) = &taken {
            self.report.add_invalid(bytes, mistake);
        }
        self.send_full().await?;
        Ok(taken.is_ok())
    }

    fn add_traces(&mut self, mut reader: Reader<'_>, line: usize) -> Result<(), DecodeError> {
        if self.otlp.add_json(reader.clone())? {
            return Ok(());
        }
        let document = reader.whole_value()?;
        let Some(requests) = foreign::to_otlp(&document) else {
            let kind = foreign::describe(&document);
            self.report.strays.add(&kind, || format!("line {line} seems to be {kind}"));
            return Ok(());
        };
        self.report.has_printed_spans |= document.get("start_time").is_some();
        requests.iter().try_for_each(|one| self.otlp.add_json(Reader::for_otlp(one.to_json().as_bytes())).map(drop))
    }

    fn add_row(&mut self, row: &[u8], line: usize) {
        self.rows.waiting.extend([row, b"\n"].concat());
        self.rows.lines.push(line);
        self.rows.seen = self.rows.seen.map(|seen| seen + 1);
    }

    /// Returns whether it is the first or the last line of an export.
    fn mark(&mut self, line: &[u8]) -> Result<bool> {
        match Line::read(line) {
            Ok(Line::SpanloomExport(header)) => {
                ensure!(header.format <= FORMAT, "it is an export of a later version of Spanloom; upgrade");
                self.end_export(None);
                self.rows.seen = Some(0);
            }
            Ok(Line::End { rows }) => self.end_export(Some(rows)),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn end_export(&mut self, stated_rows: Option<u64>) {
        match (self.rows.seen.take(), stated_rows) {
            (Some(_), None) => {
                self.report.problems.add("end", || "the export lacks its last line, so it was cut short".into())
            }
            (Some(seen), Some(stated)) if seen < stated => {
                self.report.problems.add("end", || format!("the export has {seen} of its {stated} rows"));
            }
            _ => {}
        }
    }

    pub async fn finish(&mut self) -> Result<()> {
        if self.has_failed {
            return Ok(());
        }
        self.end_export(None);
        let requests = self.otlp.take_all();
        self.send(requests, 1).await?;
        ensure!(!self.report.is_of_empty_file(), "it holds no spans");
        Ok(())
    }

    async fn send_full(&mut self) -> Result<()> {
        let requests = self.otlp.take_full();
        self.send(requests, ROWS_BYTES).await
    }

    /// Also the rows that wait, if they have so many bytes.
    async fn send(&mut self, requests: Vec<Request>, rows_bytes: usize) -> Result<()> {
        self.has_failed = true;
        for request in requests {
            self.send_otlp(request).await?;
        }
        if self.rows.waiting.len() >= rows_bytes {
            self.send_rows().await?;
        }
        self.has_failed = false;
        Ok(())
    }

    async fn send_otlp(&mut self, Request { format, signal, body, records }: Request) -> Result<()> {
        let Target { client, credential, .. } = self.target;
        let path = if signal == Signal::Traces { "/v1/traces" } else { "/v1/logs" };
        let media_type = if format == Format::Json { "application/json" } else { "application/x-protobuf" };
        let (refused, message) = match client.try_write(credential, path, media_type, body).await? {
            Ok(answer) => partial_success(&answer.bytes().await?, format)?,
            Err(refusal) => (records, format!("{records} refused: {refusal}")),
        };
        let total = if signal == Signal::Traces { &mut self.totals.spans } else { &mut self.totals.logs };
        *total += records.saturating_sub(refused);
        if !message.is_empty() {
            self.report.problems.add(&message.replace(|sign: char| sign.is_ascii_digit(), ""), || message.clone());
        }
        Ok(())
    }

    async fn send_rows(&mut self) -> Result<()> {
        let Target { client, site_id, .. } = self.target;
        let (body, lines) = (std::mem::take(&mut self.rows.waiting), std::mem::take(&mut self.rows.lines));
        let path = format!("/api/v1/import?site_id={site_id}");
        let answer: Json = match client.try_write(client.key(), &path, "application/x-ndjson", body).await? {
            Ok(answer) => answer.json().await?,
            Err(refusal) => {
                let [first, last] = [lines.first(), lines.last()].map(|line| line.copied().unwrap_or_default());
                self.report.problems.add("rows", || format!("lines {first} to {last}: {refusal}"));
                return Ok(());
            }
        };
        let Totals { spans, scores, other_records, events, changes, .. } = self.totals;
        let kinds = ["spans", "scores", "other_records", "events", "changes", "expired"];
        for (total, kind) in
            [spans, scores, other_records, events, changes, &mut self.report.expired_rows].into_iter().zip(kinds)
        {
            *total += number(&answer[kind]);
        }
        let problems = items(&answer["problems"]);
        for problem in problems {
            let (line, message) =
                (lines.get(number(&problem["index"]) as usize).unwrap_or(&0), text(&problem["message"]));
            self.report.problems.add(message, || format!("line {line}: {message}"));
        }
        self.report.problems.add_unnamed(number(&answer["refused"]).saturating_sub(problems.len() as u64));
        Ok(())
    }
}

fn first_key(object: &[u8]) -> &str {
    object.splitn(3, |byte| *byte == b'"').nth(1).and_then(|key| str::from_utf8(key).ok()).unwrap_or_default()
}

fn partial_success(reply: &[u8], format: Format) -> Result<(u64, String)> {
    if format == Format::Protobuf {
        // The reply to logs has the same layout.
        let partial = ExportTraceServiceResponse::decode(reply)?.partial_success.unwrap_or_default();
        return Ok((partial.rejected_spans.unsigned_abs(), partial.error_message));
    }
    let partial = &serde_json::from_slice::<Json>(reply)?["partialSuccess"];
    let refused = ["rejectedSpans", "rejectedLogRecords"].iter().find_map(|key| text(&partial[key]).parse().ok());
    Ok((refused.unwrap_or(0), text(&partial["errorMessage"]).to_owned()))
}

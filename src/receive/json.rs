//! What the JSON routes share: a lenient body, whatever its content type, and parts that are refused one by one.

use axum::extract::Request;
use serde_json::json;

use super::body::Framing;
use super::{compute, receive};
use crate::edge::App;
use crate::error::{Error, Result};
use crate::ingest::Batch;
use crate::model::{SiteId, Timestamp, Value};
use crate::monitor::Refused;
use crate::wire::{Decoded, FieldError, Item, from_utf16, json};

/// An answer lists no more of a body's mistakes.
const MAX_LISTED: usize = 100;

/// Takes a body's parts into its batch.
pub struct Sink<'b> {
    pub batch: &'b mut Batch,
    pub now: Timestamp,
    runless_bytes: usize,
    pub tally: Tally,
}

#[derive(Default)]
pub struct Tally {
    pub accepted: u64,
    pub refused: u64,
    pub problems: Vec<FieldError>,
    pub warning: Option<String>,
}

impl<'b> Sink<'b> {
    pub fn new(app: &App, batch: &'b mut Batch) -> Self {
        Self { now: batch.received_at, batch, runless_bytes: app.limits.runless_bytes, tally: Tally::default() }
    }

    /// Returns the part's mistake, if it has one. An error is about the whole request.
    pub fn take(&mut self, part: Decoded<'_>) -> Result<Option<FieldError>> {
        let items = match part {
            Ok(items) => items,
            Err(problem) => {
                self.tally.refused += 1;
                self.tally.problems.extend((self.tally.problems.len() < MAX_LISTED).then(|| problem.clone()));
                return Ok(Some(problem));
            }
        };
        self.tally.accepted += 1;
        for item in items {
            match item {
                Item::Record(record) => self.batch.push_stated(*record, self.runless_bytes)?,
                Item::Event(event) => self.batch.push_event(event)?,
                Item::Change(change) => self.batch.push_change(change)?,
            }
        }
        Ok(None)
    }

    pub fn take_all<'a>(&mut self, parts: impl IntoIterator<Item = Decoded<'a>>) -> Result<()> {
        parts.into_iter().try_for_each(|part| self.take(part).map(drop))
    }
}

impl Tally {
    pub fn report(&self, app: &App, site: &SiteId, what: Refused) {
        if let Some(first) = self.problems.first() {
            app.monitor.refuse(Some(site), what, "invalid", &first.to_string(), self.refused);
        }
    }

    /// The answer of a route that people type into.
    pub fn answer(&self) -> Result<serde_json::Value> {
        let mut answer = json!({"success": true, "accepted": self.all_accepted()?});
        if let Some(warning) = &self.warning {
            answer["warning"] = warning.as_str().into();
        }
        Ok(answer)
    }

    /// A 400 if anything was refused. It says that the rest is stored, so that nobody sends that again.
    pub fn all_accepted(&self) -> Result<u64> {
        let Some(first) = self.problems.first() else { return Ok(self.accepted) };
        let rest = match (self.refused, self.accepted) {
            (1, 0) => String::new(),
            (refused, accepted) => format!(" ({refused} refused; the other {accepted} stored)"),
        };
        Err(Error::invalid_with(format!("{first}{rest}"), json!(self.problems)))
    }
}

pub fn parse(body: &[u8]) -> Result<Value<'_>> {
    if body.trim_ascii().is_empty() {
        return Err(Error::invalid("the body is empty, and must be JSON"));
    }
    Ok(json::parse(body)?)
}

/// Stores what `decode` takes from the request's JSON. Refused parts are counted as `what`.
pub async fn store<T>(
    app: &App,
    request: Request,
    what: Refused,
    decode: impl FnOnce(Value<'_>, &mut Sink<'_>) -> Result<T>,
) -> Result<(T, Tally)> {
    let (site, (value, tally)) = receive(app, request, Framing::Http, async |body, batch| {
        compute(body.len(), || {
            let (body, mut sink) = (from_utf16(body), Sink::new(app, batch));
            sink.tally.warning = simdutf8::compat::from_utf8(&body).err().map(|error| {
                format!("the body is not UTF-8 at byte {}; such bytes were stored as U+FFFD", error.valid_up_to() + 1)
            });
            let value = decode(parse(&body)?, &mut sink)?;
            let warning = sink.tally.warning.or(sink.batch.warning.map(str::to_owned));
            Ok((value, Tally { warning, ..sink.tally }))
        })
    })
    .await?;
    tally.report(app, &site, what);
    Ok((value, tally))
}

//! What the JSON routes share: a lenient body, whatever its content type, and parts that are refused one by one.

use std::collections::{HashMap, HashSet};

use axum::extract::Request;
use axum::http::{HeaderMap, header};
use serde::Serialize;
use serde_json::json;

use super::body::Framing;
use super::compute::compute;
use super::route::receive;
use crate::edge::App;
use crate::error::{Error, Result};
use crate::ingest::{Batch, CurrentUsers};
use crate::model::names::is_placeholder;
use crate::model::{Event, SiteId, Subject, Timestamp, Value, derived_id, id_hash};
use crate::monitor::Refused;
use crate::wire::product::Arrival;
use crate::wire::{Decoded, FieldError, Item, Waiting, from_utf16, json};

/// An answer lists no more of a body's mistakes.
const MAX_LISTED: usize = 100;
const NO_ID: &str =
    "an id such as `undefined` or `null` names nobody, so no sign-in, profile or group was stored for it";

/// Takes a body's parts into its batch.
pub struct Sink<'b> {
    app: &'b App,
    pub batch: &'b mut Batch,
    pub now: Timestamp,
    pub tally: Tally,
    user_agent: &'b str,
    is_bot: bool,
    waiting: Vec<Waiting>,
    /// Each event of a batch may repeat one sign-in.
    changes_taken: HashSet<String>,
    /// How many events each person has at each time.
    ties: HashMap<(u64, Timestamp), i64>,
}

#[derive(Default)]
pub struct Tally {
    pub accepted: u64,
    pub refused: u64,
    pub problems: Vec<Problem>,
    pub warning: Option<String>,
}

#[derive(Serialize)]
pub struct Problem {
    /// The part's place in the body, from 0.
    #[serde(skip)]
    pub index: u64,
    #[serde(flatten)]
    pub error: FieldError,
}

pub fn user_agent(headers: &HeaderMap) -> String {
    headers.get(header::USER_AGENT).map(|value| String::from_utf8_lossy(value.as_bytes())).unwrap_or_default().into()
}

impl<'b> Sink<'b> {
    pub fn new(app: &'b App, batch: &'b mut Batch, user_agent: &'b str) -> Self {
        let (now, tally) = (batch.received_at, Tally::default());
        let is_bot = Arrival::new(batch.writer.site.id.clone(), now, user_agent).client.is_bot;
        Self {
            app,
            batch,
            now,
            tally,
            user_agent,
            is_bot,
            waiting: Vec::new(),
            changes_taken: HashSet::new(),
            ties: HashMap::new(),
        }
    }

    pub fn arrival(&self) -> Arrival {
        Arrival::new(self.batch.writer.site.id.clone(), self.now, self.user_agent)
    }

    /// Returns the part's mistake, if it has one. An error is about the whole request.
    pub fn take(&mut self, part: Decoded<'_>) -> Result<Option<FieldError>> {
        let Tally { accepted, refused, problems, .. } = &mut self.tally;
        match part {
            Ok(mut items) => {
                *accepted += 1;
                let is_bot = |item: &Item<'_>| matches!(item, Item::Event(event) if event.client.is_bot);
                let is_change = |item: &Item<'_>| matches!(item, Item::Change(_));
                if items.iter().any(is_change) && (self.is_bot || items.iter().any(is_bot)) {
                    items.retain(|item| !is_change(item));
                    self.batch.warning = Some("a bot's events are kept, but it gets no sign-in, profile or group");
                }
                items.into_iter().try_for_each(|item| self.push(item)).map(|()| None)
            }
            Err(error) => {
                let problem = || Problem { index: *accepted + *refused, error: error.clone() };
                problems.extend((problems.len() < MAX_LISTED).then(problem));
                *refused += 1;
                Ok(Some(error))
            }
        }
    }

    fn push(&mut self, item: Item<'_>) -> Result<()> {
        match item {
            Item::Record(record) => self.batch.push_stated(*record, self.app.limits.runless_bytes)?,
            Item::Event(event) => {
                let event = self.settled(*event);
                if event.is_handover {
                    self.app.ingest.devices.remember(&self.batch.writer.site.id, &event);
                }
                self.batch.push_event(event)?;
            }
            Item::Captured(event) => {
                let event = self.settled(*event);
                self.batch.push_captured(event)?;
            }
            Item::Change(change) if change.ids().any(is_placeholder) => self.batch.warning = Some(NO_ID),
            Item::Change(change) => {
                let Subject { group_key, id } = &change.subject;
                if self.changes_taken.insert(derived_id(&[group_key, id, &change.change_id])) {
                    self.batch.push_change(change)?;
                }
            }
            Item::Score(score) => self.batch.push_score(*score)?,
            Item::Waiting(waiting) => self.waiting.push(waiting),
            Item::Warning(warning) => self.batch.warning = Some(warning),
        }
        Ok(())
    }

    /// Events of one person with one time keep the order in which they were sent, a nanosecond apart.
    fn settled(&mut self, mut event: Event) -> Event {
        for id in [&mut event.device_id, &mut event.session_id].into_iter().filter(|id| is_placeholder(id)) {
            id.clear();
        }
        if is_placeholder(&event.distinct_id) {
            event.distinct_id.clone_from(&event.device_id);
            self.batch.warning = Some(NO_ID);
        }
        let earlier = self.ties.entry((id_hash(&event.distinct_id), event.time)).or_default();
        event.time = event.time.plus(std::mem::replace(earlier, *earlier + 1));
        event
    }

    /// Takes what had to wait for its devices to be looked up.
    pub async fn finish(mut self) -> Result<Tally> {
        let all = std::mem::take(&mut self.waiting);
        if !all.is_empty() {
            let users =
                self.app.ingest.devices.look_up(&self.batch.writer.site.id, all.iter().map(Waiting::device)).await;
            compute(all.len() << 10, || all.into_iter().try_for_each(|waiting| self.resolve(waiting, &users)))?;
        }
        Ok(Tally { warning: self.tally.warning.or(self.batch.warning.map(str::to_owned)), ..self.tally })
    }

    fn resolve(&mut self, waiting: Waiting, users: &CurrentUsers) -> Result<()> {
        match waiting {
            Waiting::ForCurrentUser(mut event) => {
                event.distinct_id = users.of(&event.device_id).unwrap_or(&event.device_id).to_owned();
                self.push(Item::Event(event))
            }
            Waiting::IfSeen { device, .. } if users.is_complete && users.of(&device).is_none() => Ok(()),
            Waiting::IfSeen { items, .. } => items.into_iter().try_for_each(|item| self.push(item)),
        }
    }

    pub fn take_all<'a>(&mut self, parts: impl IntoIterator<Item = Decoded<'a>>) -> Result<()> {
        parts.into_iter().try_for_each(|part| self.take(part).map(drop))
    }
}

impl Tally {
    pub fn report(&self, app: &App, site: &SiteId, what: Refused) {
        if let Some(first) = self.problems.first() {
            app.monitor.refuse(Some(site), what, "invalid", &first.error.to_string(), self.refused);
        }
    }

    /// The answer of a route that people type into.
    pub fn answer(&self) -> Result<serde_json::Value> {
        Ok(self.with_warning(json!({"success": true, "accepted": self.all_accepted()?})))
    }

    pub fn with_warning(&self, mut answer: serde_json::Value) -> serde_json::Value {
        if let Some(warning) = &self.warning {
            answer["warning"] = warning.as_str().into();
        }
        answer
    }

    /// A 400 if anything was refused. It says that the rest is stored, so that nobody sends that again.
    pub fn all_accepted(&self) -> Result<u64> {
        let Some(Problem { error: first, .. }) = self.problems.first() else { return Ok(self.accepted) };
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
pub async fn store<T: Send>(
    app: &App,
    request: Request,
    what: Refused,
    decode: impl FnOnce(Value<'_>, &mut Sink<'_>) -> Result<T> + Send,
) -> Result<(T, Tally)> {
    let mut value = None;
    let decode: Decode<'_> = Box::new(|json, sink| decode(json, sink).map(|decoded| value = Some(decoded)));
    let tally = store_decoded(app, request, what, decode).await?;
    Ok((value.ok_or(Error::Internal)?, tally))
}

/// A trait object, or all of receiving would be compiled again for each route.
type Decode<'d> = Box<dyn FnOnce(Value<'_>, &mut Sink<'_>) -> Result<()> + Send + 'd>;

async fn store_decoded(app: &App, request: Request, what: Refused, decode: Decode<'_>) -> Result<Tally> {
    let user_agent = user_agent(request.headers());
    let (site, tally) = receive(app, request, Framing::Http, async |body, batch| {
        let mut sink = Sink::new(app, batch, &user_agent);
        compute(body.len(), || {
            let body = from_utf16(body);
            sink.tally.warning = simdutf8::compat::from_utf8(&body).err().map(|error| {
                format!("the body is not UTF-8 at byte {}; such bytes were stored as U+FFFD", error.valid_up_to() + 1)
            });
            decode(parse(&body)?, &mut sink)
        })?;
        sink.finish().await
    })
    .await?;
    tally.report(app, &site, what);
    Ok(tally)
}

//! What both readers produce, and the checks that make a span of it.

use uuid::Uuid;

use crate::model::{Attributes, Facts, Span, Status, Text, Timestamp, Value};
use crate::wire::DecodeError;

/// A span may end this long before it starts: clocks get adjusted, and its tokens were still billed.
const CLOCK_STEP: u64 = Timestamp::SECOND as u64;
pub(super) const SPAN_KINDS: [&str; 6] = ["unspecified", "internal", "server", "client", "producer", "consumer"];
pub(super) const STATUS_CODES: [&str; 3] = ["unset", "ok", "error"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Signal {
    Traces,
    Logs,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scope<'a> {
    pub name: Text<'a>,
    pub version: Text<'a>,
    pub attributes: Attributes<'a>,
}

/// What a request holds, in order. A resource and a scope apply to the records after them.
#[derive(Debug, PartialEq)]
pub enum Item<'a> {
    Resource(Attributes<'a>),
    Scope(Scope<'a>),
    Span(RawSpan<'a>),
    Log(LogRecord<'a>),
    /// A record that cannot be read, and why.
    Refused(DecodeError),
}

/// An id as it was sent, valid or not.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum RawId {
    #[default]
    Absent,
    Span([u8; 8]),
    Trace([u8; 16]),
    Malformed,
}

#[derive(Debug, Default, PartialEq)]
pub struct RawSpan<'a> {
    pub(super) trace_id: RawId,
    pub(super) span_id: RawId,
    pub(super) parent_span_id: RawId,
    pub(super) trace_state: Text<'a>,
    pub(super) flags: u64,
    pub(super) name: Text<'a>,
    pub(super) kind: u64,
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) attributes: Attributes<'a>,
    pub(super) events: Vec<Value<'a>>,
    pub(super) links: Vec<Value<'a>>,
    /// Attributes, events and links that the sender's SDK dropped.
    pub(super) dropped: [u64; 3],
    pub(super) status_code: u64,
    pub(super) status_message: Text<'a>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LogRecord<'a> {
    pub(super) trace_id: RawId,
    pub(super) span_id: RawId,
    pub(super) time: u64,
    pub(super) observed_time: u64,
    pub event_name: Text<'a>,
    pub body: Value<'a>,
    pub attributes: Attributes<'a>,
}

impl RawId {
    pub(super) fn from_bytes(bytes: &[u8]) -> Self {
        match (bytes.try_into(), bytes.try_into()) {
            _ if bytes.iter().all(|&byte| byte == 0) => Self::Absent,
            (Ok(span), _) => Self::Span(span),
            (_, Ok(trace)) => Self::Trace(trace),
            _ => Self::Malformed,
        }
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Span(id) => id,
            Self::Trace(id) => id,
            Self::Absent | Self::Malformed => &[],
        }
    }

    fn to_hex(self) -> String {
        hex_of(self.as_bytes())
    }
}

/// Several times quicker than `hex::encode`, which pushes a character at a time.
fn hex_of(id: &[u8]) -> String {
    let mut digits = vec![0; 2 * id.len()];
    hex::encode_to_slice(id, &mut digits).ok().and_then(|()| String::from_utf8(digits).ok()).unwrap_or_default()
}

/// The run id and span id that a record belongs to.
fn identity(trace_id: RawId, span_id: RawId) -> Result<(Text<'static>, Text<'static>), &'static str> {
    match (trace_id, span_id) {
        (RawId::Trace(trace), RawId::Span(_)) => {
            let run_id = Uuid::from_bytes(trace).hyphenated().encode_lower(&mut Uuid::encode_buffer()).to_owned();
            Ok((run_id.into(), span_id.to_hex().into()))
        }
        (RawId::Absent, RawId::Absent) => Err("no trace id and no span id (logs and metrics posted as traces look so)"),
        (RawId::Trace(_), _) => Err("the span id must be 8 bytes (16 hex digits), not all zeros"),
        _ => Err("the trace id must be 16 bytes (32 hex digits), not all zeros"),
    }
}

fn timestamp(nanos: u64) -> Option<Timestamp> {
    Timestamp(i64::try_from(nanos).ok()?).storable()
}

pub(super) fn event<'a>(name: Text<'a>, time: u64, attributes: Attributes<'a>) -> Value<'a> {
    let time = timestamp(time).map_or_else(|| time.to_string(), |time| time.to_string());
    Value::map([("name", name.into()), ("time", time.into()), ("attributes", Value::Map(attributes))])
}

pub(super) fn link<'a>(
    trace_id: RawId,
    span_id: RawId,
    trace_state: Text<'a>,
    attributes: Attributes<'a>,
) -> Value<'a> {
    let ids = [("trace_id", trace_id.to_hex().into()), ("span_id", span_id.to_hex().into())];
    let trace_state = (!trace_state.is_empty()).then(|| ("trace_state", trace_state.into()));
    Value::map(ids.into_iter().chain(trace_state).chain([("attributes", Value::Map(attributes))]))
}

impl<'a> RawSpan<'a> {
    /// The span, not yet mapped, or the reason for refusing it.
    pub fn check(self) -> Result<Span<'a>, &'static str> {
        let (run_id, span_id) = identity(self.trace_id, self.span_id)?;
        let parent_span_id = match self.parent_span_id {
            RawId::Absent | RawId::Span(_) => self.parent_span_id.to_hex(),
            parent if parent == self.trace_id => String::new(),
            _ => return Err("the parent span id must be empty or 8 bytes (16 hex digits)"),
        };
        let (Some(started_at), Some(ended_at)) = (timestamp(self.start), timestamp(self.end)) else {
            return Err("a time is after the year 2100; times are nanoseconds since 1970");
        };
        if self.start == 0 {
            return Err("the start time is missing");
        }
        if self.end + CLOCK_STEP < self.start {
            return Err("the end time is missing or before the start time");
        }
        let facts = Facts {
            run_id,
            span_id,
            parent_span_id: parent_span_id.into(),
            status: if self.status_code == 2 { Status::Error } else { Status::Ok },
            started_at,
            ended_at: ended_at.max(started_at),
            ..Facts::default()
        };
        let otel = self.otel_fields();
        Ok(Span {
            facts: Facts { name: self.name, ..facts },
            error_message: self.status_message,
            attributes: self.attributes,
            events: self.events,
            links: self.links,
            otel,
            ..Span::default()
        })
    }

    fn otel_fields(&self) -> Attributes<'a> {
        let mut fields = Vec::new();
        if let Some(&kind) = SPAN_KINDS.get(self.kind as usize).filter(|_| self.kind > 0) {
            fields.push(("kind".into(), kind.into()));
        }
        if !self.trace_state.is_empty() {
            fields.push(("trace_state".into(), self.trace_state.clone().into()));
        }
        let numbers = [
            ("flags", self.flags),
            ("dropped_attributes_count", self.dropped[0]),
            ("dropped_events_count", self.dropped[1]),
            ("dropped_links_count", self.dropped[2]),
            ("ended_before_start_ns", self.start.saturating_sub(self.end)),
        ];
        let present = numbers.into_iter().filter(|(_, number)| *number > 0);
        fields.extend(present.map(|(key, number)| (key.into(), Value::Int(number as i64))));
        fields
    }
}

impl LogRecord<'_> {
    pub fn time(&self) -> Option<Timestamp> {
        [self.time, self.observed_time].into_iter().filter(|&time| time > 0).find_map(timestamp)
    }

    /// The span that this record speaks of, and when.
    pub fn locate(&self) -> Result<Facts<'static>, &'static str> {
        let (run_id, span_id) = identity(self.trace_id, self.span_id)
            .map_err(|_| "a GenAI event needs the trace id and span id of its model call")?;
        let time = self.time().ok_or("a GenAI event needs a time")?;
        Ok(Facts { run_id, span_id, started_at: time, ended_at: time, ..Facts::default() })
    }
}

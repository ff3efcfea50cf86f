//! A run's records. The names of their fields and variants are also those in an export, so they stay.

use serde::{Deserialize, Serialize};

use super::{Attributes, Caveat, Text, Timestamp, Usage, Value, Version};

/// The built-in span kinds. An SDK may use its own word instead.
pub mod kind {
    /// Only of a `Part::SharedCall`.
    pub const COPY: &str = "copy";
    pub const LLM: &str = "llm";
    pub const TOOL: &str = "tool";
    pub const RETRIEVAL: &str = "retrieval";
    pub const AGENT: &str = "agent";
    pub const CHAIN: &str = "chain";
    pub const GUARDRAIL: &str = "guardrail";
    pub const GENERIC: &str = "generic";
}

/// How the `call_id` starts by which a call meets the log record that has the rest of its usage.
pub const USAGE_KEY: &str = "usage:";

/// What a stored record is. Everything known about a run shares one table, so one read finds it all.
/// The numbers of this enum and the next four are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    #[default]
    Span = 0,
    /// Input or output that came apart from its span, as a JSON list. With `Role::Call`, usage that did.
    Content = 1,
    /// An SDK's word on a run that has begun, or on all of it.
    RunDeclared = 2,
    RunEnded = 3,
    /// Trodo's feedback, or with the kind `Score::KIND` a score.
    Feedback = 4,
    /// A WhyOps event as it was sent.
    Event = 5,
    /// A WhyOps agent's prompt and tools.
    AgentVersion = 6,
    /// An uploaded file: its type in `name`, and its bytes as Base64 in `input`.
    Media = 7,
    /// That another run reports the call whose response id is in `part_id`. `call_id` has that run, and is empty if
    /// this is taken back. `kind` is `kind::COPY` where the other run counts the call.
    SharedCall = 8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    #[default]
    Otlp = 0,
    /// Trodo's JSON routes. Such spans alone make no run appear.
    Sdk = 1,
    WhyOps = 2,
}

/// What a span stands for when calls are counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    #[default]
    Plain = 0,
    /// One request to a model.
    Call = 1,
    /// Stands for the calls below it, and is one itself only if they are absent.
    Wrapper = 2,
    Tool = 3,
    /// The calling side of a tool that runs elsewhere, which may report it too.
    ToolClient = 4,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    #[default]
    Ok = 0,
    Error = 1,
    Running = 2,
}

/// Where a user, conversation or agent name came from. A greater source beats a lesser one anywhere in the run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Source(pub u16);

impl Source {
    /// A guess, such as a workflow's name for the agent's, or a key that only looks like a user's.
    pub const HINT: Self = Self(1);
    pub const RESOURCE: Self = Self(2);
    pub const SPAN: Self = Self(3);
    /// An SDK's word on the whole run.
    pub const DECLARED: Self = Self(4);

    /// A match of the site's `identity_lookup`; the best possible one has no `shortfall`.
    pub fn lookup(shortfall: u16) -> Self {
        Self(u16::MAX - shortfall)
    }
}

impl Role {
    pub fn is_tool(self) -> bool {
        matches!(self, Self::Tool | Self::ToolClient)
    }

    pub fn is_model(self) -> bool {
        matches!(self, Self::Call | Self::Wrapper)
    }
}

/// The small fields of a record: all that assembling a run reads. Empty text means absent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Facts<'a> {
    pub run_id: Text<'a>,
    pub distinct_id: Text<'a>,
    pub span_id: Text<'a>,
    pub part: Part,
    /// Tells apart the records other than spans.
    pub part_id: Text<'a>,
    pub version: Version,
    /// Marks a copy that lost to one with another start minute, which storage would not replace by itself.
    #[serde(skip)]
    pub superseded: bool,
    pub origin: Origin,
    /// Set only where it is not the run id.
    pub trace_id: Text<'a>,
    pub parent_span_id: Text<'a>,
    /// Whether its parent should come too. Not so for an entry, such as a server's span or an agent's.
    pub is_nested: bool,
    pub parent_run_id: Text<'a>,
    pub name: Text<'a>,
    pub kind: Text<'a>,
    pub role: Role,
    /// Whether anything on the span or its resource shows an AI application.
    pub is_ai: bool,
    pub status: Status,
    /// Whether it was sent as OK, and has failed by what its result says.
    pub failed_by_result: bool,
    pub started_at: Timestamp,
    pub ended_at: Timestamp,
    pub received_at: Timestamp,
    /// The instrumentation that made the span.
    pub scope: Text<'a>,
    pub service: Text<'a>,
    /// Such as `production`.
    pub environment: Text<'a>,
    pub prompt_name: Text<'a>,
    pub prompt_version: Text<'a>,
    /// The app's version.
    pub release: Text<'a>,
    /// A JSON list of texts.
    pub tags: Text<'a>,
    pub model: Text<'a>,
    pub response_model: Text<'a>,
    pub provider: Text<'a>,
    pub tool_name: Text<'a>,
    /// The provider's response id, or the tool call's id. A call that has none may have a `USAGE_KEY`.
    pub call_id: Text<'a>,
    pub usage: Usage,
    /// See `caveat_on_cost` for whether it matters.
    pub caveat: Caveat,
    /// One that has rates of its own, such as `flex`.
    pub service_tier: Text<'a>,
    pub cost_usd: Option<f64>,
    /// Whether the cost is the sender's own figure.
    pub cost_stated: bool,
    /// For a long prompt with no cache hit, how much less it would have cost from the cache.
    pub cache_saving_usd: f64,
    /// Whether the model's answer ended at its length limit.
    pub is_cut_off: bool,
    pub user_source: Source,
    pub conversation_id: Text<'a>,
    pub conversation_source: Source,
    pub agent_name: Text<'a>,
    pub agent_source: Source,
    /// A JSON object, as is `resource_metadata`.
    pub metadata: Text<'a>,
    pub resource_metadata: Text<'a>,
    /// The attribute or event that the input was taken out of, and likewise the output.
    pub input_key: Text<'a>,
    pub output_key: Text<'a>,
    /// See `Payload::error_preview`.
    #[serde(skip)]
    pub error_preview: Text<'a>,
    /// Of a tool's arguments or a prompt; see `assemble::input_hash`. Zero if those are unknown.
    #[serde(skip)]
    pub input_hash: u32,
    #[serde(skip)]
    pub input_bytes: u32,
    #[serde(skip)]
    pub output_bytes: u32,
    /// The size of all the large fields, so that a reader can fetch them within a bound.
    #[serde(skip)]
    pub payload_bytes: u32,
    pub truncated: bool,
}

impl<'a> Facts<'a> {
    pub fn into_owned(self) -> Facts<'static> {
        Facts {
            run_id: owned(self.run_id),
            distinct_id: owned(self.distinct_id),
            span_id: owned(self.span_id),
            part: self.part,
            part_id: owned(self.part_id),
            version: self.version,
            superseded: self.superseded,
            origin: self.origin,
            trace_id: owned(self.trace_id),
            parent_span_id: owned(self.parent_span_id),
            is_nested: self.is_nested,
            parent_run_id: owned(self.parent_run_id),
            name: owned(self.name),
            kind: owned(self.kind),
            role: self.role,
            is_ai: self.is_ai,
            status: self.status,
            failed_by_result: self.failed_by_result,
            started_at: self.started_at,
            ended_at: self.ended_at,
            received_at: self.received_at,
            scope: owned(self.scope),
            service: owned(self.service),
            environment: owned(self.environment),
            prompt_name: owned(self.prompt_name),
            prompt_version: owned(self.prompt_version),
            release: owned(self.release),
            tags: owned(self.tags),
            model: owned(self.model),
            response_model: owned(self.response_model),
            provider: owned(self.provider),
            tool_name: owned(self.tool_name),
            call_id: owned(self.call_id),
            usage: self.usage,
            caveat: self.caveat,
            service_tier: owned(self.service_tier),
            cost_usd: self.cost_usd,
            cost_stated: self.cost_stated,
            cache_saving_usd: self.cache_saving_usd,
            is_cut_off: self.is_cut_off,
            user_source: self.user_source,
            conversation_id: owned(self.conversation_id),
            conversation_source: self.conversation_source,
            agent_name: owned(self.agent_name),
            agent_source: self.agent_source,
            metadata: owned(self.metadata),
            resource_metadata: owned(self.resource_metadata),
            input_key: owned(self.input_key),
            output_key: owned(self.output_key),
            error_preview: owned(self.error_preview),
            input_hash: self.input_hash,
            input_bytes: self.input_bytes,
            output_bytes: self.output_bytes,
            payload_bytes: self.payload_bytes,
            truncated: self.truncated,
        }
    }

    /// A finished copy beats a running one, OTLP's beats an SDK's, and then the later end; the content breaks a tie.
    /// Where the time is often our own, the first copy stands instead, so that a retry changes nothing.
    pub fn version_for(&self, content_hash: u64) -> Version {
        let rank = 2 * u64::from(self.status != Status::Running) + u64::from(self.origin == Origin::Otlp);
        let sender_timed = self.part == Part::Span && self.origin != Origin::WhyOps;
        let nanos = if sender_timed { self.ended_at.0.unsigned_abs() } else { Version::first_wins(self.received_at).0 };
        Version::ranked(rank, nanos, content_hash)
    }

    /// The minute in its sort key. Nothing assembles runless spans, so their copies must meet under one key.
    pub fn key_minute(&self) -> u32 {
        if self.run_id.is_empty() { 0 } else { self.started_at.minute() }
    }

    /// When retention begins to count. A time in the future, or one in the wrong unit, gives way to our own.
    pub fn active_at(&self) -> Timestamp {
        if self.ended_at < Timestamp::PLAUSIBLE_FROM { self.received_at } else { self.ended_at.min(self.received_at) }
    }

    pub fn duration_ms(&self) -> f64 {
        self.ended_at.millis_since(self.started_at)
    }

    /// The model as requested, or else as it answered.
    pub fn any_model(&self) -> &str {
        if self.model.is_empty() { &self.response_model } else { &self.model }
    }

    /// Why the cost that we worked out may differ from the bill. The same as the store's `IS_APPROXIMATE`.
    pub fn caveat_on_cost(&self) -> Option<Caveat> {
        let matters = self.caveat != Caveat::NoCacheCount || self.cache_saving_usd > 0.0;
        self.caveat.if_any().filter(|_| matters && self.cost_usd.is_some() && !self.cost_stated)
    }

    /// It has no output, and no cache.
    pub fn is_embedding(&self) -> bool {
        self.any_model().contains("embed") || self.name.starts_with("embedding") || self.name.starts_with("ai.embed")
    }

    /// What it is known by in a list: its tool, its model, or else its name.
    pub fn subject(&self) -> &str {
        match self.any_model() {
            _ if self.role.is_tool() => &self.tool_name,
            model if self.role == Role::Call && !model.is_empty() => model,
            _ => &self.name,
        }
    }

    pub fn name_user(&mut self, id: Option<Text<'a>>, source: Source) {
        claim((&mut self.distinct_id, &mut self.user_source), id, source);
    }

    pub fn name_conversation(&mut self, id: Option<Text<'a>>, source: Source) {
        claim((&mut self.conversation_id, &mut self.conversation_source), id, source);
    }

    pub fn name_agent(&mut self, name: Option<Text<'a>>, source: Source) {
        claim((&mut self.agent_name, &mut self.agent_source), name, source);
    }

    pub fn state_cost(&mut self, cost: Option<f64>) {
        if cost.is_some() {
            (self.cost_usd, self.cost_stated) = (cost, true);
        }
    }

    /// Sets the kind, and the role that goes with it.
    pub fn set_kind(&mut self, kind: impl Into<Text<'a>>) {
        self.kind = kind.into();
        self.role = match &*self.kind {
            kind::LLM => Role::Call,
            kind::TOOL => Role::Tool,
            _ => Role::Plain,
        };
    }

    pub fn set_wrapper(&mut self, kind: &'static str) {
        (self.kind, self.role) = (kind.into(), Role::Wrapper);
    }
}

fn claim<'a>(held: (&mut Text<'a>, &mut Source), value: Option<Text<'a>>, source: Source) {
    if let Some(value) = value.filter(|value| !value.is_empty() && source > *held.1) {
        (*held.0, *held.1) = (value, source);
    }
}

/// The large fields of a stored record. All after `error_message` are JSON, or empty.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Payload<'a> {
    pub input: Text<'a>,
    pub output: Text<'a>,
    pub error_message: Text<'a>,
    pub attributes: Text<'a>,
    pub resource: Text<'a>,
    pub events: Text<'a>,
    pub links: Text<'a>,
    pub otel: Text<'a>,
}

impl<'a> Payload<'a> {
    /// Up to 500 characters, and of a Python traceback only the error. The same as the store's `error_preview`.
    pub fn error_preview(&self) -> Text<'a> {
        const TRACEBACK: &str = "Traceback (most recent";
        let message = &*self.error_message;
        let mut heads = message.match_indices(TRACEBACK).map(|(start, _)| message[..start].trim_ascii_end());
        // LangChain puts the error before it, as `ValueError('…')`.
        let message = heads.find(|head| head.ends_with(')')).unwrap_or(message);
        let around = message.split_once(TRACEBACK).and_then(|(head, rest)| {
            rest.trim_end_matches('\n').rsplit_once('\n').map(|(_, last_line)| [head, last_line])
        });
        around.unwrap_or([message, ""]).iter().flat_map(|part| part.chars()).take(500).collect::<String>().into()
    }

    pub fn bytes(&self) -> usize {
        let Self { input, output, error_message, attributes, resource, events, links, otel } = self;
        [input, output, error_message, attributes, resource, events, links, otel].map(|text| text.len()).iter().sum()
    }

    pub fn into_owned(self) -> Payload<'static> {
        Payload {
            input: owned(self.input),
            output: owned(self.output),
            error_message: owned(self.error_message),
            attributes: owned(self.attributes),
            resource: owned(self.resource),
            events: owned(self.events),
            links: owned(self.links),
            otel: owned(self.otel),
        }
    }
}

fn owned(text: Text<'_>) -> Text<'static> {
    text.into_owned().into()
}

/// A record as it is stored.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record<'a> {
    pub facts: Facts<'a>,
    pub payload: Payload<'a>,
}

/// A record on its way in, between decoding and storage.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Span<'a> {
    pub facts: Facts<'a>,
    pub input: Text<'a>,
    pub output: Text<'a>,
    pub error_message: Text<'a>,
    pub metadata: Attributes<'a>,
    pub attributes: Attributes<'a>,
    /// Maps of `name`, `time` and `attributes`.
    pub events: Vec<Value<'a>>,
    pub links: Vec<Value<'a>>,
    /// OTLP's own fields that have no column: span kind, flags, trace state, dropped counts.
    pub otel: Attributes<'a>,
}

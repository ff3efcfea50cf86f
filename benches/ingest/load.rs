//! Requests of made-up runs: mostly the `js-ai6-agent` capture, with fresh ids, users, times, counts and text.

use std::collections::HashMap;
use std::io::Write;
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, Status};
use prost::Message;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::history;
use crate::text::Grammar;

pub const SPANS_PER_RUN: usize = 10;
pub const SPANS_PER_REQUEST: usize = 512;
/// In the question of one run in 5,000.
pub const RARE_WORD: &str = "zanzibar";
const USERS: u32 = 5000;
/// Each run is a turn in one of these, and one turn in four begins a new one.
const OPEN_CONVERSATIONS: usize = 500;
const SYSTEM_PROMPT: &str = "You are a support agent.";
/// An app has a few system prompts, which every run repeats.
const SYSTEM_PROMPTS: usize = 20;
const SYSTEM_PROMPT_BYTES: usize = 2000;
/// The capture's other texts, and the usual size of what replaces each. Each stands in two or three spans of a run.
const TEXTS: [(&str, usize); 4] = [
    ("How do I get a refund for order 8841?", 1500),
    ("Your refund will arrive within five days.", 1300),
    ("Summarise the refund policy.", 1300),
    ("Refunds take five days.", 700),
];
/// Left out of short payloads.
const BULKY_KEYS: [&str; 9] = [
    "ai.prompt.",
    "ai.response.toolCalls",
    "ai.response.provider",
    "ai.settings",
    "ai.request",
    "ai.usage.inputTokenD",
    "http.",
    "net.",
    "gen_ai.",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Protobuf,
    Gzip,
    Json,
    Grpc,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// The capture with texts of a usual length.
    Agent,
    /// The capture with little text, so that millions of spans fit in memory. One tool call in 20 fails.
    Short,
    LongHistory,
}

pub struct Load {
    template: ResourceSpans,
    /// Each with the index of its scope.
    spans: Vec<(usize, Span)>,
    shape: Shape,
    system_prompts: Vec<String>,
    /// Each one's user and number.
    conversations: Vec<(u32, u32)>,
    grammar: Grammar,
    random: StdRng,
    next_start: u64,
    run_gap: u64,
    unsent: Vec<(usize, Span)>,
    /// The trace id of the last run that is whole in the requests made so far.
    pub last_whole_run: u128,
    /// The trace id of the first span in the last request. That run mostly began in the request before.
    pub first_run: u128,
}

pub fn now_nanos() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_nanos() as u64
}

fn new_conversation(random: &mut StdRng) -> (u32, u32) {
    (random.random_range(0..USERS), random.random())
}

impl Load {
    /// `total_spans` are spread evenly over the `seconds` that end now.
    pub fn new(total_spans: usize, seconds: u64, shape: Shape) -> Self {
        let read = |file| {
            std::fs::read(format!("{}/tests/fixtures/otlp/js-ai6-agent/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap()
        };
        let groups =
            ExportTraceServiceRequest::decode(&*[read("01.pb"), read("02.pb")].concat()).unwrap().resource_spans;
        let (mut template, mut spans) = (ResourceSpans { scope_spans: Vec::new(), ..groups[0].clone() }, Vec::new());
        for scoped in groups.into_iter().flat_map(|group| group.scope_spans) {
            let index =
                template.scope_spans.iter().position(|known| known.scope == scoped.scope).unwrap_or_else(|| {
                    template.scope_spans.push(ScopeSpans { spans: Vec::new(), ..scoped.clone() });
                    template.scope_spans.len() - 1
                });
            spans.extend(scoped.spans.into_iter().map(|span| (index, span)));
        }
        assert_eq!(spans.len(), SPANS_PER_RUN);
        for (_, span) in spans.iter_mut().filter(|_| shape == Shape::Short) {
            span.attributes.retain(|pair| !BULKY_KEYS.iter().any(|bulky| pair.key.starts_with(bulky)));
        }
        let (grammar, mut random) = (Grammar::new(), StdRng::seed_from_u64(1));
        let (system_prompt_bytes, spans_per_run) = match shape {
            Shape::Agent => (SYSTEM_PROMPT_BYTES, SPANS_PER_RUN),
            Shape::Short => (2, SPANS_PER_RUN),
            Shape::LongHistory => (history::SYSTEM_PROMPT_BYTES, history::SPANS_PER_RUN),
        };
        let system_prompts = (0..SYSTEM_PROMPTS).map(|_| grammar.paragraph(system_prompt_bytes, &mut random)).collect();
        let conversations = Vec::from_iter((0..OPEN_CONVERSATIONS).map(|_| new_conversation(&mut random)));
        let (next_start, run_gap) =
            (now_nanos() - seconds * 1_000_000_000, seconds * 1_000_000_000 / (total_spans / spans_per_run) as u64);
        Self {
            template,
            spans,
            shape,
            system_prompts,
            conversations,
            grammar,
            random,
            next_start,
            run_gap,
            unsent: Vec::new(),
            last_whole_run: 0,
            first_run: 0,
        }
    }

    fn add_run(&mut self) {
        match self.shape {
            Shape::Agent | Shape::Short => self.add_capture(),
            Shape::LongHistory => self.add_long_history(),
        }
        self.next_start += self.run_gap;
    }

    fn add_long_history(&mut self) {
        let system_prompt = &self.system_prompts[self.random.random_range(0..SYSTEM_PROMPTS)];
        let user = self.random.random_range(0..USERS);
        let spans = history::run(system_prompt, user, self.next_start, &self.grammar, &mut self.random);
        self.unsent.extend(spans.into_iter().map(|span| (0, span)));
    }

    fn add_capture(&mut self) {
        let random = &mut self.random;
        let (trace_id, tokens): (u128, i64) = (random.random(), random.random_range(0..400));
        let conversation = &mut self.conversations[random.random_range(0..OPEN_CONVERSATIONS)];
        if random.random_ratio(1, 4) {
            *conversation = new_conversation(random);
        }
        let (user, chat) = *conversation;
        let ids: HashMap<_, [u8; 8]> = self.spans.iter().map(|(_, span)| (&span.span_id, random.random())).collect();
        let mut texts: Vec<_> = TEXTS
            .map(|(old, bytes)| {
                (old, self.grammar.paragraph(if self.shape == Shape::Short { 2 } else { bytes }, random))
            })
            .into();
        if trace_id % 5000 == 0 {
            texts[0].1 += RARE_WORD;
        }
        texts.push((SYSTEM_PROMPT, self.system_prompts[random.random_range(0..SYSTEM_PROMPTS)].clone()));
        texts.extend([("user-42", format!("user-{user}")), ("chat-abc", format!("chat-{chat:08x}"))]);
        texts.push(("resp_", format!("resp_{:016x}", random.random::<u64>())));
        let first_start = self.spans.iter().map(|(_, span)| span.start_time_unix_nano).min().unwrap();
        let stretch = random.random_range(0.3..1.5);
        let moved = |time: u64| self.next_start + ((time - first_start) as f64 * stretch) as u64;
        for (scope, mut span) in self.spans.iter().cloned() {
            span.trace_id = trace_id.to_be_bytes().into();
            span.parent_span_id = ids.get(&span.parent_span_id).map(|id| id.to_vec()).unwrap_or_default();
            span.span_id = ids[&span.span_id].into();
            (span.start_time_unix_nano, span.end_time_unix_nano) =
                (moved(span.start_time_unix_nano), moved(span.end_time_unix_nano));
            if self.shape == Shape::Short && span.name == "ai.toolCall" && trace_id % 20 == 0 {
                span.status =
                    Some(Status { code: 2, message: format!("Order {tokens} was not found for user-{user}") });
            }
            for pair in &mut span.attributes {
                match pair.value.as_mut().and_then(|value| value.value.as_mut()) {
                    Some(Value::StringValue(text)) => texts
                        .iter()
                        .for_each(|(old, new)| _ = text.contains(old).then(|| *text = text.replace(old, new))),
                    Some(Value::IntValue(count))
                        if ["inputTokens", "input_tokens", "totalTokens"].iter().any(|end| pair.key.ends_with(end)) =>
                    {
                        *count += tokens
                    }
                    _ => {}
                }
            }
            self.unsent.push((scope, span));
        }
    }

    /// A run may be split between two requests, as an exporter splits them.
    pub fn request(&mut self, spans: usize, transport: Transport) -> Bytes {
        while self.unsent.len() < spans {
            self.add_run();
        }
        self.first_run = u128::from_be_bytes(self.unsent[0].1.trace_id[..].try_into().unwrap());
        let left_over = self.unsent.split_off(spans);
        let mut group = self.template.clone();
        for (scope, span) in std::mem::replace(&mut self.unsent, left_over) {
            if self.unsent.first().is_none_or(|(_, next)| next.trace_id != span.trace_id) {
                self.last_whole_run = u128::from_be_bytes(span.trace_id[..].try_into().unwrap());
            }
            group.scope_spans[scope].spans.push(span);
        }
        let request = ExportTraceServiceRequest { resource_spans: vec![group] };
        match transport {
            Transport::Protobuf => request.encode_to_vec(),
            Transport::Json => serde_json::to_vec(&request).unwrap(),
            Transport::Grpc => {
                [&[0][..], &(request.encoded_len() as u32).to_be_bytes(), &request.encode_to_vec()].concat()
            }
            Transport::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
                encoder.write_all(&request.encode_to_vec()).and_then(|()| encoder.finish()).unwrap()
            }
        }
        .into()
    }

    pub fn requests(&mut self, total_spans: usize, spans_each: usize, transport: Transport) -> Vec<Bytes> {
        (0..total_spans / spans_each).map(|_| self.request(spans_each, transport)).collect()
    }
}

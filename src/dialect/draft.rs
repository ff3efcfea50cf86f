//! A span while it is being mapped: what the key tables found, and the means for a dialect to correct it.

use std::mem;

use super::bill::Bill;
use super::hints::{Hint, Hints};
use super::response::{Response, tier_in};
use super::rules::{Rules, dialects_starting};
use super::usage_parts::{Parts, tier};
use super::{Family, Field, Side, control_flow, doubts, finish, messages};
use crate::model::names::{self, id, label, tags};
use crate::model::{Role, Source, Span, Status, Text, Usage, Value, kind};
use crate::wire::json;

const FIELDS: usize = Field::Marker as usize + 1;
/// Metadata keys under which apps commonly put an identity.
const USER_ALIASES: [&str; 4] = ["userId", "user_id", "distinctId", "distinct_id"];
const CONVERSATION_ALIASES: [&str; 8] =
    ["sessionId", "session_id", "conversationId", "conversation_id", "threadId", "thread_id", "chatId", "chat_id"];
/// What LangChain adds to the app's metadata. It differs from span to span, so it says nothing about a run.
const FRAMEWORK_PREFIXES: [&str; 5] = ["ls_", "lc_", "langgraph_", "checkpoint_", "__pregel"];

pub(super) struct Draft<'s, 'a> {
    pub span: &'s mut Span<'a>,
    pub bill: Bill,
    pub hints: Hints,
    /// Whether any key may be part of a list that is spread over numbered keys.
    pub has_lists: bool,
    /// What the general rules made of a key for the span's kind.
    pub guessed_kind: Option<&'static str>,
    /// Where they found usage.
    pub usage_key: Option<String>,
    rules: &'static Rules,
    parts: Parts,
    /// For each field, the rank and position of the best attribute.
    slots: [Option<(u16, u32)>; FIELDS],
    /// One bit for each dialect that showed itself.
    seen: u64,
    moved: Vec<usize>,
}

impl<'s, 'a> Draft<'s, 'a> {
    pub fn read(span: &'s mut Span<'a>, rules: &'static Rules) -> Self {
        let mut slots = [None; FIELDS];
        let (mut seen, mut parts, mut hints) = (0, Parts::default(), Hints::default());
        let mut has_lists = false;
        for (index, (key, value)) in (0..).zip(&span.attributes) {
            if let Some(rule) = rules.keys.get(&**key) {
                seen |= 1 << rule.dialect;
                let slot: &mut Option<(u16, u32)> = &mut slots[rule.field as usize];
                // A placeholder gives way to an id under a lesser key.
                let is_id = matches!(rule.field, Field::User | Field::Conversation);
                let is_given =
                    if is_id { value.as_str().map_or(!value.is_blank(), names::is_id) } else { !value.is_blank() };
                if is_given && slot.is_none_or(|(rank, _)| rule.rank <= rank) {
                    *slot = Some((rule.rank, index));
                }
            } else if let Some((rest, family, dialect)) = rules.family(key) {
                seen |= 1 << dialect;
                if family == Family::Metadata {
                    let name = match key {
                        Text::Borrowed(key) => Text::Borrowed(&key[key.len() - rest.len()..]),
                        Text::Owned(_) => Text::Owned(rest.to_owned()),
                    };
                    span.metadata.push((name, value.clone()));
                } else if family == Family::Usage {
                    parts.note(rest, value);
                }
                has_lists |= family == Family::Content;
                if family == Family::Marker {
                    hints.note(key, value, index);
                }
            } else {
                hints.note(key, value, index);
            }
        }
        seen |= dialects_starting(&span.facts.name, &rules.names);
        span.facts.is_ai |= seen & !rules.common != 0;
        seen |= hints.get(Hint::Kind).map_or(0, |_| rules.by_kind);
        seen |= dialects_starting(&span.facts.scope, &rules.scopes);
        Self {
            span,
            rules,
            bill: Bill::default(),
            hints,
            has_lists,
            guessed_kind: None,
            usage_key: None,
            parts,
            slots,
            seen,
            moved: Vec::new(),
        }
    }

    pub fn value(&self, field: Field) -> Option<&Value<'a>> {
        self.slots[field as usize].map(|(_, index)| &self.span.attributes[index as usize].1)
    }

    /// The key that fills the field.
    pub fn key(&self, field: Field) -> Option<&str> {
        self.slots[field as usize].map(|(_, index)| &*self.span.attributes[index as usize].0)
    }

    pub fn label(&self, field: Field) -> Option<Text<'a>> {
        self.value(field).and_then(label)
    }

    pub fn hinted(&self, hint: Hint) -> Option<&Value<'a>> {
        self.hints.get(hint).map(|index| &self.span.attributes[index].1)
    }

    /// Lets the hinted attribute fill the field, and returns it as a name.
    pub fn guess(&mut self, hint: Hint, field: Field) -> Option<Text<'a>> {
        self.slots[field as usize] = Some((u16::MAX, self.hints.get(hint)? as u32));
        self.label(field).map(unquoted)
    }

    /// Whether the tables read the key.
    pub fn knows_as_usage(&self, key: &str) -> bool {
        self.rules.keys.contains_key(key) || self.key(Field::InputTokens) == Some(key)
    }

    pub fn position(&self, key: &str) -> Option<usize> {
        self.span.attributes.iter().position(|(name, value)| name == key && !value.is_blank())
    }

    /// An attribute by its key. This searches, so the tables are the place for common keys.
    pub fn attribute(&self, key: &str) -> Option<&Value<'a>> {
        self.position(key).map(|index| &self.span.attributes[index].1)
    }

    pub fn text(&self, key: &str) -> Option<Text<'a>> {
        self.attribute(key).and_then(label)
    }

    /// An attribute that is an object, or JSON text that holds one.
    pub fn object(&self, key: &str) -> Option<Value<'_>> {
        match self.attribute(key)? {
            Value::Text(text) => json::embedded(text),
            other => Some(other.clone()),
        }
    }

    /// Of the last exception that the span recorded.
    pub fn exception_message(&self) -> Option<&Value<'a>> {
        self.span.events.iter().rev().find_map(|event| event.at(&["attributes", "exception.message"]))
    }

    pub fn content(&mut self, side: Side) -> &mut Text<'a> {
        side.of(self.span)
    }

    /// Removes an attribute, to store it elsewhere.
    pub fn take(&mut self, index: usize) -> Value<'a> {
        self.moved.push(index);
        mem::take(&mut self.span.attributes[index].1)
    }

    /// Whether this side is filled, or a key from the tables will fill it.
    pub fn has_content(&mut self, side: Side) -> bool {
        !self.content(side).is_empty() || self.value(side.field()).is_some()
    }

    pub fn move_to(&mut self, side: Side, key: &str) {
        if let Some(index) = self.position(key).filter(|_| self.content(side).is_empty()) {
            self.move_at(side, index);
        }
    }

    pub fn move_at(&mut self, side: Side, index: usize) {
        *side.key_of(self.span) = self.span.attributes[index].0.clone();
        *self.content(side) = self.take(index).into_text();
    }

    /// Leaves the field's attribute a mere attribute.
    pub fn ignore(&mut self, field: Field) {
        self.slots[field as usize] = None;
        match field {
            Field::Input => self.hints.forget(Hint::Input),
            Field::Output => self.hints.forget(Hint::Output),
            _ => {}
        }
    }

    /// For a library that encodes all content as JSON, plain text too.
    pub fn unquote_content(&mut self) {
        for side in [Side::Input, Side::Output] {
            self.move_content(side);
            let content = self.content(side);
            *content = unquoted(mem::take(content));
        }
    }

    pub fn set_usage(&mut self, usage: Option<Usage>) {
        if let Some(usage) = usage {
            self.span.facts.usage = usage;
            self.bill.total_tokens = None;
            self.bill.knows_cache |= usage.cached() > 0;
        }
    }

    pub fn add_response(&mut self, response: Option<Response>) {
        if let Some(response) = response {
            self.bill.add(response, &mut self.span.facts);
        }
    }

    /// Reads the provider's response, if this attribute holds it.
    pub fn read_response(&mut self, key: &str) {
        self.add_response(self.object(key).as_ref().map(Response::of));
    }

    /// Likewise for its usage alone.
    pub fn read_usage(&mut self, key: &str) {
        self.add_response(self.object(key).as_ref().map(Response::of_usage));
    }

    /// Likewise for the request's settings.
    pub fn read_settings(&mut self, key: &str) {
        if self.attribute(key).is_some_and(|settings| {
            settings.as_str().is_none_or(|text| text.contains("ier\"") || text.contains("speed\""))
        }) {
            self.bill.asked_tier = self.object(key).as_ref().and_then(tier_in).or(self.bill.asked_tier);
        }
    }

    /// Adds the members of a JSON object to the metadata.
    pub fn add_metadata(&mut self, key: &str) {
        let entries = self.object(key).map(|object| object.into_owned().into_entries());
        self.span.metadata.extend(entries.into_iter().flatten());
    }

    pub fn name_agent_after_span(&mut self) {
        let name = self.span.facts.name.clone();
        self.span.facts.name_agent(Some(name), Source::HINT);
    }

    /// The assembler adds those in the metadata.
    pub fn name_labels(&mut self) {
        let labels = [Field::PromptName, Field::PromptVersion, Field::Release];
        let [prompt_name, prompt_version, release] = labels.map(|field| self.label(field).unwrap_or_default());
        let tags = self.value(Field::Tags).map(|value| serde_json::json!(tags(value)).to_string());
        let facts = &mut self.span.facts;
        (facts.prompt_name, facts.prompt_version, facts.release) = (prompt_name, prompt_version, release);
        facts.tags = tags.unwrap_or_default().into();
    }

    pub fn name_identities(&mut self, source: Source) {
        self.name_labels();
        let metadata = &self.span.metadata;
        let alias = |names: &[&str]| {
            metadata.iter().filter(|(key, _)| names.contains(&&**key)).find_map(|(_, value)| id(value))
        };
        let user = self.value(Field::User).and_then(id).or_else(|| alias(&USER_ALIASES));
        let conversation = self.value(Field::Conversation).and_then(id).or_else(|| alias(&CONVERSATION_ALIASES));
        let (agent, hint) = (self.label(Field::Agent), self.label(Field::AgentHint));
        let environment = self.label(Field::Environment).or_else(|| alias(&["environment"]));
        let facts = &mut self.span.facts;
        facts.environment = environment.unwrap_or_default();
        facts.name_user(user, source);
        facts.name_conversation(conversation, source);
        facts.name_agent(agent, source);
        facts.name_agent(hint, Source::HINT);
    }

    /// The numbers of the dialects that showed themselves, the strongest last.
    pub fn dialects(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        let mut left = self.seen;
        std::iter::from_fn(move || {
            let weakest = left.checked_ilog2()?;
            left ^= 1 << weakest;
            Some(weakest as usize)
        })
    }

    /// Lets the key fill the field, if the span has it.
    pub fn prefer(&mut self, key: &str, field: Field) {
        if let Some(index) = self.position(key) {
            self.slots[field as usize] = Some((0, index as u32));
        }
    }

    pub fn finish(mut self) {
        let facts = &mut self.span.facts;
        facts.is_ai |= facts.kind != kind::GENERIC || facts.role.is_model();
        self.span.metadata.retain(|(key, _)| !FRAMEWORK_PREFIXES.iter().any(|prefix| key.starts_with(prefix)));
        self.name_identities(Source::SPAN);
        self.settle_call();
        self.explain_error();
        self.bill.is_low |= control_flow::excuse(self.span) && self.span.facts.role == Role::Call;
        self.move_content(Side::Input);
        self.move_content(Side::Output);
        messages::move_events(self.span);
        if self.span.facts.role.is_tool() {
            messages::unwrap_arguments(self.span);
        }
        self.span.facts.caveat = doubts::of(self.span, &self.bill);
        if self.span.facts.role.is_model() {
            self.span.facts.is_cut_off = finish::is_cut_off(self.value(Field::FinishReason), &self.span.output);
        }
        self.moved.sort_unstable();
        let mut indexes = 0..;
        self.span.attributes.retain(|_| indexes.next().is_none_or(|index| self.moved.binary_search(&index).is_err()));
    }

    pub fn fill_from_tables(&mut self) {
        let count = |field| self.value(field).and_then(Value::as_tokens);
        let mut usage = Usage {
            input: count(Field::InputTokens).unwrap_or(0),
            output: count(Field::OutputTokens).unwrap_or(0),
            cache_read: count(Field::CacheRead).unwrap_or(0),
            cache_write: count(Field::CacheWrite).unwrap_or(0),
            reasoning: count(Field::Reasoning).unwrap_or(0),
            ..Usage::default()
        };
        usage.merge(self.parts.usage());
        self.bill = Bill {
            total_tokens: count(Field::TotalTokens),
            // Anthropic's fast mode stands beside the standard tier.
            served_tier: self
                .value(Field::Speed)
                .and_then(tier)
                .filter(|speed| !speed.is_empty())
                .or(self.value(Field::ServiceTier).and_then(tier)),
            asked_tier: self.value(Field::AskedTier).and_then(tier),
            knows_cache: self.parts.names_cache || count(Field::CacheRead).or(count(Field::CacheWrite)).is_some(),
            has_anthropic_s_keys: self.parts.has_anthropic_s_keys,
            ..Bill::default()
        };
        // Libraries state zero for a model that their own price list lacks.
        let cost = self.value(Field::Cost).and_then(Value::as_cost).filter(|&cost| cost > 0.0);
        let [model, response_model, provider, tool_name, parent_run_id] =
            [Field::Model, Field::ResponseModel, Field::Provider, Field::ToolName, Field::ParentRun]
                .map(|field| self.label(field).unwrap_or_default());
        let facts = &mut self.span.facts;
        (facts.model, facts.response_model, facts.provider) = (model, response_model, provider);
        (facts.tool_name, facts.parent_run_id, facts.usage) = (tool_name, parent_run_id, usage);
        facts.state_cost(cost);
        facts.set_kind(kind::GENERIC);
    }

    fn settle_call(&mut self) {
        let is_tool = self.span.facts.role.is_tool();
        let call_id = self.label(if is_tool { Field::ToolCallId } else { Field::ResponseId });
        let facts = &mut self.span.facts;
        facts.call_id = call_id.unwrap_or(mem::take(&mut facts.call_id));
        if is_tool && facts.tool_name.is_empty() {
            facts.tool_name = facts.name.clone();
        }
        // Some name on a model call the tools that it asked for.
        if facts.role.is_model() {
            facts.tool_name = Text::default();
        }
        self.bill.settle(facts);
    }

    fn explain_error(&mut self) {
        if self.span.facts.status != Status::Error || !self.span.error_message.is_empty() {
            return;
        }
        let message = self.exception_message().or(self.value(Field::ErrorMessage));
        self.span.error_message = message.and_then(Value::as_label).unwrap_or_default();
    }

    fn move_content(&mut self, side: Side) {
        if let Some((_, index)) = self.slots[side.field() as usize].filter(|_| self.content(side).is_empty()) {
            self.move_at(side, index as usize);
        }
        self.ignore(side.field());
        let content = mem::take(self.content(side));
        // Some libraries write the same text under two keys.
        let is_copy = |key: &str, value: &Value<'_>| {
            value.as_str() == Some(&content) && self.rules.keys.get(key).is_some_and(|rule| rule.field == side.field())
        };
        if !content.is_empty() {
            let copies = self.span.attributes.iter().enumerate().filter(|(_, (key, value))| is_copy(key, value));
            self.moved.extend(copies.map(|(index, _)| index));
        }
        *self.content(side) = content;
    }
}

/// The text in a JSON string. Anything else stays as it is.
pub(super) fn unquoted(text: Text<'_>) -> Text<'_> {
    let parsed = text.starts_with('"').then(|| json::parse_text(&text).ok()).flatten();
    parsed.map(|inner| Text::Owned(inner.into_text().into_owned())).unwrap_or(text)
}

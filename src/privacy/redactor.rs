//! Redacting every field of a row. The rows are taken apart by name, so a new field does not compile until it is
//! decided on here.
//!
//! This comes after mapping and pricing, which must see counts, model and user as they were sent, and so it also finds
//! every copy that mapping made. Runs and profiles are derived later, from what is left.

use std::sync::LazyLock;

use serde_json::{Map, Value as Json};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::rules::{BuiltInRule, Rule};
use super::text::{redact, redact_across, redact_plain};
use crate::model::{Attributes, Change, Event, Facts, Operation, Score, SiteId, Span, Subject, Text, Touch, Value};
use crate::wire::json;

const PSEUDONYM_PREFIX: &str = "redacted-";
const PSEUDONYM_BYTES: usize = 10;
/// The members of a span's events and links that no sender wrote as text.
const OWN_MEMBERS: [&str; 3] = ["time", "trace_id", "span_id"];

pub struct Redactor {
    site: SiteId,
    /// The built-in ones come first.
    rules: Vec<Rule>,
    redacts_keys: bool,
}

/// Stands for an id that holds a secret. One marker for all would make one thing of many.
pub fn pseudonym(site: &SiteId, id: &str) -> String {
    let hash = Sha256::new().chain_update(site.as_str()).chain_update([0]).chain_update(id).finalize();
    format!("{PSEUDONYM_PREFIX}{}", hex::encode(&hash[..PSEUDONYM_BYTES]))
}

/// A user or conversation is looked up by its id, which is often an address or an account number. Only a key goes.
fn pseudonym_of_identity(site: &SiteId, id: &str) -> Option<String> {
    static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| Rule::all(&[BuiltInRule::ApiKeys], &[]).unwrap_or_default());
    redact_plain(&RULES, id).map(|_| pseudonym(site, id))
}

fn replace(text: &mut (impl AsRef<str> + From<String>), with: impl FnOnce(&str) -> Option<String>) {
    if let Some(replacement) = with(text.as_ref()) {
        *text = replacement.into();
    }
}

impl Redactor {
    /// `None` if there is nothing to redact.
    pub fn new(site: &SiteId, built_in: &[BuiltInRule], patterns: &[String]) -> Result<Option<Self>, String> {
        let rules = Rule::all(built_in, patterns)?;
        let redacts_keys = built_in.contains(&BuiltInRule::ApiKeys);
        Ok((!rules.is_empty()).then(|| Self { site: site.clone(), rules, redacts_keys }))
    }

    pub fn span(&self, span: &mut Span<'_>) {
        let Span { facts, input, output, error_message, metadata, attributes, events, links, otel } = span;
        self.facts(facts);
        for text in [input, output, error_message] {
            self.text(text);
        }
        for members in [metadata, attributes, otel] {
            self.members(members);
        }
        for members in events.iter_mut().chain(links).filter_map(Value::entries_mut) {
            for (_, value) in members.iter_mut().filter(|(key, _)| !OWN_MEMBERS.contains(&&**key)) {
                match value {
                    Value::Map(attributes) => self.members(attributes),
                    other => self.value(other),
                }
            }
        }
    }

    fn facts(&self, facts: &mut Facts<'_>) {
        #[rustfmt::skip]
        let Facts {
            name, kind, scope, service, environment, model, response_model, provider, tool_name, agent_name,
            prompt_name, prompt_version, release, tags, input_key, output_key,
            run_id, trace_id, span_id, parent_span_id, parent_run_id, call_id, distinct_id, conversation_id,
            // Hashes, and texts that are filled later from what is redacted already.
            part_id: _, metadata: _, resource_metadata: _, error_preview: _, input_hash: _,
            // One of a few words of our own.
            service_tier: _,
            // No text.
            part: _, version: _, superseded: _, origin: _, role: _, is_ai: _, status: _, started_at: _, ended_at: _,
            received_at: _, usage: _, cost_usd: _, cost_stated: _, user_source: _, conversation_source: _,
            agent_source: _, input_bytes: _, output_bytes: _, payload_bytes: _, truncated: _, cache_saving_usd: _,
            is_cut_off: _, is_nested: _, failed_by_result: _, caveat: _,
        } = facts;
        let names = [name, kind, scope, service, environment, model, response_model, provider, tool_name, agent_name];
        for text in names.into_iter().chain([prompt_name, prompt_version, release, tags, input_key, output_key]) {
            self.text(text);
        }
        for id in [run_id, trace_id, span_id, parent_span_id, parent_run_id] {
            replace(id, |id| self.record_id(id));
        }
        replace(call_id, |id| self.id(id));
        for id in [distinct_id, conversation_id] {
            replace(id, |id| self.identity(id));
        }
    }

    pub fn event(&self, event: &mut Event) {
        #[rustfmt::skip]
        let Event {
            event_id, distinct_id, device_id, name, category, session_id, page, environment, properties, is_handover,
            touch: Touch { source, medium, campaign, rule: _ },
            // No text, or words of our own.
            time: _, level: _, client: _, is_sale: _, revenue_usd: _,
        } = event;
        for text in [name, category, page, environment, source, medium, campaign, properties] {
            self.text(text);
        }
        // A handover's id is made of hashes.
        if Uuid::try_parse(event_id).is_err() && !*is_handover {
            replace(event_id, |id| self.id(id));
        }
        replace(session_id, |id| self.id(id));
        for id in [distinct_id, device_id] {
            replace(id, |id| self.identity(id));
        }
    }

    pub fn score(&self, score: &mut Score) {
        let Score {
            id,
            name,
            run_id,
            span_id,
            conversation_id,
            distinct_id,
            label,
            comment,
            metadata,
            value: _,
            source: _,
            time: _,
        } = score;
        for text in [name, label, comment, metadata] {
            self.text(text);
        }
        for id in [id, run_id, span_id] {
            replace(id, |id| self.record_id(id));
        }
        for id in [conversation_id, distinct_id] {
            replace(id, |id| self.identity(id));
        }
    }

    /// A key gets the same pseudonym each time, so that later changes find it.
    pub fn change(&self, change: &mut Change) {
        let Change { subject: Subject { group_key, id: subject_id }, operation, change_id: _, at: _ } = change;
        let id = |id: &mut String| replace(id, |id| self.id(id));
        let identity = |id: &mut String| replace(id, |id| self.identity(id));
        if group_key.is_empty() {
            identity(subject_id);
        } else {
            [group_key, subject_id].into_iter().for_each(id);
        }
        match operation {
            Operation::Set { properties }
            | Operation::SetOnce { properties }
            | Operation::Charge { properties, amount: _ } => self.properties(properties),
            Operation::Append { key, values }
            | Operation::Union { key, values }
            | Operation::Remove { key, values } => {
                values.iter_mut().for_each(|value| self.property(key, value));
                id(key);
            }
            Operation::Unset { keys } => keys.iter_mut().for_each(id),
            Operation::Increment { key, amount: _ } => id(key),
            Operation::SetGroups { key, ids, since: _ } => ids.iter_mut().chain([key]).for_each(id),
            Operation::AddGroup { key, id: group } | Operation::RemoveGroup { key, id: group } => {
                [key, group].into_iter().for_each(id);
            }
            Operation::SessionStarted { session_id } => id(session_id),
            Operation::IdentifiedAs { user, session_id, by: _, tie: _ } => {
                identity(user);
                id(session_id);
            }
            Operation::IdentifiedFrom { alias, tie: _ } => identity(alias),
            Operation::ClearCharges | Operation::Delete => {}
        }
    }

    /// The pseudonym of a run's or span's id, if it needs one. Those that tracers draw at random never do.
    pub fn record_id(&self, id: &str) -> Option<String> {
        let is_span_id = id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        if is_span_id || Uuid::try_parse(id).is_ok() { None } else { self.id(id) }
    }

    fn id(&self, id: &str) -> Option<String> {
        redact_plain(&self.rules, id).map(|_| pseudonym(&self.site, id))
    }

    fn identity(&self, id: &str) -> Option<String> {
        self.redacts_keys.then(|| pseudonym_of_identity(&self.site, id)).flatten()
    }

    pub fn text(&self, text: &mut (impl AsRef<str> + From<String>)) {
        replace(text, |text| redact(&self.rules, text));
    }

    pub fn members(&self, members: &mut Attributes<'_>) {
        for (key, value) in members {
            self.member(key, value);
        }
    }

    /// Of a log record, which may be a message's members.
    pub fn body(&self, body: &mut Value<'_>) {
        match body {
            Value::Map(members) => self.members(members),
            other => self.member(&mut "content".into(), other),
        }
    }

    /// A site's patterns also see it as the JSON that it is stored as, and as a dotted key's last part would make it.
    fn member(&self, key: &mut Text<'_>, value: &mut Value<'_>) {
        self.text(key);
        self.value(value);
        if self.rules.iter().all(|rule| rule.built_in.is_some()) {
            return;
        }
        let last_part = key.rsplit_once('.').map(|(_, last)| last.to_owned());
        for name in [Some(key.to_string()), last_part].into_iter().flatten() {
            let document = format!("{{{}:{}}}", Value::from(&*name).to_json(), value.to_json());
            let Some(redacted) = redact_across(&self.rules, &document) else { continue };
            let member = json::parse_deep(&redacted).unwrap_or_default().into_owned().into_entries().pop();
            let (new_name, new_value) = member.unwrap_or_default();
            if new_name != name {
                *key = new_name;
            }
            *value = new_value;
        }
    }

    fn value(&self, value: &mut Value<'_>) {
        let redacted = match value {
            Value::Null | Value::Bool(_) => None,
            Value::Int(number) => redact_plain(&self.rules, itoa::Buffer::new().format(*number)),
            Value::Float(number) => redact_plain(&self.rules, &format!("{number:?}")),
            Value::Text(text) => redact(&self.rules, text),
            Value::Bytes(bytes) => redact(&self.rules, &String::from_utf8_lossy(bytes)),
            Value::List(items) => return items.iter_mut().for_each(|item| self.value(item)),
            Value::Map(members) => {
                return members.iter_mut().for_each(|(key, value)| {
                    self.text(key);
                    self.value(value);
                });
            }
        };
        if let Some(redacted) = redacted {
            *value = redacted.into();
        }
    }

    fn properties(&self, properties: &mut Map<String, Json>) {
        for (key, mut value) in std::mem::take(properties) {
            self.property(&key, &mut value);
            properties.insert(self.id(&key).unwrap_or(key), value);
        }
    }

    fn property(&self, key: &str, value: &mut Json) {
        if let Some(redacted) = redact(&self.rules, &format!("{{{}:{value}}}", Json::from(key))) {
            let member: Map<String, Json> = serde_json::from_str(&redacted).unwrap_or_default();
            *value = member.into_values().next().unwrap_or_default();
        }
    }
}

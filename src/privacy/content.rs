//! For a site that drops content. No list can name every key under which a sender may put a prompt, so this one names
//! what stays. It comes after mapping, which reads counts, cost and identity out of much that goes.

use foldhash::HashSet;
use serde_json::Value as Json;
use wildmatch::WildMatch;

use super::harmless::{Holds, holds, is_short, is_word, names_a_prompt};
use crate::dialect::{self, Meaning};
use crate::model::names::MAX_LABEL_BYTES;
use crate::model::{Attributes, Event, Operation, Part, Score, Span, Touch, Value, derived_id};
use crate::wire::json;

const MAX_KEYS: usize = 200;
const MAX_KEY_BYTES: usize = 200;
/// A longer list of numbers is an embedding, or a text's tokens.
const MAX_ITEMS: usize = 32;
/// Longer digits in a text are more likely an answer than a count.
const MAX_NUMBER_BYTES: usize = 12;
/// A span's status message often quotes the prompt or the answer. A site that wants it lists this key.
const ERROR_MESSAGE: &str = "error_message";
const ERROR_TYPES: [&str; 3] = ["exception.type", "error.type", "error_type"];
pub const DROPPED: &str = "[dropped]";

pub struct AllowList {
    listed: Vec<WildMatch>,
}

impl AllowList {
    pub fn new(keys: &[String]) -> Result<Self, String> {
        if keys.len() > MAX_KEYS || keys.iter().any(|key| key.trim().is_empty() || key.len() > MAX_KEY_BYTES) {
            return Err(format!("`keep_keys` takes up to {MAX_KEYS} keys of 1 to {MAX_KEY_BYTES} bytes each"));
        }
        Ok(Self { listed: keys.iter().map(|key| WildMatch::new(key.trim())).collect() })
    }

    fn lists(&self, key: &str) -> bool {
        key.len() <= MAX_LABEL_BYTES && self.listed.iter().any(|listed| listed.matches(key))
    }

    pub fn span(&self, span: &mut Span<'_>) {
        dialect::unfill_name(span);
        // The facts are names, ids and numbers, and the metadata is what the app declared.
        let Span { facts, metadata, input, output, error_message, attributes, events, links, otel } = span;
        (*input, *output, facts.input_key, facts.output_key) = Default::default();
        match facts.part {
            Part::Content => attributes.clear(),
            Part::Feedback => self.feedback(attributes),
            _ => self.attributes(attributes, metadata),
        }
        for members in events.iter_mut().chain(links).filter_map(Value::entries_mut).chain([otel]) {
            self.own_members(members);
        }
        if !error_message.is_empty() && !self.lists(ERROR_MESSAGE) {
            *error_message = error_type(attributes, events).unwrap_or(DROPPED).to_owned().into();
        }
    }

    /// `metadata` is what mapping took from them.
    pub fn attributes(&self, attributes: &mut Attributes<'_>, metadata: &Attributes<'_>) {
        let declared: HashSet<&str> = metadata.iter().map(|(key, _)| &**key).collect();
        attributes.retain_mut(|(key, value)| match dialect::meaning(key) {
            _ if self.lists(key) => true,
            Meaning::Content => names_a_prompt(key) && keep_harmless(value, Holds::Title),
            Meaning::Metadata(name) if declared.contains(name) => true,
            Meaning::Label => keep_harmless(value, Holds::Label),
            Meaning::Metadata(_) | Meaning::Unknown => is_short(key) && keep_harmless(value, holds(key)),
        });
    }

    /// Those that we gave an event, a link or OTLP's own fields.
    fn own_members(&self, members: &mut Attributes<'_>) {
        for (_, value) in members {
            match value {
                Value::Map(attributes) => self.attributes(attributes, &Attributes::new()),
                // Loggers name an event by its message.
                Value::Text(text) if !is_short(text) => *text = DROPPED.into(),
                _ => {}
            }
        }
    }

    fn feedback(&self, members: &mut Attributes<'_>) {
        for (key, value) in members.iter_mut().filter(|(key, _)| !self.lists(key)) {
            match value {
                Value::Map(attributes) => attributes.retain(|(key, value)| self.allows(key, value)),
                Value::Text(text) if key == "comment" || !is_short(text) => *value = Value::Null,
                _ => {}
            }
        }
    }

    pub fn score(&self, score: &mut Score) {
        score.metadata = self.properties(&score.metadata);
        if !is_short(&score.id) {
            score.id = derived_id(&[&score.id]);
        }
        if !is_short(&score.label) && !self.lists("label") {
            score.label = DROPPED.to_owned();
        }
        if !score.comment.is_empty() && !self.lists("comment") {
            score.comment = DROPPED.to_owned();
        }
    }

    /// From and to a JSON object.
    fn properties(&self, object: &str) -> String {
        let mut members = json::parse_deep(object).unwrap_or_default().into_entries();
        members.retain(|(key, value)| self.allows(key, value));
        Value::Map(members).to_json()
    }

    pub fn event(&self, event: &mut Event) {
        event.properties = self.properties(&event.properties);
        // Nothing is looked up by it, and it still tells a repeat.
        if !is_short(&event.event_id) {
            event.event_id = derived_id(&[&event.event_id]);
        }
        let Touch { source, medium, campaign, .. } = &mut event.touch;
        let message = (event.category == Event::LOG).then_some(("message", &mut event.name));
        let texts = [
            ("page", &mut event.page),
            ("environment", &mut event.environment),
            ("utm_source", source),
            ("utm_medium", medium),
            ("utm_campaign", campaign),
        ];
        for (_, text) in texts.into_iter().chain(message).filter(|(key, text)| !is_short(text) && !self.lists(key)) {
            *text = DROPPED.to_owned();
        }
    }

    pub fn operation(&self, operation: &mut Operation) {
        let allows =
            |key: &str, value: &Json| json::parse_deep(&value.to_string()).is_ok_and(|value| self.allows(key, &value));
        match operation {
            Operation::Set { properties }
            | Operation::SetOnce { properties }
            | Operation::Charge { properties, .. } => properties.retain(|key, value| allows(key, value)),
            Operation::Append { key, values }
            | Operation::Union { key, values }
            | Operation::Remove { key, values } => values.retain(|value| allows(key, value)),
            _ => {}
        }
    }

    /// An app chooses its properties one by one, so whatever is no sentence stays.
    fn allows(&self, key: &str, property: &Value<'_>) -> bool {
        self.lists(key) || has_no_sentence(key, property)
    }
}

fn has_no_sentence(key: &str, value: &Value<'_>) -> bool {
    is_short(key)
        && match value {
            Value::Null | Value::Bool(_) | Value::Int(_) | Value::Float(_) => true,
            Value::Text(text) if holds(key) == Holds::Content => is_word(text),
            Value::Text(text) => is_short(text),
            Value::Bytes(_) => false,
            Value::List(items) => is_few(items) && items.iter().all(|item| has_no_sentence(key, item)),
            Value::Map(members) => members.iter().all(|(key, value)| has_no_sentence(key, value)),
        }
}

/// Lists in a list count by their items.
fn is_few(items: &[Value<'_>]) -> bool {
    items.iter().map(|item| item.items().len().max(1)).sum::<usize>() <= MAX_ITEMS
}

/// Takes the rest out of a map. Returns whether anything is left to store.
fn keep_harmless(value: &mut Value<'_>, of_key: Holds) -> bool {
    match value {
        Value::Null | Value::Bool(_) | Value::Int(_) | Value::Float(_) => true,
        _ if of_key == Holds::Content => false,
        Value::Text(text) => is_harmless_text(text, of_key),
        Value::Bytes(_) => false,
        Value::List(items) => is_few(items) && items.iter_mut().all(|item| keep_harmless(item, of_key)),
        Value::Map(members) => {
            members.retain_mut(|(key, value)| is_short(key) && keep_harmless(value, holds(key)));
            !members.is_empty()
        }
    }
}

fn is_harmless_text(text: &str, of_key: Holds) -> bool {
    match of_key {
        Holds::Label => text.len() <= MAX_LABEL_BYTES,
        Holds::Title => is_short(text),
        Holds::Name => is_word(text),
        // Some senders write everything as text.
        _ => text.len() <= MAX_NUMBER_BYTES && (text.parse::<f64>().is_ok() || text.parse::<bool>().is_ok()),
    }
}

fn error_type<'s>(attributes: &'s Attributes<'_>, events: &'s [Value<'_>]) -> Option<&'s str> {
    let of_events = events.iter().rev().filter_map(|event| event.get("attributes")).flat_map(Value::entries);
    of_events.chain(attributes).find(|(key, _)| ERROR_TYPES.contains(&&**key))?.1.as_str()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::model::Status;
    use crate::testing::{mapped, value};

    fn dropped(mut span: Span<'static>, listed: &[&str]) -> Span<'static> {
        AllowList::new(&listed.iter().map(|&key| key.to_owned()).collect::<Vec<_>>()).unwrap().span(&mut span);
        span
    }

    fn kept(attributes: &Json, listed: &[&str]) -> Json {
        Value::Map(dropped(mapped("s", attributes), listed).attributes).to_serde()
    }

    #[test]
    fn numbers_names_ids_conventions_and_metadata_stay() {
        let harmless = json!({
            "acme.input_tokens": 12, "acme.cached": true, "acme.retries": "3", "acme.requestID": "req_7",
            "gen_ai.agent.name": "The Order Desk of Acme", "gen_ai.response.finish_reasons": ["stop"],
            "acme.tenant.name": "Müller", "gen_ai.output.type": "json",
            "http.route": "/orders/{id}", "k8s.pod.uid": "a-1", "usage_details": {"cache": {"read": 4}},
            "ai.telemetry.metadata.note": "Whatever the app has declared.",
        });
        assert_eq!(kept(&harmless, &[]), harmless);
    }

    #[test]
    fn a_prompt_keeps_its_name_and_version() {
        let names = json!({
            "gen_ai.prompt.name": "order desk", "gen_ai.prompt.version": "v4", "trodo.prompt.name": "desk",
            "langfuse.observation.prompt.name": "desk", "langfuse.observation.prompt.version": 4,
            "llm.prompt_template.version": "v4", "acme.promptId": "p_1", "traceloop.prompt.key": "desk",
            "traceloop.prompt.version_name": "v4",
        });
        assert_eq!(kept(&names, &[]), names);
        let words = json!({
            "gen_ai.prompt.0.name": "Ada", "llm.prompt_template.template": "Hi", "acme.args.prompt.name": "Ada",
            "acme.prompt.variables.name": "Ada", "acme.prompt.name.text": "Ada",
            "prompt.label": "Tell me about my order please",
        });
        assert_eq!(kept(&words, &[]), json!({}));
    }

    #[test]
    fn other_text_goes_unless_the_site_lists_its_key() {
        let content = json!({
            "acme.said": "Lisbon", "acme.title.name": "Where is my order", "service.note": "我的订单在哪里",
            "acme.toolArgs.name": "Ada", "acme.vector": vec![0.5; 33], "acme.call": {"Where is my order?": 1},
            "acme.ids": vec![vec![7; 6]; 6], "acme.completion": "4111111111111111",
            "llm.input_messages.0.message.tool_calls.0.n": 7, "http.url": "http://shop/?q=my+order",
        });
        assert_eq!(kept(&content, &[]), json!({}));
        assert_eq!(
            kept(&content, &["acme.s*", "http.url"]),
            json!({"acme.said": "Lisbon", "http.url": content["http.url"]})
        );
    }

    #[test]
    fn an_error_keeps_its_type() {
        let thrown = json!({"exception.type": "ValueError", "exception.message": "no city in 'Weather in Lisbon?'"});
        let mut span = Span { error_message: "no city in 'Weather in Lisbon?'".into(), ..Span::default() };
        span.facts.status = Status::Error;
        span.events = vec![value(&json!({"name": "exception", "attributes": thrown}))];
        let result = dropped(span.clone(), &[]);
        assert_eq!(result.error_message, "ValueError");
        assert_eq!(result.events[0].to_serde()["attributes"], json!({"exception.type": "ValueError"}));
        assert_eq!(dropped(span.clone(), &["error_message", "exception.*"]), span);
    }
}

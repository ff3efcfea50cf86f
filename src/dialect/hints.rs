//! What a key that no dialect knows may stand for, going by how it ends. Every such key passes through here.

use crate::model::Value;
use crate::model::names::id;

const ARGUMENTS: [&str; 7] = ["args", "arguments", "params", "parameters", "input", "output", "result"];
const MAX_KEY_BYTES: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hint {
    Kind,
    User,
    Conversation,
    /// A JSON object of the app's values.
    Metadata,
    Input,
    Output,
    /// A tool's, as is the next.
    Arguments,
    Result,
    ToolName,
    IsError,
    Model,
    Provider,
    Tier,
}

/// For each hint, the position of the first attribute that gives it.
#[derive(Clone, Copy, Default)]
pub(super) struct Hints([Option<u32>; Hint::Tier as usize + 1]);

impl Hints {
    pub fn note(&mut self, key: &str, value: &Value<'_>, index: u32) {
        if let Some(hint) = Hint::of(key, value) {
            self.0[hint as usize].get_or_insert(index);
        }
    }

    pub fn forget(&mut self, hint: Hint) {
        self.0[hint as usize] = None;
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    pub fn get(&self, hint: Hint) -> Option<usize> {
        self.0[hint as usize].map(|index| index as usize)
    }
}

impl Hint {
    pub fn of(key: &str, value: &Value<'_>) -> Option<Self> {
        let hint = (!is_of_other_field(key)).then(|| Self::by_ending(key.as_bytes()))??;
        let is_number = || value.as_f64().is_some();
        let fits = match hint {
            // Such as `tokens.input`.
            Self::Input | Self::Output | Self::Result => !is_number() && !matches!(value, Value::Bool(_)),
            // An operating system numbers its threads.
            Self::Conversation if is_number() && key.to_ascii_lowercase().contains("thread") => false,
            // A tool's arguments name whom it acts on.
            Self::User | Self::Conversation => {
                id(value).is_some() && !key.split('.').any(|part| ARGUMENTS.contains(&part))
            }
            _ => true,
        };
        (fits && !value.is_blank() && key.len() <= MAX_KEY_BYTES && !key.starts_with("metadata.steps.")).then_some(hint)
    }

    /// `user_id`, `user.id` and `userId` are alike. Another word before it, as in `target_user_id`, is another thing.
    fn by_ending(key: &[u8]) -> Option<Self> {
        let (before, last) = split_last(key);
        let outer = || split_last(before).1;
        Some(match last {
            b"kind" if outer() == b"span" => Self::Kind,
            b"type" if matches!(outer(), b"span" | b"observation") => Self::Kind,
            b"spanType" => Self::Kind,
            b"name" if outer() == b"tool" => Self::ToolName,
            b"name" if outer() == b"model" => Self::Model,
            b"tool" | b"tool_name" => Self::ToolName,
            b"model" | b"model_name" => Self::Model,
            b"input" | b"input_json" => Self::Input,
            b"output" | b"output_json" => Self::Output,
            b"arguments" | b"args" => Self::Arguments,
            b"parameters" if before.is_empty() => Self::Arguments,
            b"result" => Self::Result,
            b"metadata" | b"attributes" => Self::Metadata,
            b"is_error" => Self::IsError,
            b"provider" => Self::Provider,
            b"service_tier" => Self::Tier,
            b"id" => Self::of_id(outer())?,
            [word @ .., b'_' | b'-', b'i', b'd'] | [word @ .., b'I', b'd' | b'D'] | [word @ .., b'i', b'd'] => {
                Self::of_id(word)?
            }
            _ => return None,
        })
    }

    fn of_id(word: &[u8]) -> Option<Self> {
        match word {
            b"user" | b"enduser" | b"end_user" | b"distinct" => Some(Self::User),
            b"session" | b"thread" | b"conversation" => Some(Self::Conversation),
            b"model" => Some(Self::Model),
            b"provider" => Some(Self::Provider),
            _ => None,
        }
    }
}

/// OpenTelemetry's conventions for other things than AI have sessions, users and providers of their own.
#[rustfmt::skip]
pub(super) fn is_of_other_field(key: &str) -> bool {
    let first = key.bytes().position(|byte| byte == b'.').map(|dot| &key.as_bytes()[..dot]);
    matches!(first, Some(
        b"db" | b"http" | b"url" | b"rpc" | b"messaging" | b"mcp" | b"graphql" | b"net" | b"network" | b"server"
        | b"cloud" | b"aws" | b"faas" | b"k8s" | b"process" | b"host" | b"device" | b"code" | b"feature_flag"
    ))
}

/// What stands before a key's last segment, and that.
fn split_last(key: &[u8]) -> (&[u8], &[u8]) {
    key.iter()
        .rposition(|byte| matches!(byte, b'.' | b':' | b'/'))
        .map_or((&[], key), |dot| (&key[..dot], &key[dot + 1..]))
}

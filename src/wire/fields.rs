//! The members of a JSON object that a person may have typed: any key style, numbers as text, times in several forms.
//!
//! What has one meaning is accepted. What has not is refused with the item and the field.

use serde::Serialize;
use serde_json::{Map, Value as Json};

use crate::model::names::MAX_LABEL_BYTES;
use crate::model::text::quoted;
use crate::model::{Attributes, Text, Timestamp, Value};

#[derive(Clone, Debug, PartialEq, Serialize, thiserror::Error)]
#[error("{field} {message}")]
pub struct FieldError {
    /// Such as `spans[2].started_at`.
    pub field: String,
    pub message: String,
    pub code: &'static str,
}

type Result<T> = std::result::Result<T, FieldError>;

/// Members are taken out as they are read, so that `rest` holds what nobody understood.
#[derive(Clone, Debug)]
pub struct Fields<'a> {
    path: String,
    entries: Attributes<'a>,
}

/// `distinct_id`, `distinctId` and `Distinct-ID` are one key.
pub(super) fn same_key(one: &str, other: &str) -> bool {
    fn letters(key: &str) -> impl Iterator<Item = u8> {
        key.bytes().filter(|byte| !b"_- ".contains(byte)).map(|byte| byte.to_ascii_lowercase())
    }
    letters(one).eq(letters(other))
}

pub(super) fn as_time(value: &Value<'_>) -> Option<Timestamp> {
    value.as_f64().map_or_else(|| Timestamp::parse(value.as_str()?), Timestamp::from_epoch)
}

impl<'a> Fields<'a> {
    /// `path` names the object in messages; empty for the body itself.
    pub fn new(value: Value<'a>, path: impl Into<String>) -> Result<Self> {
        let path = path.into();
        match value {
            Value::Map(entries) => Ok(Self { path, entries }),
            _ => {
                let field = if path.is_empty() { "the body".to_owned() } else { path };
                Err(FieldError { field, message: "must be a JSON object".into(), code: "invalid_type" })
            }
        }
    }

    /// The items of a body that is a list, an object with the list under `key`, or one item alone.
    pub fn items(body: Value<'a>, key: &str) -> Result<impl Iterator<Item = Result<Self>> + use<'a>> {
        let mut wrapper = match body {
            Value::Map(entries) if entries.iter().any(|(name, _)| same_key(name, key)) => {
                Self { path: String::new(), entries }
            }
            other => Self { path: String::new(), entries: vec![(key.to_owned().into(), other)] },
        };
        wrapper.objects(key)
    }

    fn path_of(&self, name: &str) -> String {
        if self.path.is_empty() { name.to_owned() } else { format!("{}.{name}", self.path) }
    }

    pub fn error(&self, name: &str, message: impl Into<String>) -> FieldError {
        FieldError { field: self.path_of(name), message: message.into(), code: "invalid_value" }
    }

    pub fn missing(&self, name: &str) -> FieldError {
        FieldError { code: "required", ..self.error(name, "is required") }
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().map(|(key, _)| &**key)
    }

    pub fn peek(&self, name: &str) -> Option<&Value<'a>> {
        self.entries.iter().find(|(key, value)| same_key(key, name) && !value.is_blank()).map(|(_, value)| value)
    }

    /// Null, NaN and empty text count as absent.
    pub fn value(&mut self, name: &str) -> Result<Option<Value<'a>>> {
        let mut found: Vec<_> =
            self.entries.extract_if(.., |(key, _)| same_key(key, name)).map(|(_, value)| value).collect();
        found.retain(|value| !value.is_blank());
        found.dedup();
        if found.len() > 1 { Err(self.error(name, "is given twice, with different values")) } else { Ok(found.pop()) }
    }

    /// Text as it is, anything else as JSON.
    pub fn text(&mut self, name: &str) -> Result<Text<'a>> {
        Ok(self.value(name)?.unwrap_or_default().into_text())
    }

    /// A name or an id.
    pub fn label(&mut self, name: &str) -> Result<Option<Text<'a>>> {
        let Some(value) = self.value(name)? else { return Ok(None) };
        self.as_label(name, &value)
    }

    fn as_label(&self, name: &str, value: &Value<'a>) -> Result<Option<Text<'a>>> {
        match value.as_label() {
            Some(label) if label.len() > MAX_LABEL_BYTES => {
                Err(self.error(name, format!("is longer than the limit of {MAX_LABEL_BYTES} bytes")))
            }
            Some(label) if label.trim().len() < label.len() => {
                Ok(Some(label.trim().to_owned().into()).filter(|label: &Text<'_>| !label.is_empty()))
            }
            Some(label) => Ok(Some(label)),
            None => Err(self.error(name, "must be text")),
        }
    }

    /// The first of several names for one thing.
    pub fn any_label(&mut self, names: &[&str]) -> Result<Option<Text<'a>>> {
        names.iter().find_map(|name| self.label(name).transpose()).transpose()
    }

    pub fn required(&mut self, name: &str) -> Result<Text<'a>> {
        self.label(name)?.ok_or_else(|| self.missing(name))
    }

    /// One label or a list of them.
    pub fn labels(&mut self, name: &str) -> Result<Vec<String>> {
        let values = self.list(name)?;
        values
            .iter()
            .filter_map(|value| self.as_label(name, value).transpose())
            .map(|label| label.map(Text::into_owned))
            .collect()
    }

    pub fn number(&mut self, name: &str) -> Result<Option<f64>> {
        match self.value(name)? {
            None => Ok(None),
            Some(Value::Float(number)) if number.is_infinite() => Ok(None),
            Some(value) => match value.as_f64() {
                Some(number) => Ok(Some(number)),
                None => Err(self
                    .error(name, format!("must be a plain number such as 1234.5, not {}", quoted(&value.into_text())))),
            },
        }
    }

    pub fn count(&mut self, name: &str, max: u64) -> Result<Option<u64>> {
        match self.number(name)? {
            Some(number) if number.fract() != 0.0 || !(0.0..=max as f64).contains(&number) => {
                Err(self.error(name, format!("must be a whole number from 0 to {max}")))
            }
            number => Ok(number.map(|number| number as u64)),
        }
    }

    pub fn time(&mut self, name: &str) -> Result<Option<Timestamp>> {
        let Some(value) = self.value(name)? else { return Ok(None) };
        let forms = "must be a time such as 2026-01-31T12:00:00Z, or epoch seconds or milliseconds";
        as_time(&value)
            .map(Some)
            .ok_or_else(|| self.error(name, format!("{forms}, not {}", quoted(&value.into_text()))))
    }

    /// An object, also one written as JSON text. Empty if absent.
    pub fn object(&mut self, name: &str) -> Result<Self> {
        let value = self.value(name)?.unwrap_or(Value::Map(Vec::new()));
        let embedded = value.as_str().and_then(super::json::embedded).map(Value::into_owned);
        Self::new(embedded.unwrap_or(value), self.path_of(name))
    }

    /// A list, or a single value as a list of one.
    pub fn list(&mut self, name: &str) -> Result<Vec<Value<'a>>> {
        Ok(match self.value(name)? {
            Some(Value::List(items)) => items,
            other => other.into_iter().collect(),
        })
    }

    pub fn objects(&mut self, name: &str) -> Result<impl Iterator<Item = Result<Self>> + use<'a>> {
        let path = self.path_of(name);
        Ok(self
            .list(name)?
            .into_iter()
            .enumerate()
            .map(move |(index, item)| Self::new(item, format!("{path}[{index}]"))))
    }

    /// The same for the same members, to make an id from.
    pub fn fingerprint(&self) -> String {
        let mut text = String::new();
        crate::model::write_json_map(&self.entries, &mut text);
        text
    }

    pub fn rest(self) -> Attributes<'a> {
        self.entries
    }

    pub fn into_properties(self) -> Map<String, Json> {
        self.entries.into_iter().map(|(key, value)| (key.into_owned(), value.to_serde())).collect()
    }
}

//! What `spanloom export` writes: JSON Lines of the rows from which runs, scores and profiles are derived.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value as Json;

use crate::model::{Event, Facts, Operation, Payload, Timestamp};

/// Fields may be added under the same number.
pub const FORMAT: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Line<'a> {
    /// The first.
    SpanloomExport(Header),
    /// A span, a score, a file, or anything else that is part of a run.
    Record {
        #[serde(serialize_with = "without_defaults")]
        facts: Box<Facts<'a>>,
        #[serde(default, serialize_with = "without_defaults")]
        payload: Box<Payload<'a>>,
    },
    Event {
        received_at: Timestamp,
        #[serde(serialize_with = "without_defaults")]
        fields: Box<Event>,
    },
    /// To a user's or a group's profile.
    Change { group_key: String, id: String, change_id: String, at: Timestamp, operation: Operation },
    /// The last, so that a file that was cut short does not look whole.
    End { rows: u64 },
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Header {
    pub format: u32,
    pub exported_at: Timestamp,
    /// For showing progress.
    pub about_rows: u64,
}

impl Line<'_> {
    /// The keys of the lines between the first and the last.
    pub const ROWS: [&'static str; 3] = ["record", "event", "change"];

    pub fn write(&self, out: &mut Vec<u8>) {
        // Writing to memory cannot fail.
        let _ = serde_json::to_writer(&mut *out, self);
        out.push(b'\n');
    }

    pub fn read(json: &[u8]) -> Result<Self, String> {
        serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(json)).map_err(|error| {
            // Its position is within this one line, and would be taken for the file's.
            let message = error.to_string();
            message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).to_owned()
        })
    }
}

fn without_defaults<T: Serialize + Default, S: Serializer>(value: &T, serializer: S) -> Result<S::Ok, S::Error> {
    fn strip(value: &mut Json, default: &Json) {
        if let Json::Object(members) = value {
            members.retain(|key, member| *member != default[key]);
            members.iter_mut().for_each(|(key, member)| strip(member, &default[key]));
        }
    }
    let as_json = |value: &T| serde_json::to_value(value).map_err(serde::ser::Error::custom);
    let mut json = as_json(value)?;
    strip(&mut json, &as_json(&T::default())?);
    json.serialize(serializer)
}

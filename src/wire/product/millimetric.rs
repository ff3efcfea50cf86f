//! Millimetric's events.

use super::arrival::Arrival;
use super::stated::{Stated, id};
use crate::wire::{Decoded, Fields};

pub fn event<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let stated = Stated {
        user: id(&mut fields, &["user_id"])?,
        device: id(&mut fields, &["anonymous_id"])?,
        id: id(&mut fields, &["event_id", "insert_id"])?,
        name: fields.required("event")?.into_owned(),
        session: id(&mut fields, &["session_id"])?,
        time: fields.time("timestamp")?,
        ..Stated::default()
    };
    Ok(stated.with_rest(fields, "properties")?.into_items(arrival))
}

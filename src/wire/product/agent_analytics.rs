//! Agent Analytics' events. Its one id is the visitor's until they sign in.

use super::arrival::Arrival;
use super::stated::{Stated, id};
use crate::wire::{Decoded, Fields};

pub fn event<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    fields.value("token")?;
    let person = id(&mut fields, &["user_id"])?;
    let is_anonymous = person.as_ref().is_some_and(|id| id.starts_with("anon_"));
    let stated = Stated {
        name: fields.required("event")?.into_owned(),
        device: person.clone().filter(|_| is_anonymous),
        user: person.filter(|_| !is_anonymous),
        session: id(&mut fields, &["session_id"])?,
        time: fields.time("timestamp")?,
        ..Stated::default()
    };
    Ok(stated.with_rest(fields, "properties")?.into_items(arrival))
}

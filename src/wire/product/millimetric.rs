//! Millimetric's `/v1/track` and `/v1/identify`.

use super::{properties, set, sign_in};
use crate::model::{Event, Text, Timestamp, random_id};
use crate::wire::{Decoded, Fields, Item};

pub fn event<'a>(mut fields: Fields<'_>, now: Timestamp) -> Decoded<'a> {
    let (user, anonymous) = (fields.label("user_id")?, fields.label("anonymous_id")?);
    let mut items =
        user.as_ref().zip(anonymous.as_ref()).map(|(user, alias)| sign_in(alias, user, "")).unwrap_or_default();
    items.push(Item::Event(Event {
        event_id: fields.any_label(&["event_id", "insert_id"])?.map_or_else(random_id, Text::into_owned),
        distinct_id: user.or(anonymous).unwrap_or_default().into_owned(),
        name: fields.required("event")?.into_owned(),
        category: "custom".to_owned(),
        session_id: fields.label("session_id")?.unwrap_or_default().into_owned(),
        time: fields.time("timestamp")?.unwrap_or(now),
        properties: properties(fields, "properties")?,
        ..Event::default()
    }));
    Ok(items)
}

pub fn identify<'a>(mut fields: Fields<'_>) -> Decoded<'a> {
    let user = fields.required("user_id")?;
    let mut items = sign_in(fields.label("anonymous_id")?.as_ref().unwrap_or(&user), &user, "");
    items.extend(set(&user, fields.object("traits")?.into_properties(), None));
    Ok(items)
}

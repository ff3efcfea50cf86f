//! WireLog's `/track` and `/identify`.

use super::{change, properties, set, sign_in};
use crate::model::{Event, Operation, Text, Timestamp, Value, random_id};
use crate::wire::{Decoded, Fields, Item};

pub fn event<'a>(mut fields: Fields<'_>, now: Timestamp) -> Decoded<'a> {
    let event_id = fields.label("insert_id")?.map_or_else(random_id, Text::into_owned);
    let (user, device) = (fields.label("user_id")?, fields.label("device_id")?);
    let mut items =
        user.as_ref().zip(device.as_ref()).map(|(user, device)| sign_in(device, user, "")).unwrap_or_default();
    let distinct_id = user.or(device).unwrap_or_default().into_owned();
    let user_properties = fields.object("user_properties")?.into_properties();
    items.extend(set(&distinct_id, user_properties, Some(&[&event_id])).filter(|_| !distinct_id.is_empty()));
    items.push(Item::Event(Event {
        event_id,
        distinct_id,
        name: fields.required("event_type")?.into_owned(),
        category: "custom".to_owned(),
        session_id: fields.label("session_id")?.unwrap_or_default().into_owned(),
        time: fields.time("time")?.unwrap_or(now),
        properties: properties(fields, "event_properties")?,
        ..Event::default()
    }));
    Ok(items)
}

pub fn identify<'a>(mut fields: Fields<'_>) -> Decoded<'a> {
    let user = fields.required("user_id")?;
    let mut items = sign_in(fields.label("device_id")?.as_ref().unwrap_or(&user), &user, "");
    let mut operations = fields.object("user_property_ops")?;
    items.extend(set(&user, fields.object("user_properties")?.into_properties(), None));
    items.extend(set(&user, operations.object("$set")?.into_properties(), None));
    let properties = operations.object("$set_once")?.into_properties();
    items.extend((!properties.is_empty()).then(|| change(&user, Operation::SetOnce { properties }, None)));
    for (key, amount) in operations.object("$add")?.rest() {
        let amount =
            Value::as_f64(&amount).ok_or_else(|| operations.error(&format!("$add.{key}"), "must be a number"))?;
        items.push(change(&user, Operation::Increment { key: key.into_owned(), amount }, None));
    }
    let keys = operations.labels("$unset")?;
    items.extend((!keys.is_empty()).then(|| change(&user, Operation::Unset { keys }, None)));
    match operations.clone().rest().first() {
        Some((unknown, _)) => Err(operations.error(unknown, "is none of $set, $set_once, $add and $unset")),
        None => Ok(items),
    }
}

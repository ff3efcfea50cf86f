//! WireLog's events and profile operations.

use super::arrival::Arrival;
use super::changes::{change, set};
use super::stated::{Stated, id};
use crate::model::{Operation, Value, random_id};
use crate::wire::{Decoded, Fields};

pub fn event<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let event_id = id(&mut fields, &["insert_id"])?.unwrap_or_else(random_id);
    let stated = Stated {
        id: Some(event_id.clone()),
        user: id(&mut fields, &["user_id"])?,
        device: id(&mut fields, &["device_id"])?,
        name: fields.required("event_type")?.into_owned(),
        session: id(&mut fields, &["session_id"])?,
        time: fields.time("time")?,
        ..Stated::default()
    };
    let user_properties = fields.object("user_properties")?.into_properties();
    let update = stated.person().and_then(|person| set(person, user_properties, Some(&[&event_id])));
    Ok(stated.with_rest(fields, "event_properties")?.into_items(arrival).into_iter().chain(update).collect())
}

/// From `user_property_ops`.
pub fn operations<'a>(mut operations: Fields<'_>, user: &str) -> Decoded<'a> {
    let mut items = Vec::from_iter(set(user, operations.object("$set")?.into_properties(), None));
    let properties = operations.object("$set_once")?.into_properties();
    items.extend((!properties.is_empty()).then(|| change(user, Operation::SetOnce { properties }, None)));
    for (key, amount) in operations.object("$add")?.rest() {
        let amount =
            Value::as_f64(&amount).ok_or_else(|| operations.error(&format!("$add.{key}"), "must be a number"))?;
        items.push(change(user, Operation::Increment { key: key.into_owned(), amount }, None));
    }
    let keys = operations.labels("$unset")?;
    items.extend((!keys.is_empty()).then(|| change(user, Operation::Unset { keys }, None)));
    match operations.clone().rest().first() {
        Some((unknown, _)) => Err(operations.error(unknown, "is none of $set, $set_once, $add and $unset")),
        None => Ok(items),
    }
}

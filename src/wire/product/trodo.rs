//! Trodo's events, identity, people and groups.

use super::{change, profile_update, properties, set, sign_in};
use crate::model::{Change, Event, Membership, Operation, Subject, Text, Timestamp, Value, random_id};
use crate::wire::{Decoded, FieldError, Fields, Item};

pub const PEOPLE_ACTIONS: [&str; 10] = [
    "set",
    "set_once",
    "unset",
    "increment",
    "append",
    "union",
    "remove",
    "track_charge",
    "clear_charges",
    "delete_user",
];
pub const MEMBERSHIP_ACTIONS: [&str; 3] = ["set_group", "add_group", "remove_group"];
pub const GROUP_PROFILE_ACTIONS: [&str; 8] =
    ["set", "set_once", "unset", "increment", "append", "union", "remove", "delete"];

fn user(fields: &mut Fields<'_>) -> Result<String, FieldError> {
    fields.any_label(&["distinctId", "userId"])?.map(Text::into_owned).ok_or_else(|| fields.missing("userId"))
}

/// The SDK sends no id and no time, so each arrival is an event of that moment.
pub fn event<'a>(mut fields: Fields<'_>, now: Timestamp) -> Decoded<'a> {
    fields.value("event_type")?;
    let event = Event {
        event_id: fields.any_label(&["event_id", "insert_id"])?.map_or_else(random_id, Text::into_owned),
        name: fields.required("event_name")?.into_owned(),
        distinct_id: fields.any_label(&["user_id", "distinct_id"])?.unwrap_or_default().into_owned(),
        category: fields.label("event_category")?.unwrap_or("custom".into()).into_owned(),
        session_id: fields.label("session_id")?.unwrap_or_default().into_owned(),
        time: fields.time("timestamp")?.unwrap_or(now),
        properties: properties(fields, "custom_properties")?,
        ..Event::default()
    };
    Ok(vec![Item::Event(event)])
}

pub fn session<'a>(mut body: Fields<'_>) -> Decoded<'a> {
    let mut fields = body.object("sessionData")?;
    let session_id = fields.required("session_id")?.into_owned();
    Ok(vec![change(&user(&mut fields)?, Operation::SessionStarted { session_id }, Some(&[]))])
}

/// The id that signed in, the one that it signed in as, and what to store.
pub fn identify<'a>(mut fields: Fields<'_>) -> Result<(String, String, Vec<Item<'a>>), FieldError> {
    let (alias, known) = (user(&mut fields)?, fields.required("identifyId")?.into_owned());
    let items = sign_in(&alias, &known, &fields.label("sessionId")?.unwrap_or_default());
    Ok((alias, known, items))
}

pub fn wallet_address<'a>(mut fields: Fields<'_>) -> Decoded<'a> {
    let address = ("wallet_address".to_owned(), fields.required("walletAddress")?.into());
    Ok(set(&user(&mut fields)?, [address].into_iter().collect(), None).into_iter().collect())
}

pub fn upsert<'a>(mut fields: Fields<'_>) -> Result<(String, Vec<Item<'a>>), FieldError> {
    let user = user(&mut fields)?;
    let mut items = profile_update(fields, &user, None)?;
    if items.is_empty() {
        items.push(change(&user, Operation::Set { properties: serde_json::Map::new() }, None));
    }
    Ok((user, items))
}

/// `action` is one of `PEOPLE_ACTIONS`.
pub fn people<'a>(mut fields: Fields<'_>, action: &str) -> Decoded<'a> {
    Ok(vec![change(&user(&mut fields)?, operation(&mut fields, action)?, None)])
}

/// `action` is one of `GROUP_PROFILE_ACTIONS`.
pub fn group_profile<'a>(mut fields: Fields<'_>, action: &str) -> Decoded<'a> {
    let group =
        Subject { group_key: fields.required("groupKey")?.into_owned(), id: fields.required("groupId")?.into_owned() };
    Ok(vec![Item::Change(Change::new(group, operation(&mut fields, action)?))])
}

/// `action` is one of `MEMBERSHIP_ACTIONS`.
pub fn membership<'a>(mut fields: Fields<'_>, action: &str) -> Decoded<'a> {
    let key = fields.required("groupKey")?.into_owned();
    let operation = match action {
        "set_group" if fields.peek("groupId").is_none() => return Err(fields.missing("groupId")),
        "set_group" => match fields.labels("groupId")? {
            ids if ids.len() > Membership::MAX_AT_ONCE => {
                return Err(
                    fields.error("groupId", format!("has more than the limit of {} ids", Membership::MAX_AT_ONCE))
                );
            }
            ids => Operation::SetGroups { key, ids, since: None },
        },
        "add_group" => Operation::AddGroup { key, id: fields.required("groupId")?.into_owned() },
        _ => Operation::RemoveGroup { key, id: fields.required("groupId")?.into_owned() },
    };
    Ok(vec![change(&user(&mut fields)?, operation, None)])
}

/// People and groups have the same operations under different field names.
fn operation(fields: &mut Fields<'_>, action: &str) -> Result<Operation, FieldError> {
    let key = |fields: &mut Fields<'_>| {
        fields.any_label(&["key", "property", "listName"])?.map(Text::into_owned).ok_or_else(|| fields.missing("key"))
    };
    let values = |fields: &mut Fields<'_>| -> Result<_, FieldError> {
        Ok(fields.list("values")?.iter().chain(&fields.value("value")?).map(Value::to_serde).collect())
    };
    let amount =
        |fields: &mut Fields<'_>| -> Result<_, FieldError> { Ok(fields.number("amount")?.or(fields.number("value")?)) };
    Ok(match action {
        "set" => Operation::Set { properties: fields.object("properties")?.into_properties() },
        "set_once" => Operation::SetOnce { properties: fields.object("properties")?.into_properties() },
        "unset" => Operation::Unset { keys: [fields.labels("keys")?, fields.labels("property")?].concat() },
        "increment" => Operation::Increment { key: key(fields)?, amount: amount(fields)?.unwrap_or(1.0) },
        "append" => Operation::Append { key: key(fields)?, values: values(fields)? },
        "union" => Operation::Union { key: key(fields)?, values: values(fields)? },
        "remove" => Operation::Remove { key: key(fields)?, values: values(fields)? },
        "track_charge" => {
            let amount = amount(fields)?.ok_or_else(|| fields.missing("amount"))?;
            Operation::Charge { amount, properties: fields.object("properties")?.into_properties() }
        }
        "clear_charges" => Operation::ClearCharges,
        _ => Operation::Delete,
    })
}

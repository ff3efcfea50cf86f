//! Trodo's events, identity, people and groups.

use super::arrival::Arrival;
use super::assignment::assign_device;
use super::changes::{change, profile_update, set, sign_in, sign_in_anonymous};
use super::source::Visit;
use super::stated::{Stated, id};
use crate::model::{Change, Membership, Operation, Subject, Text, Value, random_id};
use crate::wire::{Decoded, FieldError, Fields, Item, Waiting};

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
pub fn event<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    fields.value("event_type")?;
    let stated = Stated {
        id: id(&mut fields, &["event_id", "insert_id"])?,
        name: fields.required("event_name")?.into_owned(),
        user: id(&mut fields, &["user_id", "distinct_id"])?,
        category: Some(id(&mut fields, &["event_category"])?.unwrap_or("custom".into())),
        session: id(&mut fields, &["session_id"])?,
        time: fields.time("timestamp")?,
        ..Stated::default()
    };
    let of_page = |key| fields.peek("page_data")?.get(key)?.as_str();
    let Some(url) = of_page("current_url") else {
        return Ok(stated.with_rest(fields, "custom_properties")?.into_items(arrival));
    };
    // In a browser, `user_id` is the device.
    let visit = Visit::new(Some(url), of_page("referrer"), |key| fields.peek("override_data")?.get(key)?.as_str());
    let stated = Stated { page: Some(url.to_owned()), visit: Some(visit), device: stated.user, user: None, ..stated };
    let event = stated.with_rest(fields, "custom_properties")?.into_event(arrival);
    Ok(vec![Item::Waiting(Waiting::ForCurrentUser(event.into()))])
}

/// The browser package reports a visit's campaign apart.
pub fn campaign<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    fields.value("siteId")?;
    let stated = Stated {
        name: "campaign_visit".to_owned(),
        category: Some("attribution".to_owned()),
        user: Some(user(&mut fields)?),
        session: id(&mut fields, &["sessionId"])?,
        page: id(&mut fields, &["pagePath"])?,
        ..Stated::default()
    };
    Ok(stated.with_rest(fields, "custom_properties")?.into_items(arrival))
}

/// The device, where the browser package names one beside the person.
fn device(fields: &Fields<'_>) -> Result<Option<String>, FieldError> {
    let mut fields = fields.clone();
    let (device, person) = (id(&mut fields, &["userId"])?, id(&mut fields, &["distinctId"])?);
    Ok(device.filter(|device| person.is_some_and(|person| person != *device)))
}

fn hand_to<'a>(person: &str, device: Option<&str>, arrival: &Arrival) -> Option<Item<'a>> {
    Some(assign_device(device?, person, &random_id(), arrival.now))
}

pub fn session<'a>(mut body: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let mut fields = body.object("sessionData")?;
    let (device, session_id) = (device(&fields)?, fields.required("session_id")?.into_owned());
    let person = user(&mut fields)?;
    let started = change(&person, Operation::SessionStarted { session_id }, Some(&[]));
    Ok([started].into_iter().chain(hand_to(&person, device.as_deref(), arrival)).collect())
}

/// It undoes no sign-in. A browser's later events are those of the new anonymous id.
pub fn reset<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let Some(device) = device(&fields)? else { return Ok(Vec::new()) };
    Ok(Vec::from_iter(hand_to(&user(&mut fields)?, Some(&device), arrival)))
}

pub struct SignIn<'a> {
    /// The id that signed in.
    pub alias: String,
    pub user: String,
    pub items: Vec<Item<'a>>,
}

pub fn identify<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Result<SignIn<'a>, FieldError> {
    let device = device(&fields)?;
    let (alias, user) = (user(&mut fields)?, fields.required("identifyId")?.into_owned());
    let mut items = sign_in(&alias, &user, &fields.label("sessionId")?.unwrap_or_default());
    // For the events that came while nobody could tell who held it.
    items.extend(device.iter().flat_map(|device| sign_in_anonymous(device, &user)));
    items.extend(hand_to(&user, device.as_deref(), arrival));
    Ok(SignIn { alias, user, items })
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

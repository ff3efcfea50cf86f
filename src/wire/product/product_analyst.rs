//! Product Analyst AI's batch.

use super::arrival::Arrival;
use super::stated::{ACCOUNT, Stated, id};
use crate::model::{Event, Subject, Value};
use crate::wire::{Decoded, Fields, Item, json};

pub fn event<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let stated = Stated {
        name: fields.required("event")?.into_owned(),
        user: Some(fields.required("userId")?.into_owned()),
        id: id(&mut fields, &["id"])?,
        time: fields.time("timestamp")?,
        ..Stated::default()
    };
    let (account, no_account) = (id(&mut fields, &["accountId"])?, fields.missing("accountId"));
    let switch = stated.within_account(account.clone(), arrival);
    let stated = stated.with_rest(fields, "properties")?;
    let mut items = match &*stated.name {
        "$identify" => stated.into_sign_in(),
        "$group" => {
            let group = Subject { group_key: ACCOUNT.to_owned(), id: account.ok_or(no_account)? };
            return Ok(stated.into_group(group, arrival));
        }
        "$pageview" | "$click" => {
            let category = if stated.name == "$click" { "interaction" } else { Event::NAVIGATION };
            vec![Item::Captured(Stated { category: Some(category.to_owned()), ..stated }.into_event(arrival).into())]
        }
        _ => stated.into_items(arrival),
    };
    items.extend(switch);
    Ok(items)
}

/// Such as `viewed_home` or `clicked_save_on_settings`. It is made from what redaction has left of the event, since
/// no rule would know a secret in this form.
pub fn readable_name(event: &Event) -> String {
    let properties = json::parse_deep(&event.properties).unwrap_or_default();
    let member = |key| words(properties.get(key).and_then(Value::as_str).unwrap_or_default());
    let place = Some(words(&event.page)).filter(|place| !place.is_empty()).unwrap_or("home".into());
    let parts = match &*event.category {
        Event::NAVIGATION => vec!["viewed".into(), place],
        _ => vec!["clicked".into(), member("context"), member("text"), "on".into(), place],
    };
    Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join("_")
}

fn words(text: &str) -> String {
    let words = text.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty());
    Vec::from_iter(words).join("_").to_lowercase()
}

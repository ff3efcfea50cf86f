//! DATALYR's server and browser libraries.

use serde_json::{Map, Value as Json};
use uuid::Uuid;

use super::arrival::Arrival;
use super::assignment::assign_device;
use super::changes::sign_in;
use super::stated::{ACCOUNT, Stated, id};
use crate::model::Subject;
use crate::wire::{Decoded, FieldError, Fields, Item, Waiting};

pub fn from_server<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let stated = Stated {
        id: id(&mut fields, &["eventId"])?,
        name: fields.required("event")?.into_owned(),
        user: id(&mut fields, &["userId"])?,
        device: id(&mut fields, &["anonymousId"])?,
        time: fields.time("timestamp")?,
        ..Stated::default()
    };
    let mut own = fields.object("properties")?;
    own.value("anonymous_id")?;
    let mut stated = Stated { session: id(&mut own, &["session_id"])?, envelope: fields.into_properties(), ..stated };
    // Given no anonymous id, the library draws one for each event. Linking those would make an alias of each.
    let may_be_drawn = |id: &String| id.strip_prefix("anon_").is_some_and(|rest| Uuid::try_parse(rest).is_ok());
    let doubtful = stated.device.clone().filter(|device| stated.user.is_some() && may_be_drawn(device));
    let link = doubtful.map(|device| Item::Waiting(Waiting::IfSeen { items: stated.link(), device }));
    if link.is_some() {
        stated.device = None;
    }
    let items = decode(stated, own, |own| Ok(own.into_properties()), arrival)?;
    Ok(link.into_iter().chain(items).collect())
}

pub fn from_browser<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let stated = Stated {
        id: id(&mut fields, &["event_id"])?,
        name: fields.required("event_name")?.into_owned(),
        user: id(&mut fields, &["user_id"])?,
        device: id(&mut fields, &["anonymous_id", "visitor_id"])?,
        session: id(&mut fields, &["session_id"])?,
        time: fields.time("timestamp")?,
        ..Stated::default()
    };
    let own = fields.object("event_data")?;
    for repeated in ["workspace_id", "visitor_id", "distinct_id", "canonical_id"] {
        fields.value(repeated)?;
    }
    let stated = Stated { envelope: fields.into_properties(), ..stated };
    decode(stated, own, |mut own| Ok(own.object("traits")?.into_properties()), arrival)
}

fn decode<'a, 'f>(
    stated: Stated,
    mut own: Fields<'f>,
    traits: fn(Fields<'f>) -> Result<Map<String, Json>, FieldError>,
    arrival: &Arrival,
) -> Decoded<'a> {
    match &*stated.name {
        "$identify" if stated.person().is_none() => Err(own.missing("userId")),
        "$identify" => Ok(Stated { properties: traits(own)?, ..stated }.into_sign_in()),
        "$group" => {
            let group = Subject { group_key: ACCOUNT.to_owned(), id: own.required("groupId")?.into_owned() };
            Ok(Stated { properties: traits(own)?, ..stated }.into_group(group, arrival))
        }
        "$alias" | "alias" => {
            let user = id(&mut own, &["new_user_id", "userId"])?.or(stated.user);
            let user = user.ok_or_else(|| own.missing("new_user_id"))?;
            Ok(sign_in(&own.required("previous_id")?, &user, ""))
        }
        _ => {
            let anonymous = stated.device.as_ref().filter(|_| stated.user.is_none());
            let seen = anonymous.map(|device| assign_device(device, device, "seen", arrival.now));
            let items = Stated { properties: own.into_properties(), ..stated }.into_items(arrival);
            Ok(items.into_iter().chain(seen).collect())
        }
    }
}

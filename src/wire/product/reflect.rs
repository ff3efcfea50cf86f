//! Reflect's events.

use uuid::Uuid;

use super::arrival::Arrival;
use super::changes::set;
use super::source::Visit;
use super::stated::{Stated, id};
use crate::model::{Value, random_id};
use crate::wire::{Decoded, Fields};

pub fn event<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    fields.value("app_key")?;
    let install = fields.required("install_uuid")?;
    let event_id = id(&mut fields, &["event_id"])?.unwrap_or_else(random_id);
    let referral = fields.peek("referral");
    let visit = Visit::new(None, None, |key| referral?.get(key).and_then(Value::as_str));
    let stated = Stated {
        id: Some(event_id.clone()),
        name: fields.required("event_name")?.into_owned(),
        user: id(&mut fields, &["user_id"])?,
        // Its libraries write it with dashes, and its servers without.
        device: Some(Uuid::try_parse(&install).map_or_else(|_| install.into_owned(), |uuid| uuid.to_string())),
        session: id(&mut fields, &["session_id"])?,
        time: fields.time("event_ts_ms")?,
        visit: Some(visit),
        ..Stated::default()
    };
    if stated.name == "_user_alias" {
        return if stated.user.is_some() { Ok(stated.link()) } else { Err(fields.missing("user_id")) };
    }
    let user_properties = fields.object("user_properties")?.into_properties();
    let update = stated.person().and_then(|person| set(person, user_properties, Some(&[&event_id])));
    Ok(stated.with_rest(fields, "properties")?.into_items(arrival).into_iter().chain(update).collect())
}

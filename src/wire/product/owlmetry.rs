//! OwlMetry's levelled events, identity and feedback.

use serde_json::{Map, Value as Json};

use super::arrival::Arrival;
use super::changes::{change, set, sign_in};
use super::stated::{Stated, id};
use crate::model::names::MAX_LABEL_BYTES;
use crate::model::text::quoted;
use crate::model::{Event, Level, Operation};
use crate::wire::{Decoded, FieldError, Fields, Item};

const ANONYMOUS: &str = "owl_anon_";

/// The members that events and feedback share.
fn stated(fields: &mut Fields<'_>, name: String, category: &str) -> Result<Stated, FieldError> {
    let person = id(fields, &["user_id"])?;
    let is_anonymous = person.as_ref().is_some_and(|id| id.starts_with(ANONYMOUS));
    Ok(Stated {
        id: id(fields, &["client_event_id"])?,
        name,
        category: Some(category.to_owned()),
        device: person.clone().filter(|_| is_anonymous),
        user: person.filter(|_| !is_anonymous),
        session: id(fields, &["session_id"])?,
        time: fields.time("timestamp")?,
        ..Stated::default()
    })
}

pub fn event<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let message = fields.text("message")?.into_owned();
    if message.trim().is_empty() {
        return Err(fields.missing("message"));
    }
    let level = fields.required("level")?;
    let unknown = || fields.error("level", format!("must be debug, info, warn or error, not {}", quoted(&level)));
    let level = Level::named(&level).ok_or_else(unknown)?;
    let variants = fields.object("experiments")?.into_properties();
    let mut stated = stated(&mut fields, message, Event::LOG)?.with_rest(fields, "custom_attributes")?;
    stated.assign(&variants);
    // The name is cut to that.
    if stated.name.len() > MAX_LABEL_BYTES {
        stated.envelope.insert("message".into(), stated.name.clone().into());
    }
    Ok(vec![Event { level, ..stated.into_event(arrival) }.into()])
}

pub fn feedback(mut fields: Fields<'_>, arrival: &Arrival) -> Result<Event, FieldError> {
    if fields.peek("message").is_none() {
        return Err(fields.missing("message"));
    }
    let stated = stated(&mut fields, "feedback".to_owned(), "feedback")?;
    Ok(stated.with_rest(fields, "custom_attributes")?.into_event(arrival))
}

pub struct Claim<'a> {
    pub anonymous_id: String,
    pub items: Vec<Item<'a>>,
}

pub fn claim<'a>(mut fields: Fields<'_>) -> Result<Claim<'a>, FieldError> {
    let (anonymous_id, user) = (fields.required("anonymous_id")?.into_owned(), fields.required("user_id")?);
    if !anonymous_id.starts_with(ANONYMOUS) {
        return Err(fields.error("anonymous_id", format!("must start with {ANONYMOUS}")));
    }
    if user.starts_with(ANONYMOUS) {
        return Err(fields.error("user_id", format!("must not start with {ANONYMOUS}")));
    }
    Ok(Claim { items: sign_in(&anonymous_id, &user, ""), anonymous_id })
}

pub struct Update<'a> {
    pub user: String,
    /// Those that were set.
    pub properties: Map<String, Json>,
    pub items: Vec<Item<'a>>,
}

/// Empty text deletes a property.
pub fn properties<'a>(mut fields: Fields<'_>) -> Result<Update<'a>, FieldError> {
    let user = fields.required("user_id")?.into_owned();
    if fields.peek("properties").is_none() {
        return Err(fields.missing("properties"));
    }
    let (deleted, properties): (Map<_, _>, Map<_, _>) =
        fields.object("properties")?.into_properties().into_iter().partition(|(_, value)| value == "");
    let keys = Vec::from_iter(deleted.into_iter().map(|(key, _)| key));
    let unset = (!keys.is_empty()).then(|| change(&user, Operation::Unset { keys }, None));
    Ok(Update { items: set(&user, properties.clone(), None).into_iter().chain(unset).collect(), user, properties })
}

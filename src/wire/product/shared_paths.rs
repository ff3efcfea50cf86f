//! The paths that several vendors use. A body's shape tells whose it is.

use super::arrival::Arrival;
use super::changes::{set, sign_in, sign_in_anonymous};
use super::stated::id;
use super::{agent_analytics, datalyr, wirelog};
use crate::wire::{Decoded, FieldError, Fields, Item};

/// `/track`.
pub fn track<'a>(fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let has = |names: &[&str]| names.iter().any(|name| fields.peek(name).is_some());
    if has(&["event_type"]) {
        wirelog::event(fields, arrival)
    } else if has(&["event"]) && has(&["project", "token"]) {
        agent_analytics::event(fields, arrival)
    } else if has(&["event"]) && (has(&["anonymousId"]) || fields.keys().any(|key| key == "userId")) {
        datalyr::from_server(fields, arrival)
    } else if has(&["event_name"]) && has(&["workspace_id", "event_data"]) {
        datalyr::from_browser(fields, arrival)
    } else {
        let others = "is required, or else `event` with `project` (Agent Analytics) or `anonymousId` (DATALYR)";
        Err(FieldError { message: others.into(), ..fields.missing("event_type") })
    }
}

/// `/identify` and `/v1/identify`. The vendors' names do not clash, so all are read.
pub fn identify<'a>(mut fields: Fields<'_>) -> Decoded<'a> {
    let user = fields.required("user_id")?.into_owned();
    let devices = [id(&mut fields, &["device_id"])?, id(&mut fields, &["anonymous_id"])?];
    let others = devices.iter().flatten().filter(|device| **device != user);
    let mut items = Vec::from_iter(others.flat_map(|device| sign_in(device, &user, "")));
    // Agent Analytics has no reset, so this is the last user when another signs in.
    items.extend(id(&mut fields, &["previous_id"])?.iter().flat_map(|previous| sign_in_anonymous(previous, &user)));
    if items.is_empty() && devices.iter().all(Option::is_none) {
        items = sign_in(&user, &user, "");
    }
    for name in ["user_properties", "traits"] {
        items.extend(set(&user, fields.object(name)?.into_properties(), None));
    }
    items.extend(wirelog::operations(fields.object("user_property_ops")?, &user)?);
    if fields.keys().any(|key| !["token", "project"].contains(&key)) {
        items.push(Item::Warning(
            "only user_id, device_id, anonymous_id, previous_id, traits, user_properties and user_property_ops are \
             read; the body's other members were not stored",
        ));
    }
    Ok(items)
}

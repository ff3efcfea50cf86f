//! Arial's events. Any name is taken: its fixed taxonomy is not ours.

use super::arrival::Arrival;
use super::stated::{Stated, id};
use crate::wire::{Decoded, Fields};

pub fn event<'a>(mut fields: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    let name = fields.required("event")?.into_owned();
    if fields.peek("context").is_none() {
        return Err(fields.missing("context"));
    }
    let mut context = fields.object("context")?;
    if context.label("arial_workspace_id")?.is_some_and(|workspace| workspace != arrival.site.as_str()) {
        return Err(context.error("arial_workspace_id", "must be the id of the credential's site"));
    }
    let stated = Stated {
        name,
        id: id(&mut context, &["arial_event_id"])?,
        user: id(&mut context, &["user_id"])?,
        device: id(&mut context, &["anonymous_id"])?,
        session: id(&mut context, &["session_id"])?,
        time: context.time("arial_timestamp")?,
        ..Stated::default()
    };
    let switch = stated.within_account(id(&mut context.clone(), &["account_id"])?, arrival);
    let variants = context.object("experiment_assignments")?.into_properties();
    let mut stated = stated.with_rest(fields, "properties")?;
    stated.envelope.extend(context.into_properties());
    stated.assign(&variants);
    Ok(stated.into_items(arrival).into_iter().chain(switch).collect())
}

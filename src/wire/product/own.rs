//! `POST /api/v1/events`, which our browser script and any server send to.

use super::arrival::Arrival;
use super::source::Visit;
use super::stated::{Stated, id};
use crate::model::text::quoted;
use crate::model::{Level, Subject, Timestamp, Value};
use crate::wire::fields::as_time;
use crate::wire::{Decoded, Fields};

/// The way here looks like a clock that is behind. Rounding down to this takes most of that out, so that an event stays
/// before the run that it leads to, and one page's batches are all corrected alike.
const SKEW_STEP: i64 = Timestamp::SECOND / 4;

/// How far the sender's clock is behind ours, in nanoseconds. A funnel compares its times with a server's.
pub fn skew(body: &Value<'_>, now: Timestamp) -> i64 {
    let skew = body.get("sent_at").and_then(as_time).map_or(0, |sent_at| now.0 - sent_at.0);
    skew - skew.rem_euclid(SKEW_STEP)
}

pub fn event<'a>(mut fields: Fields<'_>, skew: i64, arrival: &Arrival) -> Decoded<'a> {
    let mut visit = fields.object("visit")?;
    let [url, referrer] = [visit.text("url")?, visit.text("referrer")?];
    let stated = Stated {
        name: id(&mut fields, &["name", "event"])?.ok_or_else(|| fields.missing("name"))?,
        id: id(&mut fields, &["event_id", "id"])?,
        user: id(&mut fields, &["user_id", "distinct_id"])?,
        device: id(&mut fields, &["device_id", "anonymous_id"])?,
        session: id(&mut fields, &["session_id"])?,
        category: id(&mut fields, &["category"])?,
        time: fields.time("time")?.or(fields.time("timestamp")?).map(|time| time.plus(skew)),
        page: Some(fields.text("page")?.into_owned()).filter(|page| !page.is_empty()),
        visit: (!url.is_empty()).then(|| Visit::new(Some(&url), Some(&referrer), |_| None)),
        ..Stated::default()
    };
    if let Some(level) = fields.clone().label("level")?.filter(|level| Level::named(level).is_none()) {
        return Err(fields.error("level", format!("must be debug, info, warn or error, not {}", quoted(&level))));
    }
    for name in ["revenue", "revenue_usd"] {
        fields.clone().number(name)?;
    }
    match &*stated.name {
        "$identify" | "$group" if stated.person().is_none() => Err(fields.missing("user_id")),
        "$identify" | "$group" if fields.peek("revenue").is_some() => {
            Err(fields.error("revenue", "belongs on an event"))
        }
        "$identify" => Ok(stated.with_rest(fields, "properties")?.into_sign_in()),
        "$group" => {
            let group_key = fields.required("group_key")?.into_owned();
            let group = Subject { group_key, id: fields.required("group_id")?.into_owned() };
            Ok(stated.with_rest(fields, "properties")?.into_group(group, arrival))
        }
        _ => Ok(stated.with_rest(fields, "properties")?.into_items(arrival)),
    }
}

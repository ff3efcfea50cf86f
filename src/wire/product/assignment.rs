//! Device assignments: who uses a device from now on, for senders whose events do not say.
//!
//! They are stored as events, so that erasure and retention cover them. Their ids start alike for one device, and they
//! have no name, by which the table keeps them together.

use crate::model::{Event, Timestamp, id_hash};
use crate::wire::Item;

/// Assignments with the same `occasion` are one.
pub(super) fn assign_device<'a>(device: &str, person: &str, occasion: &str, now: Timestamp) -> Item<'a> {
    Item::from(Event {
        event_id: format!("{}{:016x}", Event::handover_prefix(id_hash(device)), id_hash(occasion)),
        distinct_id: person.to_owned(),
        device_id: device.to_owned(),
        time: now,
        is_handover: true,
        properties: "{}".to_owned(),
        ..Event::default()
    })
}

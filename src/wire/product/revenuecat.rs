//! RevenueCat's webhook.

use serde_json::{Map, Value as Json, json};

use super::arrival::Arrival;
use super::changes::{establish, link, sign_in, sign_in_anonymous};
use super::source::Visit;
use super::stated::{Stated, id};
use crate::model::names::MAX_LABEL_BYTES;
use crate::model::{Event, Tie, Value, derived_id};
use crate::wire::{Decoded, FieldError, Fields, Item};

const ANONYMOUS: &str = "$RCAnonymousID:";
/// The subscriber attributes in which an app passes on the id of its visitor.
const DEVICE_ATTRIBUTES: [&str; 2] = ["spanloom_device_id", "$datalyrId"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Money {
    None,
    Paid,
    Refunded,
}

fn meaning(kind: &str, fields: &Fields<'_>) -> (String, Money) {
    let says = |name, word| fields.peek(name).and_then(Value::as_str) == Some(word);
    let (name, money) = match kind {
        "INITIAL_PURCHASE" if says("period_type", "TRIAL") => ("trial_started", Money::None),
        "INITIAL_PURCHASE" => ("subscription_started", Money::Paid),
        "RENEWAL" if fields.peek("is_trial_conversion") == Some(&Value::Bool(true)) => ("trial_converted", Money::Paid),
        "RENEWAL" => ("subscription_renewed", Money::Paid),
        "NON_RENEWING_PURCHASE" => ("purchase", Money::Paid),
        "REFUND_REVERSED" => ("refund_reversed", Money::Paid),
        "CANCELLATION" if says("cancel_reason", "CUSTOMER_SUPPORT") => ("subscription_cancelled", Money::Refunded),
        "CANCELLATION" => ("subscription_cancelled", Money::None),
        "UNCANCELLATION" => ("subscription_reactivated", Money::None),
        "EXPIRATION" => ("subscription_expired", Money::None),
        "BILLING_ISSUE" => ("billing_failed", Money::None),
        "PRODUCT_CHANGE" => ("subscription_changed", Money::None),
        "SUBSCRIPTION_PAUSED" => ("subscription_paused", Money::None),
        "SUBSCRIPTION_EXTENDED" => ("subscription_extended", Money::None),
        "TRANSFER" => ("subscription_transferred", Money::None),
        other => return (format!("revenuecat_{}", other.to_lowercase()), Money::None),
    };
    (name.to_owned(), money)
}

pub fn webhook<'a>(mut body: Fields<'_>, arrival: &Arrival) -> Decoded<'a> {
    if body.peek("event").is_none() {
        return Err(body.missing("event"));
    }
    let mut fields = body.object("event")?;
    let (kind, event_id) = (fields.required("type")?, fields.required("id")?.into_owned());
    let (name, money) = meaning(&kind, &fields);
    let price = fields.peek("price").and_then(Value::as_f64).and_then(|price| Value::Float(price.abs()).as_cost());
    let revenue_usd =
        price.filter(|_| money != Money::None).map(|price| if money == Money::Paid { price } else { -price });
    let ids =
        [fields.labels("app_user_id")?, fields.labels("aliases")?, fields.labels("original_app_user_id")?].concat();
    // These join nobody, and an id in somebody else's event could not be erased. So each side gets its own.
    let sides = [("from", fields.labels("transferred_from")?), ("to", fields.labels("transferred_to")?)];
    let mut attributes = subscriber_attributes(&mut fields)?;
    let device = DEVICE_ATTRIBUTES.iter().find_map(|key| attributes.get(*key).filter(|id| id.is_string()).cloned());
    let device = device.as_ref().and_then(Json::as_str).filter(|id| id.len() <= MAX_LABEL_BYTES).map(str::to_owned);
    attributes.retain(|key, _| !DEVICE_ATTRIBUTES.contains(&key.as_str()));
    let known = ids.iter().find(|id| !id.starts_with(ANONYMOUS));
    let mut stated = Stated {
        id: Some(event_id),
        name,
        category: Some(Event::REVENUE.to_owned()),
        user: known.or(ids.first()).or(device.as_ref()).cloned(),
        time: fields.time("event_timestamp_ms")?,
        visit: Some(visit(&attributes)),
        ..Stated::default()
    };
    stated.assign(&variants(&mut fields)?);
    stated.properties.extend(revenue_usd.map(|dollars| ("proceeds_usd".into(), proceeds(dollars, &fields).into())));
    stated.envelope = fields.into_properties();
    stated.envelope.extend((!attributes.is_empty()).then(|| ("subscriber_attributes".into(), attributes.into())));
    let device_id = device.clone().unwrap_or_default();
    let event = Event { device_id, is_sale: money != Money::None, revenue_usd, ..stated.into_event(arrival) };
    if kind == "TEST" {
        return Ok(vec![Event { distinct_id: String::new(), environment: Event::SANDBOX.into(), ..event }.into()]);
    }
    let mut items: Vec<_> =
        sides.iter().flat_map(|(side, ids)| ids.iter().map(|id| for_side(&event, side, id))).collect();
    if items.is_empty() {
        items.extend(known.or(ids.first()).into_iter().flat_map(|user| links(&ids, user)));
        items.extend(known.into_iter().flat_map(|user| establish(user)));
        items.extend(match (&device, known, ids.first()) {
            (Some(device), Some(user), _) => sign_in_anonymous(device, user),
            (Some(device), None, Some(buyer)) => link(buyer, device, "", Tie::SameVisitor),
            _ => Vec::new(),
        });
        items.push(event.into());
    }
    Ok(items)
}

fn links<'a>(ids: &[String], user: &str) -> Vec<Item<'a>> {
    ids.iter().filter(|id| *id != user).flat_map(|alias| sign_in(alias, user, "")).collect()
}

fn for_side<'a>(event: &Event, side: &str, user: &str) -> Item<'a> {
    let properties = json!({"transferred": side}).to_string();
    let event_id = derived_id(&[&event.event_id, side, user]);
    Event { event_id, distinct_id: user.to_owned(), properties, ..event.clone() }.into()
}

/// Each comes as `{value, updated_at_ms}`.
fn subscriber_attributes(fields: &mut Fields<'_>) -> Result<Map<String, Json>, FieldError> {
    let attributes = fields.object("subscriber_attributes")?.into_properties().into_iter();
    Ok(attributes.map(|(key, held)| (key, held.get("value").cloned().unwrap_or(held))).collect())
}

fn visit(attributes: &Map<String, Json>) -> Visit {
    let text = |key: &str| attributes.get(key)?.as_str().filter(|text| !text.is_empty());
    Visit::new(None, None, |key| match key {
        "utm_source" => text(key).or(text("$mediaSource")),
        "utm_campaign" => text(key).or(text("$campaign")),
        _ => text(key),
    })
}

fn variants(fields: &mut Fields<'_>) -> Result<Map<String, Json>, FieldError> {
    let mut variants = Map::new();
    for experiment in fields.objects("experiments")? {
        let mut experiment = experiment?;
        let (key, variant) = (id(&mut experiment, &["experiment_id"])?, id(&mut experiment, &["experiment_variant"])?);
        variants.extend(key.zip(variant.map(Json::from)));
    }
    Ok(variants)
}

/// What is left after tax and the store's share, if both are stated.
fn proceeds(dollars: f64, fields: &Fields<'_>) -> Option<f64> {
    let share = |name| fields.peek(name).and_then(Value::as_f64);
    Some((dollars * (1.0 - share("tax_percentage")? - share("commission_percentage")?) * 1e4).round() / 1e4)
}

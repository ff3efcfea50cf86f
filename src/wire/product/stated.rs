//! An event as a vendor's decoder finds it, and what is read out of it in the same way for all.

use std::net::{IpAddr, SocketAddr};

use percent_encoding::percent_decode_str;
use serde_json::{Map, Value as Json};

use super::arrival::Arrival;
use super::changes::{IP_PROPERTY, establish, set, sign_in};
use super::client::client;
use super::source::Visit;
use crate::model::names::is_placeholder;
use crate::model::text::words_of_key;
use crate::model::{Change, Event, Level, Operation, Subject, Text, Timestamp, derived_id, random_id};
use crate::wire::{FieldError, Fields, Item};

/// The key of the groups of those vendors that know just one kind.
pub(super) const ACCOUNT: &str = "account";
const ERRORS: [&str; 2] = ["$error", "js_error"];
const EXPOSURES: [&str; 2] = ["$experiment_exposure", "experiment.exposed"];
const IP_WORDS: [&str; 4] = ["ip", "addr", "address", "forwarded"];
const OUR_KEYS: [&str; 2] = ["sl_client_", "sl_server_"];
/// The cap keeps every sum finite.
const MAX_DOLLARS: f64 = 1e12;

#[derive(Default)]
pub struct Stated {
    pub id: Option<String>,
    pub name: String,
    pub category: Option<String>,
    pub user: Option<String>,
    pub device: Option<String>,
    pub session: Option<String>,
    pub time: Option<Timestamp>,
    /// By default, from the members named `url`, `referrer`, `utm_source` and so on.
    pub visit: Option<Visit>,
    /// A path or an address. By default, from a member as well.
    pub page: Option<String>,
    /// The app's own.
    pub properties: Map<String, Json>,
    /// Whatever else came beside them. It is kept among them.
    pub envelope: Map<String, Json>,
}

/// The first of several names for an id.
pub fn id(fields: &mut Fields<'_>, names: &[&str]) -> Result<Option<String>, FieldError> {
    Ok(fields.any_label(names)?.map(Text::into_owned))
}

/// A sender's library may add its key or the address that it saw, also in an object such as `context` or `device`.
fn remove_addresses_and_keys(members: &mut Map<String, Json>) {
    let names_address =
        |key: &str| words_of_key(key).any(|word| IP_WORDS.iter().any(|ip| ip.eq_ignore_ascii_case(word)));
    let is_address = |text: &str| {
        let first = text.split(',').next().unwrap_or_default().trim();
        first.parse::<IpAddr>().is_ok() || first.parse::<SocketAddr>().is_ok()
    };
    let is_key = |text: &str| OUR_KEYS.iter().any(|start| text.contains(start));
    members.retain(|key, value| {
        !value.as_str().is_some_and(|text| names_address(key) && is_address(text) || is_key(text))
    });
    members.values_mut().filter_map(Json::as_object_mut).for_each(remove_addresses_and_keys);
}

/// Decoded, so that redaction sees what it holds. A route after `#/` is part of it.
fn path_of(address: &str) -> String {
    let after_host = address.split_once("://").filter(|(scheme, _)| !scheme.contains(['/', '?']));
    let rest = after_host.map_or(address, |(_, rest)| rest.find(['/', '?', '#']).map_or("", |start| &rest[start..]));
    let (path, route) = rest.split_once('#').unwrap_or((rest, ""));
    // A sign-in may leave its token in the route.
    let [path, route] = [path.split('?').next(), route.split(['?', '&', '=']).next()].map(Option::unwrap_or_default);
    let path = if path.is_empty() { "/" } else { path };
    let whole = if route.starts_with('/') { format!("{path}#{route}") } else { path.to_owned() };
    percent_decode_str(&whole).decode_utf8_lossy().into_owned()
}

impl Stated {
    /// With the object under `key` as its properties, and all that is left of `fields` as its envelope.
    pub fn with_rest(self, mut fields: Fields<'_>, key: &str) -> Result<Self, FieldError> {
        let properties = fields.object(key)?.into_properties();
        Ok(Self { properties, envelope: fields.into_properties(), ..self })
    }

    fn member(&self, key: &str) -> Option<&Json> {
        [&self.envelope, &self.properties]
            .into_iter()
            .find_map(|members| members.get(key).filter(|value| !value.is_null()))
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.member(key)?.as_str().map(str::trim).filter(|text| !text.is_empty())
    }

    fn any_text(&self, keys: &[&str]) -> Option<&str> {
        keys.iter().find_map(|key| self.text(key))
    }

    /// The user if one is named, and else the device.
    pub fn person(&self) -> Option<&str> {
        self.named_user().or(self.device.as_deref()).or(self.user.as_deref())
    }

    /// An app that does not know its user yet may pass a placeholder, or the device's own id.
    fn named_user(&self) -> Option<&str> {
        self.user.as_deref().filter(|user| !is_placeholder(user) && Some(*user) != self.device.as_deref())
    }

    /// Notes the variants in an object of experiments' keys.
    pub fn assign<'v>(&mut self, variants: impl IntoIterator<Item = (&'v String, &'v Json)>) {
        for (key, variant) in variants {
            self.properties.insert(format!("{}{key}", Event::EXPERIMENT_PREFIX), variant.clone());
        }
    }

    /// What links the device to the user, if both are named.
    pub fn link<'a>(&self) -> Vec<Item<'a>> {
        self.named_user().zip(self.device.as_ref()).map(|(user, device)| sign_in(device, user, "")).unwrap_or_default()
    }

    pub fn into_items<'a>(self, arrival: &Arrival) -> Vec<Item<'a>> {
        let mut items = self.link();
        let payer = self.user.as_deref().filter(|_| items.is_empty() && self.amount().is_some());
        items.extend(payer.into_iter().flat_map(establish));
        items.push(Item::from(self.into_event(arrival)));
        items
    }

    pub fn into_event(mut self, arrival: &Arrival) -> Event {
        self.note_exposure();
        let url = self.any_text(&["url", "current_url", "$current_url"]);
        let visit = || Visit::new(url, self.any_text(&["referrer", "$referrer"]), |key| self.text(key));
        let path = || ["page", "path"].iter().find_map(|key| self.text(key).filter(|path| path.starts_with('/')));
        let page = self.page.as_deref().or(url).or_else(path).map(path_of);
        let is_error = ERRORS.contains(&&*self.name) || self.category.as_deref() == Some("error");
        let amount = self.amount();
        let is_refund = amount.is_some() && self.name == "refund";
        let event = Event {
            distinct_id: self.person().unwrap_or_default().to_owned(),
            level: self.text("level").and_then(Level::named).unwrap_or(if is_error {
                Level::Error
            } else {
                Level::Info
            }),
            page: page.or(self.text("screen_name").map(str::to_owned)).unwrap_or_default(),
            touch: self.visit.as_ref().map_or_else(|| visit().touch(), Visit::touch),
            environment: self.environment(),
            client: self
                .envelope
                .get("user_agent")
                .and_then(Json::as_str)
                .map_or_else(|| arrival.client.clone(), client),
            is_sale: amount.is_some(),
            revenue_usd: amount.flatten(),
            // An order's id often serves for its purchase and its refund.
            event_id: self.id.map_or_else(random_id, |id| if is_refund { format!("{id}:refund") } else { id }),
            device_id: self.device.unwrap_or_default(),
            category: self.category.unwrap_or_else(|| "custom".to_owned()),
            name: self.name,
            session_id: self.session.unwrap_or_default(),
            time: self.time.unwrap_or(arrival.now),
            ..Event::default()
        };
        remove_addresses_and_keys(&mut self.envelope);
        self.properties.shift_remove(IP_PROPERTY);
        for (key, value) in self.envelope.into_iter().filter(|(_, value)| !value.is_null()) {
            self.properties.entry(key).or_insert(value);
        }
        Event { properties: Json::Object(self.properties).to_string(), ..event }
    }

    fn environment(&self) -> String {
        match self.text("environment") {
            _ if self.member("is_dev") == Some(&Json::Bool(true)) => "development".to_owned(),
            Some(word) if ["production", Event::SANDBOX].iter().any(|known| known.eq_ignore_ascii_case(word)) => {
                word.to_ascii_lowercase()
            }
            other => other.unwrap_or_default().to_owned(),
        }
    }

    /// `None` if it is no sale, and `Some(None)` if its amount in dollars is not known.
    fn amount(&self) -> Option<Option<f64>> {
        let is_trade = ["purchase", "refund"].contains(&&*self.name);
        let keys = [("revenue_usd", 1.0), ("revenue", 1.0), ("$revenue", 1.0), ("value", 1.0), ("amount_cents", 0.01)];
        let keys = &keys[..if is_trade { keys.len() } else { 3 }];
        let number = |stated: &Json| stated.as_f64().or_else(|| stated.as_str()?.trim().parse().ok());
        let given =
            keys.iter().filter_map(|(key, unit)| Some((*key, number(self.member(key)?).map(|amount| amount * unit))));
        let (key, amount) = given.min_by_key(|(_, amount)| amount.is_none())?;
        let is_in_dollars =
            key == "revenue_usd" || self.text("currency").is_none_or(|code| code.eq_ignore_ascii_case("usd"));
        let dollars = amount.filter(|amount| is_in_dollars && amount.abs() <= MAX_DOLLARS);
        Some(dollars.map(|dollars| if self.name == "refund" { -dollars.abs() } else { dollars }))
    }

    /// A variant that a link forced is no part of the experiment.
    fn note_exposure(&mut self) {
        if !EXPOSURES.contains(&&*self.name) || self.member("forced") == Some(&Json::Bool(true)) {
            return;
        }
        let key = self.any_text(&["experiment", "experiment_key", "experimentKey", "key"]).map(str::to_owned);
        let variant = self.any_text(&["variant", "variant_id", "variantId"]).map(Json::from);
        self.assign(key.as_ref().zip(variant.as_ref()));
    }

    /// Its properties are the user's.
    pub(super) fn into_sign_in<'a>(self) -> Vec<Item<'a>> {
        let Some(person) = self.person().map(str::to_owned) else { return Vec::new() };
        let link = self.named_user().map(|user| sign_in(self.device.as_deref().unwrap_or(user), user, ""));
        let once = self.id.as_deref().map(|id| [id]);
        link.into_iter().flatten().chain(set(&person, self.properties, once.as_ref().map(|id| &id[..]))).collect()
    }

    /// Its properties are the group's.
    pub(super) fn into_group<'a>(self, group: Subject, arrival: &Arrival) -> Vec<Item<'a>> {
        let occasion = self.id.clone().unwrap_or_else(random_id);
        let switch = self.switch_to(&group, &occasion, arrival);
        let describe = (!self.properties.is_empty()).then(|| {
            let change = Change::new(group, Operation::Set { properties: self.properties });
            Item::Change(Change { change_id: derived_id(&[&occasion]), ..change })
        });
        switch.into_iter().chain(describe).collect()
    }

    /// For a sender that names the account with each event. It is noted once a session, or else once an hour.
    pub(super) fn within_account<'a>(&self, account: Option<String>, arrival: &Arrival) -> Option<Item<'a>> {
        let hour = || (self.time.unwrap_or(arrival.now).minute() / 60).to_string();
        let group = Subject { group_key: ACCOUNT.to_owned(), id: account? };
        self.switch_to(&group, &self.session.clone().unwrap_or_else(hour), arrival)
    }

    fn switch_to<'a>(
        &self,
        Subject { group_key, id }: &Subject,
        occasion: &str,
        arrival: &Arrival,
    ) -> Option<Item<'a>> {
        let since = Some(self.time.unwrap_or(arrival.now));
        let operation = Operation::SetGroups { key: group_key.clone(), ids: vec![id.clone()], since };
        let change = Change::new(Subject::user(self.person()?), operation);
        Some(Item::Change(Change { change_id: derived_id(&[occasion, group_key, id]), ..change }))
    }
}

//! A profile's properties while its changes are applied. A change costs its own size, however large the profile is.

use std::collections::{HashMap, HashSet};

use serde_json::{Map, Value as Json, json};

use crate::model::{Change, Operation};

const CHARGES: &str = "$transactions";

#[derive(Default)]
pub struct Properties<'c> {
    by_key: HashMap<&'c str, Property<'c>>,
    keys_added: usize,
}

struct Property<'c> {
    /// Keys keep the order in which they were added.
    place: usize,
    value: Held<'c>,
}

enum Held<'c> {
    Value(Json),
    List(List<'c>),
}

#[derive(Default)]
struct List<'c> {
    /// Removed ones included.
    items: Vec<Json>,
    present: HashSet<Json>,
    /// For a removed value, how many items there were at the time.
    removed_below: HashMap<&'c Json, usize>,
}

impl<'c> Properties<'c> {
    /// Returns whether the change is about properties.
    pub fn apply(&mut self, change: &'c Change) -> bool {
        match &change.operation {
            Operation::Set { properties } => properties.iter().for_each(|(key, value)| self.set(key, value.clone())),
            Operation::SetOnce { properties } => {
                for (key, value) in properties {
                    if !self.by_key.contains_key(key.as_str()) {
                        self.set(key, value.clone());
                    }
                }
            }
            Operation::Unset { keys } => keys.iter().for_each(|key| _ = self.by_key.remove(key.as_str())),
            Operation::Increment { key, amount } => {
                let held = match self.held(key) {
                    Held::Value(value) => value.as_f64().or_else(|| value.as_str()?.parse().ok()),
                    Held::List(_) => None,
                };
                self.set(key, number(held.unwrap_or(0.0) + amount));
            }
            Operation::Append { key, values } => self.edit_list(key, |list| list.extend(values.iter().cloned())),
            Operation::Union { key, values } => self.edit_list(key, |list| list.unite(values)),
            Operation::Remove { key, values } if self.by_key.contains_key(key.as_str()) => {
                self.edit_list(key, |list| list.remove(values));
            }
            Operation::Charge { amount, properties } => {
                let charge = json!({"amount": number(*amount), "time": change.at, "properties": properties});
                self.edit_list(CHARGES, |list| list.extend([charge]));
            }
            Operation::ClearCharges => _ = self.by_key.remove(CHARGES),
            Operation::Delete => *self = Self::default(),
            _ => return false,
        }
        true
    }

    pub fn finish(self) -> Map<String, Json> {
        let mut properties: Vec<_> = self.by_key.into_iter().collect();
        properties.sort_unstable_by_key(|(_, property)| property.place);
        let value = |held| match held {
            Held::Value(value) => value,
            Held::List(list) => List::finish(list),
        };
        properties.into_iter().map(|(key, property)| (key.to_owned(), value(property.value))).collect()
    }

    /// Null if the key is new.
    fn held(&mut self, key: &'c str) -> &mut Held<'c> {
        let property = self.by_key.entry(key).or_insert_with(|| {
            self.keys_added += 1;
            Property { place: self.keys_added, value: Held::Value(Json::Null) }
        });
        &mut property.value
    }

    fn set(&mut self, key: &'c str, value: Json) {
        *self.held(key) = Held::Value(value);
    }

    /// A single value becomes a list of one.
    fn edit_list(&mut self, key: &'c str, edit: impl FnOnce(&mut List<'c>)) {
        let held = self.held(key);
        let mut list = List::default();
        match std::mem::replace(held, Held::Value(Json::Null)) {
            Held::List(edited) => list = edited,
            Held::Value(Json::Array(items)) => list.extend(items),
            Held::Value(Json::Null) => {}
            Held::Value(single) => list.extend([single]),
        }
        edit(&mut list);
        *held = Held::List(list);
    }
}

impl<'c> List<'c> {
    fn extend(&mut self, values: impl IntoIterator<Item = Json>) {
        for value in values {
            self.present.insert(value.clone());
            self.items.push(value);
        }
    }

    fn unite(&mut self, values: &[Json]) {
        self.items.extend(values.iter().filter(|&value| self.present.insert(value.clone())).cloned());
    }

    fn remove(&mut self, values: &'c [Json]) {
        for value in values.iter().filter(|value| self.present.remove(value)) {
            self.removed_below.insert(value, self.items.len());
        }
    }

    fn finish(self) -> Json {
        let is_kept = |(index, item): &(usize, Json)| self.removed_below.get(item).is_none_or(|below| index >= below);
        self.items.into_iter().enumerate().filter(is_kept).map(|(_, item)| item).collect()
    }
}

/// A whole number stays one.
fn number(value: f64) -> Json {
    if value.fract() == 0.0 && value.abs() < 9e15 { json!(value as i64) } else { json!(value) }
}

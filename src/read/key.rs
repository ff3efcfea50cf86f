//! What runs are compared or stacked by.

use std::cmp::Reverse;

use crate::error::Result;
use crate::store::{Filter, Grouping, Label, SiteStore, Suggested};

const MAX_VALUES: usize = 30;

pub enum Key {
    Agent,
    Model,
    Label(Label),
    Metadata(String),
    Attribute(String),
}

impl Key {
    pub fn named(name: &str) -> Self {
        match (name, Label::named(name), name.strip_prefix("attributes.")) {
            ("agent" | "agent_name", ..) => Self::Agent,
            ("model", ..) => Self::Model,
            (_, Some(label), _) => Self::Label(label),
            (.., Some(key)) => Self::Attribute(key.to_owned()),
            _ => Self::Metadata(name.strip_prefix("metadata.").unwrap_or(name).to_owned()),
        }
    }

    pub fn filter_name(&self) -> String {
        match self {
            Self::Agent => "agent_name".to_owned(),
            Self::Model => "model".to_owned(),
            Self::Label(label) => label.name().to_owned(),
            Self::Metadata(key) => format!("metadata.{key}"),
            Self::Attribute(key) => format!("attributes.{key}"),
        }
    }

    /// The most frequent first.
    pub(super) async fn values(&self, store: &SiteStore, filter: &Filter) -> Result<Vec<String>> {
        let suggested = match self {
            Self::Agent => Suggested::Agents,
            Self::Model => Suggested::Models,
            Self::Label(label) => Suggested::Label(*label),
            Self::Metadata(key) => Suggested::Metadata(key.clone()),
            // Its suggestions come from too few runs.
            Self::Attribute(key) => {
                let mut groups = store.totals_by(filter, &Grouping::Attribute(key.clone()), 1000).await?;
                groups.sort_by_key(|(_, totals)| Reverse(totals.runs));
                let values = groups.into_iter().map(|(value, _)| value).filter(|value| !value.is_empty());
                return Ok(values.take(MAX_VALUES).collect());
            }
        };
        Ok(store.suggest(&suggested, "", filter).await?.into_iter().map(|one| one.value).collect())
    }

    /// `filter`, asking this key for `value`, or for none in particular.
    pub(super) fn set(&self, mut filter: Filter, value: Option<String>) -> Filter {
        fn replace<K: Clone + PartialEq>(wanted: &mut Vec<(K, String)>, key: &K, value: Option<String>) {
            wanted.retain(|(other, _)| other != key);
            wanted.extend(value.map(|value| (key.clone(), value)));
        }
        match self {
            Self::Agent => filter.agent_name = value,
            Self::Model => filter.model = value,
            Self::Label(label) => replace(&mut filter.labels, label, value),
            Self::Metadata(key) => replace(&mut filter.metadata, key, value),
            Self::Attribute(key) => replace(&mut filter.attributes, key, value),
        }
        filter
    }
}

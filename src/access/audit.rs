//! What goes into the audit log. An entry holds no secret, and nothing that names one of a site's users.

use serde_json::{Map, Value as Json, json};

use super::{Account, Principal, Roster, Site};
use crate::model::{Timestamp, random_id};
use crate::store::AuditRow;

/// A pattern may well spell out the secret or the name that it is there to remove.
const ONLY_COUNTED: &str = "redact_patterns";
/// A longer value is noted as changed, and no more.
const MAX_VALUE_BYTES: usize = 4096;

#[derive(Clone)]
pub struct Actor {
    kind: &'static str,
    id: String,
    name: String,
}

impl Actor {
    pub(super) fn system() -> Self {
        Self { kind: "system", id: "spanloom".into(), name: "Spanloom".into() }
    }

    /// A key's name is anybody's choice, so the entry also says that it is a key, and whose.
    pub(super) fn of(principal: &Principal, roster: &Roster) -> Self {
        match principal {
            Principal::Admin => Self { kind: "api_key", id: "admin".into(), name: "Admin key".into() },
            Principal::Person(person) => Self::of_person(&person.account, person.sign_in.sponsors(), roster),
            Principal::Key(key, _) | Principal::TeamKey(key) => {
                let maker = key.sponsors.first().and_then(|id| roster.account(id));
                let whose = maker.map(|maker| format!(" of {}", maker.email)).unwrap_or_default();
                Self { kind: "api_key", id: key.id.clone(), name: format!("Key{whose}: {}", key.name) }
            }
            Principal::SiteId(site) => Self { kind: "api_key", id: site.id.to_string(), name: "Site id".into() },
        }
    }

    /// Whoever handed out a link may be the one who followed it.
    pub(super) fn of_person(account: &Account, sponsors: &[String], roster: &Roster) -> Self {
        let sponsor = sponsors.iter().find(|id| **id != account.id).and_then(|id| roster.account(id));
        let link = sponsor.map(|sponsor| format!(", by a link from {}", sponsor.email)).unwrap_or_default();
        Self { name: format!("{}{link}", account.email), ..account.into() }
    }
}

impl From<&Account> for Actor {
    fn from(account: &Account) -> Self {
        Self { kind: "user", id: account.id.clone(), name: account.email.to_string() }
    }
}

#[derive(Clone, Copy)]
pub enum Action {
    Create,
    Update,
    Delete,
}

impl Action {
    pub const NAMES: [&str; 3] = ["create", "update", "delete"];
}

#[derive(Clone, Copy)]
pub enum Resource {
    User,
    Team,
    TeamMember,
    Invitation,
    SignInLink,
    ApiKey,
    Site,
    Experiment,
    Alert,
    Erasure,
    Export,
    Repricing,
    Score,
}

impl Resource {
    /// In the order of the variants.
    pub const NAMES: [&str; 13] = [
        "user",
        "team",
        "team_member",
        "invitation",
        "sign_in_link",
        "api_key",
        "site",
        "experiment",
        "alert",
        "erasure",
        "export",
        "repricing",
        "score",
    ];
}

pub struct Entry {
    team_id: String,
    site_id: String,
    action: Action,
    resource: Resource,
    resource_id: String,
    resource_name: String,
    changes: Map<String, Json>,
    metadata: Json,
}

impl Entry {
    pub(super) fn new(team_id: &str, action: Action, resource: Resource, id: &str, name: &str) -> Self {
        Self {
            team_id: team_id.into(),
            site_id: String::new(),
            action,
            resource,
            resource_id: id.into(),
            resource_name: name.into(),
            changes: Map::new(),
            metadata: Json::Null,
        }
    }

    /// For the site itself, or something that was done to its data.
    pub fn about_site(site: &Site, action: Action, resource: Resource) -> Self {
        Self::new(&site.team_id, action, resource, site.id.as_str(), &site.settings.name).in_site(site)
    }

    pub(super) fn in_site(self, site: &Site) -> Self {
        Self { site_id: site.id.to_string(), ..self }
    }

    pub fn noting(self, metadata: Json) -> Self {
        Self { metadata, ..self }
    }

    /// Keeps the members in which two objects differ.
    pub(super) fn changing(self, before: &Json, after: &Json) -> Self {
        let shown = |field: &str, value: &Json| match value {
            Json::Array(patterns) if field == ONLY_COUNTED => json!({"count": patterns.len()}),
            _ if value.to_string().len() > MAX_VALUE_BYTES => json!("(too long to keep)"),
            _ => value.clone(),
        };
        let fields = [before, after].into_iter().filter_map(Json::as_object).flat_map(Map::keys);
        let changes = fields.filter(|field| before[field] != after[field]).map(|field| {
            (field.clone(), json!({"before": shown(field, &before[field]), "after": shown(field, &after[field])}))
        });
        Self { changes: changes.collect(), ..self }
    }

    /// `None` for an update that changed nothing.
    pub(super) fn into_row(self, actor: &Actor) -> Option<AuditRow> {
        if matches!(self.action, Action::Update) && self.changes.is_empty() {
            return None;
        }
        Some(AuditRow {
            team_id: self.team_id,
            time: Timestamp::now(),
            id: random_id(),
            site_id: self.site_id,
            actor_type: actor.kind.into(),
            actor_id: actor.id.clone(),
            actor_name: actor.name.clone(),
            action: Action::NAMES[self.action as usize].into(),
            resource_type: Resource::NAMES[self.resource as usize].into(),
            resource_id: self.resource_id,
            resource_name: self.resource_name,
            changes: if self.changes.is_empty() { String::new() } else { Json::from(self.changes).to_string() },
            metadata: if self.metadata.is_null() { String::new() } else { self.metadata.to_string() },
        })
    }
}

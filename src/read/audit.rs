//! A team's audit log.

use serde::Serialize;
use serde_json::Value as Json;
use utoipa::ToSchema;

use super::params::{Param, Params, number, text};
use crate::access::audit::{Action, Resource};
use crate::access::{Directory, Permission, Principal, Role, Site};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::model::text::non_empty;
use crate::pipe;
use crate::store::{AuditQuery, AuditRow, Store};

pub const FILTERS: &[Param] = &[
    text("resource_type", "Such as site, api_key, team_member, invitation, erasure or export"),
    text("resource_id", "The id of what was changed"),
    text("site_id", "Only what concerns this site"),
    text("actor_id", "A person's or a key's id, or admin"),
    text("action", "create, update or delete"),
    text("since", "A time, or an age such as 30m or 7d"),
    text("until", "A time, or an age"),
    number("limit", "Entries in a page: 50, and at most 200"),
    text("cursor", "The cursor of the page before"),
];

#[derive(Serialize, ToSchema)]
pub struct AuditLog {
    pub audit_logs: Vec<AuditEntry>,
    pub cursor: Option<String>,
    has_more: bool,
}

#[derive(Serialize, ToSchema)]
pub struct AuditEntry {
    id: String,
    team_id: String,
    site_id: Option<String>,
    /// `user`, `api_key` or `system`.
    actor_type: String,
    pub actor_id: String,
    pub actor_name: String,
    pub action: String,
    pub resource_type: String,
    resource_id: String,
    pub resource_name: String,
    /// `before` and `after` for each field.
    pub changes: Json,
    pub metadata: Json,
    #[schema(value_type = String)]
    pub timestamp: Timestamp,
}

impl From<AuditRow> for AuditEntry {
    fn from(row: AuditRow) -> Self {
        Self {
            id: row.id,
            team_id: row.team_id,
            site_id: non_empty(&row.site_id).map(str::to_owned),
            actor_type: row.actor_type,
            actor_id: row.actor_id,
            actor_name: row.actor_name,
            action: row.action,
            resource_type: row.resource_type,
            resource_id: row.resource_id,
            resource_name: row.resource_name,
            changes: serde_json::from_str(&row.changes).unwrap_or_default(),
            metadata: serde_json::from_str(&row.metadata).unwrap_or_default(),
            timestamp: row.time,
        }
    }
}

/// A site's key sees what concerns its site. The admin key can still read the log of a deleted team.
pub async fn log(
    store: &Store,
    directory: &Directory,
    who: &Principal,
    team_id: &str,
    params: &Params,
) -> Result<AuditLog> {
    check_access(who, team_id)?;
    let mut equal = Vec::new();
    for (column, names) in [("action", &Action::NAMES[..]), ("resource_type", &Resource::NAMES)] {
        let choices = Vec::from_iter(names.iter().map(|name| (*name, *name)));
        equal.extend(params.one_of(column, &choices)?.map(|name| (column, name.to_owned())));
    }
    for column in ["resource_id", "site_id", "actor_id"] {
        equal.extend(params.owned(column).map(|id| (column, id)));
    }
    if let Some(own) = who.site() {
        if params.text("site_id").is_some_and(|named| named != own.id.as_str()) {
            return Err(Site::not_found());
        }
        equal.retain(|(column, _)| *column != "site_id");
        equal.push(("site_id", own.id.to_string()));
    }
    let moment = |name| params.read(name, "a time such as 2026-01-31T12:00:00Z, or an age such as 30m", time_or_age);
    let limit = params.read("limit", "a whole number", |text| text.parse::<i64>().ok())?.unwrap_or(50);
    let query = AuditQuery {
        team_id: team_id.to_owned(),
        equal,
        since: moment("since")?,
        until: moment("until")?,
        after: params.after()?,
        limit: limit.clamp(1, 200) as usize,
    };
    let page = store.audit_log(&query).await?;
    if page.items.is_empty() {
        directory.roster().team(team_id)?;
    }
    let cursor = params.cursor(page.next.as_ref());
    Ok(AuditLog { audit_logs: page.items.into_iter().map(Into::into).collect(), has_more: cursor.is_some(), cursor })
}

fn check_access(who: &Principal, team_id: &str) -> Result<()> {
    if who.must_be_no_key().is_ok() {
        return who.must_have(Role::Admin, team_id);
    }
    who.may(&[Permission::AuditLogsRead])?;
    if who.team_id() == Some(team_id) { Ok(()) } else { Err(Error::Forbidden("this key is another team's".into())) }
}

fn time_or_age(text: &str) -> Option<Timestamp> {
    let seconds = || text.strip_suffix('s')?.parse::<u32>().ok().map(|seconds| i64::from(seconds) * Timestamp::SECOND);
    pipe::duration(text).or_else(seconds).map(|age| Timestamp::now().plus(-age)).or_else(|| Timestamp::parse(text))
}

//! A team's audit log.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::ToSchema;

use super::params::{CURSOR, Kind, Param, Parameters, Params, Parser, TEXT, next_cursor, one_of, parameters};
use crate::access::audit::{Action, Resource};
use crate::access::{Directory, Permission, Principal, Role, Site};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::model::text::non_empty;
use crate::pipe;
use crate::store::{AuditQuery, AuditRow, Position, Store};

const TIME_OR_AGE: Parser<Timestamp> =
    Parser::text("a time such as 2026-01-31T12:00:00Z, or an age such as 30m", time_or_age);
pub const FILTERS: &[Param] = AuditFilters::OWN;

parameters! {
    pub struct AuditFilters {
        /// The kind of thing that was changed
        #[option = "type"]
        resource_type: Option<&'static str> = one_of!(Resource::NAMES.map(|name| (name, name))),
        /// The id of what was changed
        resource_id: Option<String> = TEXT,
        /// Only what concerns this site
        site_id: Option<String> = TEXT,
        /// A person's or a key's id, or admin
        actor_id: Option<String> = TEXT,
        /// What was done
        action: Option<&'static str> = one_of!(Action::NAMES.map(|name| (name, name))),
        /// A time, or an age such as 30m or 7d
        since: Option<Timestamp> = TIME_OR_AGE,
        /// A time, or an age
        until: Option<Timestamp> = TIME_OR_AGE,
        /// Entries in a page, at most 200
        limit: i64 = Parser::new(Kind::Whole, |text| text.parse::<i64>().ok()).or("50"),
        /// The cursor of the page before
        cursor: Option<Position> = CURSOR,
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AuditLog {
    pub audit_logs: Vec<AuditEntry>,
    pub cursor: Option<String>,
    pub has_more: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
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
    let mut filters = AuditFilters::from_params(params)?;
    if let Some(own) = who.site()
        && *filters.site_id.get_or_insert(own.id.to_string()) != own.id.as_str()
    {
        return Err(Site::not_found());
    }
    let columns = [
        ("action", filters.action.map(str::to_owned)),
        ("resource_type", filters.resource_type.map(str::to_owned)),
        ("resource_id", filters.resource_id),
        ("site_id", filters.site_id),
        ("actor_id", filters.actor_id),
    ];
    let query = AuditQuery {
        team_id: team_id.to_owned(),
        equal: columns.into_iter().filter_map(|(column, wanted)| Some((column, wanted?))).collect(),
        since: filters.since,
        until: filters.until,
        after: filters.cursor,
        limit: filters.limit.clamp(1, 200) as usize,
    };
    let page = store.audit_log(&query).await?;
    if page.items.is_empty() {
        directory.roster().team(team_id)?;
    }
    let cursor = next_cursor(page.next);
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

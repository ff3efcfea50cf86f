//! Users, groups and product events.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::Reader;
use super::params::{Param, text};
use super::views::{present, raw};
use crate::error::{Error, Result};
use crate::model::{Event, Profile, Subject, Timestamp};
use crate::store::{EventFilter, Filter, GroupActivity, SiteStore, SpanQuery, Totals, UserActivity, history};

pub const USERS: &[Param] =
    &[text("q", "Text in the user's ids or properties"), text("group.<key>", "A group that they belong to now")];
pub const GROUPS: &[Param] = &[text("group_key", "The kind of group, such as company")];
pub const EVENTS: &[Param] = &[
    text("name", "The event's name"),
    text("distinct_id", "A user's id or alias"),
    text("group.<key>", "A group that the user belonged to at the time"),
];
const MEMBERS_SHOWN: usize = 100;

/// Over all time.
#[derive(Serialize, ToSchema)]
pub struct ProfileTotals {
    #[serde(flatten)]
    pub of_runs: Totals,
    pub events: u64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = User)]
pub struct UserView {
    pub distinct_id: String,
    pub aliases: Vec<String>,
    #[schema(value_type = Object)]
    pub properties: Map<String, Value>,
    /// The ids of the groups that they belong to now, by key.
    pub groups: BTreeMap<String, Vec<String>>,
    /// Those of them that their runs and events count for now.
    pub active_groups: BTreeMap<String, Vec<String>>,
    pub totals: ProfileTotals,
}

#[derive(Serialize, ToSchema)]
#[schema(as = GroupProfile)]
pub struct GroupView {
    pub group_key: String,
    pub group_id: String,
    #[schema(value_type = Object)]
    pub properties: Map<String, Value>,
    /// The 100 most recently active. `/api/v1/users?group.<key>=` has all.
    pub members: Vec<UserActivity>,
    pub totals: ProfileTotals,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Event)]
pub struct EventView {
    pub event_id: String,
    pub name: String,
    pub category: String,
    pub distinct_id: Option<String>,
    pub session_id: Option<String>,
    #[schema(value_type = String)]
    pub time: Timestamp,
    #[schema(value_type = Object)]
    pub properties: Box<RawValue>,
}

#[derive(Serialize, ToSchema)]
pub struct UserList {
    pub users: Vec<UserActivity>,
    pub next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct GroupList {
    pub groups: Vec<GroupActivity>,
    pub next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct EventList {
    pub events: Vec<EventView>,
    pub next_cursor: Option<String>,
}

async fn totals(
    store: &SiteStore,
    user_ids: Option<Vec<String>>,
    group: Option<(String, String)>,
) -> Result<ProfileTotals> {
    let events = EventFilter { user_ids: user_ids.clone(), group: group.clone(), ..EventFilter::default() };
    let runs = Filter { user_ids, group, ..Filter::default() };
    let (of_runs, events) = tokio::try_join!(store.totals(&runs), store.count_events(&events))?;
    Ok(ProfileTotals { of_runs, events })
}

pub async fn users(Reader { store, params, .. }: &Reader) -> Result<UserList> {
    let group = params.group()?.map(|(group_key, id)| Subject { group_key, id });
    let page = store
        .users(params.text("q"), group.as_ref(), params.after()?.as_ref(), params.number("limit", 50, 1000)?)
        .await?;
    Ok(UserList { next_cursor: params.cursor(page.next.as_ref()), users: page.items })
}

/// Of a user who is known in any way. A hidden one has no properties, but their runs are still theirs.
pub async fn user_view(store: &SiteStore, profile: Profile) -> Result<UserView> {
    let totals = totals(store, Some(profile.ids()), None).await?;
    if profile.updated_at == Timestamp(0) && totals.of_runs.is_empty() && totals.events == 0 {
        let filter = Filter { user_ids: Some(profile.ids()), ..Filter::default() };
        if store
            .spans(&SpanQuery { filter, runless: Some(true), limit: 1, ..SpanQuery::default() })
            .await?
            .items
            .is_empty()
        {
            return Err(Error::NotFound("there is no such user".into()));
        }
    }
    Ok(UserView {
        groups: profile.groups(),
        active_groups: profile.active_groups(),
        distinct_id: profile.subject.id,
        aliases: profile.aliases,
        properties: profile.properties,
        totals,
    })
}

pub async fn user(Reader { store, .. }: &Reader, distinct_id: String) -> Result<UserView> {
    let profile = history::profile(store, &Subject::user(distinct_id)).await?;
    if profile.hidden {
        return Err(Error::NotFound("this user's profile was deleted; their runs remain".into()));
    }
    user_view(store, profile).await
}

pub async fn groups(Reader { store, params, .. }: &Reader) -> Result<GroupList> {
    let page =
        store.groups(params.text("group_key"), params.after()?.as_ref(), params.number("limit", 50, 1000)?).await?;
    Ok(GroupList { next_cursor: params.cursor(page.next.as_ref()), groups: page.items })
}

pub async fn group(Reader { store, .. }: &Reader, group_key: String, group_id: String) -> Result<GroupView> {
    let subject = Subject { group_key: group_key.clone(), id: group_id.clone() };
    let (profile, members) =
        tokio::try_join!(history::profile(store, &subject), store.users(None, Some(&subject), None, MEMBERS_SHOWN))?;
    let totals = totals(store, None, Some((group_key.clone(), group_id.clone()))).await?;
    let has_profile = profile.updated_at != Timestamp(0) && !profile.hidden;
    if !has_profile && members.items.is_empty() && totals.of_runs.is_empty() && totals.events == 0 {
        return Err(Error::NotFound("there is no such group".into()));
    }
    Ok(GroupView { group_key, group_id, properties: profile.properties, members: members.items, totals })
}

pub async fn events(Reader { store, params, .. }: &Reader) -> Result<EventList> {
    let (from, to) = params.window()?;
    let filter = EventFilter {
        from,
        to,
        name: params.owned("name"),
        group: params.group()?,
        user_ids: params.user_ids(store).await?,
    };
    let page = store.events(&filter, params.after()?.as_ref(), params.number("limit", 50, 1000)?).await?;
    let view = |event: Event| EventView {
        distinct_id: present(&event.distinct_id),
        session_id: present(&event.session_id),
        properties: raw(&event.properties, "{}"),
        event_id: event.event_id,
        name: event.name,
        category: event.category,
        time: event.time,
    };
    Ok(EventList { next_cursor: params.cursor(page.next.as_ref()), events: page.items.into_iter().map(view).collect() })
}

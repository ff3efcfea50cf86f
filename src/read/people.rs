//! Users and groups.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::Reader;
use super::params::{Param, text};
use crate::error::{Error, Result};
use crate::model::{Profile, Subject, Timestamp};
use crate::pipe::Touch;
use crate::store::{
    EventFilter, EventTotals, Filter, GroupActivity, Landing, SiteStore, SpanQuery, Totals, UserActivity, history,
};

pub const USERS: &[Param] =
    &[text("q", "Text in the user's ids or properties"), text("group.<key>", "A group that they belong to now")];
pub const GROUPS: &[Param] = &[text("group_key", "The kind of group, such as company")];
const MEMBERS_SHOWN: usize = 100;

/// Over all time.
#[derive(Serialize, ToSchema)]
pub struct ProfileTotals {
    #[serde(flatten)]
    pub of_runs: Totals,
    pub events: u64,
    /// Of the sales whose amount in dollars is known, less refunds.
    pub revenue_usd: f64,
    pub unpriced_sales: u64,
    /// Revenue less cost. Null where nothing is known of one of them.
    pub margin_usd: Option<f64>,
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
    pub first_touch: Option<Landing>,
    /// The last that was not direct, if any was.
    pub last_touch: Option<Landing>,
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
pub struct UserList {
    pub users: Vec<UserActivity>,
    pub next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct GroupList {
    pub groups: Vec<GroupActivity>,
    pub next_cursor: Option<String>,
}

async fn totals(
    store: &SiteStore,
    user_ids: Option<Vec<String>>,
    group: Option<(String, String)>,
) -> Result<ProfileTotals> {
    let events = EventFilter { user_ids: user_ids.clone(), group: group.clone(), ..EventFilter::default() };
    let runs = Filter { user_ids, group, ..Filter::default() };
    let (of_runs, of_events) = tokio::try_join!(store.totals(&runs), store.event_totals(&events))?;
    let EventTotals { events, revenue: revenue_usd, unpriced_sales } = of_events;
    let margin_usd =
        of_runs.cost_usd.filter(|_| unpriced_sales == 0 || revenue_usd != 0.0).map(|cost| revenue_usd - cost);
    Ok(ProfileTotals { of_runs, events, revenue_usd, unpriced_sales, margin_usd })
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
    let ids = profile.ids();
    let (first_touch, last_touch) = tokio::try_join!(store.touch(&ids, Touch::First), store.touch(&ids, Touch::Last))?;
    Ok(UserView {
        first_touch,
        last_touch,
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

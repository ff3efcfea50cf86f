//! Users and groups.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::filters::one_group;
use super::params::{ByKey, FLAG, ORDER, Paging, TEXT, Window, count, next_cursor, one_of, parameters};
use super::{Question, Reader};
use crate::error::{Error, Result};
use crate::model::{Profile, Subject, Timestamp};
use crate::pipe::Attribution;
use crate::store::{
    ActivityQuery, ActivitySort, Balance, EventFilter, EventTotals, Filter, GroupActivity, Landing, SiteStore,
    SpanQuery, Totals, UserActivity, history,
};

const MEMBERS_SHOWN: usize = 100;

const SORTS: [(&str, ActivitySort); 6] = [
    ("time", ActivitySort::Time),
    ("runs", ActivitySort::Runs),
    ("events", ActivitySort::Events),
    ("cost", ActivitySort::Cost),
    ("revenue", ActivitySort::Revenue),
    ("margin", ActivitySort::Margin),
];

parameters! {
    pub struct Listing {
        #[flatten] window: Window,
        #[flatten] paging: Paging,
        /// Text in their ids or properties
        q: Option<String> = TEXT,
        /// What to sort by; time is that of their last activity
        sort: ActivitySort = one_of!(SORTS).or("time"),
        /// The greatest first, or the least
        #[name = "order"]
        ascending: bool = ORDER.or("desc"),
        /// How many a page has
        limit: usize = count::<1000>().or("50"),
    }

    /// Users; with a range, those who were active in it, with their totals of it
    pub struct ListUsers {
        #[flatten] listing: Listing,
        /// A group that they belong to now
        group: ByKey<String> = TEXT,
    }

    /// One user
    pub struct GetUser {
        /// Their id or an alias
        distinct_id: String = TEXT,
        /// Whether to answer for a user whose profile was deleted too
        include_deleted: bool = FLAG.or("false"),
    }

    /// Groups; with a range, those that were active in it, with their totals of it
    pub struct ListGroups {
        #[flatten] listing: Listing,
        /// The kind of group, such as company
        group_key: Option<String> = TEXT,
    }

    /// One group
    pub struct GetGroup {
        /// The kind of group, such as company
        group_key: String = TEXT,
        /// The group's id
        group_id: String = TEXT,
    }
}

/// Over all time.
#[derive(Serialize, ToSchema)]
pub struct ProfileTotals {
    #[serde(flatten)]
    pub of_runs: Totals,
    pub events: u64,
    /// Of the sales whose amount in dollars is known, less refunds.
    pub revenue_usd: f64,
    pub unpriced_sales: u64,
    /// Revenue less cost. Null where nothing is known of one of them, or where unpriced sales may undo a loss.
    pub margin_usd: Option<f64>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = User)]
pub struct UserView {
    pub distinct_id: String,
    pub aliases: Vec<String>,
    /// Only if it is true. Their runs remain until they are erased.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_deleted: bool,
    #[schema(value_type = Object)]
    pub properties: Map<String, Value>,
    /// The ids of the groups that they belong to now, by key.
    pub groups: BTreeMap<String, Vec<String>>,
    /// Those of them that their runs and events count for now.
    pub active_groups: BTreeMap<String, Vec<String>>,
    /// Groups that were not added, since a user has at most 1,000 under one key.
    pub groups_over_limit: usize,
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
    pub member_count: u64,
    pub totals: ProfileTotals,
}

#[derive(Serialize, ToSchema)]
pub struct UserList {
    pub users: Vec<UserActivity>,
    pub total: u64,
    pub next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct GroupList {
    pub groups: Vec<GroupActivity>,
    pub total: u64,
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
    let EventTotals { events, revenue: revenue_usd, unpriced_sales, .. } = of_events;
    let margin_usd = Balance::margin(revenue_usd, unpriced_sales, of_runs.cost_usd);
    Ok(ProfileTotals { of_runs, events, revenue_usd, unpriced_sales, margin_usd })
}

impl Listing {
    fn into_query(self) -> Result<ActivityQuery> {
        let Self { window, paging, q: search, sort, ascending, limit } = self;
        Ok(ActivityQuery { search, range: window.range()?, sort, ascending, after: paging.cursor, limit })
    }
}

impl Question for ListUsers {
    type Answer = UserList;

    async fn answer(self, reader: &Reader) -> Result<UserList> {
        let group = one_group(self.group)?.map(|(group_key, id)| Subject { group_key, id });
        let (page, total) = reader.store.users(&self.listing.into_query()?, group.as_ref()).await?;
        Ok(UserList { users: page.items, total, next_cursor: next_cursor(page.next) })
    }
}

/// Of a user who is known in any way. A hidden one has no properties, but their runs are still theirs.
async fn user_view(store: &SiteStore, profile: Profile) -> Result<UserView> {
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
    let (first_touch, last_touch) =
        tokio::try_join!(store.touch(&ids, Attribution::First), store.touch(&ids, Attribution::Last))?;
    Ok(UserView {
        is_deleted: profile.hidden,
        first_touch,
        last_touch,
        groups: profile.groups(),
        groups_over_limit: profile.groups_over_limit,
        active_groups: profile.active_groups(),
        distinct_id: profile.subject.id,
        aliases: profile.aliases,
        properties: profile.properties,
        totals,
    })
}

impl Question for GetUser {
    type Answer = UserView;

    async fn answer(self, reader: &Reader) -> Result<UserView> {
        let profile = history::profile(&reader.store, &Subject::user(self.distinct_id)).await?;
        if profile.hidden && !self.include_deleted {
            return Err(Error::NotFound("this user's profile was deleted; their runs remain".into()));
        }
        user_view(&reader.store, profile).await
    }
}

impl Question for ListGroups {
    type Answer = GroupList;

    async fn answer(self, reader: &Reader) -> Result<GroupList> {
        let (page, total) = reader.store.groups(&self.listing.into_query()?, self.group_key.as_deref()).await?;
        Ok(GroupList { groups: page.items, total, next_cursor: next_cursor(page.next) })
    }
}

impl Question for GetGroup {
    type Answer = GroupView;

    async fn answer(self, Reader { store, .. }: &Reader) -> Result<GroupView> {
        let Self { group_key, group_id } = self;
        let subject = Subject { group_key: group_key.clone(), id: group_id.clone() };
        let latest = ActivityQuery { limit: MEMBERS_SHOWN, ..ActivityQuery::default() };
        let (profile, (members, member_count)) =
            tokio::try_join!(history::profile(store, &subject), store.users(&latest, Some(&subject)))?;
        let totals = totals(store, None, Some((group_key.clone(), group_id.clone()))).await?;
        let has_profile = profile.updated_at != Timestamp(0) && !profile.hidden;
        if !has_profile && members.items.is_empty() && totals.of_runs.is_empty() && totals.events == 0 {
            return Err(Error::NotFound("there is no such group".into()));
        }
        Ok(GroupView {
            group_key,
            group_id,
            properties: profile.properties,
            members: members.items,
            member_count,
            totals,
        })
    }
}

//! Finding, making, changing and deleting sites.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use super::authenticate::OWLMETRY_PREFIX;
use super::{Change, Directory, check_room};
use crate::access::audit::{Action, Actor, Entry, Resource};
use crate::access::rows::{KEY, SITE, final_deletion};
use crate::access::snapshot::StoredSite;
use crate::access::{FIRST_TEAM, Key, KeyType, Permission, Principal, Role, Scope, Settings, Site};
use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp};
use crate::store::{AccessRow, JobKind};

const MAX_SITES_OF_TEAM: usize = 100;
const MAX_SETTINGS_BYTES: usize = 32 << 10;
/// What our credentials start with.
const RESERVED: [&str; 2] = ["sl_", OWLMETRY_PREFIX];

/// What a site is to be.
pub struct SiteChange {
    pub settings: Settings,
    /// With none, a site stays where it is, and a new one goes to the caller's only team or the first.
    pub team_id: Option<String>,
}

impl From<Settings> for SiteChange {
    fn from(settings: Settings) -> Self {
        Self { settings, team_id: None }
    }
}

impl Directory {
    pub fn site(&self, id: &str) -> Option<Arc<Site>> {
        self.snapshot().sites.get(id).cloned()
    }

    /// Oldest first.
    pub fn sites(&self) -> Vec<Arc<Site>> {
        let mut sites: Vec<_> = self.snapshot().sites.values().cloned().collect();
        sites.sort_by_key(|site| site.created_at);
        sites
    }

    pub fn sites_seen_by(&self, who: &Principal) -> Vec<Arc<Site>> {
        self.sites().into_iter().filter(|site| who.sees(site)).collect()
    }

    pub fn sites_of_team(&self, team_id: &str) -> Vec<Arc<Site>> {
        self.sites().into_iter().filter(|site| site.team_id == team_id).collect()
    }

    pub fn site_count(&self) -> usize {
        self.snapshot().sites.len()
    }

    /// For a caller who has any of the permissions in it.
    pub fn site_for(&self, who: &Principal, id: &str, any_of: &[Permission]) -> Result<Arc<Site>> {
        let site = self.site(id).ok_or_else(Site::not_found)?;
        who.may_in(&site, any_of).map(|()| site)
    }

    pub fn managed_site(&self, by: &Principal, id: &str) -> Result<Arc<Site>> {
        by.must_be_no_key()?;
        self.site_for(by, id, &[Permission::AppsWrite])
    }

    /// Whether a site was ever made, deleted ones included.
    pub fn is_new(&self) -> bool {
        self.snapshot().rows.is_empty()
    }

    /// Returns the site and the secret of its first read key.
    pub async fn create_site(&self, by: &Principal, id: SiteId, new: SiteChange) -> Result<(Arc<Site>, String)> {
        let (key, secret) = first_read_key(&id);
        self.check_erased(by, &id).await?;
        self.change(by, |by| {
            let team_id = new.team_id.map_or_else(|| usual_team(by), Ok)?;
            self.check_destination(by, &team_id)?;
            check_size(by, &new.settings)?;
            let site = Site::new(id.clone(), team_id, Timestamp::now(), new.settings)?;
            if self.recognise(id.as_str()).is_some() || by.person().is_some() && self.may_be_another_s(&id) {
                return Err(taken(&id));
            }
            let entry = Entry::about_site(&site, Action::Create, Resource::Site);
            let entry = entry.changing(&json!(Settings::default()), &json!(site.settings));
            Ok(Change::of(self.site_row(&site), entry).and(self.key_creation(by.sponsors(), key, Some(&site))))
        })
        .await?;
        Ok((self.site(id.as_str()).ok_or_else(Site::not_found)?, secret))
    }

    /// Returns the secret of its read key. If the site exists on a replica that we did not read, its settings or its
    /// deletion stand.
    pub async fn create_first_site(&self, id: SiteId, settings: Settings) -> Result<String> {
        let site = Site::new(id.clone(), FIRST_TEAM.into(), Timestamp::now(), settings)?;
        let (key, secret) = first_read_key(&id);
        self.commit(Actor::system(), || {
            let rows = vec![AccessRow { version: 1, ..self.site_row(&site) }, self.row(KEY, &key.id, &key)];
            self.recognise(id.as_str()).map_or(Ok(Change { rows, ..Change::default() }), |_| Err(taken(&id)))
        })
        .await?;
        Ok(secret)
    }

    pub async fn update_site(
        &self,
        by: &Principal,
        id: &str,
        edit: impl FnOnce(&Settings) -> Result<SiteChange>,
    ) -> Result<Arc<Site>> {
        self.change(by, |by| {
            let before = self.managed_site(by, id)?;
            let SiteChange { settings, team_id } = edit(&before.settings)?;
            let team_id = team_id.unwrap_or_else(|| before.team_id.clone());
            check_size(by, &settings)?;
            let after = Site::new(before.id.clone(), team_id, before.created_at, settings)?;
            let entry = |site: &Site| {
                Entry::about_site(site, Action::Update, Resource::Site).changing(&audited(&before), &audited(&after))
            };
            let mut change = Change::of(self.site_row(&after), entry(&after));
            if after.team_id != before.team_id {
                by.must_have(Role::Owner, &before.team_id)?;
                self.check_destination(by, &after.team_id)?;
                change.entries.push(entry(&before));
            }
            Ok(change)
        })
        .await?;
        self.site(id).ok_or_else(Site::not_found)
    }

    pub async fn delete_site(&self, by: &Principal, id: &str) -> Result<()> {
        self.change(by, |by| Ok(self.site_deletion(&*self.managed_site(by, id)?))).await
    }

    /// Also revokes its keys.
    pub(super) fn site_deletion(&self, site: &Site) -> Change {
        let entry = Entry::about_site(site, Action::Delete, Resource::Site);
        let mut change = Change::of(self.deletion(SITE, site.id.as_str()), entry);
        let keys = self.keys().into_iter().filter(|key| key.scope == Scope::Site(site.id.clone()));
        change.rows.extend(keys.map(|key| final_deletion(KEY, &key.id)));
        change
    }

    /// Unlike a site's mere absence, which a replica that lags can cause.
    pub fn was_deleted(&self, id: &SiteId) -> bool {
        self.snapshot().rows.iter().any(|row| row.kind == SITE && row.id == id.as_str() && row.body.is_empty())
    }

    /// What came before then is past the site's retention.
    pub fn kept_since(&self, id: &SiteId) -> Timestamp {
        self.site(id.as_str()).map_or(Timestamp(0), |site| site.kept_since())
    }

    /// A new site would show what is left of a deleted one with its id. Only the admin key may use an id again.
    async fn check_erased(&self, by: &Principal, id: &SiteId) -> Result<()> {
        if by.person().is_some() || self.store.subjects_of_open_jobs(id, JobKind::Erase).await?.is_empty() {
            return Ok(());
        }
        self.refresh().await?;
        let message =
            format!("the data of the deleted site `{id}` is still being erased; try again, or take another id");
        if self.was_deleted(id) { Err(Error::Conflict(message)) } else { Ok(()) }
    }

    /// Apps may still send with a revoked key or to a deleted site, and their data is not for another team.
    fn may_be_another_s(&self, id: &SiteId) -> bool {
        RESERVED.iter().any(|prefix| id.as_str().starts_with(prefix))
            || self.snapshot().version_of(SITE, id.as_str()).is_some()
            || self.roster().team(id.as_str()).is_ok()
    }

    fn check_destination(&self, by: &Principal, team_id: &str) -> Result<()> {
        by.must_have(Role::Admin, team_id)?;
        self.roster().team(team_id)?;
        check_room(by, self.sites_of_team(team_id).len(), MAX_SITES_OF_TEAM, "sites in a team")
    }

    fn site_row(&self, Site { id, created_at, settings, team_id, .. }: &Site) -> AccessRow {
        let stored = StoredSite { created_at: *created_at, settings: settings.clone(), team_id: team_id.clone() };
        self.row(SITE, id.as_str(), &stored)
    }
}

fn check_size(by: &Principal, settings: &Settings) -> Result<()> {
    check_room(by, json!(settings).to_string().len(), MAX_SETTINGS_BYTES, "bytes in a site's settings")
}

fn first_read_key(site_id: &SiteId) -> (Key, String) {
    Key::generate(Scope::Site(site_id.clone()), KeyType::Agent, "First read key".into())
}

fn taken(id: &SiteId) -> Error {
    Error::Conflict(format!("the site id `{id}` is taken"))
}

fn usual_team(by: &Principal) -> Result<String> {
    let Some(person) = by.person() else { return Ok(FIRST_TEAM.to_owned()) };
    match Vec::from_iter(person.roles.keys())[..] {
        [only] => Ok(only.clone()),
        _ => Err(Error::invalid("name the site's team with `team_id`")),
    }
}

fn audited(site: &Site) -> Json {
    let mut fields = json!(site.settings);
    fields["team_id"] = site.team_id.as_str().into();
    fields
}

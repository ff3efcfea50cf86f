//! Finding, saving and deleting alerts.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use super::{Change, Directory, check_room};
use crate::access::audit::{Action, Entry, Resource};
use crate::access::site::check_name;
use crate::access::{Permission, Principal, Site};
use crate::catalog::Edit;
use crate::error::{Error, Result};
use crate::model::alert::Alert;
use crate::system::webhook::host_of;

const MAX_ALERTS_OF_SITE: usize = 50;

#[derive(Clone)]
pub struct SiteAlert {
    pub site: Arc<Site>,
    pub alert: Arc<Alert>,
}

impl Directory {
    pub fn alerts(&self) -> Vec<SiteAlert> {
        self.snapshot().sites.values().flat_map(|site| self.alerts_of(site)).collect()
    }

    /// Oldest first.
    pub fn alerts_of(&self, site: &Arc<Site>) -> Vec<SiteAlert> {
        let roster = self.roster();
        let has_left = |sponsors: &Vec<String>| roster.authority(&site.team_id, sponsors).is_none();
        let of_site = |alert: &Arc<Alert>| {
            let named = [alert.webhook.as_ref().map(|to| &to.sponsors), alert.email.as_ref().map(|to| &to.sponsors)];
            // Worked out here, it holds however somebody comes to be outside the site's team.
            let alert = match named.into_iter().flatten().any(has_left) {
                true => Arc::new(Alert { paused: true, is_orphaned: true, ..Alert::clone(alert) }),
                false => alert.clone(),
            };
            SiteAlert { site: site.clone(), alert }
        };
        self.definitions(site).alerts.iter().map(of_site).collect()
    }

    /// For a caller who has any of the permissions in its site.
    pub fn alert_for(&self, who: &Principal, id: &str, any_of: &[Permission]) -> Result<SiteAlert> {
        let found = self.alerts().into_iter().find(|one| one.alert.id == id && who.sees(&one.site));
        let found = found.ok_or_else(|| Error::NotFound("there is no such alert".into()))?;
        who.may_in(&found.site, any_of).map(|()| found)
    }

    pub fn managed_alert(&self, by: &Principal, id: &str) -> Result<SiteAlert> {
        by.must_be_no_key()?;
        self.alert_for(by, id, &[Permission::AppsWrite])
    }

    /// Makes it, or replaces the one with its id.
    pub async fn save_alert(&self, by: &Principal, site: &Site, alert: Alert) -> Result<SiteAlert> {
        let id = alert.id.clone();
        self.change(by, |by| {
            let site = self.managed_site(by, site.id.as_str())?;
            check_name(&alert.name)?;
            let definitions = self.definitions(&site);
            let entry = match definitions.alerts.iter().find(|one| one.id == id) {
                Some(before) => {
                    let mut after = audited(&alert);
                    // Either may hold a secret or name a user, so the log says only that it changed.
                    let url = |alert: &Alert| alert.webhook.as_ref().map(|webhook| webhook.address.clone());
                    after["query_changed"] = json!((before.query != alert.query).then_some(true));
                    after["webhook_url_changed"] = json!((url(before) != url(&alert)).then_some(true));
                    entry(&site, Action::Update, &alert).changing(&audited(before), &after)
                }
                None => {
                    check_room(by, definitions.alerts.len(), MAX_ALERTS_OF_SITE, "alerts in a site")?;
                    entry(&site, Action::Create, &alert).changing(&json!({}), &audited(&alert))
                }
            };
            Ok(Change::in_catalog(&site, definitions.put(&alert), entry))
        })
        .await?;
        self.managed_alert(by, &id)
    }

    pub async fn delete_alert(&self, by: &Principal, id: &str) -> Result<()> {
        self.change(by, |by| {
            let SiteAlert { site, alert } = self.managed_alert(by, id)?;
            Ok(Change::in_catalog(&site, Edit::delete::<Alert>(id), entry(&site, Action::Delete, &alert)))
        })
        .await
    }
}

fn entry(site: &Site, action: Action, alert: &Alert) -> Entry {
    Entry::new(&site.team_id, action, Resource::Alert, &alert.id, &alert.name).in_site(site)
}

fn audited(alert: &Alert) -> Json {
    json!({
        "name": alert.name,
        "threshold": alert.threshold.to_string(),
        "every_seconds": alert.every_seconds,
        "for_seconds": alert.for_seconds,
        "recovery_margin_percent": alert.recovery_margin_percent,
        "paused": alert.paused,
        "webhook_host": alert.webhook.as_ref().map(|webhook| host_of(&webhook.address)),
        "email": alert.email.as_ref().map(|email| &email.address),
    })
}

//! Erasing a user, a group, a conversation, a site or a team, for the API and the pages.

use std::sync::Arc;

use serde_json::json;

use super::App;
use crate::access::audit::{Action, Entry, Resource};
use crate::access::{Principal, Site};
use crate::erasure::Subject;
use crate::error::Result;
use crate::store::Counts;

/// The audit log learns who erased, and not whom.
pub async fn forget(app: Arc<App>, by: &Principal, site: &Site, subject: &Subject) -> Result<Counts> {
    let kind = match subject {
        Subject::User(_) => "user",
        Subject::Group { .. } => "group",
        Subject::Conversation(_) => "conversation",
    };
    let entry = Entry::about_site(site, Action::Create, Resource::Erasure).noting(json!({"subject": kind}));
    let audit = app.directory.audit_row(by, entry);
    app.eraser.forget(site, subject, audit).await
}

pub async fn delete_site(app: Arc<App>, by: &Principal, id: &str) -> Result<()> {
    let sites = [app.directory.managed_site(&app.directory.renew(by)?, id)?.id.clone()];
    app.eraser.delete_sites(&sites, app.directory.delete_site(by, id)).await
}

pub async fn delete_team(app: Arc<App>, by: &Principal, id: &str) -> Result<()> {
    app.directory.deletable_team(by, id)?;
    let sites = Vec::from_iter(app.directory.sites_of_team(id).iter().map(|site| site.id.clone()));
    app.eraser.delete_sites(&sites, app.directory.delete_team(by, id, &sites)).await
}

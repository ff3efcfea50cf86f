//! Erasing a user, a site or a team, for the API and the pages.

use std::sync::Arc;

use super::App;
use crate::access::audit::{Action, Entry, Resource};
use crate::access::{Principal, Site};
use crate::error::{Error, Result};
use crate::ingest::{Forgotten, Reach};
use crate::model::SiteId;
use crate::store::{self, StoreError};

/// The audit log learns who erased, and not whom.
pub async fn forget(app: Arc<App>, by: &Principal, site: &Site, user_id: String) -> Result<Forgotten> {
    app.directory.record(by, Entry::about_site(site, Action::Create, Resource::Erasure)).await?;
    let site_id = site.id.clone();
    let (found, reach) = to_the_end(async move { app.ingest.forget(site_id, &user_id).await }).await?;
    check_finished(reach).map(|()| found)
}

pub async fn delete_site(app: Arc<App>, by: &Principal, id: &str) -> Result<()> {
    let site_id = close_site(&app, by, id).await?;
    erase_site(app, site_id).await
}

pub async fn delete_team(app: Arc<App>, by: &Principal, id: &str) -> Result<()> {
    app.directory.deletable_team(by, id)?;
    let mut closed = Vec::new();
    for site in app.directory.sites_of_team(id) {
        closed.push(close_site(&app, by, site.id.as_str()).await?);
    }
    app.directory.delete_team(by, id).await?;
    for site_id in closed {
        erase_site(app.clone(), site_id).await?;
    }
    Ok(())
}

/// From here on the sweep erases its data, if nothing else does.
async fn close_site(app: &App, by: &Principal, id: &str) -> Result<SiteId> {
    let site_id = app.directory.managed_site(&app.directory.renew(by)?, id)?.id.clone();
    app.ingest.intend_to_erase_site(site_id.clone()).await?;
    app.directory.delete_site(by, id).await.map(|()| site_id)
}

async fn erase_site(app: Arc<App>, site_id: SiteId) -> Result<()> {
    check_finished(to_the_end(async move { app.ingest.erase_site(site_id).await }).await?)
}

/// Goes on if the caller hangs up.
async fn to_the_end<T: Send + 'static>(erasing: impl Future<Output = store::Result<T>> + Send + 'static) -> Result<T> {
    match tokio::spawn(erasing).await.map_err(|failure| StoreError::Internal(failure.to_string()))? {
        // Whoever may erase may know what is wrong.
        Err(error @ StoreError::Setup(_)) => Err(Error::ErasureUnfinished(error.to_string())),
        outcome => Ok(outcome?),
    }
}

fn check_finished(reach: Reach) -> Result<()> {
    Err(Error::ErasureUnfinished(match reach {
        Reach::Everywhere => return Ok(()),
        Reach::Lacking(absences) => {
            format!("{}. It is recorded, and completes by itself once all nodes are up to date", absences.join("; "))
        }
        Reach::Tables => "it is in no table, but files in the data folder go only once the spool is drained".into(),
    }))
}

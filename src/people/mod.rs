//! Users and groups. Every change to one is kept, and a profile is what folding those changes gives.

pub mod fold;
#[cfg(test)]
mod tests;

use crate::model::{Profile, Subject, id_hash};
use crate::store::{Result, SiteStore};

/// The profile that the subject belongs to, as of this moment. One that never changed is empty.
pub async fn profile(store: &SiteStore, subject: &Subject) -> Result<Profile> {
    let changes = store.linked_changes(&[id_hash(&subject.id)]).await?;
    Ok(fold::profiles([subject], &changes).pop().unwrap_or_default())
}

//! Finding the changes that folding a profile needs.

use std::collections::HashSet;

use tokio::task::block_in_place;

use super::changes::{About, Changes};
use crate::model::{Change, Profile, Subject, id_hash};
use crate::people::{Kin, fold};
use crate::store::{Result, SiteStore};

/// The memory that the changes behind one answer may take.
pub const READ_BYTES: usize = 128 << 20;
/// Queries that follow sign-ins outward from an id. For a longer chain, one query reads all of the site's.
const MAX_HOPS: usize = 8;

/// The profile that the subject belongs to, as of this moment. One that never changed is empty.
pub async fn profile(store: &SiteStore, subject: &Subject) -> Result<Profile> {
    let changes = changes(store, &[id_hash(&subject.id)], READ_BYTES).await?;
    Ok(block_in_place(|| fold::profiles([subject], &changes)).pop().unwrap_or_default())
}

/// Every id of the user, the main one first. Unlike `profile`, this does not depend on the size of their properties.
pub async fn ids(store: &SiteStore, user_id: &str) -> Result<Vec<String>> {
    let changes = sign_ins(store, &[id_hash(user_id)], READ_BYTES).await?.list;
    Ok(block_in_place(|| fold::profiles([&Subject::user(user_id)], &changes)).pop().unwrap_or_default().ids())
}

/// What `fold::profiles` needs for the subjects with these hashes. Fails with `OverCap` beyond `max_bytes` of memory.
pub async fn changes(store: &SiteStore, hashes: &[u64], max_bytes: usize) -> Result<Vec<Change>> {
    let mut changes = sign_ins(store, hashes, max_bytes).await?;
    let ids: Vec<_> = block_in_place(|| Kin::of(hashes, &changes.list)).ids.into_iter().collect();
    store.add_changes(&mut changes, About::Profile, Some(&ids)).await?;
    Ok(changes.list)
}

/// Enough changes to tell whose these ids are, and which other ids those people have.
pub async fn sign_ins(store: &SiteStore, hashes: &[u64], max_bytes: usize) -> Result<Changes> {
    let (mut changes, mut read, mut unread) = (Changes::up_to(max_bytes), HashSet::new(), hashes.to_vec());
    for _ in 0..MAX_HOPS {
        store.add_changes(&mut changes, About::Identity, Some(&unread)).await?;
        read.extend(unread);
        unread = block_in_place(|| Kin::of(hashes, &changes.list)).leads.difference(&read).copied().collect();
        if unread.is_empty() {
            return Ok(changes);
        }
    }
    changes = Changes::up_to(max_bytes);
    store.add_changes(&mut changes, About::Identity, None).await?;
    Ok(changes)
}

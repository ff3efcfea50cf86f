//! Finding all that an erasure takes, from the stored rows, and recording it as tombstones.

use std::collections::HashSet;

use crate::model::{Profile, id_hash};
use crate::people::fold;
use crate::store::{Doomed, Erasure, Result, StoreError, Target, history};

/// After so many, what is known is deleted first. Or a sender could put that off by sending ever more.
const MAX_LOOKS: usize = 4;
/// Child runs are looked for a generation at a time, and then at any depth.
const NEAR_GENERATIONS: usize = 3;

/// Follows links until nothing is new, and returns the rows that may then be deleted.
pub async fn widen(erasure: &mut Erasure) -> Result<Doomed> {
    let mut looks = 0;
    loop {
        looks += 1;
        // First, so that the links of all these rows are followed below.
        let changes = erasure.doomed_changes().await?;
        let mut has_grown = false;
        if erasure.has(Target::User) {
            has_grown |= erasure.add(late_aliases(erasure).await?).await?;
            has_grown |= erasure.add(erasure.deserted_groups().await?).await?;
        }
        if erasure.has(Target::User) || erasure.has(Target::Conversation) {
            has_grown |= erasure.add(erasure.named_runs().await?).await?;
        }
        let has_runs = erasure.has(Target::Run);
        for generation in (0..=NEAR_GENERATIONS).take_while(|_| has_runs) {
            if !erasure.add(erasure.nameless_children(generation == NEAR_GENERATIONS).await?).await? {
                break;
            }
            has_grown = true;
        }
        let doomed = Doomed { records: erasure.doomed_records().await?, changes, is_all: true };
        has_grown |= erasure.add(doomed.links()).await?;
        if erasure.has(Target::Span) {
            has_grown |= erasure.add(erasure.nameless_descendants().await?).await?;
        }
        if !has_grown {
            return Ok(doomed);
        }
        erasure.note_change().await?;
        if looks == MAX_LOOKS {
            return Ok(Doomed { is_all: false, ..doomed });
        }
    }
}

/// The users whom these ids belong to, and their aliases. However many sign-ins somebody has sent for a user, they can
/// be forgotten.
pub async fn users_behind(erasure: &Erasure, ids: &[u64]) -> Result<Vec<(Target, u64)>> {
    let profiles = match profiles(erasure, ids).await {
        Err(StoreError::OverCap) => {
            let target = |id: u64| (if ids.contains(&id) { Target::User } else { Target::Alias }, id);
            return Ok(erasure.evident_ids(ids).await?.into_iter().map(target).collect());
        }
        profiles => profiles?,
    };
    let mut found = Vec::from_iter(profiles.iter().flat_map(aliases));
    let users = profiles.iter().map(|profile| id_hash(&profile.subject.id)).chain(ids.iter().copied());
    found
        .extend(Vec::from_iter(users.filter(|&id| !found.contains(&(Target::Alias, id))).map(|id| (Target::User, id))));
    Ok(found)
}

/// A sign-in may be stored after the erasure began, and be the only link. An erased alias that now leads to somebody
/// else takes nothing of theirs along.
async fn late_aliases(erasure: &Erasure) -> Result<Vec<(Target, u64)>> {
    let ids = erasure.hashes(&[Target::User, Target::Alias]);
    let mut profiles = match profiles(erasure, &ids).await {
        Err(StoreError::OverCap) => return Ok(Vec::new()),
        profiles => profiles?,
    };
    let is_erased = |id: u64| ids.binary_search(&id).is_ok();
    profiles.retain(|profile| is_erased(id_hash(&profile.subject.id)));
    Ok(profiles.iter().flat_map(aliases).filter(|(_, id)| !is_erased(*id)).collect())
}

/// Who these ids were when the erasure was asked for. Those that never signed in are left out.
async fn profiles(erasure: &Erasure, ids: &[u64]) -> Result<Vec<Profile>> {
    let mut changes = history::sign_ins(&erasure.store, ids, history::READ_BYTES).await?.list;
    changes.retain(|change| change.at <= erasure.erased_at && change.subject.group_key.is_empty());
    let ids: HashSet<_> = ids.iter().collect();
    let subjects = changes.iter().map(|change| &change.subject).filter(|subject| ids.contains(&id_hash(&subject.id)));
    Ok(tokio::task::block_in_place(|| fold::profiles(subjects, &changes)))
}

fn aliases(profile: &Profile) -> impl Iterator<Item = (Target, u64)> {
    profile.aliases.iter().map(|alias| (Target::Alias, id_hash(alias)))
}

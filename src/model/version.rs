use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Credential, Timestamp};

/// The `part_id` of the hidden record that an erasure leaves in a run that stays. Its version is the run's generation.
pub const ERASURE_MARK: &str = "erasure";
/// A run's version is the sum of its records' versions, and above these bits its generation.
pub const GENERATION_SHIFT: u32 = 96;

const RANK_SHIFT: u32 = 60;
const TIME_SHIFT: u32 = 16;
const CONTENT_BITS: u64 = 0xfffe;
const SUPERSEDED_BIT: u64 = 1;
const AUTHOR_BIT: u64 = 1 << 63;
const FIRST_WINS_BITS: u32 = 62;

/// Of two stored copies of one thing, the greater version is current. The numbers are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u64);

impl Version {
    /// Above any time.
    pub const SECRET_BIT: u64 = 1 << 62;

    /// The earlier copy is current, so that a retry changes nothing.
    pub fn first_wins(received_at: Timestamp) -> Self {
        Self(Timestamp::MAX.0.abs_diff(received_at.0))
    }

    /// The later copy is current, but one that came with a secret beats any that did not.
    pub fn last_wins(given_at: Timestamp, credential: Credential) -> Self {
        let nanos = given_at.0.unsigned_abs() & !SUPERSEDED_BIT;
        Self(if credential == Credential::Secret { nanos | Self::SECRET_BIT } else { nanos })
    }

    /// Beats any copy that no person gave.
    pub fn with_author(self) -> Self {
        Self(self.0 | AUTHOR_BIT)
    }

    /// For a version from `first_wins`: beats any copy of a lower `rank`, which is below 4.
    pub fn outranking(self, rank: u8) -> Self {
        Self(self.0 | u64::from(rank.min(3)) << FIRST_WINS_BITS)
    }

    /// Compares by `rank` (below 16), then by `nanos` to the millisecond, and last by the content.
    pub fn ranked(rank: u64, nanos: u64, content_hash: u64) -> Self {
        Self(rank << RANK_SHIFT | (nanos / 1_000_000) << TIME_SHIFT | (content_hash & CONTENT_BITS))
    }

    /// For a corrected copy.
    pub fn next(self) -> Self {
        Self((self.0 | SUPERSEDED_BIT).saturating_add(1))
    }

    /// Replaces this copy, and no better one.
    pub fn superseded(self) -> Self {
        Self(self.0 | SUPERSEDED_BIT)
    }
}

/// As text, since many readers of JSON round so large a number.
impl Serialize for Version {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Version {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map(Self).map_err(serde::de::Error::custom)
    }
}

//! A team, its members and its invitations, as stored.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Account, Permission};
use crate::model::{Email, Timestamp};

/// It exists without having been made, and owns each site that names no other team.
pub const FIRST_TEAM: &str = "00000000-0000-4000-8000-000000000001";

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Team {
    pub id: String,
    pub name: String,
    pub slug: String,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    #[schema(value_type = String)]
    pub updated_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Reads and exports.
    Member,
    /// Also manages sites, keys and members, erases, and reads the audit log.
    Admin,
    /// Also manages admins and owners, and can delete the team.
    Owner,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Member, Self::Admin, Self::Owner];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Member => "member",
            Self::Admin => "admin",
            Self::Owner => "owner",
        }
    }

    pub fn allows(self, permission: Permission) -> bool {
        use Permission::{AppsRead, EventsRead, FunnelsRead, MetricsRead, ProjectsRead};
        self >= Self::Admin || matches!(permission, EventsRead | MetricsRead | AppsRead | FunnelsRead | ProjectsRead)
    }

    /// The least role that may change or remove somebody with this one.
    pub fn manager(self) -> Self {
        if self == Self::Member { Self::Admin } else { Self::Owner }
    }

    /// The least role that may give this one.
    pub fn giver(self) -> Self {
        self.max(Self::Admin)
    }
}

/// Each joining has a row of its own, so that a removal can be final and the person can still be invited again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    pub id: String,
    pub team_id: String,
    pub account_id: String,
    pub role: Role,
    pub joined_at: Timestamp,
}

/// There is one for each team and address. A member's sign-in link is an invitation too.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Invitation {
    pub id: String,
    pub team_id: String,
    pub email: Email,
    pub role: Role,
    /// Of its token.
    pub sha256: String,
    pub delivery: Delivery,
    /// The accounts on whose authority it stands: the inviter's, and then those that vouched for their sign-in. Empty
    /// for the admin key.
    pub sponsors: Vec<String>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub accepted_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Delivery {
    /// The token is of use only to somebody who is signed in under the address.
    Mail,
    /// The inviter passes the link on, and it signs in by itself.
    Hand,
}

impl Invitation {
    pub(super) fn row_id(&self) -> String {
        format!("{}/{}", self.team_id, Account::id_of(&self.email))
    }

    pub fn is_open(&self) -> bool {
        self.accepted_at.is_none() && self.expires_at > Timestamp::now()
    }
}

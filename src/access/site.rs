use std::collections::BTreeMap;
use std::num::NonZeroU32;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::origins::Origins;
use crate::dialect::{Lookup, Lookups, OwnField};
use crate::error::{Error, Result};
use crate::model::text::quoted;
use crate::model::{SiteId, Timestamp};
use crate::price::ModelPrice;
use crate::privacy::{AllowList, BuiltInRule, Redactor};
use crate::store::CatalogOwner;
use crate::transcript::{FailureRule, FailureRules};

const MAX_PRICES: usize = 200;
/// A score with one of these in its name may count a harm, or its absence.
const HARMS: [&str; 10] =
    ["toxic", "hallucinat", "frustrat", "harm", "bias", "error", "fail", "refus", "latency", "cost"];

/// What an admin can set on a site.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub name: String,
    /// Write requests a minute, for each collector.
    pub rate_limit_per_minute: u32,
    /// Expressions that name the user, such as `{app.tenant}|{app.user},{enduser.id}`.
    pub identity_lookup: Option<String>,
    /// Such expressions for other fields, as in `{"model": "{acme.model}"}`. Absent while there are none.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub field_lookup: BTreeMap<OwnField, String>,
    /// Null keeps everything.
    pub retention_days: Option<u32>,
    /// If false, only client keys write.
    pub accept_site_id: bool,
    /// The origins whose pages may write, such as `https://*.example.com`. With none, all may.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub allowed_origins: Vec<String>,
    /// Whether a sign-in with the site id is told the user's groups. Anybody can then ask for anybody's.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub share_groups: bool,
    /// Stores numbers, names, ids and declared metadata, and no other text.
    pub drop_content: bool,
    /// Attributes and properties that `drop_content` leaves alone, with `*` for any text. Absent while there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub keep_keys: Vec<String>,
    pub redact: Vec<BuiltInRule>,
    /// Regular expressions whose matches are redacted.
    pub redact_patterns: Vec<String>,
    /// The first that matches a model wins over the published price.
    pub prices: Vec<ModelPrice>,
    /// Regular expressions for results that mean a tool failed. Absent while there are none, as are the next three.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub failure_patterns: Vec<String>,
    /// Built-in rules for such results that do not apply.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ignore_failure_rules: Vec<FailureRule>,
    /// The names of scores.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub higher_is_better: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lower_is_better: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: String::new(),
            rate_limit_per_minute: 60_000,
            identity_lookup: None,
            field_lookup: BTreeMap::new(),
            retention_days: None,
            accept_site_id: true,
            allowed_origins: Vec::new(),
            share_groups: false,
            drop_content: false,
            keep_keys: Vec::new(),
            redact: Vec::new(),
            redact_patterns: Vec::new(),
            prices: Vec::new(),
            failure_patterns: Vec::new(),
            ignore_failure_rules: Vec::new(),
            higher_is_better: Vec::new(),
            lower_is_better: Vec::new(),
        }
    }
}

/// A site, with its settings checked and ready for use.
pub struct Site {
    pub id: SiteId,
    pub team_id: String,
    pub created_at: Timestamp,
    pub settings: Settings,
    pub lookups: Lookups,
    /// Present if the site drops content.
    pub allow_list: Option<AllowList>,
    pub redactor: Option<Redactor>,
    pub failure_rules: FailureRules,
    pub origins: Origins,
    limiter: DefaultDirectRateLimiter,
}

impl Site {
    pub(super) fn as_owner(&self) -> CatalogOwner {
        CatalogOwner { site: self.id.clone(), created_at: self.created_at }
    }

    pub fn new(id: SiteId, team_id: String, created_at: Timestamp, settings: Settings) -> Result<Self> {
        check_name(&settings.name)?;
        let limit = NonZeroU32::new(settings.rate_limit_per_minute).filter(|limit| limit.get() <= 1_000_000_000);
        let limit = limit.ok_or_else(|| Error::invalid("`rate_limit_per_minute` must be from 1 to 1000000000"))?;
        if settings.retention_days.is_some_and(|days| !(1..=36_500).contains(&days)) {
            return Err(Error::invalid("`retention_days` must be from 1 to 36500, or null to keep everything"));
        }
        if settings.prices.len() > MAX_PRICES || !settings.prices.iter().all(ModelPrice::is_valid) {
            return Err(Error::invalid(format!(
                "`prices` takes up to {MAX_PRICES} entries, each with a `model` and rates from 0 to 1000000"
            )));
        }
        if let Some(name) = settings.higher_is_better.iter().find(|name| settings.lower_is_better.contains(name)) {
            return Err(Error::invalid(format!(
                "{} is in both `higher_is_better` and `lower_is_better`",
                quoted(name)
            )));
        }
        let lookups = lookups(&settings)?;
        let origins = Origins::new(&settings.allowed_origins)?;
        let allow_list = Some(AllowList::new(&settings.keep_keys).map_err(Error::invalid)?);
        let allow_list = allow_list.filter(|_| settings.drop_content);
        let redactor = Redactor::new(&id, &settings.redact, &settings.redact_patterns).map_err(Error::invalid)?;
        let failure_rules =
            FailureRules::new(&settings.ignore_failure_rules, &settings.failure_patterns).map_err(Error::invalid)?;
        // The burst is a whole minute's worth, so a steady sender at the limit is never refused for jitter.
        Ok(Self {
            id,
            team_id,
            created_at,
            settings,
            lookups,
            allow_list,
            redactor,
            failure_rules,
            origins,
            limiter: RateLimiter::direct(Quota::per_minute(limit)),
        })
    }

    pub fn not_found() -> Error {
        Error::NotFound("there is no such site".into())
    }

    /// Counts one write request against the limit.
    pub fn admit(&self) -> Result<()> {
        self.limiter.check().map_err(|refusal| Error::RateLimited {
            limit: self.settings.rate_limit_per_minute,
            wait: refusal.wait_time_from(self.limiter.clock().now()),
        })
    }

    /// For the score with this name. `None` where the site has not said, and the name leaves a doubt.
    pub fn is_higher_better(&self, name: &str) -> Option<bool> {
        let (Settings { higher_is_better, lower_is_better, .. }, lowered) = (&self.settings, name.to_lowercase());
        match [higher_is_better, lower_is_better].map(|names| names.iter().any(|listed| listed == name)) {
            [_, true] => Some(false),
            [false, _] if HARMS.iter().any(|harm| lowered.contains(harm)) => None,
            _ => Some(true),
        }
    }

    /// What began earlier is past retention.
    pub fn kept_since(&self) -> Timestamp {
        self.settings
            .retention_days
            .map_or(Timestamp(0), |days| Timestamp::now().plus(-i64::from(days) * Timestamp::DAY))
    }
}

fn lookups(settings: &Settings) -> Result<Lookups> {
    let parse = |setting: &str, expression: &str| {
        expression.parse::<Lookup>().map_err(|error| {
            Error::invalid_with(format!("`{setting}`: {error}"), json!({"field": setting, "position": error.position}))
        })
    };
    let user = settings.identity_lookup.as_deref().filter(|expression| !expression.trim().is_empty());
    let fields = settings.field_lookup.iter();
    Ok(Lookups {
        user: user.map(|expression| parse("identity_lookup", expression)).transpose()?,
        fields: fields
            .map(|(&field, expression)| Ok((field, parse(&format!("field_lookup.{field}"), expression)?)))
            .collect::<Result<_>>()?,
    })
}

pub(super) fn check_name(name: &str) -> Result<()> {
    if name.trim().is_empty() || name.chars().count() > 200 {
        return Err(Error::invalid("`name` is required, and may have up to 200 characters"));
    }
    Ok(())
}

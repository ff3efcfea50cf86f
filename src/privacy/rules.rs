//! What counts as a secret: the built-in rules, and a site's own patterns.

use std::ops::Range;

use regex::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::cards;

const MAX_PATTERNS: usize = 50;
/// A text with more loses all that follows them, which bounds the memory that it takes.
const MAX_SECRETS: usize = 100_000;

const EMAIL: &str = r"[\p{Latin}0-9._%+-]+@[\p{Latin}0-9-]+(?:\.[\p{Latin}0-9-]+)*\.[A-Za-z]{2,}";
const PREFIXED_KEY: &str = concat!(
    r"(?-u:\b)(?:(?:sk|pk|rk|xai|gsk|pplx|hf|r8|npm|glpat|whsec)[-_][A-Za-z0-9_-]{16,}",
    r"|(?:gh[pousr]|github_pat|sl_(?:admin|agent|client))_[A-Za-z0-9_]{20,}|xox[abprs]-[A-Za-z0-9-]{10,}",
    r"|(?:AKIA|ASIA)[A-Z0-9]{16}|AIza[A-Za-z0-9_-]{30,}|(?:SG|ya29)\.[A-Za-z0-9._-]{30,}",
    r"|[Bb]earer[ +][A-Za-z0-9._~+/=-]{20,})|_sk-[A-Za-z0-9_-]{16,}",
    // To its end, or as far as it goes.
    r"|-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----[A-Za-z0-9+/=\s\\]*(?:-----END [A-Z ]{0,20}-----)?",
);
/// Apart from the others, since it can read far ahead and then fail. Each of their matches would repeat that.
const WEB_TOKEN: &str = r"(?-u:\b)eyJ[A-Za-z0-9_-]{8,}\.[A-Za-z0-9_-]{8,}\.[A-Za-z0-9_-]*";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum BuiltInRule {
    Emails,
    CardNumbers,
    ApiKeys,
}

pub(super) struct Rule {
    regex: Regex,
    /// `None` for a site's own pattern.
    pub built_in: Option<BuiltInRule>,
}

pub(super) struct Secret {
    pub at: Range<usize>,
    /// What takes its place.
    pub marker: &'static str,
}

pub(super) const MARKER: &str = "[redacted]";

pub fn is_redacted(text: &str) -> bool {
    // A built-in rule's marker goes on with what it found.
    text.contains(MARKER.trim_end_matches(']'))
}

impl BuiltInRule {
    fn patterns(self) -> &'static [&'static str] {
        match self {
            Self::Emails => &[EMAIL],
            Self::CardNumbers => &[cards::CANDIDATE],
            Self::ApiKeys => &[PREFIXED_KEY, WEB_TOKEN],
        }
    }

    fn marker(self) -> &'static str {
        match self {
            Self::Emails => "[redacted email]",
            Self::CardNumbers => "[redacted card]",
            Self::ApiKeys => "[redacted key]",
        }
    }
}

impl Rule {
    pub fn all(built_in: &[BuiltInRule], patterns: &[String]) -> Result<Vec<Self>, String> {
        if patterns.len() > MAX_PATTERNS {
            return Err(format!("`redact_patterns` takes up to {MAX_PATTERNS} patterns"));
        }
        let mut rules = Vec::new();
        let is_first =
            |(place, rule): &(usize, &BuiltInRule)| built_in.iter().position(|one| one == *rule) == Some(*place);
        for (_, &rule) in built_in.iter().enumerate().filter(is_first) {
            for pattern in rule.patterns() {
                let regex = Regex::new(pattern).map_err(|error| error.to_string())?;
                rules.push(Self { regex, built_in: Some(rule) });
            }
        }
        for (index, pattern) in patterns.iter().enumerate() {
            let regex = RegexBuilder::new(pattern).size_limit(1 << 20).build();
            let regex = regex.map_err(|error| format!("`redact_patterns[{index}]`: {error}"))?;
            if regex.is_match("") {
                return Err(format!("`redact_patterns[{index}]` matches empty text, so it would match everywhere"));
            }
            rules.push(Self { regex, built_in: None });
        }
        Ok(rules)
    }

    /// Adds its matches in `text` to `secrets`.
    pub fn find(&self, text: &str, secrets: &mut Vec<Secret>) {
        match self.built_in {
            Some(BuiltInRule::CardNumbers) => self.add(cards::find(&self.regex, text), text, secrets),
            _ => self.add(self.regex.find_iter(text).map(|found| found.range()), text, secrets),
        }
    }

    fn add(&self, matches: impl Iterator<Item = Range<usize>>, text: &str, secrets: &mut Vec<Secret>) {
        let marker = self.built_in.map_or(MARKER, BuiltInRule::marker);
        for at in matches.filter(|at| !at.is_empty()) {
            if secrets.len() >= MAX_SECRETS {
                return secrets.push(Secret { at: at.start..text.len(), marker });
            }
            secrets.push(Secret { at, marker });
        }
    }
}

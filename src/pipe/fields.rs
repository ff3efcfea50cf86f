//! The fields that each kind of row has.

use super::Period;

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// As typed, for the column's heading.
    pub label: String,
    pub kind: FieldKind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FieldKind {
    /// A column, by its name in our own tables below.
    Text(&'static str),
    Number(&'static str),
    Time(&'static str),
    /// Such as a run's models, tools or tags.
    List(&'static str),
    /// Of each of its errors.
    Error(ErrorPart),
    User,
    Period(Period),
    Touch(Attribution, TouchPart),
    /// Of an event, or in a run's metadata.
    Property(String),
    /// Of any of its spans, or of their resource.
    Attribute(String),
    UserProperty(String),
    Group(String),
    /// The mean of the scores with this name. As text, their labels.
    Score(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorPart {
    /// The message with its ids and numbers masked, by which errors are grouped.
    Pattern,
    Message,
    /// The tool, model or span that failed.
    Place,
}

/// Which of a person's touches counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attribution {
    First,
    Last,
    /// The row's own visit. One that came from no page has its person's first touch.
    Own,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TouchPart {
    Source,
    Medium,
    Campaign,
}

/// What a query's stages work on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rows {
    Events,
    Runs,
    Conversations,
    Sessions,
    Users,
    /// Events and runs together.
    Activity,
}

type Table = &'static [(&'static str, FieldKind)];

const fn text(name: &'static str) -> (&'static str, FieldKind) {
    (name, FieldKind::Text(name))
}

const fn number(name: &'static str) -> (&'static str, FieldKind) {
    (name, FieldKind::Number(name))
}

const SHARED: Table = &[
    ("distinct_id", FieldKind::User),
    ("user_id", FieldKind::User),
    ("user", FieldKind::User),
    ("time", FieldKind::Time("time")),
];
const CLIENT: Table = &[text("browser"), text("os"), text("device_type"), text("is_bot"), text("environment")];
const EVENTS: Table = &[
    ("event_type", FieldKind::Text("name")),
    text("name"),
    text("category"),
    text("level"),
    text("session_id"),
    text("device_id"),
    text("page"),
    text("properties"),
    number("revenue_usd"),
];
const RUNS: Table =
    &[text("run_id"), text("agent_name"), ("agent", FieldKind::Text("agent_name")), text("environment")];
/// Its runs may differ in each of these.
const CONVERSATIONS: Table = &[
    number("turns"),
    number("runs"),
    ("agent_name", FieldKind::List("agent_names")),
    ("agent", FieldKind::List("agent_names")),
    ("environment", FieldKind::List("environments")),
    ("prompt_name", FieldKind::List("prompt_names")),
    ("prompt_version", FieldKind::List("prompt_versions")),
    ("release", FieldKind::List("releases")),
];
/// Of a run or a conversation.
const WORK: Table = &[
    text("conversation_id"),
    text("status"),
    ("model", FieldKind::List("models")),
    ("tool", FieldKind::List("tool_names")),
    ("tool_name", FieldKind::List("tool_names")),
    ("error", FieldKind::Error(ErrorPart::Pattern)),
    ("error_message", FieldKind::Error(ErrorPart::Message)),
    ("error_place", FieldKind::Error(ErrorPart::Place)),
    number("cost_usd"),
    number("duration_ms"),
    number("input_tokens"),
    number("output_tokens"),
    number("cached_input_tokens"),
    number("reasoning_tokens"),
    number("span_count"),
    number("llm_calls"),
    number("unpriced_calls"),
    number("approximate_calls"),
    number("tool_calls"),
    number("failed_tool_calls"),
    number("error_count"),
];
const LABELS: Table = &[text("prompt_name"), text("prompt_version"), text("release")];
const TAGS: Table = &[("tag", FieldKind::List("tags")), ("tags", FieldKind::List("tags"))];
const OF_RUN_STEPS: Table = &[text("status"), number("cost_usd"), number("duration_ms"), number("turns")];
const SESSIONS: Table = &[
    text("session_id"),
    text("entry_page"),
    text("exit_page"),
    number("duration_ms"),
    number("events"),
    number("page_views"),
    number("bounced"),
];
const USERS: Table = &[
    ("first_seen", FieldKind::Time("time")),
    ("last_seen", FieldKind::Time("last_seen")),
    number("runs"),
    number("events"),
    number("revenue_usd"),
    number("cost_usd"),
    number("margin_usd"),
    number("unpriced_calls"),
    number("approximate_calls"),
    number("unpriced_sales"),
];

impl Field {
    pub fn period(&self) -> Option<Period> {
        if let FieldKind::Period(period) = self.kind { Some(period) } else { None }
    }

    pub fn can_be_number(&self) -> bool {
        matches!(self.kind, FieldKind::Number(_)) || self.kind.may_hold_numbers()
    }
}

impl FieldKind {
    /// Whether its values are texts that the app chose, and may have written numbers in.
    pub fn may_hold_numbers(&self) -> bool {
        matches!(self, Self::Property(_) | Self::Attribute(_) | Self::UserProperty(_) | Self::Score(_))
    }

    /// Whether its values are the app's or our own, and so never a person's.
    pub fn names_nobody(&self) -> bool {
        match self {
            Self::Text(column) => {
                let of_clients = ["browser", "os", "device_type", "is_bot"];
                let of_runs = ["agent_name", "status", "environment", "prompt_name", "prompt_version", "release"];
                of_clients.contains(column) || of_runs.contains(column) || *column == "level"
            }
            Self::List("tags") => false,
            Self::Error(part) => *part == ErrorPart::Place,
            Self::Number(_) | Self::Time(_) | Self::List(_) | Self::Period(_) => true,
            _ => false,
        }
    }
}

impl TouchPart {
    pub fn column(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Medium => "medium",
            Self::Campaign => "campaign",
        }
    }
}

impl Rows {
    /// With the word that starts a query on them.
    pub const PLAIN: [(&str, Self); 5] = [
        ("events", Self::Events),
        ("runs", Self::Runs),
        ("conversations", Self::Conversations),
        ("sessions", Self::Sessions),
        ("users", Self::Users),
    ];

    /// All but those that take a key.
    pub fn fields(self) -> Vec<Field> {
        let (own, usual_touch): (&[Table], _) = match self {
            Self::Events => (&[EVENTS, CLIENT], Attribution::Own),
            Self::Sessions => (&[SESSIONS, CLIENT], Attribution::Own),
            Self::Runs => (&[RUNS, WORK, LABELS, TAGS], Attribution::First),
            Self::Conversations => (&[CONVERSATIONS, WORK, TAGS], Attribution::First),
            Self::Users => (&[USERS], Attribution::First),
            Self::Activity => (&[EVENTS, CLIENT, OF_RUN_STEPS, LABELS, TAGS], Attribution::First),
        };
        let field = |label: &str, kind| Field { label: label.to_owned(), kind };
        let listed = own.iter().copied().chain([SHARED]).flatten().map(|(name, kind)| field(name, kind.clone()));
        let periods = Period::ALL.map(|period| field(period.word(), FieldKind::Period(period)));
        let touches =
            [("", usual_touch), ("first_", Attribution::First), ("last_", Attribution::Last)].map(|(prefix, touch)| {
                [TouchPart::Source, TouchPart::Medium, TouchPart::Campaign]
                    .map(|part| field(&format!("{prefix}{}", part.column()), FieldKind::Touch(touch, part)))
            });
        listed.chain(periods).chain(touches.into_iter().flatten()).collect()
    }

    /// What stands before the key of a row's own property.
    pub fn property_prefixes(self) -> &'static [&'static str] {
        match self {
            Self::Events => &["event_properties", "properties"],
            Self::Runs | Self::Conversations => &["metadata"],
            Self::Activity => &["event_properties", "properties", "metadata"],
            Self::Sessions | Self::Users => &[],
        }
    }

    fn has_runs(self) -> bool {
        matches!(self, Self::Runs | Self::Conversations | Self::Activity)
    }

    /// The forms of the fields that take a key.
    pub fn keyed_fields(self) -> Vec<String> {
        let of_runs: &[&str] = if self.has_runs() { &["attributes", "score"] } else { &[] };
        let prefixes = self.property_prefixes().iter().take(1).chain(of_runs).chain(&["user", "group"]);
        prefixes.map(|prefix| format!("{prefix}.KEY")).collect()
    }

    pub fn resolve(self, name: &str) -> Option<Field> {
        let kind = match name.split_once('.').filter(|(_, key)| !key.is_empty()) {
            Some((prefix, key)) if self.property_prefixes().contains(&prefix) => FieldKind::Property(key.to_owned()),
            Some(("user" | "user_properties", key)) => FieldKind::UserProperty(key.to_owned()),
            Some(("score", name)) if self.has_runs() => FieldKind::Score(name.to_owned()),
            Some(("attributes", key)) if self.has_runs() => FieldKind::Attribute(key.to_owned()),
            Some(("group", key)) => FieldKind::Group(key.to_owned()),
            _ => return self.fields().into_iter().find(|field| field.label == name),
        };
        Some(Field { label: name.to_owned(), kind })
    }

    /// The columns of a list that names none.
    pub fn usual_columns(self) -> Vec<Field> {
        let names: &[&str] = match self {
            Self::Events | Self::Activity => &["time", "event_type", "distinct_id", "properties"],
            Self::Runs => &["time", "run_id", "agent_name", "distinct_id", "status", "duration_ms", "cost_usd"],
            Self::Conversations => {
                &["time", "conversation_id", "distinct_id", "status", "turns", "duration_ms", "cost_usd"]
            }
            Self::Sessions => &["time", "session_id", "distinct_id", "source", "entry_page", "events", "duration_ms"],
            Self::Users => &["distinct_id", "first_seen", "source", "runs", "revenue_usd", "cost_usd", "margin_usd"],
        };
        names.iter().filter_map(|name| self.resolve(name)).collect()
    }
}

//! What an app says of how a run was set up. Runs are filtered, grouped and compared by each in the same way.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    Environment,
    PromptName,
    PromptVersion,
    Release,
    Tag,
}

impl Label {
    const ALL: [Self; 5] = [Self::Environment, Self::PromptName, Self::PromptVersion, Self::Release, Self::Tag];

    /// That of its filter and, but for tags, of its column.
    pub fn name(self) -> &'static str {
        match self {
            Self::Environment => "environment",
            Self::PromptName => "prompt_name",
            Self::PromptVersion => "prompt_version",
            Self::Release => "release",
            Self::Tag => "tag",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|label| label.name() == name)
    }

    /// A list, for a row of `runs`.
    pub(super) fn values_of_run(self) -> String {
        if self == Self::Tag { "tags".to_owned() } else { format!("[CAST({} AS String)]", self.name()) }
    }

    pub(super) fn values_of_span(self) -> String {
        if self == Self::Tag { "JSONExtract(tags, 'Array(String)')".to_owned() } else { self.values_of_run() }
    }
}

//! A run's row, made in two steps: from its records' small fields, and then with the text that those point to.

use crate::assemble::{self, ContentSource, Records, join_content};
use crate::model::{Facts, Part, SiteId, Text, Timestamp};
use crate::search::fold_into;
use crate::store::{Content, RunRow};
use crate::transcript::{CUT_INPUT, Said, Side, new_texts, role};

/// A run that still lacks its input and output.
pub struct Draft {
    pub row: RunRow<'static>,
    input: Option<ContentSource>,
    output: Option<ContentSource>,
    pub first_received: Timestamp,
}

impl Draft {
    /// `records` are made from `stored`. `None` while nothing makes the run appear.
    pub fn of(site: &SiteId, records: &Records<'_, '_>, stored: &[&Facts<'_>]) -> Option<Self> {
        let assembly = assemble::assemble(records)?;
        let received = || stored.iter().map(|record| record.received_at);
        let start = assembly.run.started_at.minute();
        let row = RunRow {
            site: site.clone(),
            run: assembly.run,
            counted_span_ids: assembly.counted_span_ids,
            approximate_span_ids: assembly.approximate_span_ids,
            asked: String::new(),
            input: Text::default(),
            output: Text::default(),
            version: records.version,
            received_at: received().max()?,
            active_at: stored
                .iter()
                .filter(|record| !matches!(record.part, Part::Feedback | Part::Media))
                .map(|record| record.active_at())
                .max()?,
            moved_from: records.minutes.iter().copied().filter(|&minute| minute != start).collect(),
        };
        Some(Self { row, input: assembly.input, output: assembly.output, first_received: received().min()? })
    }

    pub fn sources(&self) -> impl Iterator<Item = &ContentSource> {
        self.input.iter().chain(&self.output)
    }

    pub fn takes_content_from(&self, record: &Facts<'_>) -> bool {
        self.sources().any(|source| source.part == record.part && source.span_id == record.span_id)
    }

    pub fn content_bytes(&self) -> usize {
        self.sources().map(|source| source.bytes as usize).sum()
    }

    /// `contents` are of this run, and include its sources.
    pub fn with_content<'c>(self, contents: &[Content<'c>]) -> RunRow<'c> {
        let is_cut = self.input.as_ref().is_some_and(|source| source.is_truncated);
        let input = self.input.map(|source| text_of(contents, &source, Side::Question)).unwrap_or_default();
        let output = self.output.map(|source| text_of(contents, &source, Side::Answer)).unwrap_or_default();
        let mut row = RunRow { input, output, ..self.row };
        let question = Said::read(&row.input, Side::Question, is_cut);
        row.asked = asked(&question);
        row.run.input_preview =
            if is_cut { CUT_INPUT.to_owned() } else { question.preview(&row.input, Side::Question) };
        row.run.output_preview = Said::read(&row.output, Side::Answer, false).preview(&row.output, Side::Answer);
        row
    }
}

fn asked(question: &Said) -> String {
    let mut asked = String::new();
    for message in question.new_messages().filter(|message| message.role == role::USER) {
        new_texts(&message.text(), None, &mut |text| {
            fold_into(text, &mut asked);
            asked.push('\n');
        });
    }
    asked
}

fn text_of<'c>(contents: &[Content<'c>], source: &ContentSource, side: Side) -> Text<'c> {
    let records = contents.iter().filter(|content| content.span_id == source.span_id && content.part == source.part);
    if source.part == Part::Content {
        return join_content(records.map(|content| (content.ended_at, &*content.part_id, &**side_of(content, side))))
            .into();
    }
    let current = records.filter(|content| content.part_id == source.part_id).max_by_key(|content| content.version);
    current.map(|content| side_of(content, side).clone()).unwrap_or_default()
}

fn side_of<'r, 'c>(content: &'r Content<'c>, side: Side) -> &'r Text<'c> {
    if side == Side::Question { &content.input } else { &content.output }
}

//! Two runs side by side, with what differs.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use similar::{ChangeTag, TextDiff};
use utoipa::ToSchema;

use super::measures::Measure;
use super::outline::{GetOutline, Row};
use super::params::{TEXT, parameters};
use super::scores::{self, Comments};
use super::views::RunView;
use super::{Question, Reader, runs};
use crate::error::Result;
use crate::format::units::Unit;
use crate::model::text::shorten;
use crate::model::{Run, kind};
use crate::transcript::{Side, gist, role};

/// Of each text.
const COMPARED_CHARS: usize = 50_000;
const COMPARED_STEPS: usize = 1000;
/// After this the difference is still right, but coarser.
const DIFF_TIME: Duration = Duration::from_millis(200);

parameters! {
    /// Two runs side by side, with what differs
    pub struct DiffRuns {
        /// The run's id, or its trace id
        run_id: String = TEXT,
        /// The run to compare it with
        other_run_id: String = TEXT,
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RunDiff {
    pub a: RunView,
    pub b: RunView,
    pub measures: Vec<Measure>,
    /// Those that either run has. Texts are compared up to 50,000 characters, and steps up to 1,000.
    pub sections: Vec<Section>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Section {
    /// `System prompt`, `Question`, `Steps`, `Answer` or `Metadata`.
    pub name: String,
    pub pieces: Vec<Piece>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Piece {
    /// Null for text that both have.
    pub only_in: Option<Which>,
    pub text: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Which {
    A,
    B,
}

#[derive(Clone, Copy)]
enum Grain {
    Words,
    Lines,
}

struct Compared {
    run: Run,
    system: String,
    question: String,
    steps: String,
    answer: String,
    metadata: String,
}

async fn read(reader: &Reader, run_id: String) -> Result<Compared> {
    let detail = runs::existing(reader, &run_id, 40 * COMPARED_CHARS).await?;
    let steps = GetOutline { run_id, framework: Some(false), depth: None, span: None, rows: 0, limit: COMPARED_STEPS };
    let rows = steps.of(reader, &detail.run).await?.rows;
    let mut system = String::new();
    if let Some(call) = rows.iter().find(|row| row.kind == kind::LLM && !row.repeats_usage) {
        let call = runs::span(&reader.store, &detail.run.run_id, &call.span_id).await?;
        let instructions = runs::messages_of(&call).into_iter().filter(|message| message.role == role::SYSTEM);
        system.extend(instructions.map(|message| message.text() + "\n"));
    }
    let metadata: serde_json::Map<_, _> = serde_json::from_str(&detail.run.metadata).unwrap_or_default();
    let line = |(key, value): (&String, &Json)| format!("{key}: {}\n", value.as_str().unwrap_or(&value.to_string()));
    let mut metadata: Vec<_> = metadata.iter().map(line).collect();
    let Run { prompt_name, prompt_version, release, .. } = &detail.run;
    let labels = [("prompt_name", prompt_name), ("prompt_version", prompt_version), ("release", release)];
    metadata
        .extend(labels.iter().filter(|(_, value)| !value.is_empty()).map(|(key, value)| format!("{key}: {value}\n")));
    metadata.sort();
    metadata.dedup();
    Ok(Compared {
        system,
        question: gist(&detail.input, Side::Question),
        steps: rows.iter().map(step).collect(),
        answer: gist(&detail.output, Side::Answer),
        metadata: metadata.concat(),
        run: detail.run,
    })
}

fn step(row: &Row) -> String {
    let outcome = if row.error.is_some() { " (failed)" } else { "" };
    format!("{}{}{outcome}\n", "  ".repeat(row.depth.min(12) as usize), row.subject.as_ref().unwrap_or(&row.name))
}

fn pieces([a, b]: [&str; 2], grain: Grain) -> Vec<Piece> {
    let [a, b] = [a, b].map(|text| shorten(text, COMPARED_CHARS));
    let mut differ = TextDiff::configure();
    differ.timeout(DIFF_TIME);
    let diff = match grain {
        Grain::Words => differ.diff_words(a.as_str(), b.as_str()),
        Grain::Lines => differ.diff_lines(a.as_str(), b.as_str()),
    };
    let mut pieces: Vec<Piece> = Vec::new();
    for change in diff.iter_all_changes() {
        let only_in = match change.tag() {
            ChangeTag::Equal => None,
            ChangeTag::Delete => Some(Which::A),
            ChangeTag::Insert => Some(Which::B),
        };
        match pieces.last_mut().filter(|last| last.only_in == only_in) {
            Some(last) => last.text += change.value(),
            None => pieces.push(Piece { only_in, text: change.value().to_owned() }),
        }
    }
    pieces
}

impl Question for DiffRuns {
    type Answer = RunDiff;

    async fn answer(self, reader: &Reader) -> Result<RunDiff> {
        let (a, b) = tokio::try_join!(read(reader, self.run_id), read(reader, self.other_run_id))?;
        let section = |name: &str, grain, text: fn(&Compared) -> &str| Section {
            name: name.to_owned(),
            pieces: pieces([&a, &b].map(text), grain),
        };
        let mut sections = tokio::task::block_in_place(|| {
            vec![
                section("System prompt", Grain::Words, |one| &one.system),
                section("Question", Grain::Words, |one| &one.question),
                section("Steps", Grain::Lines, |one| &one.steps),
                section("Answer", Grain::Words, |one| &one.answer),
                section("Metadata", Grain::Lines, |one| &one.metadata),
            ]
        });
        sections.retain(|section| !section.pieces.is_empty());
        let sides = [&a.run, &b.run];
        let count = |name, count: fn(&Run) -> u64| Measure::of(sides, name, Unit::Count, |run| Some(count(run) as f64));
        let cost = if sides.iter().any(|run| run.approximate_calls > 0) { "Cost, approximate" } else { "Cost" };
        let measures = vec![
            Measure::of(sides, cost, Unit::Usd, |run| run.cost_usd.filter(|_| run.unpriced_calls == 0)),
            Measure::of(sides, "Duration", Unit::Ms, Run::duration_ms),
            count("Input tokens", |run| run.input_tokens),
            count("Output tokens", |run| run.output_tokens),
            count("Model calls", |run| run.llm_calls.into()),
            count("Tool calls", |run| run.tool_names.len() as u64),
            count("Errors", |run| run.errors.iter().map(|error| u64::from(error.count)).sum()),
        ];
        let mut views = [&a.run, &b.run].map(RunView::from);
        for view in &mut views {
            scores::add_to(&reader.store, std::slice::from_mut(view), Comments::Previews).await?;
        }
        let [a, b] = views;
        Ok(RunDiff { a, b, measures, sections })
    }
}

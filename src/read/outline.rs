//! A run's spans as a tree, with what each branch spent.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::params::{FLAG, TEXT, WHOLE, count, parameters};
use super::views::present;
use super::{Question, Reader, runs};
use crate::assemble::{Origins, Records, Tree, assemble};
use crate::error::Result;
use crate::model::text::shorten;
use crate::model::{Facts, Role, Run, Status, Timestamp, id_hash, kind};

const FACTS_BYTES: usize = 256 << 20;
/// A run of so few spans is shown whole.
const FEW_SPANS: usize = 20;
/// A step of the app's own that takes this much of the run is worth seeing.
const NOTABLE_SHARE: f64 = 0.05;
const TOP: usize = 5;

parameters! {
    /// A run's spans as a tree, with what each branch spent
    pub struct GetOutline {
        /// The run's id, or its trace id
        run_id: String = TEXT,
        /// Whether to show the spans that only wrap others; by default, unless they are most of over 20
        framework: Option<bool> = FLAG,
        /// Leaves out the spans deeper than this; their figures stay in the sums
        depth: Option<usize> = count::<10_000>(),
        /// A span's id, for the page that has it
        span: Option<String> = TEXT,
        /// Rows to skip
        rows: u32 = WHOLE.or("0"),
        /// Rows in a page
        limit: usize = count::<10_000>().or("1000"),
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Outline {
    /// Each span before its children.
    pub rows: Vec<Row>,
    /// Rows before these, and after them.
    pub skipped: usize,
    pub remaining: usize,
    /// Spans that only wrap others.
    pub framework_spans: usize,
    pub shows_framework: bool,
    /// From the first span's start to the last one's end.
    pub extent_ms: f64,
    /// The next span in which an error began: after `span`, or else from the top.
    pub next_error: Option<String>,
    /// The five model calls that cost most.
    pub dearest: Vec<Row>,
    /// The five that took longest, among the spans with no children.
    pub slowest: Vec<Row>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = OutlineRow)]
pub struct Row {
    pub span_id: String,
    /// Among the spans that are shown.
    pub depth: u32,
    pub name: String,
    /// Its tool or model.
    pub subject: Option<String>,
    pub kind: String,
    #[schema(value_type = String)]
    pub status: Status,
    /// Only where an error began.
    pub error: Option<String>,
    /// From the start of the run.
    pub start_ms: f64,
    pub duration_ms: f64,
    /// Whether it has usage that another span reports too, and that is counted there.
    pub repeats_usage: bool,
    /// Of the span and all below it.
    pub branch: Branch,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
pub struct Branch {
    pub spans: u64,
    /// Those that began in it.
    pub errors: u64,
    pub input_tokens: u64,
    pub output_tokens: u64,
    /// Null if no call in it has a price.
    pub cost_usd: Option<f64>,
    pub unpriced_calls: u64,
    pub approximate_calls: u64,
}

impl Branch {
    fn add(&mut self, other: Self) {
        self.spans += other.spans;
        self.errors += other.errors;
        self.input_tokens += other.input_tokens;
        self.output_tokens += other.output_tokens;
        self.cost_usd = self.cost_usd.into_iter().chain(other.cost_usd).reduce(|sum, cost| sum + cost);
        self.unpriced_calls += other.unpriced_calls;
        self.approximate_calls += other.approximate_calls;
    }
}

/// What is known of each span, by its index in the tree.
struct Spans<'r, 'a> {
    tree: Tree<'r, 'a>,
    start: Timestamp,
    extent_ms: f64,
    is_origin: Vec<bool>,
    is_counted: Vec<bool>,
    branches: Vec<Branch>,
}

impl<'r, 'a> Spans<'r, 'a> {
    fn new(run: &Run, records: &'r Records<'r, 'a>) -> Self {
        let (tree, spans) = (Tree::new(&records.spans), &records.spans);
        let ids = assemble(records).map(|assembly| [assembly.counted_span_ids, assembly.approximate_span_ids]);
        let [is_counted, is_approximate] = ids.unwrap_or_default().map(|ids| {
            Vec::from_iter(spans.iter().map(|span| ids.binary_search_by(|id| id.as_str().cmp(&span.span_id)).is_ok()))
        });
        let is_origin = Origins::of(&tree).is_origin;
        let mut branches = vec![Branch::default(); spans.len()];
        for &index in tree.order.iter().rev() {
            branches[index].add(Branch { spans: 1, errors: is_origin[index].into(), ..Branch::default() });
            if is_counted[index] {
                branches[index]
                    .add(Branch { approximate_calls: is_approximate[index].into(), ..spending(spans[index]) });
            }
            if let Some(parent) = tree.parents[index] {
                let branch = branches[index];
                branches[parent].add(branch);
            }
        }
        let start = spans.iter().map(|span| span.started_at).fold(run.started_at, Timestamp::min);
        let end = spans.iter().map(|span| span.ended_at).fold(run.ended_at, Timestamp::max);
        Self { tree, start, extent_ms: end.millis_since(start), is_origin, is_counted, branches }
    }

    fn is_framework(&self, index: usize) -> bool {
        let span = self.tree.spans[index];
        let is_work = span.role.is_tool() || [kind::AGENT, kind::RETRIEVAL].contains(&&*span.kind);
        let is_in_call = self.tree.parents[index].is_some_and(|parent| self.tree.spans[parent].role == Role::Call);
        let is_long_step =
            self.branches[index].spans == 1 && !is_in_call && span.duration_ms() >= NOTABLE_SHARE * self.extent_ms;
        let is_needed = self.tree.parents[index].is_none() || self.is_counted[index] || self.is_origin[index];
        !(is_needed || is_work || is_long_step)
    }

    fn row(&self, index: usize, depth: u32) -> Row {
        let span = self.tree.spans[index];
        Row {
            span_id: span.span_id.to_string(),
            depth,
            name: shorten(&span.name, 200),
            subject: present(&shorten(if span.role.is_tool() { &span.tool_name } else { span.any_model() }, 200)),
            kind: shorten(&span.kind, 40),
            status: span.status,
            error: self.is_origin[index].then(|| shorten(&span.error_preview, 200)),
            start_ms: span.started_at.millis_since(self.start),
            duration_ms: span.duration_ms(),
            repeats_usage: !span.usage.is_empty() && !self.is_counted[index],
            branch: self.branches[index],
        }
    }

    fn top(&self, measure: impl Fn(usize) -> Option<f64>) -> Vec<Row> {
        let mut ranked: Vec<_> = (0..self.branches.len()).filter_map(|span| Some((measure(span)?, span))).collect();
        ranked.sort_by(|one, other| other.0.total_cmp(&one.0));
        ranked.into_iter().take(TOP).take_while(|(size, _)| *size > 0.0).map(|(_, span)| self.row(span, 0)).collect()
    }

    fn outline(&self, wanted: &GetOutline) -> Outline {
        let (order, spans) = (&self.tree.order, self.tree.spans);
        let selected = wanted.span.as_deref().and_then(|id| spans.iter().position(|span| span.span_id == id));
        let framework_spans = order.iter().filter(|&&span| self.is_framework(span)).count();
        let has_work = spans.iter().any(|span| span.role != Role::Plain);
        let is_cluttered = has_work && spans.len() > FEW_SPANS && 2 * framework_spans > spans.len();
        let shows_framework = wanted.framework.unwrap_or(!is_cluttered);
        let max_depth = wanted.depth.unwrap_or(usize::MAX);

        // For each span, the depth of its children.
        let (mut below, mut shown) = (vec![0; spans.len()], Vec::new());
        for &span in order {
            let depth = self.tree.parents[span].map_or(0, |parent| below[parent]);
            let is_shown = shows_framework || !self.is_framework(span) || selected == Some(span);
            below[span] = depth + u32::from(is_shown);
            if is_shown && depth as usize <= max_depth {
                shown.push((span, depth));
            }
        }
        let limit = wanted.limit;
        let page_of_selected =
            shown.iter().position(|(span, _)| Some(*span) == selected).map(|row| row / limit * limit);
        let skipped = page_of_selected.unwrap_or(wanted.rows as usize);

        let after_selected = order.iter().skip_while(|&&span| Some(span) != selected).skip(1);
        let next_error = after_selected.chain(order).find(|&&span| self.is_origin[span]);
        Outline {
            rows: shown.iter().skip(skipped).take(limit).map(|&(span, depth)| self.row(span, depth)).collect(),
            skipped,
            remaining: shown.len().saturating_sub(skipped.saturating_add(limit)),
            framework_spans,
            shows_framework,
            extent_ms: self.extent_ms,
            next_error: next_error.map(|&span| spans[span].span_id.to_string()),
            dearest: self.top(|span| spans[span].cost_usd.filter(|_| self.is_counted[span])),
            slowest: self.top(|span| (self.branches[span].spans == 1).then(|| spans[span].duration_ms())),
        }
    }
}

fn spending(call: &Facts<'_>) -> Branch {
    let was_billed = !call.usage.is_empty() || call.status != Status::Error;
    Branch {
        input_tokens: call.usage.input,
        output_tokens: call.usage.output,
        cost_usd: call.cost_usd,
        unpriced_calls: u64::from(call.cost_usd.is_none() && was_billed),
        ..Branch::default()
    }
}

impl Question for GetOutline {
    type Answer = Outline;

    async fn answer(self, reader: &Reader) -> Result<Outline> {
        self.of(reader, &runs::existing(reader, &self.run_id, 0).await?.run).await
    }
}

impl GetOutline {
    /// For a caller who has read the run.
    pub(super) async fn of(&self, reader: &Reader, run: &Run) -> Result<Outline> {
        let stored = reader.store.facts_of(&[id_hash(&run.run_id)], Timestamp(0), FACTS_BYTES).await?;
        tokio::task::block_in_place(|| {
            let facts = stored.decode()?;
            let records = Records::new(facts.iter().filter(|record| record.run_id == run.run_id));
            Ok(Spans::new(run, &records).outline(self))
        })
    }
}

//! Who a run was for and what it was asked. Each answer comes from the span nearest the root that has one.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::HashSet;

use super::Records;
use super::tree::Tree;
use crate::model::names::{MAX_TAGS, label, tags};
use crate::model::text::non_empty;
use crate::model::{Attributes, Facts, Origin, Part, Run, Source, Text, Value, kind, write_json_map};
use crate::wire::json;

/// Where a run's input or output is stored.
#[derive(Clone, Debug, PartialEq)]
pub struct ContentSource {
    pub span_id: String,
    /// With `Part::Content`, all such records of the span, joined.
    pub part: Part,
    pub part_id: String,
    pub bytes: u64,
    pub is_truncated: bool,
}

pub(super) fn name(run: &mut Run, records: &Records<'_, '_>, tree: &Tree<'_, '_>, asides: &[bool]) {
    let mut by_depth: Vec<_> = (0..tree.spans.len()).collect();
    by_depth.sort_by_key(|&span| tree.depths[span]);
    let nearest_first = || records.declarations.iter().copied().chain(by_depth.iter().map(|&span| tree.spans[span]));

    // Any program may have a key that looks like a user's.
    let least = if run.is_ai { Source::default() } else { Source::RESOURCE };
    let holds = |(_, source): &(_, Source)| *source >= least;
    run.distinct_id = best(nearest_first().map(|record| (&record.distinct_id, record.user_source)).filter(holds));
    run.conversation_id =
        best(nearest_first().map(|record| (&record.conversation_id, record.conversation_source)).filter(holds));
    run.environment = best(nearest_first().map(|record| (&record.environment, Source::SPAN)));
    let parent_runs = nearest_first().map(|record| &record.parent_run_id);
    run.parent_run_id = best(parent_runs.filter(|id| **id != run.run_id).map(|id| (id, Source::SPAN)));

    // An agent below a tool is a sub-agent if some model or agent called that tool. Otherwise it is the run's own.
    let can_call = |span: &Facts<'_>| span.role.is_model() || span.kind == kind::AGENT;
    let calls_tools = (0..tree.spans.len()).any(|span| can_call(tree.spans[span]) && tree.tools_above[span].is_none());
    let own = by_depth.iter().filter(|&&span| !asides[span] && (!calls_tools || tree.tools_above[span].is_none()));
    let own = records.declarations.iter().copied().chain(own.map(|&span| tree.spans[span]));
    let agents = own.map(|record| (&record.agent_name, record.agent_source));
    // While the outermost span is to come, the topmost is only a step.
    let root = tree.root().filter(|root| !root.is_nested);
    let fallbacks = nearest_first().map(|record| &record.service).chain(root.map(|root| &root.name));
    run.agent_name = best(agents.chain(fallbacks.map(|name| (name, Source::default()))));

    let on_spans = nearest_first().map(|record| &*record.metadata);
    run.metadata = merge_objects(on_spans.chain(nearest_first().map(|record| &*record.resource_metadata)));
    set_labels(run, &Vec::from_iter(nearest_first()));
}

/// What the app declares as metadata under a label's own name wins.
fn set_labels(run: &mut Run, nearest_first: &[&Facts<'_>]) {
    let metadata = json::embedded(&run.metadata).unwrap_or_default();
    let declared_or = |key: &str, on_spans: &dyn Fn(&Facts<'_>) -> Option<String>| {
        let nearest = || nearest_first.iter().find_map(|record| on_spans(record));
        metadata.get(key).and_then(label).map(String::from).or_else(nearest).unwrap_or_default()
    };
    let given = |text: &str| non_empty(text).map(str::to_owned);
    run.release = declared_or("release", &|record| given(&record.release));
    run.prompt_name = declared_or("prompt_name", &|record| given(&record.prompt_name));
    // A run may use several prompts, and another one's version would mislead.
    let is_same_prompt = |record: &Facts<'_>| record.prompt_name.is_empty() || record.prompt_name == run.prompt_name;
    run.prompt_version =
        declared_or("prompt_version", &|record| given(&record.prompt_version).filter(|_| is_same_prompt(record)));

    let lists = BTreeSet::from_iter(nearest_first.iter().filter_map(|record| non_empty(&record.tags)));
    let lists = Vec::from_iter(lists.into_iter().map(Value::from));
    let declared = ["tags", "tag"].into_iter().filter_map(|key| metadata.get(key));
    run.tags = BTreeSet::from_iter(declared.chain(&lists).flat_map(tags)).into_iter().take(MAX_TAGS).collect();
}

/// The first value from the greatest source.
fn best<'t>(claims: impl Iterator<Item = (&'t Text<'t>, Source)>) -> String {
    let present = claims.filter(|(value, _)| !value.is_empty());
    present.min_by_key(|(_, source)| Reverse(*source)).map(|(value, _)| value.to_string()).unwrap_or_default()
}

/// For each key, the first value.
fn merge_objects<'t>(objects: impl Iterator<Item = &'t str>) -> String {
    let (mut seen_objects, mut seen_keys) = (HashSet::default(), HashSet::default());
    // A resource's can be long, and is the very same text for many spans.
    let mut last: &str = "";
    let changing = objects.filter(|&object| {
        let is_same = std::ptr::eq(last, object);
        last = object;
        !is_same
    });
    let distinct = changing.filter(|object| !object.is_empty() && seen_objects.insert(*object));
    let entries = distinct.filter_map(json::embedded).flat_map(Value::into_entries);
    let merged: Attributes<'_> = entries.filter(|(key, _)| seen_keys.insert(key.clone())).collect();
    let mut text = String::new();
    write_json_map(&merged, &mut text);
    text
}

/// The sources of the run's input and output.
pub(super) fn content(
    records: &Records<'_, '_>,
    tree: &Tree<'_, '_>,
    asides: &[bool],
) -> (Option<ContentSource>, Option<ContentSource>) {
    let is_side_work = |span: usize| {
        let facts = tree.spans[span];
        facts.role.is_tool() || facts.kind == kind::RETRIEVAL || tree.tools_above[span].is_some() || asides[span]
    };
    let has_main_call = (0..tree.spans.len()).any(|span| tree.spans[span].role.is_model() && !is_side_work(span));
    // What tools were given and gave back is the run's own only where no model was asked anything.
    // An SDK's first span is a step like the next, unless it encloses all others.
    let encloses_all = tree.parents.iter().filter(|parent| parent.is_none()).count() == 1;
    let is_root = |span: usize| tree.depths[span] == 0 && (encloses_all || tree.spans[span].origin != Origin::Sdk);
    let candidates = || (0..tree.spans.len()).filter(|&span| is_root(span) || !has_main_call || !is_side_work(span));
    let nearness = |span: usize| {
        let facts = tree.spans[span];
        // WhyOps events all stand side by side.
        let depth = match facts.origin {
            Origin::WhyOps => 1,
            Origin::Sdk if !encloses_all => tree.depths[span].max(1),
            _ => tree.depths[span],
        };
        (depth > 0 && (is_side_work(span) || facts.is_embedding()), depth)
    };
    let source = |record: &Facts<'_>, bytes: fn(&Facts<'_>) -> u32| {
        let apart = || records.contents_of(&record.span_id).iter().map(|content| u64::from(bytes(content))).sum();
        let (part, bytes) =
            if bytes(record) > 0 { (record.part, bytes(record).into()) } else { (Part::Content, apart()) };
        (bytes > 0).then(|| ContentSource {
            span_id: record.span_id.to_string(),
            part,
            part_id: record.part_id.to_string(),
            bytes,
            is_truncated: record.truncated,
        })
    };
    let first_source = |ranked: Vec<usize>, bytes: fn(&Facts<'_>) -> u32| {
        let spans = ranked.into_iter().map(|span| tree.spans[span]);
        records.declarations.iter().copied().chain(spans).find_map(|record| source(record, bytes))
    };

    let mut for_input: Vec<_> = candidates().collect();
    for_input.sort_by_key(|&span| nearness(span));
    let mut for_output: Vec<_> = candidates().collect();
    for_output.sort_by_key(|&span| {
        (nearness(span), !tree.spans[span].role.is_model(), Reverse((tree.spans[span].ended_at, span)))
    });
    (first_source(for_input, |record| record.input_bytes), first_source(for_output, |record| record.output_bytes))
}

//! How the general rules do on a library that they meet for the first time.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::*;
use crate::assemble::{Records, assemble};
use crate::dialect::mapping::map_by;
use crate::dialect::registry::rules_of;
use crate::dialect::rules::Rules;
use crate::model::{Facts, Run};
use crate::price::{self, PriceList};
use crate::wire::DecodeError;
use crate::wire::otlp::{self, Format, Item, Signal};

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

/// The captures whose names have this in them.
fn captures(part: &str) -> Vec<PathBuf> {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let all = ["otlp", "otlp-more", "otlp-3"].into_iter().flat_map(|folder| entries(&fixtures.join(folder)));
    all.filter(|case| case.file_name().unwrap().to_string_lossy().contains(part)).collect()
}

/// By trace id. No scope has a name that any rule knows.
fn runs(case: &Path, rules: &'static Rules) -> BTreeMap<String, Run> {
    let (mut spans, list) = (BTreeMap::<String, Vec<Facts<'static>>>::new(), PriceList::default());
    let is_traces = |file: &PathBuf| !file.ends_with("truth.json") && !file.to_string_lossy().contains(".logs.");
    for file in entries(case).filter(is_traces) {
        let format = if file.extension().unwrap() == "json" { Format::Json } else { Format::Protobuf };
        let (body, mut scope) = (fs::read(file).unwrap(), String::new());
        let take = |item: Item<'_>, _: &_| {
            match item {
                Item::Scope(known) => scope = format!("new {}", known.name),
                Item::Span(raw) => {
                    let mut span = raw.check().unwrap();
                    span.facts.scope = scope.clone().into();
                    map_by(rules, &mut span, &Resource::default(), &Lookups::default());
                    let (mut facts, sizes) = (span.facts, [span.input.len() as u32, span.output.len() as u32]);
                    [facts.input_bytes, facts.output_bytes] = sizes;
                    let cost = price::cost(&facts, &[], &list);
                    price::apply(&mut facts, cost, &[], &list);
                    spans.entry(facts.run_id.replace('-', "")).or_default().push(facts.into_owned());
                }
                _ => {}
            }
            Ok::<_, DecodeError>(())
        };
        otlp::decode(&body, format, Signal::Traces, take).unwrap();
    }
    spans.into_iter().map(|(trace, spans)| (trace, assemble(&Records::new(&spans)).unwrap().run)).collect()
}

/// How many runs have the right tokens, how many others have a marked cost, and those that are wrong and look certain.
fn outcomes(off: &Dialect, part: &str) -> (usize, usize, Vec<String>) {
    let is_off = |other: &Dialect| (other.keys, other.scopes, other.names) == (off.keys, off.scopes, off.names);
    let rules = Box::leak(Box::new(rules_of(|dialect| !is_off(dialect))));
    let (mut right, mut marked, mut wrong) = (0, 0, Vec::new());
    for case in captures(part) {
        let truth: Json = serde_json::from_slice(&fs::read(case.join("truth.json")).unwrap()).unwrap();
        let runs = runs(&case, rules);
        for expected in truth["runs"].as_array().unwrap().iter().filter(|run| run["input_tokens"].as_u64() > Some(0)) {
            let run = &runs[expected["trace_id"].as_str().unwrap()];
            let found = [run.input_tokens, run.output_tokens, run.cached_input_tokens];
            let billed = ["input_tokens", "output_tokens", "cached_input_tokens"].map(|key| expected[key].as_u64());
            if billed.iter().zip(found).all(|(billed, found)| billed.is_none_or(|billed| billed == found)) {
                right += 1;
            } else if run.approximate_calls + run.unpriced_calls > 0 {
                marked += 1;
            } else {
                wrong.push(format!("{}: {found:?} for {billed:?}", case.file_name().unwrap().display()));
            }
        }
    }
    (right, marked, wrong)
}

#[test]
fn without_its_dialect_a_library_s_tokens_are_right_or_its_cost_is_marked() {
    let libraries = [
        (vercel::DIALECT, "js-ai"),
        (langfuse::DIALECT, "langfuse"),
        (langsmith::DIALECT, "langsmith"),
        (openinference::DIALECT, "py-openinference"),
        (openllmetry::DIALECT, "traceloop"),
        (mlflow::DIALECT, "mlflow"),
        (genkit::DIALECT, "genkit"),
        (haystack::DIALECT, "haystack"),
        (voltagent::DIALECT, "voltagent"),
        (llamaindex::DIALECT, "llamaindex"),
        (openlit::DIALECT, "openlit"),
        (logfire::DIALECT, "logfire"),
        (smolagents::DIALECT, "smolagents"),
        (agno::DIALECT, "agno"),
        (bedrock::DIALECT, "bedrock"),
        (litellm::DIALECT, "litellm"),
        (datadog::DIALECT, "ddtrace"),
        (adk::DIALECT, "google-adk"),
        (strands::DIALECT, "strands"),
        (mastra::DIALECT, "mastra"),
        (claude_code::DIALECT, "claude-code"),
        (codex::DIALECT, "codex"),
        (monocle::DIALECT, "monocle"),
        (ag2::DIALECT, "ag2"),
    ];
    let mut wrong = Vec::new();
    for (dialect, part) in &libraries {
        let (right, marked, own) = outcomes(dialect, part);
        assert!(right + marked + own.len() > 0, "{part} has no capture");
        wrong.extend((!own.is_empty()).then_some(*part));
    }
    // These two leave the cache out of the input under keys that say otherwise, which no span of a long prompt shows.
    assert_eq!(wrong, ["openlit", "bedrock"]);
}

//! Real libraries' captures against what the scripted model billed.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use prost::Message;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, span};
use crate::harness::{Collector, Reply, Site, assert_has, each, fixture, has, lines_of};

fn sorted(folder: PathBuf) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect::<BTreeSet<_>>().into_iter().collect()
}

fn bodies(case: PathBuf) -> Vec<PathBuf> {
    sorted(case).into_iter().filter(|file| !file.ends_with("truth.json")).collect()
}

fn send(site: &Site, file: &Path) {
    let (reply, name) = (site.replay(file), file.to_string_lossy());
    assert_eq!(reply.status, 200, "{name}");
    // These also send log records that hold no messages.
    let declines = ["semantic-kernel", "google-genai", "cli-gemini"].iter().any(|case| name.contains(case))
        && name.contains(".logs.");
    if !(declines && reply.text().contains("Spanloom stores no other logs")) {
        assert_eq!(reply.text(), if name.ends_with(".json") { "{}" } else { "" }, "{name}");
    }
}

/// Without a provider's prefix or a trailing date.
fn bare_models(models: &Json) -> BTreeSet<String> {
    let date = regex::Regex::new(r"-\d{4}-?\d{2}-?\d{2}$").unwrap();
    models
        .as_array()
        .unwrap()
        .iter()
        .map(|model| date.replace(model.as_str().unwrap().rsplit('/').next().unwrap(), "").into_owned())
        .collect()
}

fn differences(site: &Site, case: &Path) -> (usize, Vec<String>) {
    let truth: Json = serde_json::from_slice(&fs::read(case.join("truth.json")).unwrap()).unwrap();
    let mut differences = Vec::new();
    for expected in truth["runs"].as_array().unwrap() {
        let run = site.get(&format!("/api/v1/runs/{}", expected["trace_id"].as_str().unwrap()));
        // A note gives the bill where no span can.
        let is_beyond_reach = truth["note"].as_str().is_some_and(|note| note.contains("the bill was"));
        if (is_beyond_reach || expected["cost_usd"].is_number()) && (run["approximate_calls"] != 0) != is_beyond_reach {
            differences.push(format!("{}: {} calls are approximate", case.display(), run["approximate_calls"]));
        }
        for (key, value) in expected.as_object().unwrap() {
            let field = key.trim_end_matches("_contains");
            let agrees = match key.as_str() {
                "note" => true,
                "models" => bare_models(&run[key]) == bare_models(value),
                "input_contains" | "output_contains" | "error_message_contains" => {
                    run[field].as_str().is_some_and(|text| text.contains(value.as_str().unwrap()))
                }
                "cost_usd" if !value.is_null() => run[key]
                    .as_f64()
                    .zip(value.as_f64())
                    .is_some_and(|(cost, billed)| (cost - billed).abs() <= billed / 1e6),
                _ => has(&run[key], value),
            };
            if !agrees {
                differences.push(format!(
                    "{}: {key} is {:.200}, not {value}",
                    case.file_name().unwrap().display(),
                    run[field].to_string()
                ));
            }
        }
    }
    for text in truth["searches"].as_array().into_iter().flatten() {
        let query = url::form_urlencoded::byte_serialize(text.as_str().unwrap().as_bytes()).collect::<String>();
        let found = each(&site.get(&format!("/api/v1/runs?q={query}"))["runs"], "trace_id");
        if found != each(&truth["runs"], "trace_id") {
            differences.push(format!("{text} finds {found}"));
        }
    }
    (truth["runs"].as_array().unwrap().len(), differences)
}

/// A line for each part of a message, cut short.
fn transcripts(site: &Site, case: &Path) -> String {
    let truth: Json = serde_json::from_slice(&fs::read(case.join("truth.json")).unwrap()).unwrap();
    let mut text = String::new();
    for run in truth["runs"].as_array().unwrap() {
        let transcript = site.get(&format!("/api/v1/runs/{}/transcript", run["trace_id"].as_str().unwrap()));
        let lines =
            lines_of(&transcript).into_iter().map(|line| format!("{:.110}\n", line.replace('\n', " ").trim_end()));
        text += &format!("# {}\n{}", case.file_name().unwrap().display(), String::from_iter(lines));
    }
    text
}

/// With `UPDATE_SNAPSHOTS` set, it writes the file first. Read the difference before committing it.
fn check_transcripts(found: String) {
    let file = fixture("transcripts.txt");
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        fs::write(&file, &found).unwrap();
    }
    let expected = fs::read_to_string(file).unwrap();
    for (found, expected) in found.split("# ").zip(expected.split("# ")) {
        assert_eq!(found, expected);
    }
    assert_eq!(found.len(), expected.len());
}

#[test]
fn every_capture_matches_its_truth_in_order_reversed_and_twice() {
    let collector = Collector::start();
    let cases =
        ["otlp", "otlp-more", "otlp-3", "reported", "reported-2"].map(|folder| sorted(fixture(folder))).concat();
    let orders: [fn(Vec<PathBuf>) -> Vec<PathBuf>; 3] =
        [|files| files, |files| files.into_iter().rev().collect(), |files| [files.clone(), files].concat()];
    let mut results = Vec::new();
    for order in orders {
        // Two captures share the trace id of an incoming `traceparent`, so each such has a site of its own.
        let shared = collector.site();
        let site_for =
            |case: &PathBuf| if case.to_string_lossy().contains("parent") { collector.site() } else { shared.clone() };
        let sites: Vec<_> = cases.iter().map(site_for).collect();
        for (case, site) in cases.iter().zip(&sites) {
            order(bodies(case.clone())).iter().for_each(|file| send(site, file));
        }
        collector.settle();
        let (runs, differences): (Vec<_>, Vec<_>) =
            cases.iter().zip(&sites).map(|(case, site)| differences(site, case)).unzip();
        assert!(differences.concat().is_empty(), "{}", differences.concat().join("\n"));
        assert_eq!((cases.len(), runs.iter().sum::<usize>()), (152, 227));
        results.push(shared.get("/api/v1/runs?limit=1000"));
        if results.len() == 1 {
            assert_has(&reprice(&collector, &shared), json!({"remapped": 0, "changed": 0, "next_cursor": null}));
            check_transcripts(cases.iter().zip(&sites).map(|(case, site)| transcripts(site, case)).collect());
        }
    }
    assert!(results.iter().all(|result| *result == results[0]), "the order of arrival changed a run");
}

fn reprice(collector: &Collector, site: &Site) -> Json {
    collector.admin(Method::POST, &format!("/api/v1/reprice?site_id={}", site.id), Json::Null).json(200)
}

#[test]
fn mapping_again_loses_nothing_that_privacy_settings_took_from_the_attributes() {
    let collector = Collector::start();
    let site = collector.site_with(json!({"drop_content": true, "redact_patterns": ["user-\\d+", "sess-\\w+"]}));
    let cases = ["otlp-more", "otlp-3", "reported"].map(|folder| sorted(fixture(folder))).concat();
    cases.into_iter().flat_map(bodies).for_each(|file| send(&site, &file));
    collector.settle();
    let before = site.get("/api/v1/runs?limit=1000");
    reprice(&collector, &site);
    collector.settle();
    let after = site.get("/api/v1/runs?limit=1000");
    let runs = |list: &Json| list["runs"].as_array().unwrap().clone();
    runs(&before).into_iter().zip(runs(&after)).for_each(|(before, after)| assert_eq!(before, after));
}

#[test]
fn shuffling_splitting_and_repeating_a_trace_gives_the_same_run() {
    let collector = Collector::start();
    let mut random = StdRng::seed_from_u64(4318);
    let mut single_spans = Vec::new();
    for file in ["js-next-ai6", "py-traceloop-anthropic-stream", "py-double-openinference-langchain-openai"]
        .into_iter()
        .flat_map(|case| bodies(fixture("otlp").join(case)))
    {
        for group in spans::Request::decode(&*fs::read(file).unwrap()).unwrap().resource_spans {
            for (scope, span) in
                group.scope_spans.iter().flat_map(|scope| scope.spans.iter().map(move |span| (scope, span)))
            {
                let mut single = spans::request(std::slice::from_ref(span));
                (single.resource_spans[0].resource, single.resource_spans[0].scope_spans[0].scope) =
                    (group.resource.clone(), scope.scope.clone());
                single_spans.push(single.encode_to_vec());
            }
        }
    }
    let sites = [(); 5].map(|()| collector.site());
    // Protobuf messages joined end to end are one message.
    Reply::of(sites[0].protobuf("/v1/traces", single_spans.concat())).assert_says(200, "");
    for site in &sites[1..] {
        let mut pieces: Vec<_> =
            single_spans.iter().flat_map(|span| vec![span.clone(); random.random_range(1..3)]).collect();
        pieces.shuffle(&mut random);
        for batch in pieces.chunks(random.random_range(2..12)) {
            Reply::of(site.protobuf("/v1/traces", batch.concat())).assert_says(200, "");
        }
    }
    collector.settle();
    let runs = sites.map(|site| site.get("/api/v1/runs"));
    assert_eq!(runs[0]["runs"].as_array().unwrap().len(), 13);
    assert!(runs.iter().all(|other| *other == runs[0]));
}

#[test]
fn the_five_span_tree_without_call_spans_counts_both_calls() {
    let collector = Collector::start();
    let site = collector.site();
    let generate = |id, parent, input: u32| {
        span(1, id, parent, "ai.generateText").with(json!({
            "ai.model.id": "gpt-4o", "ai.model.provider": "openai.chat", "ai.usage.promptTokens": input, "ai.usage.completionTokens": 10,
            "ai.prompt": format!("prompt {id}"), "ai.response.text": format!("answer {id}"), "ai.telemetry.metadata.agentName": format!("agent {id}"),
        }))
    };
    let tool = |id, name: &str| span(1, id, 1, "ai.toolCall").with(json!({"ai.toolCall.name": name}));
    site.export(&[
        generate(1, 0, 100),
        tool(2, "search_docs"),
        generate(3, 2, 50),
        tool(4, "lookup_user"),
        tool(5, "book_meeting"),
    ]);
    let cost = (150.0 * 2.5 + 20.0 * 10.0) / 1e6;
    site.run_shows(
        1,
        json!({
            "span_count": 5,
            "llm_calls": 2,
            "tool_calls": 3,
            "input_tokens": 150,
            "cost_usd": cost,
            "agent_name": "agent 1",
            "input": "prompt 1",
        }),
    );
    let spans = &site.get(&format!("/api/v1/runs/{}/spans", spans::run_id(1)))["spans"];
    assert_eq!(each(spans, "kind"), json!(["llm", "tool", "llm", "tool", "tool"]));
    assert_eq!(each(spans, "counted"), json!([true, false, true, false, false]));
    let nested = json!({
        "parent_span_id": "0000000000000002",
        "model": "gpt-4o",
        "provider": "openai.chat",
        "input_tokens": 50,
        "input": "prompt 3",
        "output": "answer 3",
    });
    assert_has(&spans[2], nested);
}

#[test]
fn content_sent_as_logs_joins_its_span_whichever_comes_first() {
    let collector = Collector::start();
    for step in [1, -1] {
        let site = collector.site();
        let mut files = bodies(fixture("otlp/py-openai-v2-logs"));
        if step < 0 {
            files.reverse();
        }
        for file in &files {
            send(&site, file);
            collector.settle();
        }
        let run_id = site.get("/api/v1/runs")["runs"][0]["run_id"].as_str().unwrap().to_owned();
        let question = r#"[{"role":"system","content":"You are a concise support assistant."},{"role":"user","content":"How do I rotate an API key?"}]"#;
        let run = site.shows(&format!("/api/v1/runs/{run_id}"), json!({"input": question, "span_count": 5}));
        assert!(run["output"].as_str().unwrap().contains("press Rotate"));
        assert_has(
            &site.get(&format!("/api/v1/runs/{run_id}/spans"))["spans"][1],
            json!({"input": question, "counted": true}),
        );
        let first_call = format!(
            "SELECT input, counted FROM agent_spans WHERE site_id = '{}' AND kind = 'llm' ORDER BY started_at LIMIT 1",
            site.id
        );
        assert_eq!(collector.database().sql(&first_call), json!([[question, true]]));
    }
}

#[test]
fn litellm_s_raw_spans_give_back_the_call_that_its_callback_lost() {
    let collector = Collector::start();
    let site = collector.site();
    send(&site, &fixture("otlp/py-litellm/01.pb"));
    site.shows("/api/v1/runs", json!({"runs": [{"llm_calls": 2, "input_tokens": 3944, "output_tokens": 397}]}));
}

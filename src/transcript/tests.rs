use serde_json::{Value as Json, json};

use super::*;
use crate::model::{Run, RunError};

/// `u`, `a` and `s` before a colon are the roles, and `call` and `result` a tool's.
fn history(lines: &[&str]) -> String {
    let message = |line: &&str| match line.split_once(": ").unwrap() {
        ("u", "photo") => json!({"role": "user", "content": [{"type": "image_url", "image_url": {"url": "data:x"}}]}),
        ("call", name) => json!({"role": "assistant", "tool_calls": [{"function": {"name": name, "arguments": "{}"}}]}),
        ("result", result) => json!({"role": "tool", "content": result}),
        (role, text) => {
            json!({"role": match role { "u" => "user", "a" => "assistant", _ => "system" }, "content": text})
        }
    };
    Json::from_iter(lines.iter().map(message)).to_string()
}

fn line(Entry { message, .. }: &Entry) -> String {
    let part = |part: &MessagePart| match part {
        MessagePart::Text { text } => format!("{}: {text}", &message.role[..1]),
        MessagePart::ToolCall { name, .. } => format!("call: {name}"),
        MessagePart::ToolResult { result, error: None, .. } => format!("result: {result}"),
        MessagePart::ToolResult { error: Some(error), .. } => format!("failed: {error}"),
        MessagePart::Image { .. } => "u: photo".to_owned(),
        other => format!("{other:?}"),
    };
    Vec::from_iter(message.parts.iter().map(part)).join(" + ")
}

#[derive(Default)]
struct Sent {
    run: Run,
    input: String,
    output: String,
    /// A tool's name or none, the input and the output.
    steps: Vec<(Option<&'static str>, String, String)>,
}

fn run(input: &[&str], output: &[&str]) -> Sent {
    Sent {
        input: history(input),
        output: if output.is_empty() { String::new() } else { history(output) },
        ..Sent::default()
    }
}

#[track_caller]
fn check(runs: &[Sent], expected: &[&str]) {
    let mut transcriber = Transcriber::default();
    let entries = runs.iter().flat_map(|Sent { run, input, output, steps }| {
        let steps = steps.iter().map(|(tool, input, output)| {
            let error = output.strip_prefix("Error: ");
            Step { span_id: "s", tool: *tool, call_id: "", input, output, error }
        });
        transcriber.add(&Turn { run, input, output, instructions: None, steps: steps.collect(), skipped_steps: 0 })
    });
    assert_eq!(Vec::from_iter(entries.map(|entry| line(&entry))), expected);
}

#[test]
fn each_message_of_a_repeated_history_comes_once() {
    let all =
        ["s: Be kind", "a: Hello", "u: Hi", "a: Yes?", "u: photo", "a: A tent", "u: Bent", "u: Refund?", "a: Yes"];
    check(&[run(&all[..3], &all[3..4]), run(&all[..5], &all[5..6]), run(&all[..8], &all)], &all);
    // The second turn has no run.
    check(&[run(&all[..3], &all[3..4]), run(&all[..8], &all[8..])], &all);
    assert_eq!(gist(&history(&all[..5]), Side::Question), "[image]");
    assert_eq!(gist(&history(&all[..8]), Side::Question), "Bent\nRefund?");
}

#[test]
fn the_same_words_twice_are_two_messages() {
    let all = ["u: yes", "a: Sure?", "u: yes", "a: Sure?"];
    check(&[run(&all[..1], &all[1..2]), run(&all[..3], &all[3..])], &all);
    check(&[run(&all[..1], &all[1..2]), run(&all[..1], &all[1..2])], &all);
    check(&[run(&all[..1], &[]), run(&all[..3], &all[3..])], &all);
}

#[test]
fn a_question_that_failed_is_not_asked_again_by_the_history() {
    let error = RunError { place: "gpt".into(), message: "429".into(), count: 1, ..RunError::default() };
    let failed = || Sent { run: Run { errors: vec![error.clone()], ..Run::default() }, ..run(&["u: Hi"], &[]) };
    check(&[failed(), run(&["u: Hi"], &["a: Yes?"])], &["u: Hi", "e: gpt: 429", "a: Yes?"]);
    check(&[failed(), run(&["u: Hi", "u: Hello?"], &["a: Yes?"])], &["u: Hi", "e: gpt: 429", "u: Hello?", "a: Yes?"]);
}

#[test]
fn an_output_with_the_whole_history_gives_only_what_is_new() {
    let all = ["u: Hi", "a: Yes?", "u: Book it", "call: book"];
    check(&[run(&all[..1], &all[..2]), run(&all[..3], &all)], &all);
    assert_eq!(gist(&history(&all), Side::Answer), "Calls book");
}

#[test]
fn a_cut_history_gives_a_notice_and_no_old_question() {
    let (first, notice) = (|| run(&["u: Hi"], &["a: Yes?"]), format!("n: {CUT_NOTICE}"));
    let whole = history(&["u: Hi", "a: Yes?", "u: Book it"]);
    let marked = Run { input_preview: CUT_INPUT.into(), ..Run::default() };
    for cut in [
        run(&["u: Hi", "a: Yes?"], &["a: Done"]),
        Sent { input: whole[..whole.len() - 9].to_owned(), ..run(&[], &["a: Done"]) },
        Sent { run: marked, ..run(&["u: Hi"], &["a: Done"]) },
    ] {
        check(&[first(), cut], &["u: Hi", "a: Yes?", &notice, "a: Done"]);
    }
    assert_eq!(gist(&history(&["u: Hi", "a: Yes?"]), Side::Question), CUT_INPUT);
    assert_eq!(gist(&history(&["u: Hi", "a: {"]), Side::Question), "Hi");
}

#[test]
fn steps_come_from_spans_or_else_from_later_calls() {
    let all = ["u: Book it", "call: book", "result: 12A", "a: Done", "u: Thanks", "a: Bye"];
    let call = |sent: usize| (None, history(&all[..sent]), history(&all[sent..=sent]));
    let tool = |result: &str| (Some("book"), "{}".to_owned(), result.to_owned());
    let with = |steps| [Sent { steps, ..run(&all[..1], &all[5..]) }];
    check(&with(vec![call(1), tool("12A"), call(3), call(5)]), &all);
    check(&with(vec![call(1), call(3), call(5)]), &all);
    check(&with(vec![tool("Error: full")]), &["u: Book it", "call: book", "failed: full", "a: Bye"]);
}

#[test]
fn a_call_that_waits_for_the_next_turn_is_made_once() {
    let all = ["u: Refund it", "call: refund", "result: paid", "a: Done"];
    let steps =
        vec![(Some("refund"), "{}".to_owned(), "paid".to_owned()), (None, history(&all[..3]), history(&all[3..]))];
    check(&[run(&all[..1], &all[1..2]), Sent { steps, ..run(&all[..3], &all[3..]) }], &all);
}

#[test]
fn a_guardrail_s_call_hides_no_question() {
    let (guard, main) = (["s: Moderate", "u: Is it safe?", "a: yes"], ["s: Be kind", "u: Hi", "a: Hello"]);
    let steps = || Vec::from([guard, main].map(|said| (None, history(&said[..2]), history(&said[2..]))));
    check(&[Sent { steps: steps(), ..run(&main[1..2], &main[2..]) }], &main);
    check(&[Sent { steps: steps(), ..run(&guard[..2], &main[2..]) }], &[&guard[..], &main[1..]].concat());
}

#[test]
fn results_of_parallel_calls_find_theirs_by_the_arguments() {
    let call =
        |city: &str| json!({"id": city, "function": {"name": "weather", "arguments": json!([city]).to_string()}});
    let asked = json!([{"role": "assistant", "tool_calls": [call("Paris"), call("Rome")]}]).to_string();
    let step = |tool, input, output| Step { span_id: "s", tool, call_id: "", input, output, error: None };
    let steps = vec![step(None, "", &asked), step(Some("weather"), r#"[ "Rome" ]"#, "rain")];
    let turn = Turn { run: &Run::default(), input: "Hi", output: "", instructions: None, steps, skipped_steps: 0 };
    let result = Transcriber::default().add(&turn).pop().unwrap().message.parts;
    assert!(matches!(&result[..], [MessagePart::ToolResult { id, .. }] if id == "Rome"), "{result:?}");
}

#[test]
fn an_image_is_found_in_each_provider_s_form() {
    let png = "data:image/png;base64,iVBO";
    for (part, expected) in [
        (json!({"type": "image_url", "image_url": {"url": png}}), png),
        (json!({"type": "input_image", "image_url": "https://shop.example/a.png"}), "https://shop.example/a.png"),
        (json!({"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "iVBO"}}), png),
        (json!({"inline_data": {"mime_type": "image/png", "data": "iVBO"}}), png),
        (json!({"type": "blob", "modality": "image", "mime_type": "image/png", "content": "iVBO"}), png),
        (json!({"type": "file", "mediaType": "image/png", "data": "iVBO"}), png),
        (json!({"image": {"format": "png", "source": {"bytes": "iVBO"}}}), "data:;base64,iVBO"),
    ] {
        let found = messages(&json!([{"role": "user", "content": [part]}]).to_string());
        assert_eq!(found[0].parts, [MessagePart::Image { source: expected.into() }], "{part}");
    }
}

mod trouble;

use proptest::prelude::*;
use serde_json::{Value as Json, json};

use super::*;
use crate::model::{Role, Source, Timestamp, Usage};
use crate::testing::{assert_has, seeded};

/// A span from 0 to 100 ms. `parent` is `""` for none.
fn span(id: &str, parent: &str) -> Facts<'static> {
    let (span_id, parent_span_id) = (id.to_owned().into(), parent.to_owned().into());
    Facts {
        run_id: "run".into(),
        name: id.to_owned().into(),
        span_id,
        parent_span_id,
        scope: "a".into(),
        ..Facts::default()
    }
    .during(0, 100)
}

fn call(id: &str, parent: &str, input: u64, output: u64) -> Facts<'static> {
    let usage = Usage { input, output, ..Usage::default() };
    Facts {
        role: Role::Call,
        model: "m".into(),
        usage,
        cost_usd: (input > 0).then_some(input as f64),
        ..span(id, parent)
    }
}

fn wrapper(id: &str, parent: &str, input: u64, output: u64) -> Facts<'static> {
    Facts { role: Role::Wrapper, ..call(id, parent, input, output) }
}

fn tool(id: &str, parent: &str) -> Facts<'static> {
    Facts { role: Role::Tool, tool_name: "t".into(), ..span(id, parent) }
}

impl Facts<'static> {
    fn during(self, start: i64, end: i64) -> Self {
        Self { started_at: Timestamp(start * 1_000_000), ended_at: Timestamp(end * 1_000_000), ..self }
    }

    fn by(self, scope: &'static str) -> Self {
        Self { scope: scope.into(), ..self }
    }

    fn with_id(self, id: &'static str) -> Self {
        Self { call_id: id.into(), ..self }
    }

    fn agent(self, name: &'static str, agent_source: Source) -> Self {
        Self { agent_name: name.into(), agent_source, ..self }
    }

    fn failed(self) -> Self {
        Self { status: Status::Error, ..self }
    }
}

#[track_caller]
fn check(spans: &[Facts<'_>], expected: Json) {
    let Assembly { run, counted_span_ids, input, output, .. } = assemble(&Records::new(spans)).unwrap();
    let actual = json!({
        "calls": run.llm_calls,
        "tokens": [run.input_tokens, run.output_tokens],
        "cost": run.cost_usd,
        "unpriced": run.unpriced_calls,
        "counted": counted_span_ids,
        "tools": run.tool_names.len(),
        "agent": run.agent_name,
        "user": run.distinct_id,
        "root_seen": run.root_seen,
        "status": run.status.as_str(), "spans": run.span_count, "metadata": run.metadata,
        "input": input.map(|source| source.span_id), "output": output.map(|source| source.span_id),
    });
    assert_has(&actual, &expected);
}

#[test]
fn a_sibling_that_only_notes_a_call_is_a_copy_and_one_that_takes_its_time_is_a_call() {
    let (root, real) = (span("r", ""), call("chat", "r", 10, 1).during(10, 90));
    for notes in [[(91, 92), (93, 93)], [(8, 9), (95, 101)]] {
        let [one, two] = [0, 1].map(|nth| call(&format!("note{nth}"), "r", 10, 1).during(notes[nth].0, notes[nth].1));
        check(&[root.clone(), real.clone(), one, two.by("b")], json!({"calls": 1, "counted": ["chat"]}));
    }
    check(&[root, real, call("again", "r", 10, 1).during(100, 180)], json!({"calls": 2}));
}

#[test]
fn a_tool_under_a_server_s_prefix_is_one_call_whichever_report_encloses_the_other() {
    let named = |id, name: &'static str| Facts { tool_name: name.into(), ..tool(id, "r") };
    for (outer, inner, expected) in
        [("mcp__shop__find", "find", 1), ("find", "mcp__shop__find", 1), ("web_find", "find", 2)]
    {
        check(
            &[span("r", ""), named("1", outer), named("2", inner).during(10, 90).by("b")],
            json!({"tools": expected}),
        );
    }
}

#[test]
fn a_wrapper_counts_only_if_its_calls_are_absent() {
    check(
        &[wrapper("w", "", 30, 3), call("1", "w", 10, 1), call("2", "w", 20, 2)],
        json!({"calls": 2, "tokens": [30, 3], "counted": ["1", "2"]}),
    );
    check(
        &[wrapper("w", "", 30, 3), tool("t", "w"), wrapper("inner", "t", 5, 1)],
        json!({"calls": 2, "tokens": [35, 4]}),
    );
    check(
        &[wrapper("w", "", 30, 3), call("1", "w", 0, 0), call("2", "w", 0, 0)],
        json!({"calls": 2, "tokens": [30, 3], "counted": ["w"]}),
    );
    check(
        &[wrapper("w", "", 30, 3), call("1", "w", 0, 0).failed()],
        json!({"calls": 1, "tokens": [0, 0], "cost": 0.0}),
    );
}

#[test]
fn an_agent_s_total_stands_for_the_calls_that_lack_a_model_or_usage() {
    let agent = || Facts { kind: "agent".into(), ..wrapper("a", "", 30, 3) };
    let unnamed = |id, input, output| Facts { model: "".into(), cost_usd: None, ..call(id, "a", input, output) };
    check(&[agent(), unnamed("1", 10, 1), unnamed("2", 20, 2)], json!({"calls": 2, "cost": 30.0, "unpriced": 0}));
    check(&[agent(), call("1", "a", 0, 0), call("title", "a", 5, 1)], json!({"calls": 2, "tokens": [35, 4]}));
    check(&[agent(), call("1", "a", 10, 1), call("2", "a", 20, 2)], json!({"counted": ["1", "2"]}));
}

#[test]
fn spring_ai_s_running_totals_count_once() {
    let rounds = |tool_span: &'static str, inputs: [u64; 3]| {
        let round = |id, nth: u64| call(id, "r", inputs[nth as usize], 10 + 10 * nth);
        let tool = |id| Facts { name: tool_span.into(), ..tool(id, "r") };
        let steps = [round("1", 0), tool("2"), round("3", 1), tool("4"), round("5", 2)];
        let timed = (0..).zip(steps).map(|(at, step)| step.by("org.springframework.boot").during(at, at + 1));
        timed.collect::<Vec<_>>()
    };
    check(&rounds("tool_call t", [100, 220, 370]), json!({"calls": 3, "tokens": [370, 30], "counted": ["5"]}));
    check(&rounds("execute_tool t", [100, 220, 370]), json!({"calls": 3, "tokens": [690, 60]}));
    // An app that runs the tools itself gets each round's own counts.
    check(&rounds("tool_call t", [100, 120, 150]), json!({"calls": 3, "tokens": [370, 60]}));
}

#[test]
fn a_call_inside_a_call_is_a_repeat_unless_something_shows_otherwise() {
    check(
        &[call("outer", "", 10, 2), call("inner", "outer", 10, 1).by("b")],
        json!({"calls": 1, "tokens": [10, 1], "counted": ["inner"]}),
    );
    check(&[call("outer", "", 10, 1), tool("t", "outer"), call("inner", "t", 10, 1).by("b")], json!({"calls": 2}));
    check(&[call("outer", "", 10, 1).with_id("x"), call("inner", "outer", 10, 1).with_id("y")], json!({"calls": 2}));
    check(
        &[call("outer", "", 50, 9), Facts { model: "guard".into(), ..call("inner", "outer", 7, 1) }],
        json!({"calls": 2, "tokens": [57, 10]}),
    );
    check(
        &[
            call("retrying", "", 10, 1),
            call("1", "retrying", 0, 0).failed().by("b"),
            call("2", "retrying", 10, 1).by("b"),
        ],
        json!({"calls": 2, "tokens": [10, 1]}),
    );
    let stating = Facts { cost_usd: Some(0.5), cost_stated: true, ..call("outer", "", 10, 1) };
    check(&[stating, call("inner", "outer", 10, 1).by("b")], json!({"cost": 0.5, "counted": ["outer"]}));
}

#[test]
fn two_instrumentations_side_by_side_report_one_call() {
    let pair = |one: Facts<'static>, other: Facts<'static>| [span("r", ""), one, other.by("b")];
    check(&pair(call("1", "r", 10, 2), call("2", "r", 10, 1).during(1, 99)), json!({"calls": 1, "counted": ["2"]}));
    check(
        &pair(call("1", "r", 10, 1).with_id("x"), call("2", "r", 11, 3).with_id("x").during(500, 600)),
        json!({"calls": 1}),
    );
    check(&pair(call("1", "r", 0, 0), call("2", "r", 10, 1).during(1, 99)), json!({"calls": 1, "unpriced": 0}));
    check(&pair(call("1", "r", 0, 0).failed(), call("2", "r", 0, 0).failed().during(1, 99)), json!({"calls": 1}));
}

#[test]
fn real_calls_with_equal_counts_stay_apart() {
    let (first, root) = (call("1", "r", 10, 1), span("r", ""));
    for second in [
        call("2", "r", 10, 1).during(1, 99),
        call("2", "r", 10, 1).by("b").during(100, 200),
        Facts { model: "m-mini".into(), ..call("2", "r", 10, 1).by("b") },
        call("2", "r", 10, 50).by("b"),
    ] {
        check(&[root.clone(), first.clone(), second], json!({"calls": 2}));
    }
    check(&[root.clone(), first.with_id("x"), call("2", "r", 10, 1).by("b").with_id("y")], json!({"calls": 2}));
    let twice_reported = (0..2000)
        .map(|index| call(&index.to_string(), "r", 10, 1).by(["a", "b"][index / 1000]).during(index as i64, 5000));
    check(&twice_reported.chain([root]).collect::<Vec<_>>(), json!({"calls": 1000}));
}

#[test]
fn an_unknown_price_is_never_zero() {
    let unknown = || Facts { cost_usd: None, ..call("u", "", 10, 1) };
    check(&[unknown()], json!({"cost": null, "unpriced": 1}));
    check(&[unknown(), call("k", "", 7, 1)], json!({"cost": 7.0, "unpriced": 1}));
    let paid_tool = Facts { cost_usd: Some(0.25), cost_stated: true, ..tool("t", "") };
    check(&[paid_tool, call("k", "t", 7, 1)], json!({"cost": 7.25, "calls": 1}));
}

#[test]
fn a_tool_call_counts_once() {
    check(&[tool("1", ""), tool("2", "1").by("b")], json!({"tools": 1}));
    check(&[tool("1", ""), tool("recursive", "1")], json!({"tools": 2}));
    check(
        &[tool("1", "").with_id("x"), tool("2", "").with_id("x").by("b"), tool("3", "").with_id("x")],
        json!({"tools": 2}),
    );
}

#[test]
fn the_root_is_the_earliest_parentless_span_or_a_stand_in() {
    check(
        &[
            span("orphan", "gone"),
            span("late", "").during(9, 9),
            span("b", "").during(5, 9),
            span("a", "").during(5, 9).failed(),
        ],
        json!({"agent": "a", "status": "error", "root_seen": true}),
    );
    check(&[span("child", "top"), span("top", "remote").during(1, 9)], json!({"agent": "top", "root_seen": false}));
    check(
        &[span("a", "b"), span("b", "a").during(1, 9), span("self", "self").during(2, 9)],
        json!({"agent": "a", "spans": 3, "root_seen": false}),
    );
}

#[test]
fn names_come_from_nearest_the_root() {
    let user = |id, parent, name: &'static str, user_source| Facts {
        distinct_id: name.into(),
        user_source,
        ..span(id, parent)
    };
    check(
        &[
            user("r", "", "resource", Source::RESOURCE),
            user("1", "r", "near", Source::SPAN),
            user("2", "1", "far", Source::SPAN),
        ],
        json!({"user": "near"}),
    );
    check(
        &[user("r", "", "second", Source::lookup(1000)), user("1", "r", "first", Source::lookup(0))],
        json!({"user": "first"}),
    );
    check(
        &[span("r", "").agent("workflow", Source::HINT), span("1", "r").agent("agent", Source::SPAN)],
        json!({"agent": "agent"}),
    );
    let outer = Facts { service: "service".into(), ..call("r", "", 1, 1) };
    check(&[outer, tool("t", "r"), span("1", "t").agent("sub-agent", Source::SPAN)], json!({"agent": "service"}));
    let root =
        Facts { metadata: r#"{"a":1}"#.into(), resource_metadata: r#"{"b":"resource","c":3}"#.into(), ..span("r", "") };
    check(
        &[root, Facts { metadata: r#"{"a":9,"b":2}"#.into(), ..span("1", "r") }],
        json!({"metadata": r#"{"a":1,"b":2,"c":3}"#}),
    );
}

#[test]
fn input_is_the_first_call_s_and_output_the_last_s() {
    let talking =
        |span: Facts<'static>, start| Facts { input_bytes: 1, output_bytes: 1, ..span.during(start, start + 1) };
    let spans = [
        talking(tool("before", "r"), 0),
        talking(call("1", "r", 1, 1), 1),
        talking(call("2", "r", 2, 1), 2),
        talking(tool("after", "r"), 3),
        span("r", ""),
    ];
    check(&spans, json!({"input": "1", "output": "2"}));
}

#[test]
fn sdk_spans_wait_for_their_run() {
    let waiting = Facts { origin: Origin::Sdk, ..span("1", "") };
    assert_eq!(assemble(&Records::new([&waiting])), None);
    check(
        &[waiting, Facts { part: Part::RunDeclared, status: Status::Running, ..span("", "") }],
        json!({"spans": 1, "status": "running"}),
    );
}

/// On a small stack, so that recursion would overflow it.
#[test]
fn a_run_of_100_000_spans_assembles_flat_or_deep() {
    let assembling = std::thread::Builder::new().stack_size(256 << 10).spawn(|| {
        let id = |index: u32| index.to_string();
        let flat: Vec<_> =
            (0..100_000).map(|index| call(&id(index), "gone", 10, 1).by(["a", "b"][index as usize % 2])).collect();
        check(&flat, json!({"calls": 50_000}));
        let deep = |index: u32| {
            if index.is_multiple_of(2) {
                call(&id(index + 1), &id(index), 10, 1)
            } else {
                tool(&id(index + 1), &id(index))
            }
        };
        check(&(0..100_000).map(deep).collect::<Vec<_>>(), json!({"calls": 50_000, "spans": 100_000}));
        let comb = (0..50_000).flat_map(|index| {
            [wrapper(&id(index + 1), &id(index), 5, 5), call(&format!("c{index}"), &id(index + 1), 10, 1)]
        });
        check(&comb.collect::<Vec<_>>(), json!({"calls": 50_000}));
    });
    assembling.unwrap().join().unwrap();
}

fn any_records() -> impl Strategy<Value = Vec<Facts<'static>>> {
    let record = (0..12u8, 0..14u8, 0..4usize, 0..3u64, 0..3i64, 0..3usize, any::<bool>());
    prop::collection::vec(record, 1..16).prop_map(|records| {
        type Drawn = (u8, u8, usize, u64, i64, usize, bool);
        let build = |(index, (id, parent, role, tokens, start, scope, is_late)): (usize, Drawn)| {
            let parent = if parent > 12 { String::new() } else { parent.to_string() };
            let start = start + if is_late { 60_000 } else { 0 };
            let span =
                call(&id.to_string(), &parent, 10 * tokens, tokens).by(["a", "b", "c"][scope]).during(start, start + 2);
            let role = [Role::Plain, Role::Call, Role::Wrapper, Role::Tool][role];
            Facts {
                role,
                version: crate::model::Version(2 * index as u64),
                input_bytes: tokens as u32,
                ..span.agent(["x", "y", ""][scope], Source::SPAN)
            }
        };
        records.into_iter().enumerate().map(build).collect()
    })
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn order_and_repeats_change_nothing((records, shuffled) in any_records().prop_flat_map(|records| {
        let doubled = [records.clone(), records[records.len() / 2..].to_vec()].concat();
        (Just(records), Just(doubled).prop_shuffle())
    })) {
        let (once, again) = (Records::new(&records), Records::new(&shuffled));
        prop_assert_eq!((assemble(&once), once.version), (assemble(&again), again.version));
    }

    #[test]
    fn knowing_more_never_lowers_the_version_and_every_earlier_start_is_covered(
        records in any_records(),
        cut in any::<prop::sample::Index>(),
    ) {
        let (part, whole) = (Records::new(&records[..=cut.index(records.len())]), Records::new(&records));
        prop_assert!(part.version < whole.version || assemble(&part) == assemble(&whole));
        prop_assert!(whole.minutes.contains(&assemble(&part).unwrap().run.started_at.minute()));
    }
}

#[test]
fn a_workflow_of_openai_s_agents_ends_as_its_last_agent_does() {
    let root = || span("root", "").by("logfire.openai_agents");
    let agent = |id, parent, start| Facts {
        kind: "agent".into(),
        ..span(id, parent).by("logfire.openai_agents").during(start, 90)
    };
    check(&[root(), agent("first", "root", 1), agent("second", "root", 2).failed()], json!({"status": "error"}));
    check(&[root(), agent("first", "root", 1).failed(), agent("second", "root", 2)], json!({"status": "ok"}));
    check(
        &[root(), agent("first", "root", 1), tool("t", "first"), agent("sub", "t", 2).failed()],
        json!({"status": "ok"}),
    );
    check(&[span("root", ""), agent("first", "root", 1).failed()], json!({"status": "ok"}));
}

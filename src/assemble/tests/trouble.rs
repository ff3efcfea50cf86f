//! Errors and findings.

use super::*;
use crate::model::Run;

impl Facts<'static> {
    fn saying(self, message: &'static str) -> Self {
        Self { error_preview: message.into(), ..self.failed() }
    }

    fn given(self, input: &str) -> Self {
        Self { input_hash: input_hash(self.role, input), input_bytes: input.len() as u32, ..self }
    }

    fn uncached(self, cache_saving_usd: f64) -> Self {
        Self { cache_saving_usd, ..self }
    }
}

/// The same in either order.
fn run_of(spans: &[Facts<'_>]) -> Run {
    let run = assemble(&Records::new(spans)).unwrap().run;
    assert_eq!(run, assemble(&Records::new(spans.iter().rev())).unwrap().run);
    run
}

#[track_caller]
fn check_errors(spans: &[Facts<'_>], expected: &[&str]) {
    let errors = run_of(spans).errors.into_iter();
    let found: Vec<_> = errors.map(|error| format!("{} {}× {}", error.span_id, error.count, error.message)).collect();
    assert_eq!(found, expected);
}

#[track_caller]
fn check_findings(spans: &[Facts<'_>], expected: &[&str]) {
    let describe = |finding: crate::model::Finding| {
        let cost = finding.cost_usd.map(|cost| format!(" ${cost}")).unwrap_or_default();
        format!("{} {} {}×{cost}", finding.kind.as_str(), finding.span_id, finding.count)
    };
    assert_eq!(Vec::from_iter(run_of(spans).findings.into_iter().map(describe)), expected);
}

#[test]
fn an_error_is_listed_where_it_began() {
    let (root, step) = (|| span("root", ""), || span("step", "root"));
    let leaf = || call("leaf", "step", 0, 0).during(50, 60);
    check_errors(&[root().saying("500"), step(), leaf().saying("too long")], &["leaf 1× too long"]);
    check_errors(&[root(), step().saying("Error code: 429"), leaf().saying("429")], &["step 1× Error code: 429"]);
    check_errors(&[root().failed(), step(), leaf().saying("429")], &["leaf 1× 429"]);
    check_errors(&[root().saying("Gave up: busy"), step().saying("busy"), leaf().saying("busy")], &["leaf 1× busy"]);
    check_errors(&[root(), step().saying("no such order"), leaf().failed()], &["step 1× no such order"]);
    check_errors(&[root().failed(), step().failed()], &["step 1× "]);

    check_errors(&[root().saying("Agent run failed"), step(), leaf().saying("quota")], &["leaf 1× quota"]);
    check_errors(&[root().saying("no reply"), step(), leaf().saying("quota")], &["leaf 1× quota", "root 1× no reply"]);

    let went_on = |said, by_root| [root().saying(by_root), step(), tool("t", "step").during(1, 2).saying(said), leaf()];
    check_errors(&went_on("Error", "PermissionError"), &["root 1× PermissionError", "t 1× Error"]);
    check_errors(&went_on("not found", ""), &["root 1× ", "t 1× not found"]);

    let recovered = |id, start| tool(id, "step").during(start, start + 5).saying("timed out");
    let spans = [root().saying("too many turns"), step(), recovered("t1", 10), recovered("t2", 20)];
    check_errors(&spans, &["root 1× too many turns", "t2 2× timed out"]);
}

#[test]
fn an_sdk_s_summary_leads_unless_a_span_has_it() {
    let ended = |summary| Facts { part: Part::RunEnded, ..span("", "").saying(summary) };
    let spans = |summary| [ended(summary), tool("a", "").during(0, 1).saying("refused"), tool("b", "").saying("slow")];
    check_errors(&spans("Tool refused"), &["a 1× refused", "b 1× slow"]);
    check_errors(&spans("out of budget"), &[" 1× out of budget", "b 1× slow", "a 1× refused"]);
}

#[test]
fn a_tool_is_repeated_at_its_third_call_with_the_same_known_arguments() {
    let calls = |inputs: &[&str]| {
        Vec::from_iter(inputs.iter().enumerate().map(|(index, input)| tool(&format!("t{index}"), "").given(input)))
    };
    check_findings(&calls(&["b", "a", "a", "b", "a"]), &["repeated_tool t1 3×"]);
    check_findings(&calls(&["a", "a", "b"]), &[]);
    for unknown in ["", "to [redacted email]", "__REDACTED__", "<masked>", "***", "\"[object Object]\""] {
        check_findings(&calls(&[unknown; 3]), &[]);
    }
    let seen_again = |id: &str| tool(&format!("{id}'"), id).by("b").given("a");
    check_findings(&[calls(&["a", "a"]), vec![seen_again("t0"), seen_again("t1")]].concat(), &[]);
}

#[test]
fn a_cut_answer_counts_once_however_many_report_it() {
    let cut = |span: Facts<'static>| Facts { is_cut_off: true, ..span };
    check_findings(&[cut(wrapper("outer", "", 9, 9)), cut(call("inner", "outer", 9, 9))], &["cut_off inner 1×"]);
    check_findings(&[cut(wrapper("outer", "", 9, 9)), call("inner", "outer", 9, 9)], &["cut_off outer 1×"]);
    check_findings(&[cut(call("probe", "", 9, 1))], &[]);
}

#[test]
fn a_retry_is_the_same_request_after_a_failure() {
    let attempt = |id, input: &str| Facts { name: "chat".into(), ..call(id, "", 0, 0).given(input) };
    let first = |input: &str| attempt("first", input).during(0, 10).failed();
    check_findings(&[first("hi"), attempt("second", "hi").during(20, 30)], &["retried first 1×"]);
    check_findings(&[first(""), attempt("second", "").during(20, 30)], &["retried first 1×"]);
    check_findings(&[first("hi"), attempt("other", "ho").during(20, 30)], &[]);
    let [one, other] = [1, 2].map(|item| format!("{} item {item}", "rules ".repeat(1000)));
    check_findings(&[first(&one), attempt("second", &one).during(20, 30)], &["retried first 1×"]);
    check_findings(&[first(&one), attempt("other", &other).during(20, 30)], &[]);
    check_findings(&[first("hi"), attempt("parallel", "hi").during(1, 30)], &[]);
    check_findings(&[first("hi"), attempt("much later", "hi").during(900_000, 900_001)], &[]);
    check_findings(&[attempt("fine", "hi").during(0, 10), attempt("second", "hi").during(20, 30)], &[]);

    let post = |id| Facts { name: "POST".into(), kind: "generic".into(), ..span(id, "call") };
    let spans = [call("call", "", 9, 9), post("p1").during(0, 10).failed(), post("p2").during(20, 90)];
    check_findings(&spans, &["retried call 1×"]);
}

#[test]
fn a_cache_miss_costs_what_the_earlier_prompt_could_have_saved() {
    let prompt = "rules ".repeat(1000);
    let first = || call("first", "", 3000, 5).during(0, 10).given(&prompt).uncached(3.0);
    let second = || call("second", "", 4000, 5).during(20, 30).given(&format!("{prompt} and more")).uncached(4.0);
    check_findings(&[first(), second()], &["cache_miss second 1× $3"]);
    let unlike = [
        second().uncached(0.0),
        second().during(5, 30),
        second().during(400_000, 400_001),
        second().given(&format!("At 12:01, {prompt}")),
        Facts { model: "other".into(), ..second() },
    ];
    for second in unlike {
        check_findings(&[first(), second], &[]);
    }
}

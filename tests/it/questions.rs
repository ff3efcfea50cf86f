//! The day's questions, as the API answers them.

use opentelemetry_proto::tonic::trace::v1::Status;
use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, CALL_COST, SECOND, START, Span, call, run_id, span, tool};
use crate::harness::{Collector, Reply, Site, assert_has, each};

const HOUR: u64 = 3600 * SECOND;

fn saying(span: Span, message: &str) -> Span {
    Span { status: Some(Status { code: 2, message: message.into() }), ..span }
}

/// Sorted.
fn traces(site: &Site, query: &str) -> Vec<u64> {
    let ids = each(&site.get(&format!("/api/v1/runs?{query}"))["runs"], "trace_id");
    let mut ids =
        Vec::from_iter(ids.as_array().unwrap().iter().map(|id| u64::from_str_radix(id.as_str().unwrap(), 16).unwrap()));
    ids.sort_unstable();
    ids
}

fn span_id(number: u64) -> String {
    format!("{number:016x}")
}

#[test]
fn errors_are_grouped_where_they_began_and_tools_have_their_own_figures() {
    let collector = Collector::start();
    let site = collector.site();
    let root =
        |trace, user: &str| span(trace, 1, 0, "agent").during(*START, 60 * SECOND).with(json!({"user.id": user}));
    let missing = "Order 4821 not found for ada@example.org (req_AbCdEfGhIjKlMnOpQr)";
    site.export(&[
        saying(root(1, "ada"), &format!("Tool failed: {missing}")),
        saying(tool(1, 2, 1, "lookup"), missing),
        root(2, "bob"),
        saying(
            tool(2, 2, 1, "lookup"),
            "Order 7f3a-9 not found for b.o@b.example (req_ZyXwVuTsRqPoNmLkJi)\n    at x.js",
        ),
        tool(2, 3, 1, "lookup").during(*START + SECOND, 4 * SECOND),
        saying(call(2, 4, 1), ""),
        tool(2, 5, 1, "ship"),
    ]);
    let error = "Order 1 not found for c@d.org (r1)";
    let runless = json!({"tool": "lookup", "distinct_id": "ada", "duration_ms": 2000, "error": error});
    site.put("/api/sdk/spans/append", runless);

    let run = site.run_shows(1, json!({"error_message": missing, "error_span_id": span_id(2)}));
    assert_eq!(run["errors"], json!([{"message": missing, "place": "lookup", "span_id": span_id(2), "count": 1}]));
    let groups = site.get("/api/v1/errors")["errors"].take();
    let pattern = "Order # not found for # (#)";
    assert_eq!(each(&groups, "pattern"), json!([pattern, "gpt-4o failed without a message"]));
    assert_has(&groups[0], json!({"count": 3, "runs": 2, "failed_runs": 1, "users": 2, "places": ["lookup"]}));
    assert_eq!(groups[0]["trend"].as_array().unwrap()[23], 3);
    assert_eq!(each(&groups[0]["examples"], "run_id"), json!([null, run_id(1), run_id(2)]));
    let [first, second] = [0, 1].map(|index| format!("error={}", groups[index]["id"].as_str().unwrap()));
    assert_eq!((traces(&site, &first), traces(&site, &second)), (vec![1, 2], vec![2]));
    assert_eq!(each(&site.get(&format!("/api/v1/errors?{second}"))["errors"], "count"), json!([1]));
    assert_eq!(each(&site.get("/api/v1/errors?place=lookup&distinct_id=bob")["errors"], "count"), json!([1]));
    assert_eq!(site.get(&format!("/api/v1/spans?{first}"))["spans"].as_array().unwrap().len(), 3);

    let lookup = json!({"tool": "lookup", "calls": 4, "errors": 3, "avg_ms": 2000.0, "total_ms": 8000.0, "users": 2});
    site.shows(
        "/api/v1/tools",
        json!({"tools": [lookup, {"tool": "ship", "calls": 1, "errors": 0, "p95_ms": 1000.0}]}),
    );
    assert_eq!(each(&site.get("/api/agentic/mcp/activity")["tools"], "calls"), json!([1]));
    let calls = |query: &str| site.get(&format!("/api/v1/tool-calls?tool_name=lookup&{query}"));
    assert_has(&calls("calls=slowest")["calls"][0], json!({"duration_ms": 4000.0, "distinct_id": "bob"}));
    assert_eq!(each(&calls("calls=failed")["calls"], "status"), json!(["error", "error", "error"]));
    let page = calls("limit=2");
    let rest = calls(&format!("cursor={}", page["next_cursor"].as_str().unwrap()));
    assert_eq!(each(&page["calls"], "duration_ms"), json!([2000.0, 4000.0]));
    assert_eq!(each(&rest["calls"], "duration_ms"), json!([1000.0, 1000.0]));
}

#[test]
fn a_group_keeps_a_status_code_and_a_traceback_s_last_line() {
    let collector = Collector::start();
    let site = collector.site();
    let traceback = format!("Traceback (most recent call last):\n{}KeyError: 'city'\n", "  File \"a.py\"\n".repeat(60));
    let cases = [
        ("Request failed with status code 429 after 450 ms", "Request failed with status code 429 after # ms"),
        ("HTTP 503 from S3 for chatcmpl-AbCdEfGhIjKl", "HTTP 503 from S3 for #"),
        ("ValueError: unknown_configurationparameter", "ValueError: unknown_configurationparameter"),
        ("500", "gpt-4o failed with 500"),
        (&traceback, "KeyError: 'city'"),
    ];
    for (trace, (message, pattern)) in (1..).zip(cases) {
        let named = json!({"trodo.agent_name": trace.to_string()});
        site.export(&[saying(call(trace, 1, 0), message).with(named)]);
        // The run is built from the rows in hand, and then again from the stored ones.
        for span_count in [1, 2] {
            site.run_shows(trace, json!({"span_count": span_count}));
            assert_eq!(site.get(&format!("/api/v1/errors?agent_name={trace}"))["errors"][0]["pattern"], pattern);
            site.export(&[span(trace, 2, 1, "below")]);
        }
    }
}

#[test]
fn a_search_finds_words_anywhere_in_a_run_but_not_in_json_s_keys() {
    let collector = Collector::start();
    let site = collector.site();
    let messages = |text: &str| format!(r#"[{{"role": "user", "parts": [{{"type": "text", "content": "{text}"}}]}}]"#);
    let asked = |trace, text| call(trace, 2, 1).with(json!({"gen_ai.input.messages": messages(text)}));
    let result = json!({"gen_ai.tool.call.result": r#"{"body": "{\"carrier\": \"parcel post\"}"}"#});
    site.export(&[
        span(1, 1, 0, "root").with(json!({"input.value": "hello", "user.id": "u-7"})),
        asked(1, r"Ich m\u00f6chte eine R\u00fcckerstattung f\u00fcr das Zelt"),
        tool(1, 3, 1, "track").with(result).with(json!({"gen_ai.tool.call.id": "call_9f8e7d6c"})),
        asked(2, "Is the content of my parcel insured? 荷物は"),
        saying(tool(2, 3, 1, "track"), "upstream ECONNRESET"),
        asked(3, r"I am a new user\nand can\u2019t log in"),
    ]);
    let cases: [(&str, &[u64]); 20] = [
        ("zelt rückerstattung", &[1]),
        ("post hello", &[1]),
        ("parcel", &[1, 2]),
        ("\"parcel post\"", &[1]),
        ("\"post parcel\"", &[]),
        ("zelt insured", &[]),
        ("荷物", &[2]),
        ("econnreset", &[2]),
        ("content", &[2]),
        ("carrier", &[]),
        ("part", &[]),
        ("user", &[3]),
        ("can't", &[3]),
        ("“user and”", &[3]),
        ("text", &[]),
        ("u-7", &[1]),
        ("call_9f8e7d", &[1]),
        (&spans::trace_id(2), &[2]),
        (&run_id(3), &[3]),
        ("0000", &[]),
    ];
    for (search, expected) in cases {
        assert_eq!(traces(&site, &format!("q={search}")), expected, "{search}");
    }
    let found = json!({"span_id": span_id(2), "text": "Ich möchte eine Rückerstattung für das Zelt"});
    assert_eq!(site.get("/api/v1/runs?q=RÜCK")["runs"][0]["found"], found);
    assert_eq!(site.get("/api/v1/stats?q=parcel")["totals"]["runs"], 2);
}

#[test]
fn runs_are_filtered_by_cost_time_environment_attributes_and_findings() {
    let collector = Collector::start();
    let site = collector.site();
    let rules = "rules ".repeat(2000);
    let prompt = json!({"gen_ai.prompt": rules, "gen_ai.usage.input_tokens": 4000, "gen_ai.usage.cached_tokens": 0});
    let again = |id| tool(3, id, 1, "find").with(json!({"gen_ai.tool.call.arguments": "{\"q\":1}"}));
    let first = [
        call(1, 1, 0).with(json!({"app.region": "eu", "trodo.metadata.plan": "pro"})),
        call(1, 2, 1).with(json!({"gen_ai.response.finish_reasons": "length", "app.retries": 2})),
    ];
    let body = spans::with_resource(&first, json!({"deployment.environment.name": "staging", "host.name": "web-1"}));
    assert_eq!(Reply::of(site.protobuf("/v1/traces", body)).status, 200);
    site.export(&[call(2, 1, 0).with(prompt.clone()), span(3, 1, 0, "root"), again(2), again(3)]);
    site.run_shows(3, json!({"findings": []}));
    site.export(&[call(2, 2, 0).with(prompt).during(*START + 2 * SECOND, SECOND), again(4)]);
    let missed = json!({"kind": "cache_miss", "span_id": span_id(2), "cost_usd": 4000.0 * 1.25e-6});
    site.run_shows(2, json!({"findings": [missed]}));

    let cases: [(&str, &[u64]); 11] = [
        ("min_cost_usd=$0.01", &[2]),
        ("min_cost_usd=0.0035&max_cost_usd=0.0035", &[1]),
        ("min_duration_ms=2.5s", &[2]),
        ("max_duration_ms=1000", &[1, 3]),
        ("environment=staging", &[1]),
        ("attributes.app.region=eu&attributes.app.retries=2&attributes.host.name=web-1", &[1]),
        ("attributes.app.region=e", &[]),
        ("finding=cut_off", &[1]),
        ("finding=cache_miss", &[2]),
        ("finding=repeated_tool", &[3]),
        ("finding=retried", &[]),
    ];
    for (query, expected) in cases {
        assert_eq!(traces(&site, query), expected, "{query}");
        assert_eq!(site.get(&format!("/api/v1/stats?{query}"))["totals"]["runs"], expected.len(), "{query}");
    }
    assert_eq!(site.get("/api/v1/spans?finding=repeated_tool")["spans"].as_array().unwrap().len(), 4);
    site.read("/api/v1/runs?min_cost_usd=1,500").assert_says(400, "dollars, such as 0.05");
    let (_, counts_only) = collector.key(&site, json!({"key_type": "agent", "permissions": ["metrics:read"]}));
    for path in ["/api/v1/stats?attributes.a=b", "/api/v1/tools?q=a", "/api/v1/errors", "/api/v1/suggestions"] {
        assert_eq!(collector.call(&counts_only, Method::GET, path, Json::Null).status, 403, "{path}");
    }

    for (query, expected) in [
        ("environment", json!(["staging"])),
        ("tool_name&typed=IN", json!(["find"])),
        ("model&typed=claude", json!([])),
        ("metadata", json!(["plan"])),
        ("metadata.plan", json!(["pro"])),
        ("attributes&typed=app.", json!(["app.region", "app.retries"])),
        ("attributes.host.name", json!(["web-1"])),
    ] {
        let suggested = site.get(&format!("/api/v1/suggestions?field={query}"));
        assert_eq!(each(&suggested["suggestions"], "value"), expected, "{query}");
    }
}

#[test]
fn a_change_in_cost_has_its_drivers_and_two_values_stand_side_by_side() {
    let collector = Collector::start();
    let site = collector.site();
    // 22:00 UTC on the 14th is 03:30 on the 15th in India.
    let at = "2026-01-14T22:00:00Z".parse::<jiff::Timestamp>().unwrap().as_second() as u64 * SECOND;
    let run = |trace, start, seconds, version: &str| {
        call(trace, 1, 0).during(start, seconds * SECOND).with(json!({"trodo.metadata.prompt": version}))
    };
    let mini = json!({"gen_ai.request.model": "gpt-4o-mini"});
    site.export(&[
        run(1, at - 24 * HOUR, 1, "v1").with(mini),
        run(2, at, 2, "v2"),
        run(3, at + HOUR, 4, "v2").failed(),
    ]);
    let mini_cost = 0.00021;

    let change = site.get("/api/v1/change?from=2026-01-15&to=2026-01-15&tz=Asia/Kolkata");
    let drivers = json!([
        {"key": "gpt-4o", "change_usd": 2.0 * CALL_COST, "runs": 2, "previous_runs": 0},
        {"key": "gpt-4o-mini", "change_usd": -mini_cost, "previous_cost_usd": mini_cost},
    ]);
    let periods = json!({"previous_from": "2026-01-13T18:30:00Z", "totals": {"runs": 2}, "previous": {"runs": 1}});
    assert_has(&change, periods);
    assert_has(&change, json!({"drivers": drivers}));
    site.read("/api/v1/change?tz=Mars").assert_says(400, "Europe/Berlin");

    let days = "from=2026-01-13&to=2026-01-15&interval=day&group_by=metadata.prompt&stacked=true";
    for (zone, expected) in [("UTC", [[0, 2, 0], [1, 0, 0]]), ("Asia/Kolkata", [[0, 0, 2], [0, 1, 0]])] {
        let stats = site.get(&format!("/api/v1/stats?{days}&tz={zone}"));
        assert_eq!(json!([0, 1].map(|group| each(&stats["groups"][group]["series"], "runs"))), json!(expected));
    }

    let compared = site.get("/api/v1/compare?by=prompt&from=2026-01-01");
    assert_has(&compared, json!({"by": "metadata.prompt", "a": {"value": "v1"}, "b": {"totals": {"runs": 2}}}));
    assert_has(&compared["measures"][0], json!({"name": "Cost per run", "a": mini_cost, "b": CALL_COST}));
    assert_has(&compared["measures"][1], json!({"name": "Median duration", "change": 2.0}));
    assert_has(&compared["measures"][3], json!({"name": "Failed", "a": 0.0, "b": 0.5, "change": null}));
    assert_eq!(site.get("/api/v1/compare?by=prompt&b=v9&from=2026-01-01")["measures"][0]["b"], Json::Null);
    site.export(&[run(4, at, 1, "v2").with(json!({"gen_ai.request.model": "ours"}))]);
    let measures = site.get("/api/v1/compare?by=prompt&from=2026-01-01")["measures"].take();
    assert_has(&json!([measures[0], measures[1]]), json!([{"b": CALL_COST}, {"a": 0.0, "b": 1.0 / 3.0}]));

    // A period that has run for an hour stands beside the first hour of the one before.
    let now = spans::now();
    site.export(&[run(5, now - 3 * HOUR + HOUR / 2, 1, "v2"), run(6, now - HOUR - HOUR / 2, 1, "v2")]);
    let [from, to] = [now - HOUR, now + HOUR].map(|at| jiff::Timestamp::from_second((at / SECOND) as i64).unwrap());
    let unfinished = site.get(&format!("/api/v1/change?from={from}&to={to}"));
    assert_has(&unfinished, json!({"previous": {"runs": 1}, "drivers": [{"previous_runs": 1}]}));
    site.read("/api/v1/compare?by=none").assert_says(404, "two values of `metadata.none`");
}

#[test]
fn an_outline_sums_branches_and_a_diff_shows_what_differs() {
    let collector = Collector::start();
    let site = collector.site();
    let mut long = vec![span(1, 1, 0, "agent").during(*START, 100 * SECOND)];
    for step in 0..10 {
        let (id, start) = (10 * (step + 1), *START + step * 10 * SECOND);
        let spans = [span(1, id, 1, "step"), span(1, id + 1, id, "format"), call(1, id + 2, id)];
        long.extend(spans.map(|span| span.during(start, SECOND)));
    }
    long.push(tool(1, 73, 70, "ship").during(*START + 61 * SECOND, 8 * SECOND).failed());
    site.export(&long);
    let outline = |query: &str| site.get(&format!("/api/v1/runs/{}/outline?{query}", run_id(1)));
    let whole = json!({"spans": 32, "errors": 1, "input_tokens": 10_000, "cost_usd": 10.0 * CALL_COST});
    let plain = outline("");
    assert_has(&plain, json!({"framework_spans": 20, "shows_framework": false, "next_error": span_id(73)}));
    assert_has(&plain["rows"][0]["branch"], whole);
    assert_eq!(each(&plain["rows"], "depth"), json!([0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]));
    assert_has(&plain["slowest"][0], json!({"subject": "ship", "error": "it broke"}));
    let steps = outline(&format!("framework=true&depth=1&limit=4&span={}", span_id(70)));
    assert_has(&steps, json!({"skipped": 4, "remaining": 3}));
    assert_has(&steps["rows"][3], json!({"name": "step", "branch": {"spans": 4, "errors": 1, "cost_usd": CALL_COST}}));

    for (trace, manner) in [(2, "brief"), (3, "kind")] {
        let sent = json!({"gen_ai.system_instructions": format!("Be {manner} always"), "gen_ai.prompt": "Hi"});
        site.export(&[call(trace, 1, 0).with(sent)]);
    }
    site.export(&[tool(3, 2, 1, "ship").failed(), tool(3, 3, 99, "apart"), tool(3, 4, 3, "below")]);
    let diff = site.get(&format!("/api/v1/runs/{}/diff/{}", run_id(2), run_id(3)));
    assert_eq!(each(&diff["sections"], "name"), json!(["System prompt", "Question", "Steps"]));
    let pieces = |section: usize, key| each(&diff["sections"][section]["pieces"], key);
    assert_eq!(pieces(0, "text"), json!(["Be ", "brief", "kind", " always\n"]));
    assert_eq!(pieces(0, "only_in"), json!([null, "a", "b", null]));
    assert_eq!(pieces(2, "text"), json!(["gpt-4o\n", "  ship (failed)\napart\n  below\n"]));
}

#[test]
fn the_api_gives_what_the_pages_show() {
    let collector = Collector::start();
    let site = collector.site();
    let chat = |id: u64, said: &[&str]| {
        let messages = Vec::from_iter(said.iter().map(|text| json!({"role": "user", "content": text})));
        call(1, id, 1)
            .during(*START + id * SECOND, SECOND / 2)
            .with(json!({"gen_ai.prompt": json!(messages).to_string()}))
    };
    site.export(&[
        span(1, 1, 0, "root").with(json!({"user.id": "ada", "input.value": "a long question"})),
        chat(2, &["a", "b"]),
        chat(3, &["a", "b", "c"]),
        tool(1, 4, 1, "find").failed(),
        call(2, 1, 0).during(*START - 2 * HOUR, SECOND),
        span(3, 1, 0, "GET /health").during(*START - 3 * HOUR, SECOND),
    ]);
    site.shows("/api/v1/run-counts", json!({"agent_runs": 2, "traces_without_ai_spans": 1}));
    let run = site.get(&format!("/api/v1/runs/{}?max_chars=6", run_id(1)));
    assert_has(&run, json!({"input": "a long", "failed_tool_calls": 1}));
    let detail = site.get(&format!("/api/v1/spans/{}?run_id={}", span_id(3), run_id(1)));
    assert_has(&detail, json!({"model": "gpt-4o", "is_model_call": true, "repeated_messages": 2, "is_cut_off": false}));
    site.read(&format!("/api/v1/spans/{}", span_id(3))).assert_says(404, "no such span");
    assert_eq!(traces(&site, &format!("after_run={}&has_user=false&limit=1", run_id(1))), [2]);
    assert_eq!(traces(&site, &format!("after_run={}&order=asc", run_id(2))), [1]);

    let score = |trace, name: &str, value: Json| json!({"run_id": run_id(trace), "name": name, "value": value});
    site.put(
        "/api/v1/scores",
        json!([score(1, "fit", json!(1)), score(2, "fit", json!(0.5)), score(2, "tone", json!("warm"))]),
    );
    let series = json!([
        {"name": "fit", "mean": 0.75, "series": [{"value": 0.5}, {"value": 1}]},
        {"name": "tone", "series": [], "labels": [{"label": "warm", "series": [{"value": 1}]}]},
    ]);
    site.shows("/api/v1/scores/summary?interval=hour", json!({"scores": series}));
    let buckets = site.get("/api/v1/stats?interval=hour&agents_only=true")["series"].as_array().unwrap().clone();
    let with_runs = Json::from_iter(buckets.into_iter().filter(|bucket| bucket["runs"] == 1));
    assert_eq!(
        each(&site.get("/api/v1/scores/summary?interval=hour")["scores"][0]["series"], "start"),
        each(&with_runs, "start")
    );
    site.read("/api/v1/scores/summary?interval=minute").assert_says(400, "more than the limit of 1000");

    site.put("/api/sdk/people/delete_user", json!({"userId": "ada"}));
    site.shows("/api/v1/users/ada?include_deleted=true", json!({"is_deleted": true, "totals": {"runs": 1}}));
    site.read("/api/v1/users/ada").assert_says(404, "was deleted");
}

//! Finding runs and adding them up.

use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, CALL_COST, SECOND, START, call, span, tool};
use crate::harness::{Collector, Reply, Site, assert_has, each};

/// Runs 1 to 3 of agents, a minute apart, and a health check as run 4.
fn filled(collector: &Collector) -> Site {
    let site = collector.site();
    let root = |trace: u64, seconds: u64, agent: &str, user: &str, fields: Json| {
        let named = json!({"trodo.agent_name": agent, "user.id": user, "session.id": format!("chat-{user}")});
        span(trace, 1, 0, "root")
            .during(*START - (4 - trace) * 60 * SECOND, (4 - trace) * 60 * SECOND + seconds * SECOND)
            .with(named)
            .with(fields)
    };
    site.export(&[
        root(
            1,
            1,
            "support",
            "ada",
            json!({"input.value": "Wo ist mein KÄSE?", "trodo.metadata.tier": "pro", "trodo.metadata.seats": 3}),
        ),
        call(1, 2, 1),
        tool(1, 3, 1, "find").failed(),
        tool(1, 4, 1, "find"),
        root(
            2,
            200,
            "support",
            "ada",
            json!({"output.value": r#"{"text":"say \"hi\" 100%"}"#, "trodo.metadata.tier": "free"}),
        )
        .failed(),
        call(2, 2, 1),
        call(2, 3, 1).with(json!({"gen_ai.request.model": "gpt-4o-mini"})),
        root(3, 1, "=cmd()", "bob", json!({})),
        call(3, 2, 1).with(json!({"gen_ai.request.model": "ours"})),
        span(4, 1, 0, "GET /health"),
    ]);
    site.shows("/api/v1/stats", json!({"totals": {"runs": 4}}));
    site
}

fn traces(site: &Site, query: &str) -> Vec<u64> {
    let ids = each(&site.get(&format!("/api/v1/runs?{query}"))["runs"], "trace_id");
    ids.as_array().unwrap().iter().map(|id| u64::from_str_radix(id.as_str().unwrap(), 16).unwrap()).collect()
}

fn time(nanos: u64) -> String {
    jiff::Timestamp::from_nanosecond(nanos.into()).unwrap().to_string()
}

#[test]
fn text_is_found_however_json_has_escaped_it() {
    let collector = Collector::start();
    let site = collector.site();
    let stored = [r"\u0412\u041E\u0437\u0432\u0440\u0430\u0442", r"caf\\u00e9 \ud83d\ude00", r"it\u0027s a\/b\n(c)"];
    let runs = (1..).zip(stored).map(|(trace, text)| call(trace, 1, 0).with(json!({"gen_ai.prompt": text})));
    site.export(&runs.collect::<Vec<_>>());
    for (text, found) in
        [("возврат", &[1][..]), ("CAFÉ 😀", &[2]), ("it's a/b%0A(c", &[3]), ("it.s", &[]), ("возвраты", &[])]
    {
        assert_eq!(traces(&site, &format!("q={text}")), found, "{text}");
    }
    assert_eq!(traces(&site, &format!("q={}", "я😀/".repeat(1500))), [0; 0]);
}

#[test]
fn every_filter_and_sort_selects_the_right_runs() {
    let collector = Collector::start();
    let site = filled(&collector);
    let second_start = time(*START - 120 * SECOND);
    let cases: [(&str, &[u64]); 24] = [
        ("", &[4, 3, 2, 1]),
        ("agents_only=true&q=", &[3, 2, 1]),
        ("agent_name=support", &[2, 1]),
        ("distinct_id=bob", &[3]),
        ("has_user=false", &[4]),
        ("conversation_id=chat-ada&status=ok", &[1]),
        ("has_errors=true", &[2, 1]),
        ("has_errors=false", &[4, 3]),
        ("model=gpt-4o-mini", &[2]),
        ("tool_name=find", &[1]),
        ("metadata.tier=pro&metadata.seats=3", &[1]),
        ("q=mein käse", &[1]),
        ("q=%22HI%22 100%25", &[2]),
        ("q=%25", &[2]),
        ("q=' OR 1=1 --", &[]),
        (&format!("from={second_start}"), &[4, 3, 2]),
        (&format!("to={second_start}"), &[1]),
        (&format!("from=2020-01-01&to={}", &time(*START)[..10]), &[4, 3, 2, 1]),
        ("last=10m", &[]),
        ("order=asc", &[1, 2, 3, 4]),
        ("sort=duration", &[2, 1, 3, 4]),
        ("sort=tokens", &[2, 3, 1, 4]),
        ("sort=cost", &[2, 1, 4, 3]),
        ("sort=cost&order=asc&limit=2", &[3, 4]),
    ];
    for (query, expected) in cases {
        assert_eq!(traces(&site, query), expected, "{query}");
    }
    let cursor = site.get("/api/v1/runs?limit=1")["next_cursor"].as_str().unwrap().to_owned();
    for (query, words) in [
        ("agent=support", "allowed: site_id, team_id, from, to"),
        ("status=fine", "one of ok, error, running"),
        ("sort=size", "one of time, duration, tokens, cost"),
        ("limit=0", "from 1 to 1000"),
        ("from=31/01/2026", "a date such as"),
        ("cursor=x", "a next_cursor"),
        ("model=a&model=b", "given twice"),
        ("metadata.=a", "is not a parameter here"),
        ("score.fit=<high", "`score.fit` must be a number after the sign"),
        ("has_user=maybe", "`has_user` must be true or false"),
        ("min_duration_ms=-1s", "must be milliseconds, or a time"),
        ("group.a=1&group.b=2", "only one `group.<key>`"),
        ("tz=Mars", "must be a time zone"),
        (&format!("sort=cost&cursor={cursor}"), "from a page with the same sort"),
    ] {
        site.read(&format!("/api/v1/runs?{query}")).assert_says(400, words);
    }
}

#[test]
fn spans_are_found_by_the_model_that_was_asked_for_or_that_answered() {
    let collector = Collector::start();
    let site = collector.site();
    site.export(&[call(1, 1, 0), call(2, 1, 0).with(json!({"gen_ai.response.model": "gpt-4o-2024-08-06"}))]);
    for (model, count) in [("gpt-4o", 2), ("gpt-4o-2024-08-06", 1), ("gpt", 0)] {
        assert_eq!(site.get(&format!("/api/v1/spans?model={model}"))["spans"].as_array().unwrap().len(), count);
    }
}

#[test]
fn cursors_neither_skip_nor_repeat_while_runs_arrive() {
    let collector = Collector::start();
    let site = collector.site();
    let run = |trace: u64| {
        call(trace, 1, 0)
            .during(*START - trace / 3 * 100 * SECOND, trace % 5 * SECOND)
            .with(json!({"trodo.agent_name": if trace.is_multiple_of(40) { "rare" } else { "common" }}))
    };
    site.export(&(1..=200).map(run).collect::<Vec<_>>());
    site.shows("/api/v1/stats", json!({"totals": {"runs": 200}}));
    for (round, (query, limit, count)) in (1..).zip([
        ("", 9, 200),
        ("order=asc", 9, 200),
        ("sort=duration", 31, 200),
        ("sort=cost", 64, 200),
        ("agent_name=rare", 2, 5),
    ]) {
        let (mut seen, mut cursor) = (Vec::new(), Some(String::new()));
        while let Some(after) = cursor {
            seen.extend(
                traces(&site, &format!("{query}&limit={limit}&cursor={after}"))
                    .into_iter()
                    .filter(|trace| *trace <= 200),
            );
            cursor = site.get(&format!("/api/v1/runs?{query}&limit={limit}&cursor={after}"))["next_cursor"]
                .as_str()
                .map(str::to_owned);
            if after.is_empty() {
                site.export(&[call(1000 + round, 1, 0).during(spans::now(), 0)]);
                site.run_shows(1000 + round, json!({"span_count": 1}));
            }
        }
        let at_once = traces(&site, &format!("{query}&limit=1000"));
        assert_eq!(seen, at_once.into_iter().filter(|trace| *trace <= 200).collect::<Vec<_>>(), "{query}");
        assert_eq!(seen.len(), count);
    }
}

#[test]
fn stats_add_up_whole_by_group_and_over_time() {
    let collector = Collector::start();
    let site = filled(&collector);
    let mini_cost = (1000.0 * 0.15 + 100.0 * 0.6) / 1e6;
    let totals = json!({
        "runs": 4,
        "spans": 10,
        "failed_runs": 1,
        "runs_with_errors": 2,
        "llm_calls": 4,
        "tool_calls": 2,
        "unpriced_calls": 1,
        "input_tokens": 4000,
        "output_tokens": 400, "cost_usd": 2.0 * CALL_COST + mini_cost, "p50_ms": 121_000,
    });
    assert_has(&site.get("/api/v1/stats"), json!({"totals": totals, "groups": null, "series": null}));
    let groups = |by: &str| site.get(&format!("/api/v1/stats?agents_only=true&group_by={by}"))["groups"].clone();
    assert_has(
        &groups("agent"),
        json!([{"key": "support", "runs": 2, "p99_ms": 318_610}, {"key": "=cmd()", "cost_usd": null}]),
    );
    assert_has(
        &groups("model"),
        json!([{"key": "gpt-4o", "runs": 2, "input_tokens": 2000, "cost_usd": 2.0 * CALL_COST}, {"cost_usd": mini_cost}, {"key": "ours", "unpriced_calls": 1}]),
    );
    assert_has(&groups("tool"), json!([{"key": "find", "runs": 1, "tool_calls": 2}]));
    assert_eq!(
        (each(&groups("user"), "key"), each(&groups("metadata.tier"), "key")),
        (json!(["ada", "bob"]), json!(["free", "pro", null]))
    );
    let series = site.get(&format!(
        "/api/v1/stats?interval=minute&from={}&to={}",
        time(*START - 240 * SECOND),
        time(*START + 120 * SECOND)
    ));
    assert_eq!(each(&series["series"], "runs"), json!([0, 1, 1, 1, 1, 0]));
    assert_has(
        &site.get("/api/v1/stats?agent_name=nobody"),
        json!({"totals": {"runs": 0, "cost_usd": 0, "p95_ms": null}}),
    );
    site.read("/api/v1/stats?group_by=colour").assert_says(400, "agent, model, tool, user");
    site.read("/api/v1/stats?interval=minute&from=2020-01-01").assert_says(400, "more than the limit");
    assert_has(
        &site.get("/api/v1/diagnosis"),
        json!({
            "agent_runs": 3,
            "traces_without_ai_spans": 1,
            "runs_without_user": 0,
            "unpriced_models": [{"key": "ours"}],
        }),
    );
}

#[test]
fn conversations_exports_and_views_show_the_same_runs() {
    let collector = Collector::start();
    let site = filled(&collector);
    let first = site.get("/api/v1/conversations?limit=1");
    assert_has(&first, json!({"conversations": [{"conversation_id": "chat-bob", "cost_usd": null}]}));
    let second = site.get(&format!("/api/v1/conversations?cursor={}", first["next_cursor"].as_str().unwrap()));
    assert_has(
        &second,
        json!({
            "conversations": [{"distinct_id": "ada", "runs": 2, "failed_runs": 1, "input": "Wo ist mein KÄSE?"}],
            "next_cursor": null,
        }),
    );
    assert_eq!(
        each(&site.get("/api/v1/conversations/chat-ada")["runs"], "run_id"),
        json!([spans::run_id(1), spans::run_id(2)])
    );

    let lines: Json = site
        .read("/api/v1/runs?format=jsonl")
        .text()
        .lines()
        .map(|line| serde_json::from_str::<Json>(line).unwrap())
        .collect();
    assert_eq!(lines, site.get("/api/v1/runs")["runs"]);
    let csv = site.read("/api/v1/runs?format=csv&limit=3").body;
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(&*csv).deserialize().map(Result::unwrap).collect();
    assert_eq!(
        (rows.len(), &*rows[1]["agent_name"], &*rows[1]["run_id"], &*rows[2]["input_tokens"]),
        (3, "'=cmd()", &*spans::run_id(3), "2000")
    );
    assert_eq!(site.read("/api/v1/spans?format=jsonl").text().lines().count(), 10);

    // Every field of the API is a column of the views. Scores have a view of their own, which `scores.rs` checks.
    let columns = |object: &Json, extra: &[&str]| {
        object
            .as_object()
            .unwrap()
            .keys()
            .filter(|key| !extra.contains(&key.as_str()))
            .cloned()
            .collect::<Vec<_>>()
            .join(", ")
    };
    let run = &collector.database().sql(&format!(
        "SELECT {} FROM agent_runs WHERE team_id = '{}' ORDER BY started_at",
        columns(&lines[0], &["scores"]),
        site.id
    ))[0];
    assert_eq!((&run[0], &run[11]), (&json!(spans::run_id(1)), &json!("Wo ist mein KÄSE?")));
    let span = columns(&site.get("/api/v1/spans")["spans"][0], &["cache_write_tokens", "scope", "otel"]);
    assert_eq!(
        collector.database().sql(&format!("SELECT {span} FROM agent_spans WHERE counted")).as_array().unwrap().len(),
        4
    );
}

#[test]
fn the_pipe_language_reads_runs_and_binds_what_is_typed() {
    let collector = Collector::start();
    let site = filled(&collector);
    let rows = |text: &str| site.query(text, "json").json(200)["rows"].clone();
    assert_eq!(
        rows("runs | last 2h | where status = ok and tool = find or user = bob | count, unique user"),
        json!([{"count": 2, "unique_user": 2}])
    );
    assert_eq!(
        rows("runs | where model != ours | sum cost_usd by model | top 1"),
        json!([{"model": "gpt-4o", "sum_cost_usd": 2.0 * CALL_COST}])
    );
    assert_eq!(
        rows("runs | where metadata.seats >= 3 | avg duration_ms by metadata.tier"),
        json!([{"metadata.tier": "pro", "avg_duration_ms": 181_000}])
    );
    assert_eq!(
        rows("runs | where agent in (support, 'x') | where metadata.seats not exists")[0]["run_id"],
        spans::run_id(2)
    );
    assert_eq!(
        rows(r#"runs | where "metadata.a'); DROP TABLE runs; --" contains "{site:String}\\" | count"#),
        json!([{"count": 0}])
    );
    assert_eq!(
        rows("runs | by month").as_array().unwrap().iter().map(|row| row["count"].as_u64().unwrap()).sum::<u64>(),
        4
    );
    assert_eq!(
        site.query("runs | where user = bob | by agent", "csv").text(),
        "\"agent\",\"count\"\r\n\"'=cmd()\",1\r\n"
    );
    assert_has(
        &site.query("runs | last 7d | summ cost_usd", "llm").json(400),
        json!({"error": {"details": {"position": 18}}}),
    );
}

#[test]
fn mcp_serves_no_page_of_another_origin() {
    let collector = Collector::start();
    let site = collector.site();
    let from = |origin: &str| Reply::of(collector.mcp(&site, "tools/list", json!({})).header("origin", origin));
    assert_eq!(from(&collector.url).status, 200);
    for origin in ["https://elsewhere.test", "null"] {
        from(origin).assert_says(403, "another origin");
    }
}

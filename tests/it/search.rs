//! Searching what is new in each run.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, SECOND, START, Span, call, span, tool};
use crate::harness::{Collector, Engine, Site, assert_has, each, eventually};

/// Sorted.
fn traces(site: &Site, search: &str, scope: &str) -> Vec<u64> {
    let mut query = url::form_urlencoded::Serializer::new(String::new());
    let runs =
        site.get(&format!("/api/v1/runs?{}", query.extend_pairs([("q", search), ("search_in", scope)]).finish()));
    let number = |id: &Json| u64::from_str_radix(id.as_str().unwrap(), 16).unwrap();
    let mut numbers = Vec::from_iter(each(&runs["runs"], "trace_id").as_array().unwrap().iter().map(number));
    numbers.sort_unstable();
    numbers
}

/// A call whose input has the lines, which the user and the agent say in turn.
fn turn(trace: u64, lines: &[&str], answer: &str) -> Span {
    let said = |(place, line): (usize, &&str)| json!({"role": (["user", "assistant"][place % 2]), "content": line});
    let messages = [json!({"role": "system", "content": "Calm the frustrated."})].into_iter();
    let messages = Json::from_iter(messages.chain(lines.iter().enumerate().map(said)));
    call(trace, 1, 0).with(json!({"gen_ai.input.messages": messages.to_string(), "gen_ai.completion": answer}))
}

#[test]
fn a_word_is_found_however_it_is_spelt_and_an_escape_is_no_word() {
    let collector = Collector::start();
    let site = collector.site();
    site.export(&[
        turn(1, &[r#"He said "zanzibar": why"#], ""),
        turn(2, &["Un cafe\u{301} à İstanbul"], ""),
        turn(3, &["注文１２３４５を5\u{a0}kgで"], "").with(json!({"user.id": "Jürgen"})),
        call(4, 1, 0)
            .with(json!({"gen_ai.prompt": r#"[{"role":"user","content":"r\u00e9sum\u00e9 for Stra\u00dfe"}]"#})),
    ]);
    for (search, expected) in [
        ("zanzibar", &[1][..]),
        ("anzib", &[1]),
        ("café istanbul", &[2]),
        ("ISTANBUL", &[2]),
        ("12345", &[3]),
        ("注文", &[3]),
        (r#""5 kg""#, &[3]),
        ("RESUME strasse", &[4]),
        ("e9", &[]),
        ("5_kg", &[]),
    ] {
        assert_eq!([traces(&site, search, "all"), traces(&site, search, "user")], [expected; 2], "{search}");
    }
    assert_eq!(site.get("/api/v1/runs?q=istanbul")["runs"][0]["found"]["text"], "Un cafe\u{301} à İstanbul");
    assert_eq!(traces(&site, "JÜRGEN", "all"), [3]);
}

#[test]
fn a_range_finds_what_its_runs_said_after_its_end() {
    let collector = Collector::start();
    let site = collector.site();
    site.put("/api/sdk/runs/start", json!({"run_id": "r", "agent_name": "a", "started_at": "2026-01-01T10:00:00Z"}));
    site.put("/api/sdk/runs/r/end", json!({"output": "approved", "ended_at": "2026-01-05T10:00:00Z"}));
    let found = |search: &str| each(&site.get(&format!("/api/v1/runs?to=2026-01-01&q={search}"))["runs"], "run_id");
    assert_eq!([found("approved"), found("-approved")], [json!(["r"]), json!([])]);
}

#[test]
fn history_is_not_searched_again_and_a_search_can_be_limited_to_the_user() {
    let collector = Collector::start();
    let site = collector.site();
    let lines = ["My tent is late", "You sound frustrated", "I am frustrated", "A refund?", "Yes, a refund"];
    let chat = |trace: u64, said: usize, answer| turn(trace, &lines[..said], answer).with(json!({"session.id": "c"}));
    site.export(&[chat(1, 1, lines[1]), chat(2, 3, lines[3]), chat(3, 5, "Done")]);
    let other = turn(4, &["Where is my stove?"], "It is late").with(json!({"session.id": "d"}));
    site.export(&[other, tool(4, 2, 1, "track").with(json!({"gen_ai.tool.call.result": "at the depot"}))]);
    site.put(
        "/api/sdk/spans/append",
        json!({"model": "gpt-4o", "distinct_id": "u", "input_tokens": 5, "input": "A late stove"}),
    );
    for (search, anywhere, by_user) in [
        ("frustrated", &[1, 2, 4][..], &[2][..]),
        ("tent", &[1], &[1]),
        ("refund", &[2, 3], &[3]),
        ("late", &[1, 4], &[1]),
        ("tent OR depot", &[1, 4], &[1]),
        ("late -depot", &[1], &[1]),
        ("-late", &[2, 3], &[2, 3, 4]),
        (r#"frustrated tent OR stove -"is late""#, &[], &[]),
        (r#"-"a refund" OR yes"#, &[1, 3, 4], &[1, 2, 3, 4]),
    ] {
        assert_eq!([traces(&site, search, "all"), traces(&site, search, "user")], [anywhere, by_user], "{search}");
    }
    for (query, expected) in
        [("tent+refund", json!(["c"])), ("late+-refund", json!(["d"])), ("late&search_in=user", json!(["c"]))]
    {
        let found = site.get(&format!("/api/v1/conversations?q={query}"));
        assert_eq!(each(&found["conversations"], "conversation_id"), expected, "{query}");
    }
    let names = |search: &str| each(&site.get(&format!("/api/v1/spans?runless=false&q={search}"))["spans"], "name");
    assert_eq!([names("depot"), names("stove+-depot")], [json!(["execute_tool"]), json!(["chat"])]);
    assert_has(&site.get("/api/v1/stats?q=stove"), json!({"totals": {"runs": 1, "llm_calls": 2}}));
    site.read("/api/v1/runs?q=a&search_in=agent").assert_says(400, "one of all, user");
}

#[test]
fn an_erased_guest_s_words_leave_the_search_and_the_host_s_stay() {
    let collector = Collector::start();
    let site = collector.site();
    let saying = |id, parent, words: &str| span(1, id, parent, "step").with(json!({"input.value": words}));
    site.export(&[
        saying(1, 0, "hosted").with(json!({"user.id": "host"})),
        saying(2, 1, "guest-word").with(json!({"user.id": "guest"})),
        saying(3, 2, "guest-step"),
        saying(4, 1, "unowned"),
    ]);
    site.put("/api/sdk/spans/append", json!({"tool": "t", "distinct_id": "guest", "input": "guest-alone"}));
    assert_eq!(traces(&site, "guest-word guest-step", "all"), [1]);
    collector.forget(&site, "guest");
    assert_eq!(collector.database().tables_holding("guest"), [""; 0]);
    assert_eq!(traces(&site, "hosted unowned", "all"), [1]);
}

#[test]
fn a_rare_word_or_id_reads_few_rows_and_is_found_before_its_time_is_listed_again() {
    let engine = Engine::start();
    let collector = Collector::on(&engine.database(), &[]);
    let (site, database) = (collector.site(), collector.database());
    database.sql(&format!(
        "INSERT INTO texts (site_id, minute, run_hash, run_id, span_ids, text, received_at)
         SELECT '{}', {} - number % 200, number, toString(number), ['a'], repeat('an ordinary question ', if(number % 200 < 100, 1, 25)), now() FROM numbers(200000)",
        site.id,
        *START / SECOND / 60,
    ));
    let ids = json!({"gen_ai.response.id": "resp_9f8e7d6c", "user.id": "Ada Lövelace"});
    site.export(&[turn(1, &["Off to Zanzibar, 注文１２３４５を"], "").with(ids)]);
    eventually(|| database.sql("SELECT count() FROM words WHERE words LIKE '%zanzibar%'"), |lists| lists[0][0] != 0);
    eventually(|| database.sql("SELECT uniqExact(period) FROM words"), |periods| periods[0][0].as_u64() >= Some(20));
    collector.settle();
    for search in ["anziba", "\"to zanzi\"", "9f8e7d6c", "文123", "\"ada lovelace\"", &spans::trace_id(1)] {
        let rows = database.rows_read_by(|| assert_eq!(traces(&site, search, "all"), [1], "{search}"));
        assert!(rows < 50_000, "{search}: {rows}");
    }
    // Once merged, the same text with another id has as many rows as before.
    let again = json!({"gen_ai.response.id": "resp_1a2b3c4d", "user.id": "Ada Lövelace"});
    site.export(&[turn(1, &["Off to Zanzibar, 注文１２３４５を"], "").with(again)]);
    collector.flush();
    database.sql("OPTIMIZE TABLE texts FINAL");
    assert_eq!(traces(&site, "1a2b3c4d", "all"), [1]);
    site.export(&[turn(2, &["Off to Timbuktu"], "")]);
    assert_eq!(traces(&site, "timbuktu", "all"), [2]);
    collector.forget(&site, "Ada Lövelace");
    assert_eq!(database.tables_holding("zanzibar"), [""; 0]);
}

#[test]
fn the_runs_of_an_earlier_version_become_searchable_and_a_search_warns_until_then() {
    let database = Engine::shared().database();
    database.migrate_to(2, None);
    let site = r#"{"created_at":"2026-01-01T00:00:00Z","settings":{"name":"Old"}}"#;
    database.sql(&format!("INSERT INTO access VALUES ('site', 'old', 1, '{site}')"));
    database.sql(
        "INSERT INTO spans (site_id, run_hash, run_id, span_id, parent_span_id, status, error_message, input, input_bytes,
                            started_at, ended_at, received_at)
         SELECT 'old', xxh3('r'), 'r', toString(number), if(number = 0, '', '0'), if(number = 0, 'ok', 'error'),
                concat('Order ', toString(1000 + number), ' was not found'), if(number = 0, 'Mein Käse', '') AS words,
                length(words), now(), now(), now()
         FROM numbers(61)",
    );
    let collector = Collector::on(&database, &[]);
    let read = |path: &str| collector.admin(Method::GET, &format!("/api/v1/{path}&site_id=old"), Json::Null).json(200);
    collector.settle();
    assert_has(&read("runs?q=kase&search_in=user"), json!({"runs": [{"run_id": "r"}]}));
    assert_has(&read("errors?q=1060"), json!({"errors": [{"count": 60}]}));

    let later = spans::now() / SECOND + 3600;
    database.sql(&format!("INSERT INTO jobs (site_id, kind, not_before) VALUES ('old', 'index', {later})"));
    let warns = |path| read(path)["warnings"].to_string().contains("indexing");
    eventually(|| warns("runs?q=kase"), |warns| *warns);
    assert!(!warns("runs?limit=1"));
}

//! Conversations as things of their own: listed, queried, scored, compared and read.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, CALL_COST, SECOND, START, Span, call, span, tool};
use crate::harness::{Collector, Reply, Site, assert_has, each, lines_of};

const SCORES: &str = "/api/v1/scores";
const DAY: u64 = 86_400 * SECOND;

/// The messages take turns, and the last is the answer.
fn turn(trace: u64, chat: &str, start: u64, said: &[&str], more: Json) -> [Span; 2] {
    let message = |(index, text)| json!({"role": (["user", "assistant"][index % 2]), "content": text});
    let mut history = Vec::from_iter(said.iter().enumerate().map(message));
    let answer = json!([history.pop()]).to_string();
    let sides = json!({"gen_ai.input.messages": json!(history).to_string(), "gen_ai.output.messages": answer});
    let root = json!({"gen_ai.agent.name": "desk", "gen_ai.conversation.id": chat, "user.id": format!("of-{chat}")});
    [
        span(trace, 1, 0, "agent").with(root).with(more).during(start, 3 * SECOND),
        call(trace, 2, 1).with(sides).during(start + SECOND, SECOND),
    ]
}

/// `long` has three turns, of which the first was three days ago and the last is unpriced. `short` has one.
fn two_conversations(site: &Site) {
    let said = ["Book a seat", "Which?", "12A", "It is taken", "Then none", "Bye"];
    site.export(&turn(1, "long", *START - 3 * DAY, &said[..2], json!({"trodo.metadata.plan": "pro"})));
    site.export(&turn(2, "long", *START, &said[..4], json!({})));
    let result = json!({"gen_ai.tool.call.arguments": "{}", "gen_ai.tool.call.result": "Error: seat 12 is taken"});
    site.export(&[3, 4].map(|id| tool(2, id, 1, "book").with(result.clone()).during(*START + id, 1)));
    let [root, unpriced] = turn(3, "long", *START + 60 * SECOND, &said, json!({}));
    site.export(&[root, unpriced.with(json!({"gen_ai.request.model": "homemade"}))]);
    site.export(&turn(4, "short", *START + 120 * SECOND, &["Hi", "Hello"], json!({})));
    let reward = |chat, value| json!({"conversation_id": chat, "id": "r", "name": "reward", "value": value});
    site.put(SCORES, json!([reward("long", 0), reward("short", 1)]));
}

fn listed(site: &Site, query: &str) -> Json {
    each(&site.get(&format!("/api/v1/conversations?{query}"))["conversations"], "conversation_id")
}

fn mcp(collector: &Collector, site: &Site, name: &str, arguments: Json) -> (bool, String) {
    let answer = Reply::of(collector.mcp(site, "tools/call", json!({"name": name, "arguments": arguments}))).json(200);
    (answer["result"]["isError"] == true, answer["result"]["content"][0]["text"].as_str().unwrap().to_owned())
}

#[test]
fn a_filter_or_a_range_selects_conversations_and_does_not_shorten_them() {
    let collector = Collector::start();
    let site = collector.site();
    two_conversations(&site);
    let whole = json!({
        "conversation_id": "long", "turns": 3, "cost_usd": 2.0 * CALL_COST, "unpriced_calls": 1, "failed_tool_calls": 2,
        "distinct_id": "of-long", "status": "ok", "scores": [{"name": "reward", "value": 0}],
    });
    // The first holds for one turn and the next for another.
    for filter in ["last=1d&metadata.plan=pro&tool_name=book", "q=seat+none", "score.reward=0", "min_cost_usd=0.005"] {
        let list = site.get(&format!("/api/v1/conversations?{filter}"));
        assert_has(&list, json!({"total": 1, "conversations": [whole]}));
        assert!(list["conversations"][0]["input"].as_str().unwrap().contains("Book a seat"));
    }
    for filter in ["has_errors=false", "score.reward=1", "max_duration_ms=1m", "distinct_id=of-short"] {
        assert_eq!(listed(&site, filter), json!(["short"]), "{filter}");
    }
    assert_eq!(listed(&site, "score.reward=!*"), json!([]));
    assert_eq!(listed(&site, ""), json!(["short", "long"]));
    let first = site.get("/api/v1/conversations?sort=turns&limit=1");
    assert_has(&first, json!({"total": 2, "conversations": [{"conversation_id": "long"}]}));
    assert_eq!(
        listed(&site, &format!("sort=turns&cursor={}", first["next_cursor"].as_str().unwrap())),
        json!(["short"])
    );
    let went = json!({"conversations": 2, "with_errors": 1, "turns": 4, "scores": [{"mean": 0.5, "conversations": 2}]});
    assert_has(&site.get("/api/v1/conversation-stats?last=1d"), went);

    let cases = [
        ("conversations | last 1d | count, sum turns, avg score.reward", json!([[2, 4, 0.5]])),
        ("conversations | where metadata.plan = pro and tool = book | list conversation_id", json!([["long"]])),
        ("conversations | sum cost_usd, count by model", json!([["gpt-4o", 0.0105, 2], ["homemade", null, 1]])),
        (
            "conversations | count, sum error_count by error_place, error",
            json!([["book", "Error: seat # is taken", 1, 2]]),
        ),
        ("formula avg(conversation:desk, turns) - count(*)", json!([[-2]])),
    ];
    for (query, rows) in cases {
        assert_eq!(site.rows(query), rows, "{query}");
    }
    site.put("/api/v1/events", json!({"name": "paid", "user_id": "of-short"}));
    let funnel = site.rows("funnel conversation:* -> paid");
    assert_eq!([&funnel[0][1], &funnel[1][1]], [2, 1]);
    assert!(collector.run(&["conversations", "--site", &site.id]).unwrap().contains("reward 0"));
}

#[test]
fn a_conversation_s_score_counts_once_wherever_scores_count() {
    let collector = Collector::start();
    let site = collector.site();
    two_conversations(&site);
    assert_eq!(site.get("/api/v1/runs?score.reward=0")["runs"].as_array().unwrap().len(), 3);
    assert_eq!(site.rows("runs | where score.reward = 0 | count"), json!([[3]]));
    assert_eq!(site.rows("runs | avg score.reward, sum score.reward, count"), json!([[0.5, 1, 4]]));
    assert_has(&site.get("/api/v1/scores/summary"), json!({"scores": [{"mean": 0.5, "conversations": 2, "runs": 0}]}));
    assert!(site.read("/api/v1/runs?format=jsonl&conversation_id=short").text().contains(r#""name":"reward""#));
    // A conversation has its runs' scores, and one that was given long before the range is not lost.
    let early =
        json!({"run_id": spans::run_id(2), "name": "tone", "value": "rude", "timestamp": "2020-01-01T00:00:00Z"});
    site.put(SCORES, early);
    assert_eq!(
        site.rows("conversations | last 1d | where score.tone = rude | list conversation_id"),
        json!([["long"]])
    );
    assert_eq!(listed(&site, "last=1d&score.tone=rude"), json!(["long"]));
}

#[test]
fn a_score_is_deleted_by_its_author_or_an_admin_and_stays_so() {
    let collector = Collector::start();
    let team = collector.team("reviewers");
    let site = collector.site_with(json!({"team_id": team}));
    two_conversations(&site);
    let [ada, bob] = ["ada@example.com", "bob@example.com"].map(|email| collector.person(&team, email, "member").token);
    let server = collector.key(&site, json!({"key_type": "server"})).1;
    let delete = |credential: &str, which: &str| {
        collector.call(credential, Method::DELETE, &format!("{SCORES}/{which}site_id={}", site.id), Json::Null)
    };
    let own = json!({"conversation_id": "long", "id": "mine", "name": "quality", "value": 1});
    collector.call(&ada, Method::POST, &format!("{SCORES}?site_id={}", site.id), own).json(200);
    for stranger in [&bob, &server, &site.id, &site.read_key] {
        assert_eq!(delete(stranger, "mine?").status, 403);
    }
    delete(&ada, "mine?").json(200);
    assert_eq!(delete(&ada, "mine?").status, 404);
    delete(&server, "r?").assert_says(409, "conversation_id");
    delete(&server, "r?conversation_id=long&").json(200);
    assert_eq!(site.rows("conversations | avg score.reward, avg score.quality"), json!([[1, null]]));

    let feedback = || site.put(&format!("/api/sdk/runs/{}/feedback", spans::run_id(4)), json!({"rating": 2}));
    feedback();
    let id = site.get(&format!("{SCORES}?name=rating"))["scores"][0]["id"].as_str().unwrap().replace('/', "%2F");
    delete(&server, &format!("{id}?")).json(200);
    feedback();
    assert_has(&site.run_shows(4, json!({})), json!({"feedback": [], "scores": [{"name": "reward"}]}));
}

#[test]
fn a_transcript_is_the_same_in_any_pages_and_over_mcp() {
    let collector = Collector::start();
    let site = collector.site();
    two_conversations(&site);
    let failure = ["assistant: calls book {}", "tool: book failed: Error: seat 12 is taken"];
    let opening = ["user: Book a seat", "assistant: Which?", "user: 12A"];
    let all =
        [&opening[..], &failure, &failure, &["assistant: It is taken", "user: Then none", "assistant: Bye"]].concat();
    let path = "/api/v1/conversations/long/transcript";
    assert_eq!(lines_of(&site.get(path)), all);
    for order in ["asc", "desc"] {
        let (mut pages, mut cursor) = (Vec::new(), Some(String::new()));
        while let Some(after) = cursor {
            let page = site.get(&format!("{path}?limit=1&order={order}&cursor={after}"));
            pages.insert(if order == "asc" { pages.len() } else { 0 }, lines_of(&page));
            cursor = page["next_cursor"].as_str().map(str::to_owned);
        }
        assert_eq!(pages.concat(), all);
    }
    assert_eq!(site.read("/api/v1/conversations/none/transcript").status, 404);
    assert!(
        collector.run(&["conversations", "long", "--site", &site.id]).unwrap().contains("book failed: Error: seat")
    );

    let read = |name, arguments| serde_json::from_str::<Json>(&mcp(&collector, &site, name, arguments).1).unwrap();
    let whole = read("get_conversation", json!({"conversation_id": "long"}));
    assert_has(&whole, json!({"turns": 3, "scores": [{"name": "reward", "value": 0}]}));
    assert_eq!(whole["messages"].as_array().unwrap().len(), all.len());
    let run = read("get_run", json!({"run_id": spans::run_id(2)}));
    assert_has(&run["messages"][2], json!({"tool_results": [{"name": "book", "error": "Error: seat 12 is taken"}]}));
    let found = read("search_conversations", json!({"filters": {"score": {"reward": 0}, "last": "1d"}}));
    assert_has(&found, json!({"total": 1, "conversations": [{"conversation_id": "long", "input": "Book a seat"}]}));
    assert_has(&read("search_runs", json!({"limit": 1})), json!({"total": 4, "runs": [{"output": "Hello"}]}));

    // What does not fit is the oldest.
    let texts = Vec::from_iter((0..24).map(|number| format!("{number} {}", "word ".repeat(1500))));
    site.export(&turn(5, "huge", *START, &Vec::from_iter(texts.iter().map(String::as_str)), json!({})));
    let (mut numbers, mut cursor) = (Vec::new(), Json::Null);
    while numbers.is_empty() || !cursor.is_null() {
        let page = read("get_conversation", json!({"conversation_id": "huge", "cursor": cursor}));
        let number = |message: &Json| message["text"].as_str().unwrap()[..2].trim().parse::<usize>().unwrap();
        numbers.insert(0, Vec::from_iter(page["messages"].as_array().unwrap().iter().map(number)));
        assert_eq!(page["left_out"].is_null(), page["earlier_cursor"].is_null());
        cursor = page["earlier_cursor"].clone();
    }
    assert_eq!((numbers.len(), numbers.concat()), (3, Vec::from_iter(0..24)));
    let span = read("get_span", json!({"run_id": spans::run_id(5), "span_id": format!("{:016x}", 2)}));
    assert!(span["messages"][1]["text"].as_str().unwrap().starts_with("22 ") && span["left_out"].is_string());
}

#[test]
fn mcp_lists_few_bytes_and_scores_only_with_a_key_that_writes() {
    let collector = Collector::start();
    let site = collector.site();
    two_conversations(&site);
    let writer = Site { read_key: collector.key(&site, json!({"key_type": "server"})).1, ..site.clone() };
    let [reading, writing] = [&site, &writer].map(|key| Reply::of(collector.mcp(key, "tools/list", json!({}))).text());
    assert!(!reading.contains("add_score") && writing.contains("add_score"));
    assert!(writing.len() <= 11_500, "{} bytes", writing.len());
    let score = |chat| json!({"conversation_id": chat, "name": "polite", "value": true, "comment": "Says bye"});
    assert!(mcp(&collector, &site, "add_score", score("long")).0);
    assert_eq!(mcp(&collector, &writer, "add_score", score("typo")), (true, "there is no such conversation".into()));
    assert!(!mcp(&collector, &writer, "add_score", score("long")).0);
    assert_has(&site.get("/api/v1/scores?name=polite"), json!({"scores": [{"value": true, "comment": "Says bye"}]}));
}

#[test]
fn a_difference_is_claimed_by_conversations_and_not_by_their_runs() {
    let collector = Collector::start();
    let site = collector.site_with(json!({"lower_is_better": ["rude"]}));
    let (mut spans, mut scores) = (Vec::new(), Vec::new());
    for number in 0..60_u64 {
        let (chat, is_new) = (format!("c{number}"), number % 2 == 1);
        // One long conversation fails in every turn.
        for nth in 0..if number == 1 { 40 } else { 1 } {
            let version = json!({"gen_ai.prompt.version": if is_new { "v10" } else { "v9" }});
            let [root, call] = turn(100 * number + nth + 1, &chat, *START + nth, &["Hi", "Hello"], version);
            spans.extend([if number == 1 { root.failed() } else { root }, call]);
        }
        let outcomes = [("solved", number % 10 < 8 && (is_new || number < 10)), ("rude", is_new && number > 5)];
        scores.extend(outcomes.map(|(name, value)| json!({"conversation_id": chat, "name": name, "value": value})));
    }
    site.export(&spans);
    site.put(SCORES, json!(scores));
    let compared = site.get("/api/v1/compare?by=prompt_version");
    assert_has(&compared, json!({"a": {"value": "v9"}, "b": {"value": "v10"}, "values": ["v9", "v10"]}));
    let measure = |name: &str| compared["measures"].as_array().unwrap().iter().find(|one| one["name"] == name).unwrap();
    assert_has(measure("Score solved, mean"), json!({"b": 0.8, "verdict": "higher", "is_better": true}));
    assert_has(measure("Score rude, mean"), json!({"a": 0.0, "verdict": "higher", "is_better": false}));
    assert_has(measure("Failed"), json!({"a": 0.0, "b": 40.0 / 69.0, "verdict": "no clear difference"}));
    assert!(measure("Failed")["interval"]["low"].as_f64().unwrap() < 0.0);
    let verdict = |mean| site.rows(&format!("runs | avg {mean} by prompt_version | compare"))[1][6].clone();
    assert_eq!(["score.solved", "error_count"].map(verdict), ["higher", "no clear difference"]);
    site.query("runs | count by release | compare", "json").assert_says(400, "one mean by one field");

    for (key, target, converted) in [("a", "score.solved", 24), ("b", "solved", 24), ("c", "score:rude", 3)] {
        let plan = json!({
            "key": key, "hypothesis": "h", "metadataKey": "prompt_version", "variants": ["v9", "v10"],
            "targetMetric": target, "mde": 0.1,
        });
        collector.admin(Method::POST, &format!("/v1/experiments?site_id={}", site.id), plan).json(201);
        let readout = site.get(&format!("/v1/experiments/{key}/readout"));
        assert_has(&readout["treatment"], json!({"exposures": 30, "scored": 30, "conversions": converted}));
    }
}

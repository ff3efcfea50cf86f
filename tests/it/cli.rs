//! The commands, as typed on the server's machine.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call, span, tool};
use crate::harness::{ADMIN_KEY, Collector, Reply, Site, assert_has, gzip, scratch};

fn json(collector: &Collector, arguments: &[&str]) -> Json {
    serde_json::from_str(&collector.run(&[arguments, &["--json"]].concat()).unwrap()).unwrap()
}

fn first_site(collector: &Collector) -> Site {
    Site {
        url: collector.url.clone(),
        id: collector.printed("Authorization=Bearer"),
        read_key: collector.printed("Read key"),
    }
}

#[test]
fn runs_are_listed_followed_and_drawn_with_hostile_text_made_harmless() {
    let collector = Collector::start();
    let site = first_site(&collector);
    let mut tail = collector.cli(&["tail", "--key", &site.read_key]).stdout(Stdio::piped()).spawn().unwrap();
    let mut tailed = BufReader::new(tail.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(tailed.next().unwrap().starts_with("STARTED"));
    let hostile = "a\u{1b}[2J\u{9b}b";
    site.export(&[
        span(1, 1, 0, hostile).with(json!({"input.value": hostile})),
        tool(1, 2, 1, "find").failed(),
        call(1, 3, 2),
        call(1, 4, 1),
    ]);
    let line = tailed.next().unwrap();
    tail.kill().and_then(|()| tail.wait()).unwrap();

    let tree = collector.run(&["run", &spans::trace_id(1)]).unwrap();
    let rows: Vec<_> = tree
        .lines()
        .skip_while(|line| !line.starts_with("SPAN"))
        .skip(1)
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    let call = "chat gpt-4o 1.00 s 1,000 in, 100 out $0.0035";
    assert_eq!(
        rows,
        [
            "a\u{fffd}[2J\u{fffd}b 1.00 s 2,000 in, 200 out $0.0070".into(),
            "├─ execute_tool find 1.00 s 1,000 in, 100 out $0.0035 error: it broke".into(),
            format!("│ └─ {call}"),
            format!("└─ {call}")
        ]
    );
    let listed = collector.run(&["runs", "--tool", "find"]).unwrap();
    assert!(listed.contains(&spans::run_id(1)) && line.contains("$0.0070"));
    let others = [&["stats", "--by", "agent"][..], &["query", "runs | by agent"], &["runs", "--json"]]
        .map(|arguments| collector.run(arguments).unwrap());
    assert!(
        [tree, listed, line]
            .iter()
            .chain(&others)
            .all(|text| text.contains("[2J") && !text.contains(['\u{1b}', '\u{9b}']))
    );
    assert_eq!(collector.run(&["run", "none"]), Err("spanloom: there is no such run\n".into()));
    assert!(collector.run(&["completions", "bash"]).unwrap().contains("--clickhouse-url"));
}

/// The parameters that a command sends when it is given every option under "Filters" in its help.
fn filters_sent_by(collector: &Collector, command: &[&str]) -> BTreeSet<String> {
    let help = collector.run(&[command, &["-h"]].concat()).unwrap();
    let section = help.split_once("Filters:\n").unwrap().1.split("\n\n").next().unwrap().replace('\n', " ");
    let option = regex::Regex::new(r"  (?:-\w, )?(--[\w-]+)\S* (<KEY=)?").unwrap();
    let words = regex::Regex::new(r"\[possible\s+values:\s+(\w+)").unwrap();
    let starts = Vec::from_iter(option.find_iter(&section).map(|found| found.start()).chain([section.len()]));
    let arguments = Vec::from_iter(starts.windows(2).map(|ends| {
        let text = &section[ends[0]..ends[1]];
        let (found, word) = (option.captures(text).unwrap(), words.captures(text).map(|found| found[1].to_owned()));
        format!("{}={}", &found[1], word.unwrap_or(if found.get(2).is_some() { "k=1" } else { "1" }.into()))
    }));
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let mut asking = collector.cli(&[command, &["--url", &url, "--key", "k"]].concat());
    let mut asking = asking.args(arguments).stderr(Stdio::null()).spawn().unwrap();
    let whoami = json!({"type": "site_id", "site_id": "s", "permissions": []});
    // The first request asks whose the key is.
    let requests = Vec::from_iter(listener.incoming().take(2).map(|stream| {
        let mut stream = stream.unwrap();
        let head = BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let head = Vec::from_iter(head);
        write!(stream, "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{}", whoami).unwrap();
        head[0].clone()
    }));
    asking.kill().and_then(|()| asking.wait()).unwrap();
    let query = requests[1].split(['?', ' ']).nth(2).unwrap();
    query.split('&').map(|pair| pair.split(['=', '.']).next().unwrap().to_owned()).collect()
}

#[test]
fn the_api_the_mcp_tools_and_the_commands_have_the_same_filters() {
    let collector = Collector::start();
    let site = first_site(&collector);
    let document = Reply::of(collector.request(Method::GET, "/api/v1/openapi.json")).json(200);
    let of_route = |route: &str| -> BTreeSet<String> {
        let listed = document["paths"][format!("/api/v1/{route}")]["get"]["parameters"].as_array().unwrap();
        listed.iter().map(|one| one["name"].as_str().unwrap().replace(".<key>", "")).collect()
    };
    let tools = Reply::of(collector.mcp(&site, "tools/list", json!({}))).json(200);
    let of_tool = |name: &str| -> BTreeSet<String> {
        let tool = tools["result"]["tools"].as_array().unwrap().iter().find(|tool| tool["name"] == name).unwrap();
        tool["inputSchema"]["properties"].as_object().unwrap().keys().cloned().collect()
    };
    // The other tools take the search's filters in one object.
    let of_tool = |name| if of_tool(name).contains("filters") { of_tool("search_runs") } else { of_tool(name) };
    // An export takes nothing but the site, the range and the filters.
    let filters = &of_route("export") - &["site_id", "team_id", "from", "to", "last", "tz"].map(String::from).into();
    assert!(["q", "has_user", "parent_run_id", "group"].iter().all(|name| filters.contains(*name)));
    let questions: [(&str, &str, &[&str]); 7] = [
        ("runs", "search_runs", &["runs"]),
        ("stats", "get_stats", &["stats"]),
        ("change", "get_cost_change", &["change"]),
        ("compare", "compare_values", &["compare", "model"]),
        ("errors", "get_errors", &["errors"]),
        ("tools", "get_tools", &["tools"]),
        ("scores/summary", "get_scores", &["scores"]),
    ];
    for (route, tool, command) in questions {
        for (edge, names) in
            [(route, of_route(route)), (tool, of_tool(tool)), ("command", filters_sent_by(&collector, command))]
        {
            assert_eq!(&filters - &names, BTreeSet::new(), "{route}: missing in {edge}");
        }
    }

    site.export(&[call(1, 1, 0).with(json!({"user.id": "ada"})), call(2, 1, 0)]);
    for (option, trace) in [("--has-user", 1), ("--has-user=false", 2)] {
        assert_has(&json(&collector, &["runs", option]), json!({"runs": [{"run_id": spans::run_id(trace)}]}));
    }
    assert!(collector.run(&["runs", "--min-cost", "much"]).unwrap_err().contains("dollars, such as 0.05"));
}

#[test]
fn sites_and_keys_are_managed() {
    let collector = Collector::start();
    let made = json(
        &collector,
        &["site", "create", "shop", "--retention-days", "30", "--redact", "emails,api_keys", "--price", "ours*=1,2"],
    );
    assert_has(
        &made,
        json!({
            "retention_days": 30,
            "redact": ["emails", "api_keys"],
            "prices": [{"model": "ours*", "output_mtok": 2}],
        }),
    );
    let changed =
        json(&collector, &["site", "set", "--site", "shop", "--drop-content", "true", "--reset", "retention_days"]);
    assert_has(&changed, json!({"retention_days": null, "drop_content": true, "redact": ["emails", "api_keys"]}));
    let secret = collector.run(&["key", "create", "ci", "--site", "shop"]).unwrap();
    assert_eq!(json(&collector, &["site", "show", "--key", secret.trim()])["name"], "shop");
    let id = json(&collector, &["key", "list", "--site", "shop"])["api_keys"][1]["id"].as_str().unwrap().to_owned();
    collector.run(&["key", "rename", &id, "deploy"]).unwrap();
    assert!(collector.run(&["key", "revoke", "deploy"]).unwrap_err().contains("--site picks another"));
    collector.run(&["key", "revoke", "deploy", "--site", "shop"]).unwrap();
    assert!(collector.run(&["runs", "--key", secret.trim()]).unwrap_err().contains("check --key"));
    assert!(collector.run(&["site", "delete", "shop"]).unwrap_err().contains("add --yes"));
    collector.run(&["site", "delete", "shop", "--yes"]).unwrap();
    assert!(!collector.run(&["site", "list"]).unwrap().contains("shop"));
}

#[test]
fn import_reads_files_in_every_form_and_names_what_it_cannot() {
    let collector = Collector::start();
    let (site, folder) = (first_site(&collector), scratch());
    let text =
        |trace| serde_json::to_string(&spans::request(&[call(trace, 1, 0).with(json!({"user.id": "zoë"}))])).unwrap();
    let prefixed = |trace| {
        let message = spans::protobuf(&[call(trace, 1, 0)]);
        [&(message.len() as u32).to_be_bytes()[..], &message].concat()
    };
    let many: Vec<_> = (1..=3000).map(|id| span(10, id, 0, "s").with(json!({"blob": "x".repeat(2000)}))).collect();
    let files = [
        serde_json::to_vec_pretty(&spans::request(&[call(1, 1, 0)])).unwrap(),
        format!("\u{feff}{}\r\n\r\n{}\r\n", text(2), text(3)).into(),
        gzip(&format!("\u{feff}{}", text(4)).encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()),
        format!("[{}]", text(5)).into(),
        gzip(&spans::protobuf(&[call(6, 1, 0)])),
        [prefixed(7), prefixed(8)].concat(),
        spans::protobuf(&many),
        format!("{{\"resourceSpans\": [}}\n{}\n", text(9)).into(),
        b"name,count\n".into(),
    ];
    let paths: Vec<_> =
        (0..files.len()).map(|index| folder.path().join(index.to_string()).to_str().unwrap().to_owned()).collect();
    paths.iter().zip(files).for_each(|(path, content)| fs::write(path, content).unwrap());
    let import =
        |paths: &[String]| collector.run(&[vec!["import"], paths.iter().map(String::as_str).collect()].concat());
    assert_eq!(import(&paths[..7]), Ok("Imported 3008 spans.\n".into()));
    let errors = import(&paths[7..]).unwrap_err();
    assert!(
        errors.contains("7: invalid JSON: expected `{` at line 1, column 20")
            && errors.contains("8: this is neither OTLP JSON nor OTLP protobuf"),
        "{errors}"
    );
    site.shows("/api/v1/stats", json!({"totals": {"runs": 10, "spans": 3009}}));
    site.run_shows(4, json!({"distinct_id": "zoë"}));
}

#[test]
fn the_demo_fills_a_site_of_its_own_however_often_it_is_run() {
    let collector = Collector::start();
    json(&collector, &["demo"]);
    let demo = json(&collector, &["demo"]);
    let site = Site {
        url: collector.url.clone(),
        id: demo["site_id"].as_str().unwrap().into(),
        read_key: demo["read_key"].as_str().unwrap().into(),
    };
    let stats = site.get("/api/v1/stats?last=15d&agents_only=true&group_by=agent");
    assert!(
        stats["totals"]["runs"] == demo["runs"]
            && stats["totals"]["failed_runs"].as_u64() > Some(0)
            && stats["groups"].as_array().unwrap().len() == 6
    );
    assert_eq!(json(&collector, &["site", "list"])["sites"].as_array().unwrap().len(), 2);
    assert_eq!(first_site(&collector).get("/api/v1/stats")["totals"]["runs"], 0);

    let ask = |command: &str| collector.run(&Vec::from_iter(command.split(' ').chain(["--site", "demo"]))).unwrap();
    assert!(collector.run(&["runs"]).unwrap().contains("add --site with `demo`"));
    let today = jiff::ZonedDateTime::now();
    let [from, to] = [today.yesterday().unwrap(), today].map(|day| day.strftime("%FT00:00%:z").to_string());
    let change = ask(&format!("change --from {from} --to {to}"));
    assert!(change.lines().nth(2).unwrap().starts_with("claude-opus-4-1"), "{change}");
    let id =
        |filter: &str| ask(&format!("runs {filter}")).lines().nth(1).unwrap().split("  ").nth(1).unwrap().to_owned();
    let [long, old, new] = ["--agent catalogue_audit", "--prompt-version v3", "--prompt-version v4"].map(id);
    let cases = [
        ("runs --status error", "error: 429: the rate limit"),
        ("runs -q rückerstattung", "Ich möchte eine Rückerstattung"),
        ("runs --finding repeated_tool", "Is the Storm 3 tent in stock?"),
        ("runs --finding cut_off", "review_summariser"),
        ("runs --finding cache_miss", "sales_analyst"),
        ("runs --finding retried", "429"),
        ("errors", "The carrier's API answered 503 for parcel #"),
        ("tools --calls slowest --min-duration 1s --environment production", "run_sql"),
        ("stats --by tool", "`spanloom tools` has each tool's own figures"),
        ("stats", "traces with no AI span: 40"),
        ("compare prompt_version", "Cost per run"),
        (&format!("diff {old} {new}"), "{+prompt_version: v4+}"),
        (&format!("run {long} --depth 1"), "└─ step 60"),
    ];
    for (command, expected) in cases {
        let shown = ask(command);
        assert!(shown.contains(expected), "{command}: {shown}");
    }
}

#[test]
fn a_closed_pipe_ends_a_command_without_a_panic() {
    let collector = Collector::start();
    first_site(&collector).export(&[call(1, 1, 0)]);
    let cases: [(&[&str], i32); 6] = [
        (&["runs"], 0),
        (&["runs", "--export", "csv"], 0),
        (&["tail"], 0),
        (&["completions", "zsh"], 0),
        (&["run", "none"], 1),
        (&["import", "Cargo.toml"], 1),
    ];
    for (arguments, code) in cases {
        let (reader, closed) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = collector.cli(arguments);
        command.env("SPANLOOM_ADMIN_KEY", ADMIN_KEY).stdout(closed.try_clone().unwrap()).stderr(closed);
        assert_eq!(command.status().unwrap().code(), Some(code), "{arguments:?}");
    }
}

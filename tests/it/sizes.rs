//! Huge counts, names and profiles are kept, and cost no reader or other sender anything.

use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call, span, tool};
use crate::harness::{Collector, Reply, Site, assert_has, eventually};

const MIB: usize = 1 << 20;

#[test]
fn token_counts_beyond_32_bits_count_in_full_or_are_called_unknown() {
    let collector = Collector::start();
    let site = collector.site();
    let using = |trace, id, input: u64| {
        span(trace, id, 0, "chat").with(json!({"gen_ai.request.model": "gpt-4o", "gen_ai.usage.input_tokens": input}))
    };
    // Apart, so that the run is also read back.
    site.export(&[using(1, 1, 1 << 32)]);
    site.run_shows(1, json!({"input_tokens": 1_u64 << 32}));
    site.export(&[using(1, 2, 5_000_000_000), call(1, 3, 0)]);
    let total = (1_u64 << 32) + 5_000_001_000;
    let run = site.run_shows(1, json!({"input_tokens": total}));
    assert!((run["cost_usd"].as_f64().unwrap() - (total as f64 * 2.5e-6 + 0.001)).abs() < 1e-6, "{run}");
    assert_eq!(collector.database().sql("SELECT sum(input_tokens) FROM agent_spans"), json!([[total]]));

    let sent = json!({"model": "gpt-4o", "distinct_id": "u", "output_tokens": 5_000_000_000_u64});
    site.put("/api/sdk/spans/append", sent);
    assert_has(&site.get("/api/v1/spans?runless=true"), json!({"spans": [{"output_tokens": 5_000_000_000_u64}]}));

    Reply::of(site.protobuf("/v1/traces", spans::protobuf(&[using(2, 1, 1 << 62)]))).assert_says(200, "a trillion");
    site.run_shows(2, json!({"llm_calls": 1, "unpriced_calls": 1, "cost_usd": null}));
    let sent = json!({"model": "gpt-4o", "distinct_id": "u", "usage_details": {"input": 1e30}});
    site.post("/api/sdk/spans/append", sent).assert_says(200, "a trillion");
}

/// The items of all pages of a list.
fn all_of(site: &Site, path: &str, list: &str) -> Vec<Json> {
    let pages = std::iter::successors(Some(site.get(path)), |page| {
        Some(site.get(&format!("{path}&cursor={}", page["next_cursor"].as_str()?)))
    });
    pages.flat_map(|mut page| serde_json::from_value::<Vec<Json>>(page[list].take()).unwrap()).collect()
}

#[test]
fn a_run_with_countless_models_and_tools_keeps_its_totals_and_the_site_its_own() {
    let collector = Collector::start();
    let site = collector.site();
    let model = |id| {
        let named = json!({"gen_ai.request.model": format!("m{id}"), "gen_ai.usage.input_tokens": id});
        span(1, id, 0, "chat").with(named)
    };
    let tools = (1..=10_000).map(|id| tool(1, 10_000 + id, 0, &format!("t{id}")));
    let frequent = [tool(1, 30_001, 0, "zz"), tool(1, 30_002, 0, "zz"), call(2, 1, 0)];
    site.export(&(1..=10_000).map(model).chain(tools).chain(frequent).collect::<Vec<_>>());
    let run = site.run_shows(1, json!({"llm_calls": 10_000, "tool_calls": 10_002, "input_tokens": 50_005_000}));
    assert_eq!(run["models"].as_array().unwrap().len(), 257);

    let group = |by: &str, key: &str| {
        let groups = site.get(&format!("/api/v1/stats?group_by={by}&limit=1000"))["groups"].take();
        groups.as_array().unwrap().iter().find(|group| group["key"] == key).unwrap().clone()
    };
    assert_has(&group("model", "(other)"), json!({"runs": 1, "llm_calls": 10_000 - 256}));
    assert_has(&group("model", "gpt-4o"), json!({"runs": 1, "input_tokens": 1000}));
    assert_has(&group("tool", "zz"), json!({"runs": 1, "tool_calls": 2}));
    assert_has(&group("tool", "(other)"), json!({"runs": 1, "tool_calls": 10_000 - 255}));
    site.query("runs | count by model, tool", "json").json(200);
    assert_has(&site.get("/api/v1/spans?tool_name=t9999"), json!({"spans": [{"tool_name": "t9999"}]}));
}

#[test]
fn long_names_are_cut_in_lists_and_whole_with_their_span() {
    let collector = Collector::start();
    let site = collector.site();
    let name = |trace: u64| format!("{trace}{}", "é".repeat(5 * MIB));
    (1..=30).for_each(|trace| site.export(&[span(trace, 1, 0, &name(trace))]));
    collector.settle();
    let cut = |list: &Json, key: &str| {
        let is_cut = |item: &&Json| item[key].as_str().is_some_and(|name| name.len() <= 1024 && name.ends_with("é…"));
        list.as_array().unwrap().iter().filter(is_cut).count()
    };
    assert_eq!(cut(&site.get("/api/v1/runs")["runs"], "agent_name"), 30);
    assert_eq!(cut(&site.get("/api/v1/stats?group_by=agent")["groups"], "key"), 30);
    assert_eq!(cut(&site.get("/api/v1/spans?payloads=false")["spans"], "name"), 30);
    assert!(site.get(&format!("/api/v1/runs/{}/spans", spans::trace_id(7)))["spans"][0]["name"] == name(7));
}

#[test]
fn a_list_of_huge_items_comes_in_shorter_pages() {
    let collector = Collector::start();
    let site = collector.site();
    for trace in 1..=12 {
        let huge = format!("{trace}{}", "x".repeat(3 * MIB));
        site.export(&[span(trace, 1, 0, "s").with(json!({"trodo.metadata.m": huge}))]);
        site.put("/track", json!({"event_type": "e", "event_properties": {"p": huge}}));
    }
    collector.settle();
    for (path, list) in
        [("/api/v1/runs?", "runs"), ("/api/v1/spans?payloads=false", "spans"), ("/api/v1/events?", "events")]
    {
        assert!(site.get(path)["next_cursor"].is_string(), "{path}");
        assert_eq!(all_of(&site, path, list).len(), 12, "{path}");
    }
    let groups = site.get("/api/v1/stats?group_by=metadata.m")["groups"].take();
    assert_eq!((groups.as_array().unwrap().len(), groups[0]["key"].as_str().unwrap().len()), (12, 1024));
}

fn sign_ins(pairs: impl Iterator<Item = (String, String)>) -> Json {
    pairs.map(|(device, user)| json!({"event_type": "e", "device_id": device, "user_id": user})).collect()
}

#[test]
fn a_large_profile_is_held_once_however_many_devices_it_has() {
    let collector = Collector::start();
    let site = collector.site();
    let properties = json!({"plan": "pro", "blob": "x".repeat(MIB)});
    site.put("/api/sdk/people/set", json!({"userId": "ada", "properties": properties}));
    site.put("/api/sdk/groups/add_group", json!({"userId": "ada", "groupKey": "team", "groupId": "red"}));
    collector.settle();
    let at_rest = collector.memory_mib("VmRSS:");
    site.put("/track", sign_ins((0..1000).map(|device| (format!("d{device}"), "ada".into()))));
    site.put("/track", json!({"event_type": "anonymous", "device_id": "d7"}));
    collector.settle();

    let peak = collector.memory_mib("VmHWM:");
    assert!(peak < at_rest + 100, "{peak} MiB at the peak, {at_rest} at rest");
    let stored = collector.database().sql("SELECT sum(length(properties)) FROM profiles FINAL");
    assert!(stored[0][0].as_u64().unwrap() < 2 * MIB as u64, "{stored}");
    assert_has(&site.get("/api/v1/users?q=pro"), json!({"users": [{"distinct_id": "ada", "events": 1001}]}));
    assert_has(&site.get("/api/v1/groups/team/red"), json!({"totals": {"events": 1001}}));
    let by_plan = site.query("* | count by user.plan, group.team", "json").json(200);
    assert_eq!(by_plan["rows"], json!([{"user.plan": "pro", "group.team": "red", "count": 1001}]));
}

#[test]
fn a_chain_of_sign_ins_of_any_length_is_one_person() {
    let collector = Collector::start();
    let site = collector.site();
    // From its end, as each id is then still a device when it signs in.
    site.put("/track", sign_ins((0..20_000).rev().map(|link| (format!("id{link}"), format!("id{}", link + 1)))));
    collector.settle();
    assert_eq!(
        collector.database().sql("SELECT person, count() FROM profiles FINAL GROUP BY 1"),
        json!([["id20000", 20_001]])
    );
    assert_has(&site.get("/api/v1/users/id0"), json!({"distinct_id": "id20000", "totals": {"events": 20_000}}));
}

#[test]
fn a_profile_beyond_the_budget_fails_alone_and_can_be_forgotten() {
    let collector = Collector::with(&["--memory-budget-mib", "64"]);
    let site = collector.site();
    for _ in 0..10 {
        site.put("/api/sdk/people/append", json!({"userId": "mallory", "key": "k", "values": vec![0; 30_000]}));
    }
    site.put("/identify", json!({"user_id": "ada", "user_properties": {"plan": "pro"}}));
    eventually(|| collector.metric("assembly_set_aside"), |count| *count == 1.0);
    site.shows("/api/v1/users?q=pro", json!({"users": [{"distinct_id": "ada"}]}));
    collector.forget(&site, "mallory");
    assert_eq!(collector.database().tables_holding("mallory"), [""; 0]);
}

#[test]
fn one_user_s_many_groups_or_long_property_fail_no_grouping() {
    let collector = Collector::start();
    let site = collector.site();
    let set_groups = |count: usize, name: &str| {
        let ids: Vec<_> = (0..count).map(|id| format!("{name}{id:0>200}")).collect();
        site.post("/api/sdk/groups/set_group", json!({"userId": "u", "groupKey": "team", "groupId": ids}))
    };
    set_groups(1001, "a").assert_says(400, "limit of 1000");
    ["a", "b", "c"].iter().for_each(|name| _ = set_groups(1000, name).json(200));
    site.put("/api/sdk/groups/add_group", json!({"userId": "u", "groupKey": "team", "groupId": "one more"}));
    site.put("/api/sdk/people/set", json!({"userId": "u", "properties": {"plan": "x".repeat(MIB) + "end"}}));
    let run = |trace| span(trace, 1, 0, "s").with(json!({"user.id": "u"})).during(spans::now(), 1);
    site.export(&(1..=2000).map(run).collect::<Vec<_>>());
    collector.settle();

    assert_eq!(site.get("/api/v1/users/u")["groups_over_limit"], 1);
    let groups = site.get("/api/v1/stats?group_by=group.team&limit=5000")["groups"].take();
    assert_eq!((groups.as_array().unwrap().len(), &groups[0]["runs"]), (1000, &json!(2000)));
    let by_plan = site.query("runs | where user.plan contains end | count by user.plan", "json").json(200);
    assert_eq!(by_plan["rows"], json!([{"user.plan": "x".repeat(1024), "count": 2000}]));
}

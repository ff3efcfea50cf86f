//! Totals that may be wrong say so, and the set-up page says why.

use reqwest::Method;
use serde_json::json;

use crate::harness::spans::{self, Building, call, span};
use crate::harness::{Collector, Reply, Site};

fn export_as(site: &Site, scope: &str, spans: &[spans::Span]) {
    let mut request = spans::request(spans);
    request.resource_spans[0].scope_spans[0].scope.get_or_insert_default().name = scope.into();
    assert_eq!(site.protobuf("/v1/traces", prost::Message::encode_to_vec(&request)).send().unwrap().status(), 200);
}

#[test]
fn an_unknown_sender_is_unpriced_and_named_until_the_site_maps_its_keys() {
    let collector = Collector::start();
    for drop_content in [false, true] {
        let site = collector.site_with(json!({"drop_content": drop_content}));
        let keys = json!({"acme.model": "gpt-4o", "acme.tokens_in": 1000, "acme.tokens_out": 100});
        let ask = |trace| span(trace, 1, 0, "ask").with(keys.clone());
        export_as(&site, "acme", &[ask(1)]);
        // An app's own span that repeats a known call is neither.
        export_as(&site, "app", &[ask(2), call(2, 2, 1)]);
        site.run_shows(1, json!({"llm_calls": 1, "unpriced_calls": 1, "cost_usd": null}));
        site.run_shows(2, json!({"llm_calls": 1, "unpriced_calls": 0, "cost_usd": 0.0035}));
        let likely =
            json!({"input_tokens": "{acme.tokens_in}", "output_tokens": "{acme.tokens_out}", "model": "{acme.model}"});
        let senders = || site.get("/api/v1/diagnosis")["unknown_senders"].take();
        assert_eq!(senders(), json!([{"scope": "acme", "calls": 1, "likely_lookup": likely}]));

        let set = |lookup: &str| collector.run(&["site", "set", "--site", &site.id, "--field-lookup", lookup]);
        for (field, keys) in likely.as_object().unwrap() {
            set(&format!("{field}={}", keys.as_str().unwrap())).unwrap();
        }
        export_as(&site, "acme", &[ask(3)]);
        site.run_shows(3, json!({"models": ["gpt-4o"], "input_tokens": 1000, "cost_usd": 0.0035}));
        assert_eq!(senders(), json!([]));

        assert!(set("model={open").unwrap_err().contains("`field_lookup.model`: `{` is never closed"));
        assert!(set("tokens={a}").unwrap_err().contains("the fields are input_tokens"));
        assert!(!set("model=").unwrap().contains("acme.model"));
    }
}

#[test]
fn a_call_in_two_traces_counts_once_whichever_comes_first_until_its_id_proves_a_placeholder() {
    let collector = Collector::start();
    let (site, other) = (collector.site(), collector.site());
    let start = spans::now();
    let answered = |trace, id: &str, seconds| {
        [call(trace, 1, 0).with(json!({"gen_ai.response.id": id})).during(start, seconds * spans::SECOND)]
    };
    let totals = |calls: u32| {
        collector.settle();
        site.shows("/api/v1/stats", json!({"totals": {"llm_calls": calls, "cost_usd": f64::from(calls) * 0.0035}}))
    };
    export_as(&site, "app", &answered(1, "a", 3));
    export_as(&site, "gateway", &answered(4, "b", 2));
    export_as(&other, "elsewhere", &answered(9, "a", 9));
    totals(2);
    export_as(&site, "gateway", &answered(2, "a", 2));
    export_as(&site, "app", &answered(3, "b", 3));
    for (app, gateway) in [(1, 2), (3, 4)] {
        let shared = |run, is_here| json!([{"other_run_id": spans::run_id(run), "is_counted_here": is_here}]);
        site.run_shows(app, json!({"cost_usd": 0.0035, "shared_calls": shared(gateway, true)}));
        site.run_shows(gateway, json!({"cost_usd": 0.0, "llm_calls": 0, "shared_calls": shared(app, false)}));
        let copy = json!({"cost_usd": 0.0035, "counted": false, "counted_in_run_id": spans::run_id(app)});
        site.shows(&format!("/api/v1/runs/{}/spans", spans::run_id(gateway)), json!({"spans": [copy]}));
    }
    export_as(&site, "gateway", &answered(2, "a", 2));
    totals(2);
    other.run_shows(9, json!({"llm_calls": 1}));
    let shown = collector.run(&["run", "--site", &site.id, &spans::run_id(2)]).unwrap();
    assert!(shown.contains(&format!("also in the run {}, and is counted there", spans::run_id(1))), "{shown}");

    export_as(&site, "app", &Vec::from_iter((10..30).flat_map(|trace| answered(trace, "a", 3))));
    totals(23);

    // A gateway's cache gives one response twice.
    for (trace, scope, begins, seconds) in
        [(31, "app", 0, 3), (32, "gateway", 1, 1), (33, "app", 9, 3), (34, "gateway", 10, 1)]
    {
        let [call] = answered(trace, "chatcmpl-B9MBs8CjcvOU2jLn4n570S5qMJKcT", seconds);
        export_as(&site, scope, &[call.during(start + begins * spans::SECOND, seconds * spans::SECOND)]);
        collector.flush();
    }
    totals(25);
}

#[test]
fn a_call_in_two_traces_still_counts_once_after_either_is_erased() {
    let collector = Collector::start();
    let site = collector.site();
    let start = spans::now();
    let answered = |trace, id: &str, user: &str, seconds| {
        let known = json!({"gen_ai.response.id": id, "user.id": user});
        call(trace, 1, 0).with(known).during(start, seconds * spans::SECOND)
    };
    let (counted, copy, guest) = (0xaaaa_aaaa, 0xbbbb_bbbb, 3);
    let host = spans::span(guest, 9, 0, "host").with(json!({"user.id": "cy"}));
    let in_host = spans::Span { parent_span_id: host.span_id.clone(), ..answered(guest, "c", "ada", 3) };
    export_as(&site, "app", &[answered(counted, "a", "ada", 3), answered(2, "b", "bob", 3), host, in_host]);
    let mirrored = [answered(4, "a", "bob", 2), answered(copy, "b", "ada", 2), answered(5, "c", "bob", 2)];
    export_as(&site, "gateway", &mirrored);
    for trace in [2, 4, 5] {
        site.run_shows(trace, json!({"shared_calls": [{"is_counted_here": trace == 2}]}));
    }

    collector.forget(&site, "ada");
    for trace in [2, 4, 5] {
        let run = site.run_shows(trace, json!({"cost_usd": 0.0035, "llm_calls": 1}));
        assert_eq!(run.get("shared_calls"), None);
    }
    collector.settle();
    for erased in [counted, copy] {
        assert_eq!(collector.database().tables_holding(&spans::run_id(erased)), [""; 0]);
    }
    site.shows("/api/v1/stats", json!({"totals": {"runs": 4, "llm_calls": 3}}));
}

#[test]
fn a_sender_that_is_set_up_wrongly_is_explained_to_it_in_the_log_and_in_the_diagnosis() {
    let collector = Collector::start();
    let site = collector.site();
    let bearer = format!("Bearer {}", site.id);
    let cases = [
        ("/traces", &bearer, 404, "ends at the port"),
        ("/", &bearer, 405, "end in /v1/traces"),
        ("/v1/traces", &site.id, 401, "lacks `Bearer`"),
    ];
    for (path, credential, status, advice) in cases {
        let request = collector.request(Method::POST, path).header("authorization", credential);
        Reply::of(request.header("content-type", "application/x-protobuf")).assert_says(status, advice);
        assert!(site.get("/api/v1/diagnosis")["refusals"][0]["message"].as_str().unwrap().contains(advice));
        assert!(collector.log().contains(advice) && !collector.log().contains(&bearer));
    }
}

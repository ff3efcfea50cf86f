//! Alerts, with receivers on loopback. `tests/e2e/test_alerts.py` has signatures, mail and the pages.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::receiver::{RETRY_AFTER_SECONDS, Receiver};
use crate::harness::{ADMIN_KEY, Collector, Engine, Gate, Reply, Site, assert_has, each, eventually};

fn create(collector: &Collector, by: &str, site: &Site, mut fields: Json) -> Reply {
    (fields["name"], fields["every_seconds"]) = ("<!channel>".into(), 1.into());
    fields["for_seconds"] = fields["for_seconds"].as_u64().unwrap_or(0).into();
    collector.call(by, Method::POST, &format!("/api/v1/alerts?site_id={}", site.id), fields)
}

/// Returns its path.
fn alert(collector: &Collector, site: &Site, receiver: &Receiver, mut fields: Json) -> String {
    fields["webhook_url"] = receiver.url.clone().into();
    format!("/api/v1/alerts/{}", create(collector, ADMIN_KEY, site, fields).json(201)["id"].as_str().unwrap())
}

fn run(site: &Site, id: &str, user: &str, call: Json, age_seconds: i64) {
    let started_at = (jiff::Timestamp::now() - jiff::SignedDuration::from_secs(age_seconds)).to_string();
    let run = json!({"run_id": id, "agent_name": user, "distinct_id": user, "started_at": started_at});
    site.put("/api/sdk/runs/ingest", json!({"run": run, "spans": [call]}));
}

fn costing(dollars: f64) -> Json {
    json!({"kind": "llm", "cost": dollars})
}

#[test]
fn two_collectors_send_one_firing_and_one_recovery_through_a_refusal_and_a_kill() {
    let database = Engine::shared().database();
    let (mut one, receiver) = (Collector::on(&database, &[]), Receiver::start(&[503]));
    let site = one.site();
    let query = "runs | last 1h | where score.waived != true | sum cost_usd by distinct_id";
    let path = alert(&one, &site, &receiver, json!({"query": query, "above": 5}));
    site.shows(&path, json!({"state": "ok"}));
    let other = Collector::on(&database, &[]);
    let site = site.through(&other);
    run(&site, "dear", "<b>ada", costing(6.0), 0);
    run(&site, "cheap", "bob", costing(5.0), 0);
    let firing = json!({"status": "firing", "group": {"distinct_id": "<b>ada"}, "value": 6.0, "alert": {"above": 5.0}});
    let sent = receiver.after(2);
    assert_has(&sent, json!([{"answered": 503}, firing]));
    assert!(sent[0]["id"] == sent[1]["id"] && !sent[1]["text"].as_str().unwrap().contains('<'), "{sent}");
    let link = url::Url::parse(sent[1]["url"].as_str().unwrap()).unwrap();
    let listed = site.rows(&link.query_pairs().find(|(name, _)| name == "q").unwrap().1);
    assert!(listed[0][1] == "dear" && listed[1].is_null(), "{listed}");
    site.shows(&path, json!({"state": "firing", "history": [{"webhook": "sent", "delivery_error": null}]}));

    // The collector that has been evaluating dies, and comes back beside the one that takes over.
    one.stop("KILL");
    one.restart();
    site.put("/api/v1/scores", json!({"run_id": "dear", "name": "waived", "value": true}));
    site.shows(&path, json!({"state": "ok", "history": [{"status": "recovered", "webhook": "sent"}, {}]}));
    run(&site, "later", "cy", costing(7.0), 0);
    let statuses = ["firing", "firing", "recovered", "firing"];
    assert_eq!(each(&receiver.after(4), "status"), json!(statuses));

    site.shows(&path, json!({"firing": [{"webhook": "sent"}]}));
    other.forget(&site, "<b>ada");
    assert_eq!(database.tables_holding("<b>ada"), [""; 0]);
    assert_eq!(each(&receiver.received(), "status"), json!(statuses));
}

#[test]
fn silence_an_unknown_cost_and_an_outage_are_told() {
    let mut engine = Engine::start();
    let collector = Collector::on(&engine.database(), &[]);
    let (site, [silence, by_agent, cost]) = (collector.site(), [(); 3].map(|()| Receiver::start(&[])));
    run(&site, "old", "nightly", costing(1.0), 3600);
    alert(&collector, &site, &silence, json!({"query": "runs | last 15m | count", "below": 1}));
    alert(&collector, &site, &by_agent, json!({"query": "runs | last 15m | count by agent", "below": 1}));
    let path = alert(&collector, &site, &cost, json!({"query": "runs | last 15m | sum cost_usd", "above": 5}));
    assert_has(&silence.after(1), json!([{"status": "firing", "value": 0.0}]));
    assert_has(&by_agent.after(1), json!([{"status": "firing", "group": {"agent": "nightly"}}]));
    site.shows(&path, json!({"state": "ok", "value": 0.0}));

    run(&site, "unpriced", "chat", json!({"kind": "llm", "model": "house-model", "input_tokens": 9}), 0);
    assert_has(&silence.after(2), json!([{}, {"status": "recovered"}]));
    site.shows(&path, json!({"state": "failing", "problem": "the amount is unknown, since none of it has a price"}));
    run(&site, "free", "chat", json!({"kind": "tool"}), 0);
    collector.admin(Method::PATCH, &path, json!({"name": "renamed"})).json(200);
    let changed = format!("{:.9}", jiff::Timestamp::now());
    let checked = eventually(|| site.get(&path), |alert| alert["checked_at"].as_str() > Some(&changed));
    assert_eq!(checked["state"], "failing");
    run(&site, "priced", "chat", costing(1.0), 0);
    site.shows(&path, json!({"state": "ok", "history": [{"webhook": "sent"}, {}]}));

    engine.kill();
    assert_has(&cost.after(3)[2], json!({"status": "failing", "problem": "ClickHouse does not answer"}));
    engine.restart();
    assert_eq!(each(&cost.after(4), "status"), json!(["failing", "working", "failing", "working"]));
}

#[test]
fn a_team_s_admin_reaches_no_private_address_and_no_redirect_is_followed() {
    let database = Engine::shared().database();
    let (strict, receiver) = (Collector::on(&database, &[]), Receiver::start(&[307]));
    let team = strict.team("t");
    let (site, ada) = (strict.site_with(json!({"team_id": team})), strict.person(&team, "ada@x.test", "admin"));
    let quiet = |url: &str| json!({"query": "runs | last 1h | count", "above": 5, "webhook_url": url});
    for host in ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]", "x.test@127.1"] {
        let refusal = create(&strict, &ada.token, &site, quiet(&receiver.url.replace("127.0.0.1", host)));
        refusal.assert_says(400, "private network");
    }
    let path = alert(&strict, &site, &receiver, quiet(""));
    let change = |fields| strict.call(&ada.token, Method::PATCH, &path, fields);
    change(json!({"webhook_url": format!("{}/other", receiver.url)})).assert_says(400, "private network");
    change(json!({"email": "stranger@x.test"})).assert_says(400, "no member's");
    change(json!({"webhook_url": null})).assert_says(400, "needs a webhook's URL or an email");
    change(json!({"query": "runs | last 1h"})).assert_says(400, "one figure");
    change(json!({"query": "run | count"})).assert_says(400, "is no source");
    change(json!({"query": "runs | where status = failed | count"}))
        .assert_says(400, "ok, error, running or incomplete");
    change(json!({"above": 1, "below": 2})).assert_says(400, "either");
    assert_has(&change(json!({"paused": true})).json(200), json!({"state": "paused", "webhook_url": receiver.url}));
    assert_has(&site.get(&path), json!({"webhook_url": "127.0.0.1", "signing_secret": null}));
    let test = |collector: &Collector, path: &str| {
        collector.call(&ada.token, Method::POST, &format!("{path}/test"), Json::Null)
    };
    test(&strict, &path).assert_says(400, "redirects are not followed");

    // What an operator once allowed is checked again for each message.
    let lenient = Collector::on(&database, &["--allow-private-webhooks"]);
    let own = create(&lenient, &ada.token, &site, quiet(&receiver.url)).json(201);
    let own = format!("/api/v1/alerts/{}", own["id"].as_str().unwrap());
    test(&lenient, &own).json(200);
    eventually(|| test(&strict, &own).text(), |answer| answer.contains("private network"));
    assert_has(&receiver.received(), json!([{"path": "/hook", "answered": 307}, {"path": "/hook", "status": "test"}]));
    let log = strict.admin(Method::GET, &format!("/v1/teams/{team}/audit-logs?resource_type=alert"), Json::Null);
    assert!(log.text().contains(r#""paused":{"before":false,"after":true}"#) && !log.text().contains("/hook"));
}

#[test]
fn an_erasure_takes_the_user_out_of_any_group_and_of_what_waits_to_be_sent() {
    let collector = Collector::start();
    let (site, receiver) = (collector.site(), Receiver::start(&[503; 1000]));
    for user in ["ada", "bob"] {
        let metadata = json!({"mail": format!("{user}@x.test")});
        let run = json!({"run_id": user, "agent_name": "chat", "distinct_id": user, "metadata": metadata});
        site.put("/api/sdk/runs/ingest", json!({"run": run}));
    }
    let path = alert(&collector, &site, &receiver, json!({"query": "runs | count by metadata.mail", "above": 0}));
    receiver.after(1);
    collector.forget(&site, "ada");
    let history = json!([{"status": "recovered", "group": null}, {"status": "firing"}, {"status": "firing"}]);
    site.shows(&path, json!({"firing": [{"group": {"metadata.mail": "bob@x.test"}}], "history": history}));
    assert_eq!(collector.database().tables_holding("ada@x"), [""; 0]);
    assert_eq!(collector.database().tables_holding("ada%40x"), [""; 0]);
    let before = receiver.accept_all();
    collector.admin(Method::PATCH, &path, json!({"name": "due at once"})).json(200);
    let sent = Json::from(&receiver.after(before + 3).as_array().unwrap()[before..]);
    assert_eq!(each(&sent, "status"), json!(["firing", "firing", "recovered"]));
    assert!(!["ada@", "ada%40"].iter().any(|hers| sent.to_string().contains(hers)));
    assert!(sent.to_string().contains("bob@x.test"), "{sent}");
}

/// Returns once an evaluation has begun and ended after this call.
fn evaluated_afresh(collector: &Collector, site: &Site, path: &str) -> Json {
    collector.admin(Method::PATCH, path, json!({"name": "due at once"})).json(200);
    let changed = format!("{:.9}", jiff::Timestamp::now());
    let is_fresh = |alert: &Json| alert["checked_at"].as_str() > Some(&changed);
    let nudged = || {
        let alert = site.get(path);
        if !is_fresh(&alert) {
            collector.admin(Method::PATCH, path, json!({"name": "due at once"})).json(200);
        }
        alert
    };
    eventually(nudged, is_fresh)
}

#[test]
fn an_alert_waits_before_it_tells_and_recovers_only_beyond_its_margin() {
    let (collector, receiver) = (Collector::start(), Receiver::start(&[]));
    let site = collector.site();
    let usual = json!({"name": "n", "query": "runs | count", "above": 9, "webhook_url": receiver.url});
    let usual = collector.admin(Method::POST, &format!("/api/v1/alerts?site_id={}", site.id), usual).json(201);
    assert_has(&usual, json!({"for_seconds": 120, "recovery_margin_percent": 10.0}));

    let path =
        alert(&collector, &site, &receiver, json!({"query": "runs | avg cost_usd", "above": 10, "for_seconds": 3600}));
    run(&site, "1", "ada", costing(11.0), 0);
    assert_has(&evaluated_afresh(&collector, &site, &path), json!({"state": "ok", "value": 11.0}));
    collector.admin(Method::PATCH, &path, json!({"for_seconds": 2})).json(200);
    assert_has(&receiver.after(1), json!([{"status": "firing"}]));
    collector.admin(Method::PATCH, &path, json!({"for_seconds": 0})).json(200);
    run(&site, "2", "ada", costing(8.0), 0);
    assert_has(&evaluated_afresh(&collector, &site, &path), json!({"state": "firing", "value": 9.5}));
    run(&site, "3", "ada", costing(5.0), 0);
    assert_has(&receiver.after(2), json!([{}, {"status": "recovered", "value": 8.0}]));
}

#[test]
fn a_webhook_is_left_alone_for_as_long_as_it_asks_and_while_its_alert_is_paused() {
    let (collector, [busy, witness]) = (Collector::start(), [&[429, 429][..], &[429, 429]].map(Receiver::start));
    let site = collector.site();
    let paths = [&busy, &witness].map(|to| alert(&collector, &site, to, json!({"query": "runs | count", "below": 1})));
    let sent = busy.after(2);
    collector.admin(Method::PATCH, &paths[0], json!({"paused": true})).json(200);
    assert!(sent[1]["second"].as_i64().unwrap() - sent[0]["second"].as_i64().unwrap() >= RETRY_AFTER_SECONDS, "{sent}");
    let before = busy.received();
    site.shows(&paths[1], json!({"history": [{"webhook": "sent"}]}));
    assert_eq!(busy.received(), before);
    collector.admin(Method::PATCH, &paths[0], json!({"paused": false})).json(200);
    assert_has(&busy.after(3)[2], json!({"status": "firing", "answered": 200}));
}

#[test]
fn alerts_that_are_due_together_take_turns() {
    const ALERTS: u64 = 100;
    let (database, receiver) = (Engine::shared().database(), Receiver::start(&[]));
    let mut maker = Collector::on(&database, &[]);
    alert(&maker, &maker.site(), &receiver, json!({"query": "runs | count", "above": 5, "paused": true}));
    maker.stop("TERM");
    database.sql(&format!(
        r#"INSERT INTO catalog
           SELECT c.* REPLACE (toString(number) AS id, replaceRegexpOne(
               replace(replace(body, c.id, toString(number)), '"paused":true', '"paused":false'),
               '"every_seconds":1,', '"every_seconds":3600,'
           ) AS body)
           FROM catalog AS c, numbers({ALERTS}) AS n"#
    ));
    let gate = Gate::before(&database);
    let _collector = Collector::on(&gate.database, &[]);
    let checked = || database.sql("SELECT uniqExact(alert_id) FROM alert_events WHERE kind = 'checked'");
    eventually(checked, |count| *count == json!([[ALERTS]]));
    assert!(gate.most_connections() < 40, "{} connections at once", gate.most_connections());
    assert_eq!(receiver.received(), json!([]));
}

#[test]
fn a_leaver_s_alert_is_paused_until_an_admin_takes_it_over_and_their_keys_are_offered_for_revoking() {
    let (collector, receiver) = (Collector::with(&["--allow-private-webhooks"]), Receiver::start(&[]));
    let team = collector.team("t");
    let site = collector.site_with(json!({"team_id": team}));
    let [olga, ada, bob] = [("olga", "owner"), ("ada", "admin"), ("bob", "admin")]
        .map(|(name, role)| collector.person(&team, &format!("{name}@x.test"), role));
    let fields = json!({"query": "runs | count by distinct_id", "above": 0, "webhook_url": receiver.url});
    let made = create(&collector, &ada.token, &site, fields).json(201);
    let path = format!("/api/v1/alerts/{}", made["id"].as_str().unwrap());
    let keys = [&ada, &bob].map(|maker| {
        let key = json!({"name": "backend", "key_type": "server", "site_id": site.id});
        collector.call(&maker.token, Method::POST, "/v1/auth/keys", key).json(201)["key"].as_str().unwrap().to_owned()
    });
    let remove = |path: String| {
        collector.call(&olga.token, Method::DELETE, &format!("/v1/teams/{team}/members/{path}"), Json::Null)
    };
    assert_has(&remove(ada.id).json(200), json!({"revoked_app_keys": 0, "kept_keys": [{"name": "backend"}]}));
    assert_has(&remove(bob.id + "?revoke_app_keys=true").json(200), json!({"revoked_app_keys": 1, "kept_keys": []}));
    assert_eq!(keys.map(|key| collector.call(&key, Method::GET, "/api/v1/runs", Json::Null).status), [200, 401]);

    run(&site, "1", "a-customer", costing(1.0), 0);
    let renamed = collector.call(&olga.token, Method::PATCH, &path, json!({"name": "renamed"})).json(200);
    assert!(renamed["state"] == "paused" && renamed["problem"].to_string().contains("has left the team"), "{renamed}");
    let witness = Receiver::start(&[]);
    alert(&collector, &site, &witness, json!({"query": "runs | count", "above": 0}));
    witness.after(1);
    assert_eq!(receiver.received(), json!([]));
    assert_eq!(
        collector.call(&olga.token, Method::PATCH, &path, json!({"paused": false})).json(200)["problem"],
        Json::Null
    );
    assert_has(&receiver.after(1), json!([{"status": "firing"}]));
}

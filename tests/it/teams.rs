//! Teams, links and the audit log. What needs a mail server is in `tests/e2e/test_accounts.py`.

use std::io::Read;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::team::{Person, token_of};
use crate::harness::{ADMIN_KEY, Collector, Engine, Reply, assert_has, each, eventually};

const FIRST_TEAM: &str = "00000000-0000-4000-8000-000000000001";

fn get(collector: &Collector, credential: &str, path: &str) -> Reply {
    collector.call(credential, Method::GET, path, Json::Null)
}

fn member(team: &str, person: &Person) -> String {
    format!("/v1/teams/{team}/members/{}", person.id)
}

fn roles(collector: &Collector, person: &Person) -> Json {
    each(&get(collector, &person.token, "/v1/auth/whoami").json(200)["teams"], "role")
}

fn pair() -> [Collector; 2] {
    let database = Engine::shared().database();
    [(); 2].map(|()| Collector::on(&database, &[]))
}

#[test]
fn a_demotion_and_a_removal_reach_keys_links_and_other_collectors() {
    let [one, other] = pair();
    let site = one.site();
    assert_has(
        &get(&one, &site.read_key, "/v1/auth/whoami").json(200),
        json!({"team": {"id": FIRST_TEAM, "slug": "default"}}),
    );
    let (owner, ada) = (one.person(FIRST_TEAM, "o@x.test", "owner"), one.person(FIRST_TEAM, "Ada@X.test", "admin"));
    let key = |fields: Json| one.call(&ada.token, Method::POST, "/v1/auth/keys", fields).json(201);
    let agent = key(
        json!({"name": "a", "key_type": "agent", "team_id": FIRST_TEAM, "permissions": ["events:read", "users:erase"]}),
    );
    let client = key(json!({"name": "c", "key_type": "client", "team_id": FIRST_TEAM, "app_id": site.id}));
    let made =
        json!({"app_id": site.id, "team_id": FIRST_TEAM, "created_by": ada.id, "created_by_email": "ada@x.test"});
    assert_has(&client["api_key"], made);
    let [agent, client] = [agent, client].map(|made| made["key"].as_str().unwrap().to_owned());
    let kept_link = token_of(&one.invite(&ada.token, FIRST_TEAM, "accomplice@x.test", "admin").json(201));
    let runs = format!("/api/v1/runs?site_id={}", site.id);
    get(&other, &agent, &runs).json(200);

    one.call(&owner.token, Method::PATCH, &member(FIRST_TEAM, &ada), json!({"role": "member"})).json(200);
    let permissions = || get(&other, &agent, "/v1/auth/whoami").json(200)["permissions"].clone();
    eventually(permissions, |permissions| *permissions == json!(["events:read"]));
    other.try_link(&kept_link).assert_says(410, "expired");

    let removed = one.call(&owner.token, Method::DELETE, &member(FIRST_TEAM, &ada), Json::Null).json(200);
    assert_eq!(removed, json!({"removed": true, "revoked_agent_keys": 1, "revoked_app_keys": 0, "kept_keys": []}));
    eventually(
        || [&ada.token, &agent].map(|credential| get(&other, credential, &runs).status),
        |seen| *seen == [403, 401],
    );
    other.call(&client, Method::POST, "/v1/traces", json!({})).json(200);
    other.call(&ada.token, Method::POST, "/v1/teams", json!({"name": "mine"})).assert_says(403, "only a member");

    // Coming back revives nothing.
    one.person(FIRST_TEAM, "ada@x.test", "admin");
    assert_eq!((get(&one, &agent, &runs).status, one.try_link(&kept_link).status), (401, 404));
}

#[test]
fn a_link_from_a_team_s_admin_gives_no_more_than_they_have() {
    let collector = Collector::start();
    let (team, elsewhere) = (collector.team("one"), collector.team("other"));
    let (admin, victim) =
        (collector.person(&team, "a@x.test", "admin"), collector.person(&elsewhere, "v@x.test", "owner"));
    collector.call(&victim.token, Method::PATCH, "/v1/auth/me", json!({"preferences": {"a": 1}})).json(200);
    let link = token_of(&collector.invite(&admin.token, &team, "v@x.test", "member").json(201));
    // The admin cannot enrol somebody who has an account, and so cannot learn their name.
    collector.try_link(&link).assert_says(403, "sign in as the invited address");
    assert_eq!(roles(&collector, &victim), json!(["owner"]));
    collector.call(&victim.token, Method::POST, "/v1/invites/accept", json!({"token": link})).json(200);

    let for_member = format!("{}/sign-in-links", member(&team, &victim));
    let link = token_of(&collector.call(&admin.token, Method::POST, &for_member, Json::Null).json(201));
    let arrival = collector.try_link(&link).json(200);
    assert_eq!(arrival["user"]["preferences"], json!({}));
    let posing =
        Person { id: arrival["user"]["id"].as_str().unwrap().into(), token: arrival["token"].as_str().unwrap().into() };
    assert_eq!((&posing.id, roles(&collector, &posing)), (&victim.id, json!(["member"])));
    assert_eq!(roles(&collector, &victim), json!(["member", "owner"]));

    let call = |method, path: &str, body| collector.call(&posing.token, method, path, body);
    assert_eq!(call(Method::GET, &format!("/v1/teams/{elsewhere}"), Json::Null).status, 403);
    call(Method::POST, "/v1/teams", json!({"name": "t"})).assert_says(403, "that team alone");
    call(Method::PATCH, "/v1/auth/me", json!({"name": "n"})).assert_says(403, "that team alone");
    assert_eq!(call(Method::GET, "/v1/auth/sign-ins", Json::Null).json(200)["sign_ins"].as_array().unwrap().len(), 1);

    collector.admin(Method::PATCH, &member(&team, &victim), json!({"role": "owner"})).json(200);
    assert_eq!(roles(&collector, &posing), json!(["admin"]));
    let passed_on = collector.follow(&collector.invite(&posing.token, &team, "w@x.test", "admin").json(201));
    let key = call(Method::POST, "/v1/auth/keys", json!({"name": "k", "key_type": "agent", "team_id": team})).json(201);
    let log = get(&collector, ADMIN_KEY, &format!("/v1/teams/{team}/audit-logs")).json(200);
    assert_eq!(log["audit_logs"][0]["actor_name"], "v@x.test, by a link from a@x.test");
    let deputy = collector.follow(&collector.invite(&victim.token, &team, "d@x.test", "owner").json(201));
    collector
        .call(&deputy.token, Method::DELETE, &member(&team, &victim), Json::Null)
        .assert_says(400, "by their link");

    // All that came by the admin's link goes with them, and for good.
    collector.admin(Method::DELETE, &member(&team, &admin), Json::Null).json(200);
    collector.person(&team, "a@x.test", "admin");
    let credentials = [&posing.token, &passed_on.token, key["key"].as_str().unwrap()];
    assert_eq!(credentials.map(|credential| get(&collector, credential, "/v1/auth/whoami").status), [401; 3]);
    assert_eq!(roles(&collector, &victim), json!(["owner", "owner"]));

    let printed = collector.run(&["team", "remove", "V@x.test", "--everywhere"]).unwrap();
    assert!(printed.contains("other") && get(&collector, &victim.token, "/v1/auth/whoami").status == 401, "{printed}");
    assert_eq!(roles(&collector, &collector.person(&team, "v@x.test", "member")), json!(["member"]));
}

#[test]
fn a_team_can_neither_catch_nor_take_nor_burden_another_s_sites() {
    let collector = Collector::start();
    let (site, own) = (collector.site(), collector.team("own"));
    let eve = collector.person(FIRST_TEAM, "eve@x.test", "admin");
    collector.person(&own, "eve@x.test", "owner");
    let create = |mut fields: Json| {
        (fields["name"], fields["team_id"]) = ("s".into(), own.clone().into());
        collector.call(&eve.token, Method::POST, "/api/v1/sites", fields)
    };
    for id in ["sl_client_revoked", "owl_client_future", FIRST_TEAM] {
        create(json!({"site_id": id})).assert_says(409, "is taken");
    }
    create(json!({"redact": vec!["emails"; 9000]})).assert_says(400, "bytes in a site's settings");
    let taking =
        collector.call(&eve.token, Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"team_id": own}));
    taking.assert_says(403, "the role owner");

    let link = collector.call(&eve.token, Method::POST, &format!("{}/sign-in-links", member(&own, &eve)), Json::Null);
    collector.call(&eve.token, Method::DELETE, "/v1/auth/sign-ins", Json::Null).json(200);
    assert_eq!(collector.try_link(&token_of(&link.json(201))).status, 404);
}

#[test]
fn a_link_works_once_and_an_owner_remains_whatever_the_collector() {
    let collectors = pair();
    let at_once = |ask: &(dyn Fn(usize) -> u16 + Sync)| {
        std::thread::scope(|scope| [0, 1].map(|index| scope.spawn(move || ask(index))).map(|one| one.join().unwrap()))
    };
    let one = &collectors[0];
    for round in 0..4 {
        let team = one.team("t");
        let owners = ["a", "b"].map(|name| one.person(&team, &format!("{name}{round}@x.test"), "owner"));
        let link = token_of(&one.invite(ADMIN_KEY, &team, &format!("c{round}@x.test"), "member").json(201));
        let followed = at_once(&|index| collectors[index].try_link(&link).status);
        assert!(matches!(followed, [201 | 410, 410] | [410, 201]), "{followed:?}");

        let leave = |index: usize| {
            collectors[index].call(&owners[index].token, Method::DELETE, &member(&team, &owners[index]), Json::Null)
        };
        let left = at_once(&|index| leave(index).status);
        let members = get(one, ADMIN_KEY, &format!("/v1/teams/{team}/members")).json(200);
        let remaining = members["members"].as_array().unwrap().iter().filter(|one| one["role"] == "owner").count();
        assert!(
            remaining > 0 && remaining == left.iter().filter(|status| **status == 400).count(),
            "{left:?} {members}"
        );
    }
}

#[test]
fn invitations_and_teams_refuse_with_their_cause() {
    let collector = Collector::start();
    let owner = collector.person(FIRST_TEAM, "o@x.test", "owner");
    let call = |method, path: &str, body| collector.call(&owner.token, method, path, body);
    let first = collector.invite(&owner.token, FIRST_TEAM, "b@x.test", "member").json(201);
    let again = collector.invite(&owner.token, FIRST_TEAM, " B@x.test", "admin").json(201);
    assert_has(
        &again,
        json!({"id": first["id"], "role": "admin", "invited_by": {"email": "o@x.test"}, "accepted_at": null}),
    );
    let describe = |made| get(&collector, "", &format!("/v1/invites/{}", token_of(made)));
    assert_eq!(describe(&first).status, 404);
    assert_has(
        &describe(&again).json(200),
        json!({"team_name": "Default", "email": "b@x.test", "invited_by_name": "O"}),
    );
    let revoke = format!("/v1/teams/{FIRST_TEAM}/invitations/{}", again["id"].as_str().unwrap());
    call(Method::DELETE, &revoke, Json::Null).json(200);
    assert_eq!(collector.try_link(&token_of(&again)).status, 404);

    let conflict = collector.invite(&owner.token, FIRST_TEAM, "o@x.test", "member");
    assert_eq!(conflict.json(409), json!({"error": "that address is already a member's", "code": "conflict"}));
    collector
        .invite(&owner.token, FIRST_TEAM, "a@x.test\r\nBcc: b@x.test", "member")
        .assert_says(400, "no mail address");
    call(Method::DELETE, &member(FIRST_TEAM, &owner), Json::Null).assert_says(400, "last owner");
    call(Method::PATCH, &member(FIRST_TEAM, &owner), json!({"role": "admin"})).assert_says(400, "their own role");
    collector
        .admin(Method::PATCH, &member(FIRST_TEAM, &owner), json!({"role": "admin"}))
        .assert_says(400, "last owner");
    call(Method::DELETE, &format!("/v1/teams/{FIRST_TEAM}"), Json::Null).assert_says(400, "your only team");
    call(Method::POST, "/v1/teams", json!({"name": "t", "slug": "No"})).assert_says(400, "`slug`");
    call(Method::POST, "/v1/teams", json!({"name": "t", "slug": "default"})).assert_says(409, "is taken");

    // An invitation ends by itself.
    let late = collector.invite(&owner.token, FIRST_TEAM, "late@x.test", "member").json(201);
    collector.database().sql(
        r#"INSERT INTO access
           SELECT kind, id, version + 1, replaceRegexpOne(body, '"expires_at":"\\d+', '"expires_at":"2020')
           FROM access FINAL WHERE kind = 'invitation' AND body LIKE '%late@%'"#,
    );
    assert_eq!((describe(&late).status, collector.try_link(&token_of(&late)).status), (410, 410));

    // A team goes with its sites, whose ids no other team can then take.
    let team =
        call(Method::POST, "/v1/teams", json!({"name": "Käse & Co"})).json(201)["id"].as_str().unwrap().to_owned();
    call(Method::POST, "/api/v1/sites", json!({"name": "s"})).assert_says(400, "`team_id`");
    let site = collector.site();
    site.put("/track", json!({"event_type": "kept-nowhere", "user_id": "u"}));
    let moved = call(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"team_id": team})).json(200);
    assert_has(&moved, json!({"team_id": team, "name": "test"}));
    call(Method::DELETE, &format!("/v1/teams/{team}"), Json::Null).json(200);
    assert_eq!((site.read("/api/v1/runs").status, collector.database().tables_holding("kept-nowhere").len()), (401, 0));
    call(Method::POST, "/api/v1/sites", json!({"name": "s", "site_id": site.id})).assert_says(409, "is taken");
}

#[test]
fn the_audit_log_says_who_did_what_and_keeps_no_secret_or_erased_id() {
    let collector = Collector::start();
    let team = collector.team("Shop");
    let (ada, site) = (collector.person(&team, "ada@x.test", "owner"), collector.site_with(json!({"team_id": team})));
    let call = |method, path: &str, body| collector.call(&ada.token, method, path, body);
    site.put("/api/sdk/runs/ingest", json!({"run": {"run_id": "r", "agent_name": "a", "distinct_id": "erased-user"}}));
    let settings = format!("/api/v1/sites/{}", site.id);
    call(Method::PATCH, &settings, json!({"retention_days": 30, "redact_patterns": ["hunter2"]})).json(200);
    call(Method::PATCH, &settings, json!({"retention_days": 30})).json(200);
    let fields = json!({"name": "signed", "key_type": "client", "site_id": site.id, "require_signature": true});
    let key = call(Method::POST, "/v1/auth/keys", fields).json(201);
    assert_eq!(site.read("/api/v1/runs?format=csv&distinct_id=erased-user&metadata.erased-user=1").status, 200);
    call(Method::POST, "/v1/forget", json!({"site_id": site.id, "user_id": "erased-user"})).json(200);

    let path = format!("/v1/teams/{team}/audit-logs");
    let log = get(&collector, &ada.token, &path);
    let by_ada = |action, what| json!({"actor_id": ada.id, "action": action, "resource_type": what});
    let changes = json!({
        "retention_days": {"before": null, "after": 30},
        "redact_patterns": {"before": {"count": 0}, "after": {"count": 1}},
    });
    let entries = json!([
        by_ada("create", "erasure"),
        {"actor_type": "api_key", "resource_type": "export", "metadata": {"parameters": ["distinct_id", "metadata"]}},
        by_ada("create", "api_key"),
        {"action": "update", "resource_id": site.id, "changes": changes},
        {"actor_id": "admin", "resource_type": "api_key"},
        {"actor_id": "admin", "resource_type": "site"},
        by_ada("create", "team_member"),
        by_ada("update", "invitation"),
        {"resource_type": "invitation", "metadata": {"email": "ada@x.test", "role": "owner"}},
        {"resource_type": "team", "metadata": {"name": "Shop"}},
    ]);
    assert_has(&log.json(200), json!({"audit_logs": entries, "has_more": false, "cursor": null}));
    let secrets = [key["key"].as_str().unwrap(), key["signing_secret"].as_str().unwrap(), "hunter2", "erased-user"];
    assert!(secrets.iter().all(|secret| !log.text().contains(secret)));
    assert_eq!(collector.database().tables_holding("erased-user"), [""; 0]);

    let kinds = |credential: &str, query: &str| {
        let page = get(&collector, credential, &format!("{path}?{query}")).json(200);
        (each(&page["audit_logs"], "resource_type"), page["cursor"].as_str().unwrap_or_default().to_owned())
    };
    let (first, cursor) = kinds(&ada.token, "action=create&since=7d&limit=2");
    assert_eq!(first, json!(["erasure", "export"]));
    assert_eq!(kinds(&ada.token, &format!("action=create&limit=0&cursor={cursor}")).0, json!(["api_key"]));
    assert_eq!(kinds(&ada.token, "until=3600s").0, json!([]));
    let (_, of_site) = collector.key(&site, json!({"key_type": "agent", "permissions": ["audit_logs:read"]}));
    assert_eq!(kinds(&of_site, "actor_id=admin").0, json!(["api_key", "api_key", "site"]));
    let printed = collector.run(&["audit", "--team", "Shop", "--type", "erasure"]).unwrap();
    assert!(printed.contains("ada@x.test") && printed.contains("erased data of test"), "{printed}");
}

#[test]
fn a_download_breaks_off_when_its_reader_is_removed() {
    let collector = Collector::start();
    let (site, bob) = (collector.site(), collector.person(FIRST_TEAM, "bob@x.test", "member"));
    let input = "x".repeat(20_000);
    let run = |index| json!({"run": {"run_id": format!("r{index}"), "agent_name": "a", "input": input}});
    site.put("/api/sdk/batch", json!({"items": Vec::from_iter((0..1500).map(run))}));
    site.shows("/api/v1/stats", json!({"totals": {"runs": 1500}}));
    let request = collector.request(Method::GET, &format!("/api/v1/runs?format=jsonl&site_id={}", site.id));
    let mut download = request.bearer_auth(&bob.token).send().unwrap();
    download.read_exact(&mut [0; 100]).unwrap();
    collector.run(&["team", "remove", "bob@x.test"]).unwrap();
    assert!(download.read_to_end(&mut Vec::new()).is_err());
}

#[test]
fn one_person_sees_no_teams_and_a_cookie_acts_for_no_other_page() {
    let collector = Collector::start();
    let login = Reply::of(collector.request(Method::POST, "/login").form(&[("key", ADMIN_KEY)]));
    let cookie = login.header("set-cookie").split(';').next().unwrap();
    let mentions_teams = |path| {
        let page = Reply::of(collector.request(Method::GET, path).header("cookie", cookie));
        assert_eq!(page.status, 200);
        ["team", "mail", "audit", "account"].iter().any(|word| page.text().to_lowercase().contains(word))
    };
    assert_eq!(["/login", "/setup", "/runs"].map(mentions_teams), [false; 3]);
    let printed = collector.run(&["team", "invite", "ada@x.test", "--role", "owner"]).unwrap();
    assert_eq!(["/login", "/setup", "/runs"].map(mentions_teams), [true; 3]);

    let signed_in = collector.try_link(printed.trim().rsplit('=').next().unwrap());
    assert_eq!((signed_in.status, signed_in.header("cache-control")), (201, "no-store"));
    let cookie = signed_in.header("set-cookie").split(';').next().unwrap();
    let rename = |from: &str| {
        let request = collector.request(Method::PATCH, "/v1/auth/me").header("cookie", cookie);
        Reply::of(request.header("sec-fetch-site", from).json(&json!({"name": "Ada L."}))).status
    };
    assert_eq!(["same-site", "cross-site", "same-origin"].map(rename), [403, 403, 200]);
    Reply::of(collector.request(Method::POST, "/v1/auth/logout").header("cookie", cookie)).json(200);
    assert_eq!(rename("same-origin"), 401);
}

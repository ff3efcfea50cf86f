//! Sessions and forms. `tests/e2e` drives the pages in a browser.

use std::fs;
use std::path::Path;

use regex::Regex;
use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call};
use crate::harness::{ADMIN_KEY, Collector, Reply, eventually};

fn cookie(reply: &Reply) -> String {
    assert_eq!(reply.status, 303, "{}", reply.text());
    reply.header("set-cookie").split(';').next().unwrap().to_owned()
}

fn sign_in(collector: &Collector, key: &str, next: &str) -> Reply {
    Reply::of(collector.request(Method::POST, "/login").form(&[("key", key), ("next", next)]))
}

fn page(collector: &Collector, cookie: &str, path: &str) -> Reply {
    Reply::of(collector.request(Method::GET, path).header("cookie", cookie))
}

#[test]
fn a_session_shows_one_site_and_ends_with_its_key() {
    let collector = Collector::start();
    let (site, other) = (collector.site(), collector.site());
    other.export(&[call(1, 1, 0).with(json!({"user.id": "theirs"}))]);
    other.run_shows(1, json!({"span_count": 1}));
    let (id, key) = collector.key(&site, json!({"key_type": "agent"}));
    assert_eq!((sign_in(&collector, &site.id, "/").status, sign_in(&collector, "nobody", "/").status), (403, 401));
    let signed_in = sign_in(&collector, &key, "//elsewhere.test");
    assert!(signed_in.header("set-cookie").ends_with("HttpOnly; SameSite=Lax") && signed_in.header("location") == "/");
    let session = cookie(&signed_in);

    assert_eq!(
        page(&collector, &session, "/").header("location"),
        format!("/setup?site_id={}", site.id),
        "an empty site shows its set-up"
    );
    let run = format!("/runs/{}", spans::run_id(1));
    for path in [
        "/runs",
        "/runs.download?format=csv",
        "/spans",
        "/conversations",
        "/errors",
        "/compare",
        "/suggestions?field=distinct_id",
        "/tools",
        "/users",
        "/groups",
        "/events",
        "/setup",
        &run,
        "/users/theirs",
    ] {
        let path = format!("{path}{}site_id={}", if path.contains('?') { '&' } else { '?' }, other.id);
        let reply = page(&collector, &format!("{session}; spanloom_site={}", other.id), &path);
        assert_eq!(
            reply.status,
            if path.starts_with("/runs/") || path.starts_with("/users/") { 404 } else { 200 },
            "{path}"
        );
        assert!(
            !reply.text().contains("theirs")
                && reply.header("content-security-policy").starts_with("default-src 'none'"),
            "{path}"
        );
        assert!(page(&collector, "", &path).header("location").starts_with("/login?next="));
    }
    assert!(page(&collector, &session.replace(&id, "admin"), "/runs").header("location").starts_with("/login"));
    collector.admin(Method::DELETE, &format!("/v1/auth/keys/{id}"), Json::Null).json(200);
    assert!(page(&collector, &session, "/runs").header("location").starts_with("/login"));
}

#[test]
fn the_printed_link_works_once_and_forms_cannot_be_forged() {
    let collector = Collector::start();
    let link = format!("/login?token={}", collector.printed("/login?token="));
    let admin = cookie(&page(&collector, "", &link));
    page(&collector, "", &link).assert_says(401, "was used or has expired");

    let token_of = |session: &str| {
        page(&collector, session, "/setup").text().split("name=\"form_token\" value=\"").nth(1).unwrap()[..64]
            .to_owned()
    };
    let submit = |session: &str, token: &str, origin: &str| {
        let form = [("action", "create_key"), ("name", "new"), ("form_token", token)];
        Reply::of(
            collector.request(Method::POST, "/setup").header("cookie", session).header("origin", origin).form(&form),
        )
    };
    let reader = cookie(&sign_in(&collector, &collector.printed("Read key"), "/"));
    submit(&admin, &token_of(&reader), &collector.url).assert_says(403, "earlier session");
    submit(&admin, &token_of(&admin), "http://elsewhere.test").assert_says(403, "another site");
    submit(&reader, &token_of(&reader), &collector.url).assert_says(403, "needs the admin key");
    submit(&admin, &token_of(&admin), &collector.url).assert_says(200, "shown this once");
    let forged_sign_in =
        collector.request(Method::POST, "/login").header("sec-fetch-site", "cross-site").form(&[("key", ADMIN_KEY)]);
    assert_eq!(Reply::of(forged_sign_in).status, 403);
}

#[test]
fn signing_out_ends_copies_of_the_cookie_on_every_collector_and_no_other_session() {
    let mut collector = Collector::start();
    let other = Collector::on(collector.database(), &[]);
    let [leaving, staying] = [(); 2].map(|()| cookie(&sign_in(&collector, ADMIN_KEY, "/")));
    let text = page(&other, &leaving, "/setup").text();
    let token = text.split_once(r#"name="form_token" value=""#).unwrap().1.split('"').next().unwrap();
    let sign_out = collector.request(Method::POST, "/logout").header("cookie", &leaving).form(&[("form_token", token)]);
    assert_eq!(Reply::of(sign_out).header("location"), "/login");

    assert_eq!(page(&collector, &leaving, "/setup").header("location"), "/login?next=%2Fsetup");
    eventually(|| page(&other, &leaving, "/setup").status, |status| *status == 303);
    collector.stop("TERM");
    collector.restart();
    assert_eq!([&leaving, &staying].map(|session| page(&collector, session, "/setup").status), [303, 200]);
}

#[test]
fn pages_ask_read_and_never_the_store() {
    let direct = Regex::new(r"crate::store|\bstore\s*\.\w+\(").unwrap();
    let (mut paths, mut checked) = (vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("src/web")], 0);
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else {
            assert!(!direct.is_match(&fs::read_to_string(&path).unwrap()), "{} uses the store", path.display());
            checked += 1;
        }
    }
    assert!(checked > 40, "only {checked} files were found");
}

//! Files that Langfuse's clients upload. `tests/e2e/test_langfuse.py` has the clients themselves.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::{Collector, HTTP, Reply, Site};

fn put(url: &str, bytes: &[u8]) -> Reply {
    Reply::of(HTTP.put(url).body(bytes.to_vec()))
}

#[test]
fn a_file_is_checked_cannot_run_and_goes_with_its_run() {
    let collector = Collector::start();
    let (site, other) = (collector.site(), collector.site());
    let page = b"<html><script>alert(1)</script></html>";
    let made = site.announce("r", page).json(201);
    let (url, path) =
        (made["uploadUrl"].as_str().unwrap(), format!("/api/v1/media/{}", made["mediaId"].as_str().unwrap()));
    put(url, b"other bytes").assert_says(400, "not the bytes");
    put(&url.replace("content/", "content/A"), page).assert_says(401, "none that Spanloom gave out");
    assert_eq!((Reply::of(HTTP.get(url)).status, site.read(&path).status), (401, 404));
    assert_eq!(put(url, page).status, 200);
    site.put("/api/sdk/runs/ingest", json!({"run": {"run_id": "r", "agent_name": "a", "distinct_id": "ada"}}));

    let served = site.read(&path);
    let headers = ["content-type", "content-disposition", "content-security-policy", "x-content-type-options"];
    let expected = ["application/octet-stream", "attachment", "sandbox; default-src 'none'", "nosniff"];
    assert_eq!((&served.body[..], headers.map(|name| served.header(name))), (&page[..], expected));
    assert_eq!(other.read(&path).status, 404);
    let stored = BASE64_STANDARD.encode(page);
    assert_eq!(site.get(&format!("/api/v1/runs?q={}", &stored[..12]))["runs"], json!([]));

    assert_eq!(collector.database().tables_holding(&stored), ["spans"]);
    collector.forget(&site, "ada");
    assert_eq!((put(url, page).status, site.read(&path).status), (200, 404));
    assert_eq!(collector.database().tables_holding(&stored), [""; 0]);

    site.announce("r", &vec![0; (10 << 20) + 1]).assert_says(413, "10 MiB");
    assert_eq!(
        collector.site_with(json!({"drop_content": true})).announce("r", page).json(201)["uploadUrl"],
        Json::Null
    );
}

#[test]
fn an_upload_address_ends_with_the_credential_that_asked_for_it() {
    let collector = Collector::start();
    let site = collector.site();
    let (key_id, key) = collector.key(&site, json!({"key_type": "client"}));
    let address = |site: &Site| site.announce("r", b"file").json(201)["uploadUrl"].as_str().unwrap().to_owned();
    let (by_id, by_key) = (address(&site), address(&Site { id: key, ..site.clone() }));

    collector.admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"accept_site_id": false})).json(200);
    put(&by_id, b"file").assert_says(401, "no longer works");
    assert_eq!(put(&by_key, b"file").status, 200);
    collector.admin(Method::DELETE, &format!("/v1/auth/keys/{key_id}"), Json::Null).json(200);
    put(&by_key, b"file").assert_says(401, "no longer works");
}

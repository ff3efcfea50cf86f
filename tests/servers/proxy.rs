//! The pages behind nginx. Over plain HTTP a browser sends `Origin` with a form, and no `Sec-Fetch-Site`.

use reqwest::Method;

use crate::daemon::Daemon;
use crate::harness::spans::call;
use crate::harness::{ADMIN_KEY, Collector, HTTP, Reply, Site, assert_has};

/// A browser at `origin`, whose name leads to the proxy.
struct Visit {
    proxy: Daemon,
    origin: &'static str,
}

impl Visit {
    fn to(collector: &Collector, origin: &'static str, directives: &str) -> Self {
        Self { proxy: Daemon::nginx("", &format!("proxy_pass {}; {directives}", collector.url)), origin }
    }

    fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.proxy.port)
    }

    fn request(&self, method: Method, path: &str) -> reqwest::blocking::RequestBuilder {
        HTTP.request(method, self.url() + path).header("host", self.origin.split_once("://").unwrap().1)
    }

    fn sign_in(&self, from: &str) -> Reply {
        Reply::of(self.request(Method::POST, "/login").header("origin", from).form(&[("key", ADMIN_KEY)]))
    }

    /// Signs in, reads the set-up page and sends one of its forms. Returns the session's `Set-Cookie`.
    fn set_up(&self) -> String {
        self.sign_in("https://elsewhere.test").assert_says(403, "another site");
        let signed_in = self.sign_in(self.origin);
        assert_eq!(signed_in.status, 303, "{}", signed_in.text());
        let session = signed_in.header("set-cookie").split(';').next().unwrap();
        let page = Reply::of(self.request(Method::GET, "/setup").header("cookie", session));
        page.assert_says(200, &format!("OTEL_EXPORTER_OTLP_ENDPOINT={}\n", self.origin));
        let token = page.text().split("name=\"form_token\" value=\"").nth(1).unwrap()[..64].to_owned();
        let form = [("action", "create_key"), ("name", "new"), ("form_token", &token)];
        let submit = self.request(Method::POST, "/setup").header("cookie", session).header("origin", self.origin);
        Reply::of(submit.form(&form)).assert_says(200, "shown this once");
        signed_in.header("set-cookie").to_owned()
    }
}

#[test]
fn with_a_public_url_nginx_needs_no_headers() {
    let collector = Collector::with(&["--public-url", "https://traces.test"]);
    let visit = Visit::to(&collector, "https://traces.test", "");
    assert!(visit.set_up().ends_with("; Secure"));
    assert_eq!(collector.printed("OTEL_EXPORTER_OTLP_ENDPOINT="), "https://traces.test");
    let link = collector.cli(&["open", "--key", ADMIN_KEY]).output().unwrap().stdout;
    let link = String::from_utf8(link).unwrap();
    let path = link.trim().strip_prefix("https://traces.test").unwrap();
    assert_eq!(Reply::of(visit.request(Method::GET, path)).status, 303);

    let site = Site { url: visit.url(), ..collector.site() };
    site.export(&[call(1, 1, 0)]);
    assert_has(&site.get("/api/v1/stats"), serde_json::json!({"totals": {"runs": 1}}));
}

#[test]
fn without_one_the_forwarded_headers_serve_or_the_refusal_names_it() {
    let collector = Collector::start();
    let origin = "http://traces.test:8080";
    Visit::to(&collector, origin, "").sign_in(origin).assert_says(403, "--public-url");
    let host = "proxy_set_header X-Forwarded-Host $http_host;";
    assert!(!Visit::to(&collector, origin, host).set_up().contains("Secure"));
    let behind_another = format!("{host} proxy_set_header X-Forwarded-Proto 'https, $scheme';");
    assert!(Visit::to(&collector, "https://traces.test", &behind_another).set_up().ends_with("; Secure"));
}

//! Every route against every credential, as `table.txt` has them.

mod world;

use std::collections::{BTreeSet, HashMap};
use std::sync::LazyLock;

use regex::{Captures, Regex};
use reqwest::Method;

use self::world::{Credential, SECRET, World};
use crate::harness::{Collector, Reply};

const TABLE: &str = include_str!("table.txt");
static PLACEHOLDER: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\{(\*?\w+)\}").unwrap());

struct Row {
    line: &'static str,
    /// By column.
    outcomes: HashMap<&'static str, &'static str>,
    /// What its section adds.
    options: Vec<&'static str>,
}

fn rows() -> Vec<Row> {
    let (mut rows, mut columns, mut words) = (Vec::new(), Vec::new(), Vec::new());
    for line in TABLE.lines().filter(|line| !line.is_empty()) {
        let rest = || Vec::from_iter(line.split_whitespace().skip(1));
        match line.as_bytes()[0] {
            b'#' => columns = rest(),
            b'=' => words = rest(),
            _ => {
                let outcomes = columns.iter().copied().zip(words.iter().copied()).collect();
                rows.push(Row { line, outcomes, options: words[columns.len()..].to_vec() });
            }
        }
    }
    rows
}

/// Each method and path, from the router's own account of itself.
fn routes(collector: &Collector) -> BTreeSet<String> {
    let (log, listed) = (collector.log(), Regex::new(r#"RouteId\(\d+\): "([^"]+)""#).unwrap());
    let paths =
        listed.captures_iter(&log).map(|found| found[1].to_owned()).filter(|path| !path.contains("__private__"));
    let methods = |path: String| {
        let refusal = Reply::of(collector.request(Method::TRACE, &PLACEHOLDER.replace_all(&path, "x")));
        let allowed =
            if refusal.header("allow").is_empty() || path == "/mcp" { "ANY" } else { refusal.header("allow") };
        let methods = allowed.split(',').filter(|method| !matches!(*method, "HEAD" | "OPTIONS"));
        Vec::from_iter(methods.map(|method| format!("{method} {path}")))
    };
    paths.flat_map(methods).collect()
}

impl Row {
    fn route(&self) -> String {
        Vec::from_iter(self.line.split(' ').take(2)).join(" ")
    }

    /// With its section's query, and every `$name` filled in.
    fn filled(&self, world: &mut World) -> String {
        static VARIABLE: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\$(\w+)").unwrap());
        let (method, rest) = self.line.split_once(' ').unwrap();
        let (path, rest) = rest.split_once(' ').unwrap_or((rest, ""));
        let line = format!("{method} {path} site_id=$site team_id=$team {} {rest}", self.options.join(" "));
        VARIABLE.replace_all(&line, |found: &Captures| world.value(&found[1])).into_owned()
    }
}

fn send(collector: &Collector, line: &str, credential: &Credential) -> Reply {
    let (line, json) = line.find(" {").map_or((line, "{}"), |start| line.split_at(start));
    let words = Vec::from_iter(line.split_whitespace());
    let value = |name: &str| {
        words
            .iter()
            .rev()
            .filter(|word| !word.contains('&'))
            .find_map(|word| word.strip_prefix(name)?.strip_prefix('='))
    };
    let path = PLACEHOLDER.replace_all(words[1], |found: &Captures| value(&found[1]).unwrap_or(SECRET).to_owned());
    let query = Vec::from_iter(words.iter().filter_map(|word| word.strip_prefix('?'))).join("&");
    let method: Method = words[0].replace("ANY", "POST").parse().unwrap();
    let request = collector.request(method.clone(), &format!("{path}?{query}"));
    let request = match words.contains(&"pages") {
        true => request.header("cookie", &credential.cookie),
        false => request.bearer_auth(&credential.secret).header("accept", "application/json, text/event-stream"),
    };
    Reply::of(match words.iter().find(|word| word.contains('&') && !word.starts_with('?')) {
        Some(form) => request
            .header("content-type", "application/x-www-form-urlencoded")
            .body(format!("{form}&form_token={}", credential.form_token)),
        None if path.contains(".v1.") => request.header("content-type", "application/grpc").body(vec![0; 5]),
        None if method == Method::GET || method == Method::DELETE => request,
        None => request.header("content-type", "application/json").body(json.to_owned()),
    })
}

/// gRPC's codes count as the statuses that they stand for.
fn is_as_expected(reply: &Reply, outcome: &str) -> bool {
    let status = match reply.header("grpc-status") {
        "" | "0" => reply.status,
        "16" => 401,
        "7" => 403,
        "12" => 404,
        _ => 500,
    };
    let is_out = status == 303 && reply.header("location").starts_with("/login");
    let is_success = (200..400).contains(&status) && !is_out;
    let is_discreet = !reply.text().contains(SECRET);
    match outcome {
        "ok" => is_success,
        "in" => is_success || status == 400,
        "out" => is_out && is_discreet,
        "own" => (is_success || status == 404) && is_discreet,
        refusal => refusal.parse() == Ok(status) && is_discreet,
    }
}

#[test]
fn every_route_answers_every_kind_of_credential_rightly() {
    let collector = Collector::with(&["--log", "spanloom=info,spanloom::server=trace", "--allow-private-webhooks"]);
    let (rows, routes) = (rows(), routes(&collector));
    let listed = BTreeSet::from_iter(rows.iter().map(Row::route));
    assert_eq!(Vec::from_iter(routes.symmetric_difference(&listed)), [""; 0], "in the router or the table alone");

    let (mut world, mut faults) = (World::new(collector), Vec::new());
    for row in &rows {
        let fault = |collector: &Collector, line: &str, credential: &Credential| {
            let (reply, outcome) = (send(collector, line, credential), row.outcomes[credential.column]);
            let found = format!("{} {:.200}", reply.status, reply.text());
            (!is_as_expected(&reply, outcome))
                .then(|| format!("{}: {} should get {outcome}, not {found}", row.line, credential.column))
        };
        let uses_up = row.line.contains('$') && !row.line.starts_with("GET");
        let is_let_in = |credential: &Credential| matches!(row.outcomes[credential.column], "ok" | "in");
        let (in_turn, at_once): (Vec<_>, Vec<_>) =
            world.credentials.iter().cloned().partition(|one| uses_up && is_let_in(one));
        let line = row.filled(&mut world);
        std::thread::scope(|scope| {
            let asking = Vec::from_iter(at_once.iter().map(|one| scope.spawn(|| fault(&world.collector, &line, one))));
            faults.extend(asking.into_iter().filter_map(|asked| asked.join().unwrap()));
        });
        for credential in &in_turn {
            let line = row.filled(&mut world);
            faults.extend(fault(&world.collector, &line, credential));
            world.forget_spares(row.line);
        }
        // Without naming a site, a key gets its own.
        if row.options == ["?site_id=$site"] && row.outcomes["fkey"] == "404" {
            let credential = Credential { secret: world.other.read_key.clone(), ..Credential::default() };
            let reply = send(&world.collector, &line.replace(" ?site_id=", " site_id="), &credential);
            let status = if row.route().contains('{') { "404" } else { "200" };
            assert!(is_as_expected(&reply, status), "{}: {}", row.line, reply.text());
        }
        if row.line.ends_with('!') {
            world.sign_in();
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));

    let collector = &world.collector;
    let (metrics, log) = (Reply::of(collector.request(Method::GET, "/metrics")).text(), collector.log());
    let secrets =
        world.credentials.iter().map(|credential| credential.secret.as_str()).filter(|secret| secret.len() > 20);
    for secret in secrets.chain([SECRET]) {
        assert!(!metrics.contains(secret) && !log.contains(secret));
    }
    for credential in world.credentials.iter().filter(|one| ["cli", "read", "ownr", "root"].contains(&one.column)) {
        assert_eq!(collector.database().tables_holding(&credential.secret), [""; 0]);
    }
}

//! Two teams, a credential of every kind, and things for them to act on.

use std::collections::HashMap;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::receiver::Receiver;
use crate::harness::team::token_of;
use crate::harness::{ADMIN_KEY, Collector, Reply, Site};

/// The name of everything in the first team.
pub const SECRET: &str = "secret-of-one";

#[derive(Clone, Default)]
pub struct Credential {
    /// Its column in the table.
    pub column: &'static str,
    pub secret: String,
    pub cookie: String,
    pub form_token: String,
}

pub struct World {
    pub collector: Collector,
    pub credentials: Vec<Credential>,
    pub other: Site,
    keys: Vec<(&'static str, String)>,
    other_team: String,
    values: HashMap<String, String>,
    /// The people's ids, by their address.
    people: HashMap<String, String>,
}

/// Data of every kind, all named after `owner`.
fn fill(collector: &Collector, site: &Site, owner: &str) -> String {
    site.put("/api/sdk/groups/add_group", json!({"userId": owner, "groupKey": "team", "groupId": owner}));
    site.put("/track", json!({"event_type": owner, "user_id": owner, "session_id": owner}));
    site.put("/api/sdk/spans/append", json!({"tool": owner, "span_id": owner, "distinct_id": owner}));
    site.put(
        "/api/sdk/runs/ingest",
        json!({
            "run": {"run_id": owner, "agent_name": owner, "distinct_id": owner, "conversation_id": owner},
            "spans": [{"name": owner, "span_id": owner}],
        }),
    );
    let server = site.with_key(collector, json!({"key_type": "server"}));
    server.put("/v1/experiments", json!({"key": owner, "hypothesis": owner, "targetMetric": owner, "mde": 0.1}));
    let event =
        site.post("/api/events", json!({"eventType": "user_message", "traceId": owner, "agentName": owner})).json(201);
    site.shows(&format!("/api/v1/groups/team/{owner}"), json!({"totals": {"runs": 1}}));
    event["id"].as_str().unwrap().to_owned()
}

fn text(value: &Json) -> String {
    value.as_str().unwrap().to_owned()
}

pub fn unique() -> String {
    format!("u{}", rand::random::<u64>())
}

impl World {
    pub fn new(collector: Collector) -> Self {
        let (team, other_team) = (collector.team(SECRET), collector.team("theirs"));
        let [site, other] = [&team, &other_team].map(|team| collector.site_with(json!({"team_id": team})));
        collector.admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"name": SECRET})).json(200);
        let (event, _) = (fill(&collector, &site, SECRET), fill(&collector, &other, "theirs"));
        let media = site.upload(SECRET, SECRET.as_bytes());
        let key = |fields| collector.key(&site, fields);
        let (revoked_id, revoked) = key(json!({"key_type": "client"}));
        collector.admin(Method::DELETE, &format!("/v1/auth/keys/{revoked_id}"), Json::Null).json(200);
        let (key_id, client) = key(json!({"key_type": "client"}));
        collector.admin(Method::PATCH, &format!("/v1/auth/keys/{key_id}"), json!({"name": SECRET})).json(200);
        let permissions = ["events:read", "apps:read", "audit_logs:read"];
        let for_team = json!({"name": SECRET, "key_type": "agent", "team_id": team, "permissions": permissions});
        let signed_out = collector.person(&team, "signed-out@one.test", "owner").token;
        collector.call(&signed_out, Method::POST, "/v1/auth/logout", Json::Null).json(200);
        let keys = vec![
            ("bad", String::new()),
            ("bad", "unknown".into()),
            ("bad", key(json!({"key_type": "agent", "expires_in_days": 1e-9})).1),
            ("bad", revoked),
            ("bad", signed_out),
            ("site", site.id.clone()),
            ("cli", client),
            ("read", site.read_key.clone()),
            ("sum", key(json!({"key_type": "agent", "permissions": ["metrics:read"]})).1),
            ("serv", key(json!({"key_type": "server"})).1),
            ("team", text(&collector.admin(Method::POST, "/v1/auth/keys", for_team).json(201)["key"])),
            ("fkey", other.read_key.clone()),
            ("root", ADMIN_KEY.into()),
        ];
        let values = [
            ("team", team),
            ("site", site.id),
            ("read_key", site.read_key),
            ("key", key_id),
            ("event", event),
            ("media", media),
            ("hook", Receiver::start(&[]).url),
        ];
        let values = values.map(|(name, value)| (name.to_owned(), value)).into();
        let mut world =
            Self { collector, credentials: Vec::new(), other, keys, other_team, values, people: HashMap::new() };
        world.sign_in();
        world
    }

    fn token(&mut self, team: &str, email: &str, role: &str) -> String {
        let link = |id| {
            self.collector.admin(Method::POST, &format!("/v1/teams/{team}/members/{id}/sign-in-links"), Json::Null)
        };
        let person = match self.people.get(email) {
            Some(id) => self.collector.follow(&link(id).json(201)),
            None => self.collector.person(team, email, role),
        };
        self.people.insert(email.into(), person.id);
        person.token
    }

    pub fn sign_in(&mut self) {
        let (team, other_team, mut secrets) = (self.value("team"), self.other_team.clone(), self.keys.clone());
        for (column, role) in [("memb", "member"), ("admn", "admin"), ("ownr", "owner")] {
            secrets.push((column, self.token(&team, &format!("{role}@one.test"), role)));
        }
        secrets.push(("fown", self.token(&other_team, "owner@other.test", "owner")));
        let gone = self.collector.person(&team, "gone@one.test", "owner");
        self.collector.admin(Method::DELETE, &format!("/v1/teams/{team}/members/{}", gone.id), Json::Null).json(200);
        secrets.push(("gone", gone.token));
        self.credentials = secrets.into_iter().map(|(column, secret)| self.with_session(column, secret)).collect();
    }

    fn with_session(&self, column: &'static str, secret: String) -> Credential {
        let login = Reply::of(self.collector.request(Method::POST, "/login").form(&[("key", &secret)]));
        let cookie = match login.header("set-cookie").split(';').next() {
            Some("") | None => format!("spanloom_session={secret}"),
            Some(cookie) => cookie.to_owned(),
        };
        let path = if secret.starts_with("sl_user_") { "/account" } else { "/experiments" };
        let page = Reply::of(self.collector.request(Method::GET, path).header("cookie", &cookie)).text();
        let form_token = page.split_once(r#"name="form_token" value=""#).map_or("", |(_, rest)| &rest[..64]).into();
        Credential { column, secret, cookie, form_token }
    }

    /// Of a `$name` in the table.
    pub fn value(&mut self, name: &str) -> String {
        if name == "unique" {
            return unique();
        }
        if !self.values.contains_key(name) {
            let spare = self.spare(name.strip_prefix("spare_").unwrap());
            self.values.insert(name.into(), spare);
        }
        self.values[name].clone()
    }

    pub fn forget_spares(&mut self, used_in: &str) {
        self.values.retain(|name, _| !name.starts_with("spare_") || !used_in.contains(name));
    }

    fn spare(&self, kind: &str) -> String {
        let (collector, team, site, name) = (&self.collector, &self.values["team"], &self.values["site"], unique());
        let email = format!("{name}@one.test");
        let make = |path: &str, body| collector.admin(Method::POST, path, body).json(201);
        match kind {
            "site" => collector.site_with(json!({"team_id": team})).id,
            "score" => {
                let score = json!({"run_id": "r", "name": "n", "value": 1});
                text(&collector.admin(Method::POST, &format!("/api/v1/scores?site_id={site}"), score).json(200)["id"])
            }
            "key" => text(
                &make("/v1/auth/keys", json!({"name": "k", "key_type": "client", "site_id": site}))["api_key"]["id"],
            ),
            "invitation" => text(&collector.invite(ADMIN_KEY, team, &email, "member").json(201)["id"]),
            "token" => token_of(&collector.invite(ADMIN_KEY, &self.other_team, &email, "member").json(201)),
            "member" | "admin" => collector.person(team, &email, kind).id,
            "address" => {
                collector.person(team, &email, "member");
                email
            }
            "sign_in" => {
                let token = collector.person(team, &email, "member").token;
                let list = collector.call(&token, Method::GET, "/v1/auth/sign-ins", Json::Null).json(200);
                text(&list["sign_ins"][0]["id"])
            }
            "alert" => {
                let hook = &self.values["hook"];
                let alert =
                    json!({"name": SECRET, "query": "runs | count", "above": 9, "paused": true, "webhook_url": hook});
                text(&make(&format!("/api/v1/alerts?site_id={site}"), alert)["id"])
            }
            "price" => {
                let price = json!({"model": name, "input_mtok": 1, "output_mtok": 1});
                collector.admin(Method::PUT, &format!("/api/v1/sites/{site}/prices"), price).json(200);
                name
            }
            "experiment" => {
                let plan = json!({"key": name, "hypothesis": "h", "targetMetric": "m", "mde": 0.1});
                make(&format!("/v1/experiments?site_id={site}"), plan);
                name
            }
            "team" => {
                let spare = collector.team("spare");
                for role in ["member", "admin", "owner"] {
                    collector.person(&spare, &format!("{role}@one.test"), role);
                }
                spare
            }
            _ => panic!("no spare {kind}"),
        }
    }
}

//! Two made-up weeks of a shop's agents, sent through the same routes as real data.

mod audit;
mod chat;
mod journeys;
mod judge;
mod scripts;
mod trace;

use std::time::Duration;

use anyhow::Result;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use reqwest::Method;
use serde_json::{Value as Json, json};

use self::chat::Turn;
use self::journeys::Customer;
use self::scripts::{COMPANIES, COMPLAINTS, EVENTS, MCP_TOOLS, Quirk, SCRIPTS, habit_of};
use self::trace::Trace;
use super::client::{Client, DEMO_NAME, is_demo, text, typed};
use crate::api::sites::SiteList;
use crate::format::zone::Zone;
use crate::model::Timestamp;

const DAYS: i64 = 14;
const USERS: usize = 48;
const CONVERSATIONS: usize = 800;
const MCP_CALLS: usize = 900;
const PRODUCT_EVENTS: usize = 700;

struct Demo<'c> {
    client: &'c Client,
    site_id: String,
    random: StdRng,
    runs: u64,
}

pub async fn run(client: &Client) -> Result<()> {
    // Running it again gives fresh data instead of more on top.
    let SiteList { sites } = typed(&client.get("/api/v1/sites", &[]).await?)?;
    for earlier in sites.iter().filter(|site| is_demo(site)) {
        client.call(Method::DELETE, &format!("/api/v1/sites/{}", earlier.site_id), &Json::Null).await?;
    }
    let site_id = format!("demo_{}", uuid::Uuid::new_v4().simple());
    let site = client.call(Method::POST, "/api/v1/sites", &json!({"name": DEMO_NAME, "site_id": site_id})).await?;
    let mut demo = Demo { client, site_id: site_id.clone(), random: StdRng::seed_from_u64(7), runs: 0 };
    demo.people().await?;
    demo.experiments().await?;
    demo.activity().await?;
    demo.conversations(Timestamp::now()).await?;
    demo.wait_until_readable().await?;
    let url = super::open::link(client, &site_id).await?;
    client.show(&json!({"site_id": site_id, "read_key": site["read_key"], "runs": demo.runs, "url": url}), |_| {
        format!(
            "Sent {} made-up runs to a site of their own. Try:\n\n  \
             spanloom runs --site demo\n  spanloom errors --site demo\n\nSee them at:\n\n  {url}\n",
            demo.runs
        )
    })
}

fn user_id(user: usize) -> String {
    format!("user-{}", 1001 + user)
}

fn company(user: usize) -> (&'static str, &'static str) {
    COMPANIES[user % COMPANIES.len()]
}

impl Demo<'_> {
    async fn post(&self, path: &str, body: Json) -> Result<()> {
        self.client.write(&self.site_id, path, "application/json", body.to_string().into_bytes()).await.map(drop)
    }

    /// A few users do most of the talking.
    fn user(&mut self) -> usize {
        (self.random.random::<f64>().powi(2) * USERS as f64) as usize
    }

    /// In the past two weeks, so that a week has one before it, and more often in the working day. Each day before
    /// today has the same story whenever the demo is made.
    fn moment(&mut self) -> Timestamp {
        let hour = loop {
            let hour: f64 = self.random.random_range(0.0..24.0);
            if self.random.random_bool(0.15 + 0.85 * (-((hour - 14.0) / 5.0).powi(2)).exp()) {
                break hour;
            }
        };
        let now = Timestamp::now();
        let midnight = now.plus(-(Zone::local().to_clock(now).0 % Timestamp::DAY));
        let at = midnight.plus(-self.random.random_range(0..DAYS) * Timestamp::DAY).plus_millis(hour * 3.6e6);
        // A conversation takes some minutes, and must not reach into the future.
        if at > now.plus(-600 * Timestamp::SECOND) { at.plus(-DAYS * Timestamp::DAY) } else { at }
    }

    async fn people(&self) -> Result<()> {
        let customer = |user| {
            let (company, plan) = company(user);
            Customer {
                user_id: user_id(user),
                device_id: format!("device-{:04x}", 7919 * (user + 1) % 65_536),
                company,
                plan,
            }
        };
        let customers = Vec::from_iter((0..USERS).map(customer));
        let mut events = journeys::events(&customers, Timestamp::now().plus(-DAYS * Timestamp::DAY));
        events.extend(customers.iter().enumerate().map(|(user, customer)| {
            json!({
                "name": "$identify", "user_id": customer.user_id,
                "properties": {"plan": customer.plan, "seats": 1 + user % 7},
            })
        }));
        // Revenue counts only from a key.
        let key = json!({"site_id": self.site_id, "name": "Demo's sales", "key_type": "client", "expires_in_days": 1});
        let key = self.client.call(Method::POST, "/v1/auth/keys", &key).await?;
        let body = json!({"events": events}).to_string().into_bytes();
        self.client.write(text(&key["key"]), "/api/v1/events", "application/json", body).await.map(drop)
    }

    async fn experiments(&self) -> Result<()> {
        let plans = [
            json!({
                "key": journeys::EXPERIMENT,
                "hypothesis": "Showing the monthly price first brings more sign-ups",
                "targetMetric": "signup",
                "mde": 0.1,
            }),
            json!({
                "key": "new-prompt",
                "hypothesis": "The new prompt sells more",
                "metadataKey": "prompt_version",
                "variants": ["v3", "v4"],
                "targetMetric": "checkout_completed",
                "mde": 0.1,
                "startedAt": Timestamp::now().plus(-2 * Timestamp::DAY),
            }),
        ];
        for plan in plans {
            self.client.call(Method::POST, &format!("/v1/experiments?site_id={}", self.site_id), &plan).await?;
        }
        Ok(())
    }

    async fn activity(&mut self) -> Result<()> {
        let mut calls = Vec::new();
        for _ in 0..MCP_CALLS {
            let (user, at, index) =
                (self.user(), self.moment(), (self.random.random::<f64>().powi(2) * MCP_TOOLS.len() as f64) as usize);
            let (tool, habit) = (&MCP_TOOLS[index], habit_of(MCP_TOOLS[index].name));
            let failed = self.random.random_bool(habit.error_rate);
            calls.push(json!({
                "tool": tool.name,
                "distinct_id": user_id(user),
                "session_id": format!("mcp-{user}-{}", at.minute() / 1440),
                "started_at": at,
                "input": tool.arguments,
                "output": (!failed).then_some(tool.result),
                "error": failed.then(|| habit.error.replace('§', &(4000 + user).to_string())),
                "duration_ms": habit.millis * (0.5 + self.random.random::<f64>().powi(3) * 4.0),
            }));
        }
        self.post("/api/sdk/spans/append", json!(calls)).await?;
        let mut events = Vec::new();
        for _ in 0..PRODUCT_EVENTS {
            let (name, key, values) = EVENTS[(self.random.random::<f64>().powi(2) * EVENTS.len() as f64) as usize];
            events.push(json!({
                "event": name,
                "user_id": user_id(self.user()),
                "timestamp": self.moment(),
                "properties": {key: values.choose(&mut self.random)},
            }));
        }
        self.post("/v1/track", json!({"events": events})).await
    }

    /// The last few start `now`, so that the last hour is never empty.
    async fn conversations(&mut self, now: Timestamp) -> Result<()> {
        let (mut spans, mut feedback, mut scores) = (Vec::new(), Vec::new(), Vec::new());
        for number in 0..CONVERSATIONS {
            let is_fresh = number >= CONVERSATIONS - 12;
            let (user, mut at) = if is_fresh {
                (number % USERS, now.plus_millis((CONVERSATIONS - number) as f64))
            } else {
                (self.user(), self.moment())
            };
            let script = SCRIPTS.choose_weighted(&mut self.random, |script| script.weight)?;
            let (conversation_id, order) = (format!("chat-{}", 4000 + number), self.random.random_range(1000..9999));
            let ends_badly = script.quirk == Quirk::EndsBadly;
            let fewest = if ends_badly { script.turns.len() } else { 1 };
            let mut is_resolved = !ends_badly;
            for turn in 0..if is_fresh { 1 } else { self.random.random_range(fewest..=script.turns.len()) } {
                let of = Turn {
                    script,
                    turn,
                    order,
                    user: user_id(user),
                    plan: company(user).1,
                    conversation_id: &conversation_id,
                    at,
                };
                let mut trace = Trace::new(&mut self.random, &mut spans);
                is_resolved &= of.write(&mut trace);
                let run_id = trace.id();
                let opinion = match self.random.random_range(0..20) {
                    0 => Some(json!({"satisfaction": "negative", "comment": COMPLAINTS.choose(&mut self.random)})),
                    1..4 => Some(json!({"satisfaction": "positive", "rating": 5})),
                    _ => None,
                };
                scores.extend(judge::scores(&run_id, opinion.as_ref()));
                feedback.extend(opinion.map(|opinion| json!({"run_id": run_id, "feedback": opinion})));
                (at, self.runs) = (at.plus(self.random.random_range(25..120) * Timestamp::SECOND), self.runs + 1);
            }
            let outcome = json!({"conversation_id": conversation_id, "name": "resolved", "value": is_resolved});
            scores.extend((!is_fresh).then_some(outcome));
        }
        for _ in 0..40 {
            let at = Timestamp::now().plus(-self.random.random_range(0..6 * Timestamp::DAY));
            Trace::new(&mut self.random, &mut spans).step(None, at, "GET /health", 1.2, &Json::Null);
        }
        audit::write(&mut Trace::new(&mut self.random, &mut spans), now.plus(-300 * Timestamp::SECOND));
        self.runs += 1;
        for chunk in spans.chunks(1000) {
            self.client.write(&self.site_id, "/v1/traces", "application/x-protobuf", trace::request(chunk)).await?;
        }
        self.post("/api/v1/scores", json!({"scores": scores})).await?;
        self.post("/api/sdk/batch", json!({"items": feedback})).await
    }

    async fn wait_until_readable(&self) -> Result<()> {
        let query = [("site_id", &*self.site_id), ("agents_only", "true"), ("last", "15d")]
            .map(|(name, value)| (name.to_owned(), value.to_owned()));
        for _ in 0..100 {
            if self.client.get("/api/v1/stats", &query).await?["totals"]["runs"] == self.runs {
                break;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Ok(())
    }
}

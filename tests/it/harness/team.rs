//! Teams, and people who come into them by a link.

use reqwest::Method;
use serde_json::{Value as Json, json};

use super::collector::{ADMIN_KEY, Collector};
use super::http::Reply;

#[derive(Clone)]
pub struct Person {
    pub id: String,
    pub token: String,
}

/// In the `url` of an invitation or a sign-in link.
pub fn token_of(made: &Json) -> String {
    made["url"].as_str().unwrap().split_once("?token=").unwrap().1.to_owned()
}

impl Collector {
    /// Returns its id.
    pub fn team(&self, name: &str) -> String {
        self.admin(Method::POST, "/v1/teams", json!({"name": name})).json(201)["id"].as_str().unwrap().into()
    }

    pub fn invite(&self, by: &str, team: &str, email: &str, role: &str) -> Reply {
        self.call(by, Method::POST, &format!("/v1/teams/{team}/invitations"), json!({"email": email, "role": role}))
    }

    pub fn try_link(&self, token: &str) -> Reply {
        self.call("", Method::POST, "/v1/auth/verify-link", json!({"token": token}))
    }

    #[track_caller]
    pub fn follow(&self, made: &Json) -> Person {
        let reply = self.try_link(&token_of(made));
        let answer = reply.json(if reply.status == 201 { 201 } else { 200 });
        Person { id: answer["user"]["id"].as_str().unwrap().into(), token: answer["token"].as_str().unwrap().into() }
    }

    /// Invited by the operator.
    #[track_caller]
    pub fn person(&self, team: &str, email: &str, role: &str) -> Person {
        self.follow(&self.invite(ADMIN_KEY, team, email, role).json(201))
    }
}

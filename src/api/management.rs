//! The routes that manage sites, keys, alerts, accounts and teams. A summary ends in the least role that it needs.

use axum::http::Method;
use serde_json::Value as Json;

use super::openapi::{Api, ErrorForm};
use super::{accounts, alerts, flush, invitations, keys, prices, sites, teams};
use crate::access::{AccountChange, Team};
use crate::alerts::{AlertChange, AlertDetail, AlertList};
use crate::price::ModelPrice;
use crate::read::audit;
use crate::read::params::{SITE, WINDOW};

pub fn add(api: &mut Api) {
    add_sites(api);
    add_keys(api);
    add_alerts(api);
    api.error_form = ErrorForm::Sentence;
    add_signing_in(api);
    add_accounts(api);
    add_teams(api);
    add_invitations(api);
    api.error_form = ErrorForm::Object;
}

fn add_sites(api: &mut Api) {
    api.get::<sites::SiteList, _>("/api/v1/sites", "The caller's sites", &[], sites::list);
    api.create::<sites::NewSite, sites::SiteView, _>(
        "/api/v1/sites",
        "Makes a site and its first read key (admin)",
        &[],
        sites::create,
    );
    api.get::<sites::SiteView, _>("/api/v1/sites/{site_id}", "One site", &[], sites::one);
    api.send::<sites::SiteEdit, sites::SiteView, _>(
        Method::PATCH,
        "/api/v1/sites/{site_id}",
        "Changes the given settings, or the team (admin)",
        &[],
        sites::update,
    );
    api.delete("/api/v1/sites/{site_id}", "Deletes a site and erases its data (admin)", &[], sites::delete);
    api.send::<ModelPrice, sites::SiteView, _>(
        Method::PUT,
        "/api/v1/sites/{site_id}/prices",
        "Adds a price, or replaces the one for the same `model` (admin)",
        &[],
        prices::put,
    );
    api.delete("/api/v1/sites/{site_id}/prices/{model}", "Removes a price (admin)", &[], prices::delete);
    api.send::<Json, prices::Repriced, _>(
        Method::POST,
        "/api/v1/reprice",
        "Applies today's prices to some stored calls; repeat with each `next_cursor` (admin)",
        &[SITE, WINDOW, prices::CURSOR],
        prices::reprice,
    );
    api.send::<sites::Forget, Json, _>(
        Method::POST,
        "/v1/forget",
        "Erases a user from every table, also for a key with users:erase (admin)",
        &[],
        sites::forget,
    );
    api.send::<Json, Json, _>(
        Method::POST,
        "/api/v1/flush",
        "Waits until ClickHouse has all that this collector has acknowledged (admin key)",
        &[],
        flush::post,
    );
}

fn add_keys(api: &mut Api) {
    api.get::<Json, _>("/v1/auth/whoami", "What the credential is", &[], keys::whoami);
    api.get::<keys::KeyList, _>("/v1/auth/keys", "The keys of the caller's teams (member)", &[SITE], keys::list);
    api.create::<keys::NewKey, keys::CreatedKey, _>(
        "/v1/auth/keys",
        "Makes a key, whose secret is shown this once (admin)",
        &[],
        keys::create,
    );
    api.get::<keys::OneKey, _>("/v1/auth/keys/{id}", "One key (member)", &[], keys::one);
    api.send::<keys::KeyChange, keys::OneKey, _>(
        Method::PATCH,
        "/v1/auth/keys/{id}",
        "Renames a key or changes its permissions (admin)",
        &[],
        keys::update,
    );
    api.delete("/v1/auth/keys/{id}", "Revokes a key (admin)", &[], keys::revoke);
    api.create::<Json, Json, _>(
        "/v1/auth/sign-in-links",
        "Makes a one-time link to the web pages (admin key)",
        &[],
        keys::sign_in_link,
    );
}

fn add_alerts(api: &mut Api) {
    let (all, one) = ("/api/v1/alerts", "/api/v1/alerts/{alert_id}");
    api.get::<AlertList, _>(all, "Alerts, with their state", &[SITE], alerts::list);
    api.create::<AlertChange, AlertDetail, _>(all, "Makes an alert (admin)", &[SITE], alerts::create);
    api.get::<AlertDetail, _>(one, "One alert, with its history", &[SITE], alerts::one);
    api.send::<AlertChange, AlertDetail, _>(Method::PATCH, one, "Changes an alert (admin)", &[SITE], alerts::update);
    api.delete(one, "Deletes an alert (admin)", &[SITE], alerts::delete);
    api.send::<Json, Json, _>(
        Method::POST,
        &format!("{one}/test"),
        "Sends a test to each destination; 400 says which failed (admin)",
        &[SITE],
        alerts::test,
    );
}

fn add_signing_in(api: &mut Api) {
    api.send::<accounts::CodeRequest, Json, _>(
        Method::POST,
        "/v1/auth/send-code",
        "Mails a code, if the address may sign in (no credential)",
        &[],
        accounts::send_code,
    );
    api.send::<accounts::Guess, accounts::SignedIn, _>(
        Method::POST,
        "/v1/auth/verify-code",
        "Signs in with a code; 201 for a new account (no credential)",
        &[],
        accounts::verify_code,
    );
    api.send::<invitations::LinkToken, accounts::SignedIn, _>(
        Method::POST,
        "/v1/auth/verify-link",
        "Signs in with the token of a link that was handed out (no credential)",
        &[],
        accounts::verify_link,
    );
    api.create::<accounts::AgentLogin, accounts::AgentKey, _>(
        "/v1/auth/agent-login",
        "Trades a code for a key that reads a team's sites (no credential)",
        &[],
        accounts::agent_login,
    );
    api.send::<Json, Json, _>(Method::POST, "/v1/auth/logout", "Ends the caller's sign-in", &[], accounts::log_out);
}

fn add_accounts(api: &mut Api) {
    api.get::<accounts::Me, _>("/v1/auth/me", "The caller's account and teams", &[], accounts::me);
    api.send::<AccountChange, accounts::Me, _>(
        Method::PATCH,
        "/v1/auth/me",
        "Changes the caller's name or preferences",
        &[],
        accounts::update,
    );
    api.get::<accounts::SignInList, _>("/v1/auth/sign-ins", "The caller's sign-ins", &[], accounts::sign_ins);
    api.delete("/v1/auth/sign-ins", "Ends all of the caller's sign-ins", &[], accounts::end_all_sign_ins);
    api.delete("/v1/auth/sign-ins/{id}", "Ends one of the caller's sign-ins", &[], accounts::end_sign_in);
    api.delete(
        "/v1/accounts/{email}",
        "Removes a person from all teams, and deletes their account (admin key)",
        &[teams::APP_KEYS],
        accounts::delete,
    );
}

fn add_teams(api: &mut Api) {
    let (team, member) = ("/v1/teams/{team_id}", "/v1/teams/{team_id}/members/{user_id}");
    api.get::<teams::TeamList, _>("/v1/auth/teams", "The caller's teams", &[], teams::list);
    api.create::<teams::NewTeam, Team, _>("/v1/teams", "Makes a team, which the caller owns", &[], teams::create);
    api.get::<teams::TeamDetail, _>(team, "A team, with its members and invitations (member)", &[], teams::one);
    api.send::<teams::TeamChange, Team, _>(Method::PATCH, team, "Renames a team (admin)", &[], teams::rename);
    api.delete(team, "Deletes a team and its sites, and erases their data (owner)", &[], teams::delete);
    api.get::<teams::MemberList, _>(&format!("{team}/members"), "A team's members (member)", &[], teams::members);
    api.send::<teams::RoleChange, Json, _>(Method::PATCH, member, "Changes a role (admin)", &[], teams::set_role);
    api.delete(
        member,
        "Removes a member, or leaves the team (admin)",
        &[teams::REMOVAL, teams::APP_KEYS],
        teams::remove_member,
    );
    api.get::<keys::AgentKeyList, _>(
        &format!("{member}/agent-keys"),
        "The keys that would go with a member (admin)",
        &[],
        keys::of_member,
    );
    api.create::<Json, Json, _>(
        &format!("{member}/sign-in-links"),
        "Makes a link that signs a member in once (admin)",
        &[],
        invitations::sign_in_link,
    );
    api.get::<audit::AuditLog, _>(
        &format!("{team}/audit-logs"),
        "The audit log, newest first, also for a key with audit_logs:read (admin)",
        &[audit::FILTERS],
        teams::audit_log,
    );
}

fn add_invitations(api: &mut Api) {
    let all = "/v1/teams/{team_id}/invitations";
    api.get::<invitations::InvitationList, _>(all, "A team's open invitations (member)", &[], invitations::list);
    api.create::<invitations::NewInvitation, invitations::InvitationView, _>(
        all,
        "Invites an address, or invites it again (admin)",
        &[],
        invitations::create,
    );
    api.delete(&format!("{all}/{{id}}"), "Revokes an invitation (admin)", &[], invitations::revoke);
    api.get::<Json, _>("/v1/invites/{token}", "What an invitation offers (no credential)", &[], invitations::describe);
    api.send::<invitations::LinkToken, Json, _>(
        Method::POST,
        "/v1/invites/accept",
        "Joins the team, for the person who is invited",
        &[],
        invitations::accept,
    );
}

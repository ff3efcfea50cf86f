//! Which aliases and groups an erasure takes, and what must be kept for the people who stay.

use super::extent::{Erasure, PEOPLE};
use super::records::ROWS_AT_ONCE;
use super::tombstones::Target;
use crate::model::id_hash;
use crate::store::client::number_list;
use crate::store::{Result, Table};

const IS_SIGNED_INTO: &str = r#"startsWith(operation, '{"op":"identified_from"')"#;
const SIGNS_IN: &str = r#"startsWith(operation, '{"op":"identified_as"')"#;
const SETS_GROUPS: &str = r#"startsWith(operation, '{"op":"set_groups"')"#;
const ADDS_GROUP: &str = r#"startsWith(operation, '{"op":"add_group"')"#;
const REMOVES_GROUP: &str = r#"startsWith(operation, '{"op":"remove_group"')"#;
const NAMED_KEY: &str = "JSONExtractString(operation, 'key')";
const NAMED_IDS: &str = "JSONExtract(operation, 'ids', 'Array(String)')";

/// What a group's tombstone names it by.
pub fn group_hash(key: &str, id: &str) -> u64 {
    id_hash(&format!("{}:{key}{id}", key.len()))
}

/// The same in SQL.
pub(super) fn group_hash_of(key: &str, id: &str) -> String {
    format!("xxh3(concat(toString(length({key})), ':', {key}, {id}))")
}

fn is_membership() -> String {
    format!("({SETS_GROUPS} OR {ADDS_GROUP} OR {REMOVES_GROUP})")
}

/// The hashes of the groups that a change is about, joins or leaves.
fn groups() -> String {
    let ids = format!("if({SETS_GROUPS}, {NAMED_IDS}, [JSONExtractString(operation, 'id')])");
    let named = format!("arrayMap(named -> {}, {ids})", group_hash_of(NAMED_KEY, "named"));
    format!("multiIf(group_key != '', [{}], {}, {named}, [])", group_hash_of("group_key", "id"), is_membership())
}

/// Tells apart the changes that lead to different people or groups.
pub(super) fn change_signature() -> String {
    format!("cityHash64(group_key, id_hash, linked_hash, if({}, operation, ''))", is_membership())
}

impl Erasure {
    /// For a user with more sign-ins than can be followed in memory: their ids as last folded, and the ids whose very
    /// first sign-in was as one of those.
    pub async fn evident_ids(&self, ids: &[u64]) -> Result<Vec<u64>> {
        let (users, changes) =
            (self.store.query().select(Table::Profiles).and("group_key = ''"), self.rows(Table::Changes));
        let given = number_list(ids.iter().copied());
        let persons = users.clone().and(format!("xxh3(id) IN {given}")).subquery("person");
        let folded = users.and(format!("person GLOBAL IN {persons}"));
        let folded = format!("SELECT xxh3(id) FROM {folded} UNION ALL SELECT toUInt64(arrayJoin({ids:?}))");
        let linked = changes.clone().and(format!("id_hash GLOBAL IN ({folded})")).subquery("linked_hash");
        self.ask(format!(
            "{folded}
             UNION ALL
             SELECT id_hash FROM (
                 SELECT id_hash, argMin(if({IS_SIGNED_INTO}, 0, linked_hash), received_at) AS first_user
                 FROM {}
                 GROUP BY id_hash
             )
             WHERE first_user GLOBAL IN ({folded})",
            changes.and(format!("linked_hash != 0 AND id_hash GLOBAL IN {linked}"))
        ))
        .await
    }

    /// The groups that lose their last member, or never had another. Whoever another erasure takes is no member.
    pub async fn deserted_groups(&self) -> Result<Vec<(Target, u64)>> {
        let is_theirs = format!("{} AND {}", self.takes("id_hash", PEOPLE), self.is_older());
        let memberships = self.rows(Table::Changes).and(format!("group_key = '' AND {}", is_membership()));
        let theirs = memberships.clone().and(is_theirs.clone()).subquery(&format!("arrayJoin({})", groups()));
        let erased = self.rows(Table::Tombstones).and("target IN ('user', 'alias')");
        self.ask(format!(
            "SELECT 'group', named_group
             FROM (
                 SELECT named_group, is_theirs, at <= until AS is_erased, argMax(joins, at) AS is_member
                 FROM (
                     SELECT
                         arrayJoin({}) AS named_group,
                         id_hash,
                         {is_theirs} AS is_theirs,
                         NOT {REMOVES_GROUP} AS joins,
                         toUnixTimestamp64Nano(received_at) AS at
                     FROM {memberships}
                 ) AS m
                 LEFT JOIN (SELECT hash, max(erased_at) AS until FROM {erased} GROUP BY hash) AS t ON t.hash = m.id_hash
                 WHERE named_group GLOBAL IN {theirs}
                 GROUP BY named_group, id_hash, is_theirs, is_erased
             )
             GROUP BY named_group
             HAVING NOT max(is_member AND NOT is_erased) AND (max(is_member AND is_theirs) OR min(is_erased))",
            groups()
        ))
        .await
    }

    /// For a row of `changes`: the erased groups among those that it names.
    pub(super) fn erased_groups(&self) -> String {
        format!("arrayFilter(one -> {}, {})", self.takes("one", &[Target::Group]), groups())
    }

    /// For a row of `changes`. `ends` are the columns by which it may name an erased user.
    pub(super) fn takes_change(&self, ends: &[&str]) -> String {
        let is_theirs = Vec::from_iter(ends.iter().map(|end| self.takes(end, PEOPLE))).join(" OR ");
        let has_group =
            if self.has(Target::Group) { format!("notEmpty({})", self.erased_groups()) } else { "false".into() };
        format!("{} AND ((group_key = '' AND ({is_theirs})) OR {has_group})", self.is_older())
    }

    /// Their `change_signature`s.
    pub async fn doomed_changes(&self) -> Result<Vec<u64>> {
        let doomed = self.rows(Table::Changes).and(self.takes_change(&["id_hash", "linked_hash"]));
        self.ask(format!("SELECT DISTINCT {} FROM {doomed} LIMIT {ROWS_AT_ONCE}", change_signature())).await
    }

    /// Writes anew what is other people's, but stands in rows that go.
    pub async fn keep_what_is_other_people_s(&self) -> Result<()> {
        if self.has(Target::User) {
            self.keep_sign_ins().await?;
        }
        if self.has(Target::Alias) {
            self.keep_sessions().await?;
        }
        if self.has(Target::Group) {
            self.keep_other_groups().await?;
        }
        Ok(())
    }

    /// Whoever else used an erased device must still count as having signed in.
    async fn keep_sign_ins(&self) -> Result<()> {
        let (from_erased, is_erased) = (self.takes("linked_hash", PEOPLE), self.takes("id_hash", PEOPLE));
        let sign_ins = self.rows(Table::Changes).and(format!("{IS_SIGNED_INTO} AND {from_erased} AND NOT {is_erased}"));
        let sql = format!(
            r#"INSERT INTO changes (site_id, id_hash, linked_hash, id, change_id, version, received_at, operation)
               SELECT
                   site_id, id_hash, id_hash AS itself, id, 'established', max(version), min(received_at),
                   concat('{{"op":"identified_as","user":', toJSONString(id), ',"session_id":""}}')
               FROM {}
               GROUP BY site_id, id_hash, id"#,
            sign_ins.subquery("site_id, id_hash, id, version, received_at")
        );
        self.store.insert_selected(&sql).await
    }

    /// What a shared device sent in the session of its next user is that user's, from the erased user's last sign on.
    async fn keep_sessions(&self) -> Result<()> {
        let is_alias = |id: &str| self.takes(&format!("xxh3({id})"), &[Target::Alias]);
        let events = self.rows(Table::Events).and("session_id != ''");
        let anonymous = events.clone().and(format!("{} AND {}", is_alias("distinct_id"), self.is_older()));
        let sign_ins = self.rows(Table::Changes).and(format!("{SIGNS_IN} AND {}", is_alias("id")));
        let named = events.and(format!("distinct_id != '' AND NOT {}", is_alias("distinct_id")));
        let named = named.and(format!("session_id GLOBAL IN {}", anonymous.subquery("session_id")));
        let sql = format!(
            "INSERT INTO product_events
             SELECT e.* REPLACE (s.next_user AS distinct_id, e.version + 1 AS version, false AS is_handover)
             FROM {} AS e
             JOIN (
                 SELECT
                     session,
                     argMinIf(person, at, used_device AND NOT is_erased) AS next_user,
                     maxIf(at, is_erased) AS theirs_until
                 FROM (
                     SELECT *, {} AS is_erased
                     FROM (
                         SELECT
                             session_id AS session,
                             distinct_id AS person,
                             time AS at,
                             toBool({} OR xxh3(distinct_id) GLOBAL IN {}) AS used_device
                         FROM {named}
                         UNION ALL
                         SELECT
                             JSONExtractString(operation, 'session_id'),
                             JSONExtractString(operation, 'user'),
                             received_at,
                             true
                         FROM {sign_ins}
                     )
                 )
                 GROUP BY session
             ) AS s ON s.session = e.session_id
             WHERE s.next_user != '' AND e.time > s.theirs_until",
            anonymous.deduplicated().subquery("*"),
            self.takes("xxh3(person)", PEOPLE),
            is_alias("device_id"),
            sign_ins.subquery("linked_hash"),
        );
        self.store.insert_selected(&sql).await
    }

    /// A change that switches to several groups keeps those that stay.
    async fn keep_other_groups(&self) -> Result<()> {
        let changes = self.rows(Table::Changes).and(format!("{SETS_GROUPS} AND {}", self.is_older()));
        let changes =
            changes.and(format!("notEmpty({}) AND NOT {}", self.erased_groups(), self.takes("id_hash", PEOPLE)));
        let is_erased = self.takes(&group_hash_of(NAMED_KEY, "named"), &[Target::Group]);
        let sql = format!(
            r#"INSERT INTO changes (site_id, id_hash, id, change_id, version, received_at, operation)
               SELECT site_id, id_hash, id, change_id, version + 1, received_at, concat(
                   '{{"op":"set_groups","key":', JSONExtractRaw(operation, 'key'),
                   ',"ids":', toJSONString(arrayFilter(named -> NOT {is_erased}, {NAMED_IDS})),
                   ',"since":', if(JSONHas(operation, 'since'), JSONExtractRaw(operation, 'since'), 'null'), '}}'
               )
               FROM {}"#,
            changes.subquery("*")
        );
        self.store.insert_selected(&sql).await
    }
}

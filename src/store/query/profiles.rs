//! Joining the folded profiles to runs and events.
//!
//! Each id has a row that names its person. Properties and memberships are in the person's own row alone, and a join
//! takes only what it needs of them, so a large profile is never copied for each alias or run.

use super::columns::as_key;
use super::scope::Query;
use super::select::Select;
use super::touches;
use crate::pipe::Attribution;
use crate::store::Table;

/// With `People::join`: the id that the row's user resolves to.
pub(super) const PERSON: &str = "if(p.person = '', r.distinct_id, p.person)";

/// A row for each id of each user.
pub(super) fn user_ids(query: &Query<'_>) -> Select {
    query.select(Table::Profiles).and("group_key = ''")
}

/// The rows that hold users' properties and memberships.
pub(super) fn persons(query: &Query<'_>) -> Select {
    user_ids(query).and("id = person")
}

/// One row for each membership.
pub(super) fn stays(query: &Query<'_>) -> String {
    format!(
        "(SELECT person, m.group_key AS key, m.group_id AS id, m.since AS since, m.until AS until
          FROM (SELECT person, memberships FROM {})
          ARRAY JOIN memberships AS m)",
        persons(query)
    )
}

/// What a query over the rows `r` needs to know of their users.
#[derive(Default)]
pub(super) struct People {
    /// Expressions over a person's row.
    traits: Vec<String>,
    group_joins: Vec<String>,
    /// Aggregates over a person's visits.
    touches: Vec<String>,
}

pub(super) struct GroupAt {
    pub id: String,
    /// For the query's `WHERE`.
    pub condition: String,
}

impl People {
    /// As text, `''` if absent. It is cut here, since the join copies it for each row.
    pub fn property(&mut self, key: &str, query: &mut Query<'_>) -> String {
        self.add(as_key(&query.json_text("properties", key)))
    }

    /// Makes of each row one for each group under `key` that its user belonged to at `time`, or else one with `''`.
    ///
    /// The times are compared after the join, as ClickHouse 25.8 does not bound the memory of one that compares them.
    /// So each person also has a stay in no group for every gap: from the nth end to the start after the nth.
    pub fn each_group_at(&mut self, time: &str, key: &str, query: &mut Query<'_>) -> GroupAt {
        let (name, time) = (format!("g{}", self.group_joins.len()), format!("toUnixTimestamp64Nano({time})"));
        let (key, persons, latest) = (query.text(key), persons(query), i64::MAX);
        self.group_joins.push(format!(
            " LEFT JOIN (
                  SELECT person, stay.1 AS id, stay.2 AS since, stay.3 AS until
                  FROM (
                      WITH
                          arrayFilter(m -> m.group_key = {key}, memberships) AS stays,
                          arrayPushFront(arraySort(arrayMap(m -> m.until, stays)), toInt64(0)) AS ends,
                          arrayPushBack(arraySort(arrayMap(m -> m.since, stays)), toInt64({latest})) AS starts,
                          arrayFilter(gap -> gap.2 < gap.3, arrayMap((e, s) -> ('', e, s), ends, starts)) AS gaps
                      SELECT person, arrayConcat(arrayMap(m -> (m.group_id, m.since, m.until), stays), gaps) AS course
                      FROM {persons}
                  )
                  ARRAY JOIN course AS stay
              ) AS {name} ON {name}.person = p.person"
        ));
        GroupAt {
            id: format!("{name}.id"),
            condition: format!("({name}.person = '' OR {name}.since <= {time} AND {time} < {name}.until)"),
        }
    }

    /// The groups under `key` that the user belonged to at `time`, or `['']`.
    pub fn groups_at(&mut self, time: &str, key: &str, query: &mut Query<'_>) -> String {
        let stays = self.add(format!("arrayFilter(m -> m.group_key = {}, memberships)", query.text(key)));
        let time = format!("toUnixTimestamp64Nano({time})");
        let current = format!("arrayFilter(m -> m.since <= {time} AND {time} < m.until, {stays})");
        format!("emptyArrayToSingle(arrayMap(m -> m.group_id, {current}))")
    }

    /// The source, medium or campaign of the person's first or last touch; `''` if they have none.
    pub fn touch(&mut self, touch: Attribution, column: &str) -> String {
        let name = format!("touch{}", self.touches.len());
        self.touches.push(format!("{} AS {name}", touches::pick(touch, &touches::part(column))));
        format!("v.{name}")
    }

    /// Gives the value of an expression over a person's row.
    pub fn add(&mut self, expression: String) -> String {
        let name = format!("trait{}", self.traits.len());
        self.traits.push(format!("{expression} AS {name}"));
        format!("t.{name}")
    }

    pub fn join(self, query: &Query<'_>) -> String {
        let mut join =
            format!("LEFT JOIN {} AS p ON p.id = r.distinct_id", user_ids(query).subquery("id, person, hidden"));
        if !self.traits.is_empty() {
            let traits = self.traits.join(", ");
            join += &format!(" LEFT JOIN (SELECT id, {traits} FROM {}) AS t ON t.id = p.person", persons(query));
        }
        if !self.touches.is_empty() {
            join += &format!(
                " LEFT JOIN (SELECT {PERSON} AS visitor, {} FROM {} AS r {} GROUP BY visitor) AS v
                  ON v.visitor = {PERSON}",
                self.touches.join(", "),
                touches::visits(query).subquery("*"),
                Self::default().join(query),
            );
        }
        join + &self.group_joins.concat()
    }
}

/// Whether the row's user belonged to the group at `time`.
///
/// Memberships are few beside runs, so those of the one group are gathered once into a map that each row looks into.
pub(super) fn in_group(time: &str, key: &str, id: &str, query: &mut Query<'_>) -> String {
    let (key, id, time) = (query.text(key), query.text(id), format!("toUnixTimestamp64Nano({time})"));
    let of_group = format!("arrayFilter(m -> m.group_key = {key} AND m.group_id = {id}, memberships)");
    let members = format!(
        "(SELECT p.id AS member, t.stays AS stays
          FROM {} AS p
          JOIN (SELECT id, arrayMap(m -> (m.since, m.until), {of_group}) AS stays FROM {}) AS t
          ON t.id = p.person)",
        user_ids(query).subquery("id, person"),
        persons(query).and("notEmpty(stays)")
    );
    let by_member = format!("(SELECT mapFromArrays(groupArray(member), groupArray(stays)) FROM {members})");
    format!(
        "distinct_id IN (SELECT member FROM {members})
         AND arrayExists(stay -> stay.1 <= {time} AND {time} < stay.2, {by_member}[distinct_id])"
    )
}

//! The statements that make or migrate a database. Each can be run again, so collectors may start at once or be killed
//! halfway.
//!
//! They are written for one server. On a cluster each table becomes a local table on every node, replicated where
//! the cluster has replicas, and a `Distributed` table under the plain name.

/// What a new database gets, in place of all the migrations.
pub const SCHEMA: &str = include_str!("schema.sql");
/// A released migration is never edited.
pub const MIGRATIONS: [&str; 4] = [
    include_str!("migrations/0001_initial.sql"),
    include_str!("migrations/0002_ledger.sql"),
    include_str!("migrations/0003_jobs.sql"),
    include_str!("migrations/0004_drop_replaced.sql"),
];
/// After a table's name, for the table that holds a node's own rows.
const LOCAL: &str = "{local}";
pub(super) const CREATE_TABLE: &str = "CREATE TABLE IF NOT EXISTS ";
const CREATE_VIEW: &str = "CREATE VIEW IF NOT EXISTS ";
const SHARD_BY: &str = "-- shard by: ";
const ENGINE: &str = "ENGINE = ReplacingMergeTree(";

pub(super) struct Cluster<'c> {
    pub name: &'c str,
    pub replicated: bool,
}

/// Each view's name, and the statement that creates it.
pub(super) fn views() -> impl Iterator<Item = (&'static str, &'static str)> {
    let named = |statement: &'static str| Some((statement.split_once(CREATE_VIEW)?.1.split_once(' ')?.0, statement));
    SCHEMA.split(";\n").filter_map(named)
}

pub(super) fn statements(migration: &str, database: &str, cluster: Option<&Cluster<'_>>) -> Vec<String> {
    let mut statements = Vec::new();
    let migration = migration.replace(LOCAL, if cluster.is_some() { "_local" } else { "" });
    for statement in migration.split(";\n").filter(|statement| !statement.trim().is_empty()) {
        let shard_by = statement.lines().find_map(|line| line.strip_prefix(SHARD_BY));
        let table = statement.split_once(CREATE_TABLE).and_then(|(_, rest)| rest.split_once(' '));
        let (Some(cluster), Some(shard_by), Some((table, definition))) = (cluster, shard_by, table) else {
            statements.push(statement.to_owned());
            continue;
        };
        let replicated = format!(
            "ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/{{shard}}/{database}/{table}', '{{replica}}', "
        );
        let definition =
            if cluster.replicated { definition.replace(ENGINE, &replicated) } else { definition.to_owned() };
        let name = cluster.name.replace('\\', "\\\\").replace('\'', "\\'");
        statements.push(format!("{CREATE_TABLE}{table}_local {definition}"));
        statements.push(format!(
            "{CREATE_TABLE}{table} AS {table}_local
             ENGINE = Distributed('{name}', '{database}', '{table}_local', {shard_by})"
        ));
    }
    statements
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_table_is_replicated_on_a_cluster_with_replicas() {
        let statements = statements(SCHEMA, "db", Some(&Cluster { name: "main", replicated: true }));
        let count = |text: &str| statements.iter().filter(|statement| statement.contains(text)).count();
        let tables = SCHEMA.matches(CREATE_TABLE).count();
        assert_eq!(
            (count("ReplicatedReplacingMergeTree("), count("Distributed('main', 'db', "), count(ENGINE)),
            (tables, tables, 0)
        );
        assert_eq!(count("('/clickhouse/tables/{shard}/db/spans', '{replica}', version)"), 1);
    }
}

//! A team's audit log.

use crate::model::Timestamp;
use crate::store::client::SHORT_TIMEOUT;
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::{Page, Position, Result, Store, Table};

/// What is absent is empty.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct AuditRow {
    pub team_id: String,
    pub time: Timestamp,
    pub id: String,
    pub site_id: String,
    pub actor_type: String,
    pub actor_id: String,
    pub actor_name: String,
    pub action: String,
    pub resource_type: String,
    pub resource_id: String,
    pub resource_name: String,
    /// A JSON object, as is the next.
    pub changes: String,
    pub metadata: String,
}
columns!(AUDIT: AuditRow {
    team_id, time, id, site_id, actor_type, actor_id, actor_name, action, resource_type, resource_id, resource_name,
    changes, metadata,
});

pub struct AuditQuery {
    pub team_id: String,
    /// Columns, and the text that each must have.
    pub equal: Vec<(&'static str, String)>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub after: Option<Position>,
    pub limit: usize,
}

impl Store {
    pub async fn write_audit(&self, rows: &[AuditRow]) -> Result<()> {
        let mut out = Vec::new();
        rows.iter().for_each(|row| row.write(&mut out));
        self.within(SHORT_TIMEOUT, self.insert(Table::AuditLog, AUDIT, out)).await
    }

    /// Newest first.
    pub async fn audit_log(&self, query: &AuditQuery) -> Result<Page<AuditRow>> {
        let mut texts = vec![("team_id", query.team_id.as_str())];
        texts.extend(query.equal.iter().map(|(column, text)| (*column, text.as_str())));
        let mut conditions = Vec::from_iter(texts.iter().map(|(column, _)| format!("{column} = {{{column}:String}}")));
        let nanos = "toUnixTimestamp64Nano(time)";
        conditions.extend(query.since.map(|since| format!("{nanos} >= {}", since.0)));
        conditions.extend(query.until.map(|until| format!("{nanos} <= {}", until.0)));
        if let Some(Position { value, id }) = &query.after {
            conditions.push(format!("({nanos}, id) < (toInt64({value}), {{after:String}})"));
            texts.push(("after", id));
        }
        let sql = format!(
            "SELECT {AUDIT}
             FROM audit_log FINAL
             WHERE {}
             ORDER BY time DESC, id DESC
             LIMIT {}",
            conditions.join(" AND "),
            query.limit + 1
        );
        let rows = read_all(&self.look_up(&sql, &texts).await?)?;
        Ok(Page::new(rows, query.limit, |last: &AuditRow| Position { value: last.time.0, id: last.id.clone() }))
    }
}

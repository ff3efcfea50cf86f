//! Listing rows, or measuring them by group. A formula is one more measure.

use serde_json::Value as Json;

use super::compiler::Compiler;
use crate::format::table::Table;
use crate::pipe::{FieldKind, Formula, Pipeline, Sort, Source};
use crate::store::{Result, StoreError};

/// Which rows of an answer are wanted.
#[derive(Clone, Copy)]
pub struct Slice {
    pub offset: u32,
    pub limit: u32,
}

impl Compiler<'_> {
    pub(super) async fn plain(mut self, Slice { offset, limit }: Slice) -> Result<Table> {
        let pipeline = self.pipeline;
        let limit = pipeline.top.map_or(limit, |top| top.saturating_sub(offset).min(limit));
        let sql = format!("{} LIMIT {limit} OFFSET {offset}", self.select());
        self.table(&sql).await
    }

    /// For a pipeline that groups by a period first. See `SiteStore::run_series`.
    pub(super) async fn series(mut self, groups: usize) -> Result<Table> {
        let column = |index| format!("c{index}");
        let (first_measure, columns) = (self.pipeline.by.len(), self.pipeline.columns().len());
        let group = Vec::from_iter(["0".to_owned()].into_iter().chain((1..first_measure).map(column))).join(", ");
        let keys = (1..first_measure).map(|index| format!("if(is_rest, NULL, c{index}) AS key{index}"));
        let sums = (first_measure..columns).map(|index| format!("sum(c{index})"));
        let sql = format!(
            "SELECT c0, {}, is_rest
             FROM (
                 SELECT *, toBool(dense_rank() OVER (ORDER BY whole DESC, grouped) > {groups}) AS is_rest
                 FROM (
                     SELECT *, toJSONString(tuple({group})) AS grouped,
                         sum(c{first_measure}) OVER (PARTITION BY grouped) AS whole
                     FROM ({})
                 )
             )
             GROUP BY ALL",
            Vec::from_iter(keys.chain(sums)).join(", "),
            self.select()
        );
        self.table(&sql).await
    }

    async fn table(self, sql: &str) -> Result<Table> {
        let lines = self.query.bytes(sql, "JSONCompactEachRow").await?;
        let rows = serde_json::Deserializer::from_slice(&lines).into_iter::<Vec<Json>>();
        let rows = rows.map(|row| row.map_err(|_| StoreError::misfit())).collect::<Result<_>>()?;
        Ok(Table { columns: self.pipeline.columns(), rows })
    }

    fn select(&mut self) -> String {
        let (pipeline, rows) = (self.pipeline, self.rows());
        let keys = Vec::from_iter(pipeline.by.iter().map(|field| self.key(field)));
        let mut measures = Vec::from_iter(pipeline.measures.iter().map(|measure| self.measure(measure, "true")));
        let mut filters = vec![self.filters()];
        filters.append(&mut self.key_conditions);
        if let Source::Formula(formula) = &pipeline.source {
            let mut steps = Vec::new();
            measures.push(format!("round({}, 10)", self.formula(formula, &mut steps)));
            filters.push(format!("({})", steps.join(" OR ")));
        }
        let columns = keys.iter().chain(&measures).enumerate().map(|(index, sql)| format!("{sql} AS c{index}"));
        format!(
            "SELECT {} FROM ({rows}) AS r {} WHERE {} {}",
            Vec::from_iter(columns).join(", "),
            self.joins_and_shares(),
            filters.join(" AND "),
            ending(pipeline, !measures.is_empty()),
        )
    }

    /// Adds the conditions of its terms to `steps`.
    fn formula(&mut self, formula: &Formula, steps: &mut Vec<String>) -> String {
        match formula {
            Formula::Number(number) => self.query.number(*number),
            Formula::Term(measure, step) => {
                let step = self.step(step);
                steps.push(step.clone());
                self.measure(measure, &step)
            }
            Formula::Operation(left, operator, right) => {
                let (left, right) = (self.formula(left, steps), self.formula(right, steps));
                if *operator == '/' {
                    format!("({left} / nullIf({right}, 0))")
                } else {
                    format!("({left} {operator} {right})")
                }
            }
        }
    }
}

fn ending(pipeline: &Pipeline, is_measured: bool) -> String {
    let keys = Vec::from_iter((0..pipeline.by.len()).map(|index| format!("c{index}"))).join(", ");
    let is_series = pipeline.top.is_none() && pipeline.by.first().is_some_and(|first| first.period().is_some());
    let first = match pipeline.sort {
        Some(Sort { column, ascending }) => {
            let order = if ascending { "ASC" } else { "DESC" };
            match pipeline.by.get(column).map(|field| &field.kind) {
                Some(FieldKind::Time(exact)) if !is_measured => format!("r.{exact} {order}"),
                Some(kind) if kind.may_hold_numbers() => {
                    format!("toFloat64OrNull(c{column}) {order}, c{column} {order}")
                }
                _ => format!("c{column} {order}"),
            }
        }
        None if !is_measured => "r.time DESC".to_owned(),
        None if is_series => "c0".to_owned(),
        None => format!("c{} DESC", pipeline.by.len()),
    };
    match (keys.is_empty(), is_measured) {
        (true, _) => String::new(),
        (false, false) => format!("ORDER BY {first}, {keys}"),
        (false, true) => format!("GROUP BY {keys} ORDER BY {first}, {keys}"),
    }
}

//! A pipeline as SQL, a file for each analysis. Column names come from the parser's own tables; everything that the
//! user typed is bound.

mod active;
mod activity;
mod compare;
mod compiler;
mod experiment;
mod fields;
mod funnel;
mod joined;
mod paths;
mod plain;
mod retention;
mod rows;

pub use experiment::{Conversion, Exposure};
pub use plain::Slice;

use self::compiler::Compiler;
use crate::format::table::Table;
use crate::pipe::{Clock, Pipeline, Source};
use crate::store::{Result, SiteStore};

impl SiteStore {
    pub async fn run_pipeline(&self, pipeline: &Pipeline, clock: &Clock, slice: Slice) -> Result<Table> {
        let compiler = Compiler::new(self.query(), pipeline, clock);
        let mut table = match &pipeline.source {
            Source::Funnel(funnel) => compiler.funnel(funnel).await?,
            Source::Retention(retention) => compiler.retention(retention).await?,
            Source::Paths(paths) => compiler.paths(paths).await?,
            Source::ActiveUsers => compiler.active_users().await?,
            Source::Fields => compiler.fields().await?,
            _ => match pipeline.compared() {
                Some((measured, by)) => compiler.compare(measured, by).await?,
                None => return compiler.plain(slice).await,
            },
        };
        table.rows = table.rows.into_iter().skip(slice.offset as usize).take(slice.limit as usize).collect();
        Ok(table)
    }

    /// All periods of a measured answer by period, however many rows it has. The `groups` that lead by the first
    /// measure keep their rows, and the rest are added up in rows without keys. A further cell says which those are.
    pub async fn run_series(&self, pipeline: &Pipeline, clock: &Clock, groups: usize) -> Result<Table> {
        Compiler::new(self.query(), pipeline, clock).series(groups).await
    }
}

//! A pipeline as SQL, a file for each analysis. Column names come from the parser's own tables; everything that the
//! user typed is bound.

mod active;
mod compiler;
mod experiment;
mod fields;
mod funnel;
mod paths;
mod plain;
mod retention;
mod rows;

use serde_json::Value as Json;

pub use experiment::Exposure;

use self::compiler::Compiler;
use crate::format::table::Table;
use crate::pipe::{Clock, Pipeline, Source};
use crate::store::{Result, SiteStore};

/// The groups of an analysis, of which a page of rows is then taken.
const MAX_GROUPS: u32 = 10_000;

/// Which rows of an answer are wanted.
#[derive(Clone, Copy)]
pub struct Slice {
    pub offset: u32,
    pub limit: u32,
}

impl SiteStore {
    pub async fn run_pipeline(&self, pipeline: &Pipeline, clock: &Clock, slice: Slice) -> Result<Table> {
        let compiler = Compiler::new(self.query(), pipeline, clock);
        let mut table = match &pipeline.source {
            Source::Funnel(funnel) => compiler.funnel(funnel).await?,
            Source::Retention(retention) => compiler.retention(retention).await?,
            Source::Paths(paths) => compiler.paths(paths).await?,
            Source::ActiveUsers => compiler.active_users().await?,
            Source::Fields => compiler.fields().await?,
            _ => return compiler.plain(slice).await,
        };
        table.rows = table.rows.into_iter().skip(slice.offset as usize).take(slice.limit as usize).collect();
        Ok(table)
    }
}

fn key_cell(text: &str) -> Json {
    if text.is_empty() { Json::Null } else { text.into() }
}

//! What every question is, and how an edge asks one without being compiled again for each.

use futures_util::future::BoxFuture;
use serde::Serialize;
use utoipa::ToSchema;

use super::params::{Param, Parameters, Params};
use super::reader::Reader;
use crate::error::{Error, Result};

pub trait Question: Parameters + Send {
    type Answer: Serialize + ToSchema;

    fn answer(self, reader: &Reader) -> impl Future<Output = Result<Self::Answer>> + Send;
}

/// A question whose type is erased.
#[derive(Clone, Copy)]
pub struct AnyQuestion {
    pub params: fn() -> Vec<Param>,
    /// Gives the answer as JSON.
    pub ask: for<'a> fn(&'a Reader, &'a Params) -> BoxFuture<'a, Result<Vec<u8>>>,
}

impl AnyQuestion {
    pub const fn of<Q: Question>() -> Self {
        Self {
            params: Q::all,
            ask: |reader, params| {
                Box::pin(async {
                    let answer = Q::from_params(params)?.answer(reader).await?;
                    serde_json::to_vec(&answer).map_err(Error::internal)
                })
            },
        }
    }
}

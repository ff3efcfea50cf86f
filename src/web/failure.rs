//! What a page's handler returns.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};

use crate::error::Error;

/// An error that the router's last layer makes a page of.
pub struct Failure(pub Error);

pub type Page<T = maud::Markup> = Result<T, Failure>;

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (axum::Extension(Arc::new(self.0)), ()).into_response()
    }
}

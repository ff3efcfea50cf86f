//! Like `axum::routing`, but quick to compile.
//!
//! axum wraps each type of handler in layers of its own, and for each layer the compiler proves anew that all of `App`
//! is `Send`. With our routes that took a third of a debug build. Here all handlers have one type.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::Response;
use axum::routing::{MethodFilter, MethodRouter};
use futures_util::future::BoxFuture;

use super::App;

type Answering = BoxFuture<'static, Response>;
pub type Route = MethodRouter<Arc<App>>;

/// An async function of extractors `T`.
pub trait Handler<T>: axum::handler::Handler<T, Arc<App>, Future = Answering> {}

impl<T, H: axum::handler::Handler<T, Arc<App>, Future = Answering>> Handler<T> for H {}

#[derive(Clone)]
struct AnyHandler(Arc<dyn Fn(Request, Arc<App>) -> Answering + Send + Sync>);

impl AnyHandler {
    fn new<T>(handler: impl Handler<T>) -> Self {
        Self(Arc::new(move |request, app| handler.clone().call(request, app)))
    }
}

impl axum::handler::Handler<(), Arc<App>> for AnyHandler {
    type Future = Answering;

    fn call(self, request: Request, app: Arc<App>) -> Answering {
        self.0(request, app)
    }
}

pub fn on<T>(methods: MethodFilter, handler: impl Handler<T>) -> Route {
    axum::routing::on(methods, AnyHandler::new(handler))
}

pub fn any<T>(handler: impl Handler<T>) -> Route {
    axum::routing::any(AnyHandler::new(handler))
}

pub fn get<T>(handler: impl Handler<T>) -> Route {
    on(MethodFilter::GET, handler)
}

pub fn post<T>(handler: impl Handler<T>) -> Route {
    on(MethodFilter::POST, handler)
}

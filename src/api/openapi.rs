//! Builds the router and its OpenAPI document side by side, so that they cannot differ.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::MethodFilter;
use axum::{Extension, Router};
use serde_json::{Map, Value as Json, json};
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use super::asking::{self, Reads};
use crate::edge::auth::Allowed;
use crate::edge::reply::{ErrorBody, SentenceBody, as_sentence};
use crate::edge::routing::{Handler, Route, get, on, post};
use crate::edge::{App, Shared};
use crate::read::params::{Param, Presence, SITE};
use crate::read::{AnyQuestion, Question, Warning};

type Groups<'g> = [&'g [Param]];

#[derive(Clone, Copy, Default)]
pub enum ErrorForm {
    #[default]
    Object,
    Sentence,
}

/// What the document says of one method on one path.
struct Operation<'o> {
    summary: &'o str,
    params: &'o Groups<'o>,
    body: Option<Json>,
    status: StatusCode,
    reply: Json,
}

#[derive(Default)]
pub struct Api {
    /// For the routes that are added next.
    pub error_form: ErrorForm,
    router: Router<Arc<App>>,
    paths: Map<String, Json>,
    schemas: Map<String, Json>,
}

impl Api {
    /// A route that answers a question.
    pub fn ask<Q: Question>(&mut self, reads: Reads, path: &str) {
        let reply = self.content::<Q::Answer>();
        self.ask_any(reads, path, Q::ABOUT, AnyQuestion::of::<Q>(), reply);
    }

    fn ask_any(&mut self, reads: Reads, path: &str, summary: &str, question: AnyQuestion, reply: Json) {
        let mut in_query = (question.params)();
        in_query.retain(|param| !path.contains(&format!("{{{}}}", param.name)));
        let operation = Operation { summary, params: &[SITE, &in_query], body: None, status: StatusCode::OK, reply };
        let handler =
            async move |State(app): Shared, request: Request| asking::answer(&app, reads, question, request).await;
        self.add(Method::GET, path, operation, get(handler));
    }

    pub fn get<Reply: ToSchema, T>(&mut self, path: &str, summary: &str, params: &Groups, handler: impl Handler<T>) {
        let operation =
            Operation { summary, params, body: None, status: StatusCode::OK, reply: self.content::<Reply>() };
        self.add(Method::GET, path, operation, get(handler));
    }

    pub fn send<Body: ToSchema, Reply: ToSchema, T>(
        &mut self,
        method: Method,
        path: &str,
        summary: &str,
        params: &Groups,
        handler: impl Handler<T>,
    ) {
        let (body, reply) = (Some(self.content::<Body>()), self.content::<Reply>());
        let route = on(MethodFilter::try_from(method.clone()).unwrap_or(MethodFilter::GET), handler);
        self.add(method, path, Operation { summary, params, body, status: StatusCode::OK, reply }, route);
    }

    pub fn create<Body: ToSchema, Reply: ToSchema, T>(
        &mut self,
        path: &str,
        summary: &str,
        params: &Groups,
        handler: impl Handler<T>,
    ) {
        let (body, reply) = (Some(self.content::<Body>()), self.content::<Reply>());
        let operation = Operation { summary, params, body, status: StatusCode::CREATED, reply };
        self.add(Method::POST, path, operation, post(handler));
    }

    pub fn delete<T>(&mut self, path: &str, summary: &str, params: &Groups, handler: impl Handler<T>) {
        let operation =
            Operation { summary, params, body: None, status: StatusCode::OK, reply: self.content::<Json>() };
        self.add(Method::DELETE, path, operation, on(MethodFilter::DELETE, handler));
    }

    fn content<T: ToSchema>(&mut self) -> Json {
        let mut schemas = vec![(T::name().into_owned(), T::schema())];
        T::schemas(&mut schemas);
        self.describe(&T::name(), schemas)
    }

    fn describe(&mut self, name: &str, schemas: Vec<(String, RefOr<Schema>)>) -> Json {
        self.schemas.extend(schemas.into_iter().map(|(name, schema)| (name, json!(schema))));
        json!({
            "description": name,
            "content": {"application/json": {"schema": {"$ref": format!("#/components/schemas/{name}")}}},
        })
    }

    /// Not generic over the handler, or the layers would be compiled again for each route.
    fn add(&mut self, method: Method, path: &str, operation: Operation, route: Route) {
        let Operation { summary, params, body, status, reply } = operation;
        let mut operation = json!({"summary": summary});
        if let Some(body) = body {
            operation["requestBody"] = body;
        }
        operation["responses"][status.as_str()] = reply;
        let allowed = Allowed(params.concat().into());
        let in_path = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let in_path =
            in_path.map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}));
        let in_query = allowed.0.iter().map(|param| {
            json!({
                "name": param.pattern(),
                "in": "query",
                "required": param.presence == Presence::Required,
                "description": param.about_with_default(),
                "schema": param.syntax.kind.schema(),
            })
        });
        operation["parameters"] = in_path.chain(in_query).collect();
        operation["responses"]["default"] = match self.error_form {
            ErrorForm::Object => self.content::<ErrorBody>(),
            ErrorForm::Sentence => self.content::<SentenceBody>(),
        };
        self.paths.entry(path).or_insert(json!({}))[method.as_str().to_lowercase()] = operation;
        let form = self.error_form;
        let route = route.route_layer(Extension(allowed));
        let finish = map_response(move |response| std::future::ready(finish(response, form)));
        self.router = std::mem::take(&mut self.router).route(path, route.route_layer(finish));
    }

    pub fn into_router(mut self) -> Router<Arc<App>> {
        self.content::<Warning>();
        let document = json!({
            "openapi": "3.1.0",
            "info": {
                "title": "Spanloom",
                "version": env!("CARGO_PKG_VERSION"),
                "description": "Reading and managing. The routes that take data \
                                follow OTLP and the SDKs' own protocols. Any answer may also have `warnings`, \
                                a list of `Warning`.",
            },
            "security": [{"bearer": []}],
            "paths": self.paths,
            "components": {
                "schemas": self.schemas,
                "securitySchemes": {"bearer": {"type": "http", "scheme": "bearer"}},
            },
        });
        let document = bytes::Bytes::from(document.to_string());
        let serve = get(move || std::future::ready(([(header::CONTENT_TYPE, "application/json")], document.clone())));
        self.router.route("/api/v1/openapi.json", serve)
    }
}

/// Any answer may hold a secret or users' data, and with a cookie for credential a cache would keep it.
fn finish(response: Response, form: ErrorForm) -> Response {
    let mut response = if let ErrorForm::Sentence = form { as_sentence(response) } else { response };
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

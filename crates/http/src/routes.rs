//! The routes, and the OpenAPI document that is made from the same handlers.

use std::sync::{Arc, LazyLock};

use axum::body::Bytes;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::Redirect;
use axum::routing::get;
use axum::{Router, middleware};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Info, OpenApi, Ref, ResponseBuilder, Server};
use utoipa_axum::routes;

use crate::app::App;
use crate::documented::DocumentedRoutes;
use crate::problem::{Problem, ProblemBody};
use crate::settings::routes as settings;
use crate::{
    access, alarms, dashboard, frames, headers, history, metrics, reads, status, websocket, writes,
};

/// The documented routes that need no token.
const OPEN_PATHS: [&str; 2] = ["/healthz", "/readyz"];

#[derive(utoipa::OpenApi)]
#[openapi(components(schemas(ProblemBody)))]
struct SharedSchemas;

pub(crate) fn router(app: &Arc<App>, more: DocumentedRoutes) -> Router {
    let (guarded, guarded_api) = DocumentedRoutes::default()
        .with(|| routes!(reads::devices))
        .with(|| routes!(reads::device))
        .with(|| routes!(writes::several))
        .with(|| routes!(reads::tag, writes::one))
        .with(|| routes!(history::history))
        .with(|| routes!(settings::save_settings, settings::restore_settings))
        .with(|| routes!(alarms::alarms))
        .with(|| routes!(alarms::acknowledge))
        .with(|| routes!(status::status))
        .with(|| routes!(reads::ports))
        .with(|| routes!(frames::frames))
        .with(|| routes!(reads::events))
        .with(|| routes!(metrics::metrics))
        .merge(more.with_state(()))
        .into_parts();
    let (open, open_api) = DocumentedRoutes::default()
        .with(|| routes!(status::health))
        .with(|| routes!(status::readiness))
        .into_parts();
    let document = Arc::new(LazyLock::new(move || {
        let mut api = <SharedSchemas as utoipa::OpenApi>::openapi();
        [guarded_api, open_api].iter().for_each(|routes| routes.add_to(&mut api));
        Bytes::from(add_common_parts(api).to_json().unwrap_or_default())
    }));

    let wrong_method = async || {
        let detail =
            "this route does not take that method; the Allow header lists those that it takes";
        Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
    };
    let routes = guarded
        .route(
            "/api/v1/openapi.json",
            get(async move || ([(CONTENT_TYPE, "application/json")], Bytes::clone(&document))),
        )
        .route("/api/v1/ws", get(websocket::upgrade))
        .route_layer(middleware::from_fn_with_state(Arc::clone(app), access::admit))
        .merge(open)
        .merge(dashboard::assets());
    // A proxy may pass the prefix on or strip it, so both work.
    let routes = match app.config().base_path.as_str() {
        "" => routes,
        base => {
            // The dashboard loads everything by relative URLs, so its own URL must end in a slash.
            let page = format!("{base}/");
            let to_page = Redirect::temporary(&page);
            let nested = routes.clone().nest(base, routes).route(&page, get(dashboard::page));
            nested.route(base, get(async || to_page))
        }
    };
    routes
        .route("/", get(dashboard::page))
        .method_not_allowed_fallback(wrong_method)
        .fallback(async || {
            Problem::not_found("there is no such route; /api/v1/openapi.json lists them")
        })
        .layer(middleware::from_fn_with_state(Arc::clone(app), headers::add))
        .with_state(Arc::clone(app))
}

/// Adds the document's header, and each operation's error responses and security.
fn add_common_parts(mut api: OpenApi) -> OpenApi {
    api.info = Info::new("a2gw", env!("CARGO_PKG_VERSION"));
    api.info.description =
        Some("Mitsubishi α2 controllers. There is also a WebSocket, at /api/v1/ws.".into());
    // Relative to the document, so that it is right under any prefix.
    api.servers = Some(vec![Server::new("../..")]);
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    api.components.get_or_insert_default().add_security_scheme("token", bearer);

    let problem = ResponseBuilder::new()
        .description("A refusal or a failure, with its cause and its fix")
        .content("application/problem+json", Content::new(Some(Ref::from_schema_name("Problem"))))
        .build();
    for (path, item) in &mut api.paths.paths {
        for operation in
            [&mut item.get, &mut item.put, &mut item.patch, &mut item.post].into_iter().flatten()
        {
            operation
                .responses
                .responses
                .extend(["4XX", "5XX"].map(|code| (code.into(), problem.clone().into())));
            operation.tags = None;
            if !OPEN_PATHS.contains(&path.as_str()) {
                operation.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
            }
        }
    }
    api
}

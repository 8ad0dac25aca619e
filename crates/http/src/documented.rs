//! Routes whose OpenAPI description is made only when a client asks for it. Making it takes over a
//! megabyte, which the allocator would keep for good. **This is not public API.**

use std::sync::Arc;

use axum::Router;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

/// Routes, and the means to describe them.
#[derive(Clone)]
pub struct DocumentedRoutes<S = ()> {
    router: Router<S>,
    descriptions: Descriptions,
}

#[derive(Clone, Default)]
pub(crate) struct Descriptions(Vec<Arc<dyn Fn() -> OpenApi + Send + Sync>>);

impl<S: Clone + Send + Sync + 'static> Default for DocumentedRoutes<S> {
    fn default() -> Self {
        Router::new().into()
    }
}

/// These routes are left out of the description.
impl<S> From<Router<S>> for DocumentedRoutes<S> {
    fn from(router: Router<S>) -> Self {
        Self { router, descriptions: Descriptions::default() }
    }
}

impl<S: Clone + Send + Sync + 'static> DocumentedRoutes<S> {
    /// Adds the handlers of one path, given as `|| routes!(...)`.
    pub fn with(mut self, handlers: fn() -> UtoipaMethodRouter<S>) -> Self {
        let parts = move || OpenApiRouter::new().routes(handlers()).split_for_parts();
        self.router = self.router.merge(parts().0);
        self.descriptions.0.push(Arc::new(move || parts().1));
        self
    }

    /// Adds other routes.
    pub fn merge(mut self, other: Self) -> Self {
        self.descriptions.0.extend(other.descriptions.0);
        Self { router: self.router.merge(other.router), descriptions: self.descriptions }
    }

    /// Gives the handlers their state.
    pub fn with_state<T>(self, state: S) -> DocumentedRoutes<T> {
        DocumentedRoutes { router: self.router.with_state(state), descriptions: self.descriptions }
    }

    pub(crate) fn into_parts(self) -> (Router<S>, Descriptions) {
        (self.router, self.descriptions)
    }
}

impl Descriptions {
    pub(crate) fn add_to(&self, api: &mut OpenApi) {
        self.0.iter().for_each(|describe| api.merge(describe()));
    }
}

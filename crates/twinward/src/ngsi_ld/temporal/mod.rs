//! The temporal API.

mod ask;
mod read;
mod write;

use utoipa_axum::routes;

use crate::http::Router;

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(write::upsert_history, read::query_histories))
        .routes(routes!(read::retrieve_history, write::erase_entity))
        .routes(routes!(read::query_histories_by_post))
        .routes(routes!(write::add_instances))
        .routes(routes!(write::erase_attribute_history))
        .routes(routes!(write::replace_instance, write::erase_instance))
}

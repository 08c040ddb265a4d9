//! Completes the OpenAPI document that the routes generate, with what holds for all of them.

use axum::body::Bytes;
use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

use super::Problem;

pub(super) fn document(routes: OpenApi) -> Bytes {
    let mut document = json!(routes);
    let problem = json!({"schema": {"$ref": "#/components/schemas/Problem"}});
    let failure = json!({
        "description": "The request failed",
        "content": {"application/json": problem, "application/problem+json": problem},
    });
    let tenant = json!({
        "name": "NGSILD-Tenant", "in": "header", "schema": {"type": "string"},
        "description": "The tenant addressed; by default the credential's own",
    });
    let paths = document
        .get_mut("paths")
        .and_then(Value::as_object_mut)
        .into_iter()
        .flat_map(|paths| paths.values_mut());
    for path in paths.filter_map(Value::as_object_mut) {
        path.values_mut().for_each(|operation| set(operation, &["responses", "default"], failure.clone()));
        path.insert("parameters".to_owned(), json!([tenant]));
    }
    let info = json!({"title": "Twinward", "version": env!("CARGO_PKG_VERSION"), "description": env!("CARGO_PKG_DESCRIPTION")});
    let schemes = json!({
        "password": {"type": "http", "scheme": "basic"},
        "accessKey": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"},
    });
    set(&mut document, &["info"], info);
    set(&mut document, &["security"], json!([{"accessKey": []}, {"password": []}]));
    set(&mut document, &["components", "securitySchemes"], schemes);
    set(&mut document, &["components", "schemas", "Problem"], json!(Problem::schema()));
    // The router marks a parameter that may hold slashes, and OpenAPI has no such mark.
    document.to_string().replace("/{*", "/{").into()
}

fn set(json: &mut Value, path: &[&str], value: Value) {
    match (path.split_first(), json) {
        (Some((key, rest)), Value::Object(object)) => {
            set(object.entry(*key).or_insert(json!({})), rest, value)
        }
        (_, json) => *json = value,
    }
}

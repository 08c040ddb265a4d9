//! Metrics: the server's for Prometheus, and those of one user or one twin as JSON.

use std::fmt;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;
use serde::Serialize;
use twinward_hub::{Metrics, Series, Stock, Traffic, Usage};
use twinward_model::{TenantName, TwinRef};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{Answer, Problem, Router, Shared, Signed};
use crate::identity::time;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// A metric's name, its help text, and where its value is.
type Family<T> = (&'static str, &'static str, fn(&T) -> u64);

const COUNTERS: [Family<Usage>; 3] = [
    ("twinward_requests", "Requests answered.", |it| it.operations),
    ("twinward_request_bytes", "Bytes in the bodies of requests.", |it| it.request_bytes),
    ("twinward_response_bytes", "Bytes in the bodies of answers, streams apart.", |it| it.response_bytes),
];
const GAUGES: [Family<Stock>; 4] = [
    ("twinward_twins", "Live twins.", |it| it.twins),
    ("twinward_users", "Members.", |it| it.users),
    ("twinward_subscriptions", "Subscriptions and triggers.", |it| it.reactions),
    ("twinward_notification_backlog", "Changes that wait to be sent.", |it| it.backlog),
];

pub(crate) fn routes() -> Router {
    Router::new().routes(routes!(scrape)).routes(routes!(user_metrics)).routes(routes!(twin_metrics))
}

#[derive(Debug)]
struct Scrape(Metrics);

fn labels(tenant: Option<&TenantName>, series: &Series) -> [(&'static str, String); 4] {
    [
        ("tenant", tenant.map(TenantName::to_string).unwrap_or_default()),
        ("method", series.method.to_owned()),
        ("route", series.route.to_string()),
        ("status", series.status.to_string()),
    ]
}

impl Collector for Scrape {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let Metrics { traffic, stocks } = &self.0;
        for (name, help, value) in COUNTERS {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
            for (tenant, series, Traffic { usage, .. }) in traffic {
                family
                    .encode_family(&labels(tenant.as_ref(), series))?
                    .encode_counter::<NoLabelSet, _, u64>(&value(usage), None)?;
            }
        }
        let (name, help) = ("twinward_request_duration_seconds", "Time until the answer begins.");
        let mut family = encoder.encode_descriptor(name, help, None, MetricType::Histogram)?;
        for (tenant, series, Traffic { usage, duration, buckets }) in traffic {
            let slower = (f64::MAX, usage.operations - buckets.iter().sum::<u64>());
            let buckets: Vec<_> = Traffic::BOUNDS.into_iter().zip(*buckets).chain([slower]).collect();
            let labels = labels(tenant.as_ref(), series);
            family.encode_family(&labels)?.encode_histogram::<NoLabelSet>(
                duration.as_secs_f64(),
                usage.operations,
                &buckets,
                None,
            )?;
        }
        for (name, help, value) in GAUGES {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
            for (tenant, stock) in stocks {
                family.encode_family(&[("tenant", tenant.as_str())])?.encode_gauge(&value(stock))?;
            }
        }
        Ok(())
    }
}

/// Get the metrics of the tenant addressed, or as the operator of all, for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "Operations",
    responses((status = 200, description = "OpenMetrics text", body = String, content_type = "application/openmetrics-text")))]
async fn scrape(Signed(session): Signed, State(app): Shared) -> Answer {
    let (mut registry, mut body) = (Registry::default(), String::new());
    registry.register_collector(Box::new(Scrape(app.hub.metrics(&session)?)));
    text::encode(&mut body, &registry).map_err(Problem::internal)?;
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], body).into_response())
}

/// The requests of one user, or to one twin, since the server started.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Use {
    /// How many twins the user owns.
    #[serde(skip_serializing_if = "Option::is_none")]
    twins: Option<u64>,
    /// When the first of these requests was answered.
    since: Option<String>,
    operations: u64,
    /// The mean from then until now.
    operations_per_second: f64,
    mean_request_bytes: f64,
    mean_response_bytes: f64,
}

impl Use {
    fn of(usage: Usage, twins: Option<u64>) -> Self {
        let mean = |bytes: u64| bytes as f64 / usage.operations.max(1) as f64;
        Self {
            twins,
            since: usage.since.map(time),
            operations: usage.operations,
            operations_per_second: usage.rate(),
            mean_request_bytes: mean(usage.request_bytes),
            mean_response_bytes: mean(usage.response_bytes),
        }
    }
}

/// Get a member's number of twins, and the number and mean sizes of their requests
#[utoipa::path(get, path = "/users/{uuid}/metrics", tag = "Operations", params(("uuid" = String, Path)), responses((status = 200, description = "The figures", body = Use)))]
async fn user_metrics(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    let (twins, usage) = app.hub.user_metrics(&session, uuid.parse()?)?;
    Ok(Json(Use::of(usage, Some(twins))).into_response())
}

/// Get the number and mean sizes of the successful requests whose path named a twin
#[utoipa::path(get, path = "/twins/{id}/metrics", tag = "Operations", params(("id" = String, Path, description = "The twin's id or UUID")),
    responses((status = 200, description = "The figures", body = Use)))]
async fn twin_metrics(Signed(session): Signed, State(app): Shared, Path(id): Path<String>) -> Answer {
    Ok(Json(Use::of(app.hub.twin_metrics(&session, &TwinRef::parse(&id)?)?, None)).into_response())
}

//! A query sent as a body, and the parts of it that a subscription has too.

use serde::Deserialize;
use twinward_model::context::Context;
use twinward_model::json::{self, Json};
use twinward_model::query::{EntitySelector, GeoText, SelectorText, TypeSelection};
use twinward_model::{Invalid, Iri, limits};
use utoipa::ToSchema;

use super::filter::coordinates;
use crate::http::{Problem, Values};

/// A query. Its members mean what the parameters of `GET /entities` with the same names mean.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = Query)]
pub(super) struct QueryBody {
    /// Always `Query`.
    #[serde(rename = "type")]
    kind: String,
    entities: Option<Vec<Selector>>,
    attrs: Option<Vec<String>>,
    pick: Option<Vec<String>>,
    omit: Option<Vec<String>>,
    dataset_id: Option<Vec<String>>,
    contained_by: Option<Vec<String>>,
    q: Option<String>,
    expand_values: Option<String>,
    json_keys: Option<String>,
    scope_q: Option<String>,
    geo_q: Option<GeoQ>,
    lang: Option<String>,
    join: Option<String>,
    join_level: Option<usize>,
    ordering: Option<Ordering>,
    /// Only for a query of history, as is the next.
    temporal_q: Option<TemporalQ>,
    aggr_params: Option<AggrParams>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct TemporalQ {
    timerel: Option<String>,
    time_at: Option<String>,
    end_time_at: Option<String>,
    timeproperty: Option<String>,
    last_n: Option<usize>,
    #[schema(value_type = Option<Value>)]
    aggr_methods: Option<Json>,
    aggr_period_duration: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct AggrParams {
    /// A comma list, or an array.
    #[schema(value_type = Option<Value>)]
    aggr_methods: Option<Json>,
    aggr_period_duration: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = EntitySelector)]
pub(super) struct Selector {
    #[serde(rename = "type")]
    types: Option<String>,
    /// One id, or an array of them.
    #[schema(value_type = Option<Value>)]
    id: Option<Json>,
    id_pattern: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct GeoQ {
    georel: String,
    geometry: String,
    #[schema(value_type = Value)]
    coordinates: Json,
    geoproperty: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Ordering {
    order_by: Vec<String>,
    geometry: Option<String>,
    #[schema(value_type = Option<Value>)]
    coordinates: Option<Json>,
}

impl QueryBody {
    pub(super) fn is_temporal(&self) -> bool {
        self.temporal_q.is_some() || self.aggr_params.is_some()
    }

    pub(super) fn selectors(&self, context: &Context) -> Result<Vec<EntitySelector>, Invalid> {
        let compile =
            |selectors| Selector::read_all(selectors, context)?.iter().map(SelectorText::compile).collect();
        self.entities
            .as_deref()
            .map_or(Ok(Vec::new()), compile)
            .map_err(|fault: Invalid| fault.at("entities"))
    }

    /// The URL's parameters, and this body's members as further ones.
    pub(super) fn beside(self, mut params: Values) -> Result<Values, Problem> {
        if self.kind != "Query" {
            return Err(Problem::bad_data("type: must be \"Query\""));
        }
        let list = |items: Option<Vec<String>>| items.map(|items| items.join(","));
        let json_text = |json: Json| json.as_str().map_or_else(|| json.to_string(), str::to_owned);
        let mut members = vec![
            ("attrs", list(self.attrs)),
            ("pick", list(self.pick)),
            ("omit", list(self.omit)),
            ("datasetId", list(self.dataset_id)),
            ("containedBy", list(self.contained_by)),
            ("q", self.q),
            ("expandValues", self.expand_values),
            ("jsonKeys", self.json_keys),
            ("scopeQ", self.scope_q),
            ("lang", self.lang),
            ("join", self.join),
            ("joinLevel", self.join_level.map(|level| level.to_string())),
        ];
        if let Some(GeoQ { georel, geometry, coordinates, geoproperty }) = self.geo_q {
            members.extend([
                ("georel", Some(georel)),
                ("geometry", Some(geometry)),
                ("geoproperty", geoproperty),
            ]);
            members.push(("coordinates", Some(json_text(coordinates))));
        }
        if let Some(Ordering { order_by, geometry, coordinates }) = self.ordering {
            members.extend([
                ("orderBy", list(Some(order_by))),
                ("orderGeometry", geometry),
                ("orderFrom", coordinates.map(json_text)),
            ]);
        }
        let methods = |json: Json| {
            json::one_or_many(&json).iter().cloned().map(json_text).collect::<Vec<_>>().join(",")
        };
        if let Some(window) = self.temporal_q {
            members.extend([
                ("timerel", window.timerel),
                ("timeAt", window.time_at),
                ("endTimeAt", window.end_time_at),
                ("timeproperty", window.timeproperty),
                ("lastN", window.last_n.map(|count| count.to_string())),
                ("aggrMethods", window.aggr_methods.map(methods)),
                ("aggrPeriodDuration", window.aggr_period_duration),
            ]);
        }
        if let Some(AggrParams { aggr_methods, aggr_period_duration }) = self.aggr_params {
            members.extend([
                ("aggrMethods", aggr_methods.map(methods)),
                ("aggrPeriodDuration", aggr_period_duration),
            ]);
        }
        for (name, value) in members {
            value.map_or(Ok(()), |value| params.add(name, value))?;
        }
        Ok(params)
    }
}

impl Selector {
    pub(super) fn read_all(selectors: &[Self], context: &Context) -> Result<Vec<SelectorText>, Invalid> {
        if selectors.is_empty() {
            return Err(Invalid::new("the array is empty"));
        }
        if selectors.len() > limits::QUERY_TERMS
            || selectors.iter().filter(|it| it.id_pattern.is_some()).count() > limits::PATTERNS
        {
            return Err(Invalid::TooComplex(format!(
                "more than {} items, or {} patterns",
                limits::QUERY_TERMS,
                limits::PATTERNS
            )));
        }
        let read = |Self { types, id, id_pattern }: &Self| {
            let ids = id
                .as_ref()
                .map(|ids| json::texts(ids, Iri::parse))
                .transpose()
                .map_err(|fault| fault.at("id"))?;
            let types = types
                .as_ref()
                .map(|text| TypeSelection::parse(text, context))
                .transpose()
                .map_err(|fault| fault.at("type"))?;
            Ok(SelectorText { types, ids: ids.unwrap_or_default(), id_pattern: id_pattern.clone() })
        };
        selectors.iter().map(read).collect()
    }
}

impl GeoQ {
    pub(super) fn read(self, context: &Context) -> Result<GeoText, Invalid> {
        Ok(GeoText {
            coordinates: self
                .coordinates
                .as_str()
                .map_or_else(|| Ok(self.coordinates.clone()), coordinates)
                .map_err(|fault| fault.at("coordinates"))?,
            property: self
                .geoproperty
                .map(|name| context.attribute_name(&name))
                .transpose()
                .map_err(|fault| fault.at("geoproperty"))?,
            relation: self.georel,
            geometry: self.geometry,
        })
    }
}

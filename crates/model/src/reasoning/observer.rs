//! A stored query, which may take values from an observation.

use std::sync::Arc;

use serde::Deserialize;

use super::template::{Source, Template, Vocabulary};
use super::{Facts, Parse};
use crate::context::Context;
use crate::json::{self, Json};
use crate::query::{Condition, EntitySelector, Filter, GeoQuery, ScopeSelection, TypeSelection};
use crate::{Entity, Invalid, Iri};

/// Finds the things that a reasoner acts on.
#[derive(Debug)]
pub struct Observer {
    context: Arc<Context>,
    types: TypeSelection,
    scopes: Option<ScopeSelection>,
    ids: Option<Template>,
    condition: Option<Template>,
    area: Option<Area>,
}

#[derive(Debug)]
enum Area {
    Fixed(GeoQuery),
    /// The relation, the geometry and the GeoProperty.
    Observed(String, Template, Iri),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Wire {
    r#type: String,
    id: Option<String>,
    q: Option<String>,
    scope_q: Option<String>,
    geo_q: Option<WireArea>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WireArea {
    georel: String,
    geometry: String,
    coordinates: Option<Json>,
    geoproperty: Option<String>,
}

impl Parse for Observer {
    fn parse(document: Json, context: &Arc<Context>) -> Result<Self, Invalid> {
        let wire: Wire = json::decode(document)?;
        let vocabulary = Vocabulary { context, sources: &[Source::Observation] };
        let condition = |text: String| {
            let template = Template::parse(&text, vocabulary)?;
            Condition::parse(&template.sample_query()?, context, &[]).map(|_| template)
        };
        let at = |field| move |fault: Invalid| fault.at(field);
        Ok(Self {
            context: Arc::clone(context),
            types: TypeSelection::parse(&wire.r#type, context).map_err(at("type"))?,
            scopes: wire.scope_q.as_deref().map(ScopeSelection::parse).transpose().map_err(at("scopeQ"))?,
            ids: wire.id.map(|text| Template::parse(&text, vocabulary)).transpose().map_err(at("id"))?,
            condition: wire.q.map(condition).transpose().map_err(at("q"))?,
            area: wire.geo_q.map(|area| Area::parse(area, vocabulary)).transpose().map_err(at("geoQ"))?,
        })
    }
}

impl Observer {
    /// The query for one observation; `None` if that names no thing. An error holds nothing of the observation.
    pub fn filter(&self, observation: Option<&dyn Entity>) -> Result<Option<Filter>, Invalid> {
        let facts = Facts { observation, ..Facts::default() };
        let ids = self.ids.as_ref().map(|ids| ids.ids(facts)).transpose()?;
        if ids.as_ref().is_some_and(Vec::is_empty) {
            return Ok(None);
        }
        let condition = |template: &Template| {
            Condition::parse(&template.query(facts)?, &self.context, &[]).map_err(|_| unfit("q"))
        };
        Ok(Some(Filter {
            selectors: vec![EntitySelector {
                types: Some(self.types.clone()),
                ids: ids.unwrap_or_default(),
                id_pattern: None,
            }],
            scopes: self.scopes.clone(),
            attributes: Vec::new(),
            condition: self.condition.as_ref().map(condition).transpose()?,
            geo: self.area.as_ref().map(|area| area.query(facts)).transpose()?,
        }))
    }
}

impl Area {
    fn parse(wire: WireArea, vocabulary: Vocabulary<'_>) -> Result<Self, Invalid> {
        let property =
            vocabulary.context.attribute_name(wire.geoproperty.as_deref().unwrap_or("location"))?;
        match wire.coordinates {
            Some(coordinates) => {
                GeoQuery::parse(&wire.georel, &wire.geometry, coordinates, property).map(Self::Fixed)
            }
            None if wire.geometry.starts_with("#{") => {
                GeoQuery::parse(&wire.georel, "Point", serde_json::json!([0, 0]), property.clone())?;
                Ok(Self::Observed(wire.georel, Template::parse(&wire.geometry, vocabulary)?, property))
            }
            None => Err(Invalid::new("is missing, and the geometry is no placeholder").at("coordinates")),
        }
    }

    fn query(&self, facts: Facts<'_>) -> Result<GeoQuery, Invalid> {
        match self {
            Self::Fixed(query) => Ok(query.clone()),
            Self::Observed(relation, geometry, property) => {
                let geometry = geometry.geometry(facts)?;
                let kind = geometry.get("type").and_then(Json::as_str).unwrap_or_default();
                let coordinates = geometry.get("coordinates").cloned().unwrap_or_default();
                GeoQuery::parse(relation, kind, coordinates, property.clone()).map_err(|_| unfit("geoQ"))
            }
        }
    }
}

fn unfit(field: &str) -> Invalid {
    Invalid::new("is not a valid query with the values of this observation").at(field)
}

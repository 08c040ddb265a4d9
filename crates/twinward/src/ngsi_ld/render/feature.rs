//! Entities as GeoJSON.

use serde::ser::{Serialize, SerializeMap, Serializer};
use twinward_model::Entity;
use twinward_model::json::Json;

use super::Shown;

/// An entity as a feature, with the `@context` to put beside it.
pub(in crate::ngsi_ld) struct Feature<'a>(
    pub(in crate::ngsi_ld) &'a Shown<'a>,
    pub(in crate::ngsi_ld) Option<&'a Json>,
);

#[derive(serde::Serialize)]
#[serde(tag = "type")]
pub(in crate::ngsi_ld) struct FeatureCollection<'a> {
    features: Vec<Feature<'a>>,
    #[serde(rename = "@context", skip_serializing_if = "Option::is_none")]
    context: Option<&'a Json>,
}

impl<'a> FeatureCollection<'a> {
    pub(in crate::ngsi_ld) fn new(entities: &'a [Shown<'a>], context: Option<&'a Json>) -> Self {
        Self { features: entities.iter().map(|entity| Feature(entity, None)).collect(), context }
    }
}

struct Properties<'a>(&'a Shown<'a>);

impl Serialize for Feature<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(entity, context) = self;
        let instances = entity
            .renderer
            .shape
            .geometry
            .as_ref()
            .map(|name| entity.view.instances(name))
            .unwrap_or_default();
        let geometry = instances.iter().find(|it| it.geometry().is_some() && entity.is_in_datasets(it));
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("id", entity.view.id())?;
        map.serialize_entry("type", "Feature")?;
        map.serialize_entry("geometry", &geometry.map(|instance| &instance.value))?;
        map.serialize_entry("properties", &Properties(entity))?;
        context.iter().try_for_each(|context| map.serialize_entry("@context", context))?;
        map.end()
    }
}

impl Serialize for Properties<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.0.write_properties(&mut map)?;
        map.end()
    }
}

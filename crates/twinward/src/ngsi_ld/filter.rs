//! From the parameters of a query to the filter and the order that they describe.

use twinward_model::context::Context;
use twinward_model::json::{self, Json};
use twinward_model::query::{
    Condition, EntitySelector, Filter, GeoQuery, Order, Pattern, ScopeSelection, TypeSelection,
};
use twinward_model::{Invalid, Iri};

use crate::http::{Parameter, Problem, Values};

pub(super) const FILTER: &[Parameter] = &[
    ("type", "Type selection: `A,B` for either, `(A;B)` for both, `*` for any"),
    ("id", "A comma list of entity ids"),
    ("idPattern", "A regular expression on the id"),
    ("attrs", "A comma list of attributes, of which the entity must have one; only these are shown"),
    ("q", "A condition on attributes, such as `speed>50;brand==\"Ami\"`"),
    ("expandValues", "Attributes whose values in `q` are expanded like names"),
    ("jsonKeys", "Accepted; values are never expanded"),
    ("scopeQ", "Scope selection, with `+` for one level and `/#` for a subtree"),
    (
        "georel",
        "`near;maxDistance==m`, `near;minDistance==m`, `within`, `contains`, `intersects`, `overlaps`, `equals` or `disjoint`",
    ),
    ("geometry", "The GeoJSON type of the reference geometry"),
    ("coordinates", "Its coordinates, as JSON"),
    ("geoproperty", "The GeoProperty to test; `location` by default"),
    ("local", "`true` allows a query with no other filter"),
];

pub(super) const ORDER: &[Parameter] = &[
    ("orderBy", "Sort keys such as `floor;desc,id`; `;dist-asc` and `;dist-desc` sort by distance"),
    ("orderFrom", "The coordinates from which distances are measured"),
    ("orderGeometry", "Their GeoJSON type; `Point` by default"),
];

/// The filter that the parameters describe. `selectors` come from the body of a POST.
pub(super) fn filter(
    params: &Values,
    context: &Context,
    selectors: Vec<EntitySelector>,
) -> Result<Filter, Problem> {
    let filter = any_filter(params, context, selectors)?;
    let has_type = filter.selectors.iter().all(|selector| selector.types.is_some());
    if !(params.flag("local")? || has_type || filter.has_content_test()) {
        return Err(Problem::bad_data(
            "the query is too wide: give type, attrs, q or a geo-query, or local=true",
        ));
    }
    Ok(filter)
}

/// The same, however wide it is.
pub(super) fn any_filter(
    params: &Values,
    context: &Context,
    mut selectors: Vec<EntitySelector>,
) -> Result<Filter, Problem> {
    if selectors.is_empty() {
        selectors.push(EntitySelector {
            types: params.parse("type", |text| TypeSelection::parse(text, context))?,
            ids: params.list("id", Iri::parse)?,
            id_pattern: params.parse("idPattern", Pattern::parse)?,
        });
    }
    let expand_values = params.list("expandValues", |name| context.expand(name))?;
    Ok(Filter {
        selectors,
        scopes: params.parse("scopeQ", scope_selection)?,
        attributes: params.list("attrs", |name| context.attribute_name(name))?,
        condition: params.parse("q", |text| Condition::parse(text, context, &expand_values))?,
        geo: geo_query(params, context)?,
    })
}

/// A scope has no spaces, so one in a URL can only be a `+` that was sent unencoded.
pub(super) fn scope_selection(text: &str) -> Result<ScopeSelection, Invalid> {
    ScopeSelection::parse(&text.replace("/ ", "/+"))
}

fn geo_query(params: &Values, context: &Context) -> Result<Option<GeoQuery>, Invalid> {
    match (params.get("georel"), params.get("geometry"), params.parse("coordinates", coordinates)?) {
        (None, None, None) => Ok(None),
        (Some(relation), Some(geometry), Some(coordinates)) => {
            GeoQuery::parse(relation, geometry, coordinates, geo_property(params, "geoproperty", context)?)
                .map(Some)
        }
        _ => Err(Invalid::new("georel, geometry and coordinates go together")),
    }
}

pub(super) fn geo_property(params: &Values, name: &str, context: &Context) -> Result<Iri, Invalid> {
    context.attribute_name(params.get(name).unwrap_or("location")).map_err(|fault| fault.at(name))
}

pub(super) fn coordinates(text: &str) -> Result<Json, Invalid> {
    json::parse(text.as_bytes()).map_err(|error| Invalid::new(format!("is not JSON: {error}")))
}

pub(super) fn order(params: &Values, context: &Context) -> Result<Option<Order>, Invalid> {
    let origin = params
        .parse("orderFrom", coordinates)?
        .map(|origin| (params.get("orderGeometry").unwrap_or("Point"), origin));
    params.parse("orderBy", |text| Order::parse(text, context, origin))
}

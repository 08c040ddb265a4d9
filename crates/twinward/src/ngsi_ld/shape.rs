//! The parameters that say what an answer shows of each entity.

use twinward_model::context::Context;
use twinward_model::query::Projection;
use twinward_model::{Invalid, Iri, quote};

use super::filter::geo_property;
use crate::http::{Parameter, Problem, Values, ranked};

const MAX_JOIN_LEVEL: usize = 8;
const FORMS: [&str; 4] = ["normalized", "concise", "keyValues", "simplified"];

pub(super) const SHAPE: &[Parameter] = &[
    ("format", "`normalized` (default), `concise`, or `keyValues` (also called `simplified`)"),
    ("options", "`sysAttrs` adds `createdAt` and `modifiedAt`; the words of `format` work here too"),
    ("pick", "The only members to show; `rel{a}` reaches into linked entities"),
    ("omit", "Members to leave out"),
    ("datasetId", "The only instances to show; `@none` is the default instance"),
    ("lang", "Languages in order of preference, to which each LanguageProperty is reduced"),
    ("geometryProperty", "The GeoProperty that becomes the geometry of a GeoJSON feature"),
    ("join", "`inline` or `flat` adds the entities that relationships point to"),
    ("joinLevel", "How many relationships deep to join; 1 by default, 8 at most"),
    ("containedBy", "Ids of entities not to join"),
];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Form {
    #[default]
    Normalized,
    Concise,
    KeyValues,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Join {
    #[default]
    None,
    Inline(usize),
    Flat(usize),
}

#[derive(Debug, Clone, Default)]
pub(super) struct Shape {
    pub(super) form: Form,
    pub(super) system_times: bool,
    pub(super) projection: Projection,
    /// Empty for all; `None` stands for the default instance.
    pub(super) datasets: Vec<Option<Iri>>,
    pub(super) languages: Option<Vec<String>>,
    pub(super) geometry: Option<Iri>,
    pub(super) join: Join,
    pub(super) not_joined: Vec<Iri>,
}

/// The form that `format`, or failing that `options`, names.
pub(super) fn form(params: &Values, options: &[&str]) -> Result<Form, Problem> {
    let format = params.words("format", &FORMS)?;
    let named = if format.is_empty() { options } else { &format };
    let mut forms = named.iter().filter_map(|word| match *word {
        "normalized" => Some(Form::Normalized),
        "concise" => Some(Form::Concise),
        "keyValues" | "simplified" => Some(Form::KeyValues),
        _ => None,
    });
    let form = forms.next().unwrap_or_default();
    if forms.all(|other| other == form) {
        Ok(form)
    } else {
        Err(Problem::invalid_request("more than one format is named"))
    }
}

pub(super) fn dataset_id(text: &str) -> Result<Option<Iri>, Invalid> {
    (text != "@none").then(|| Iri::parse(text)).transpose()
}

impl Shape {
    pub(super) fn parse(params: &Values, context: &Context) -> Result<Self, Problem> {
        Self::around(projection(params, context)?, params, context)
    }

    /// The shape with this projection, and all else from the parameters.
    pub(super) fn around(
        projection: Projection,
        params: &Values,
        context: &Context,
    ) -> Result<Self, Problem> {
        let options = params.words("options", &[&FORMS[..], &["sysAttrs", "count"]].concat())?;
        let (join, levels) = join(params)?;
        if projection.depth() > levels {
            return Err(Problem::bad_data(
                "pick or omit reaches into linked entities further than join and joinLevel do",
            ));
        }

        Ok(Self {
            form: form(params, &options)?,
            system_times: options.contains(&"sysAttrs"),
            projection,
            datasets: params.list("datasetId", dataset_id)?,
            languages: params.get("lang").map(languages),
            geometry: Some(geo_property(params, "geometryProperty", context)?),
            join,
            not_joined: params.list("containedBy", Iri::parse)?,
        })
    }
}

fn join(params: &Values) -> Result<(Join, usize), Invalid> {
    let levels = params.number("joinLevel")?;
    let depth = levels.unwrap_or(1);
    match params.get("join") {
        _ if depth == 0 => Err(Invalid::new("must be at least 1").at("joinLevel")),
        _ if depth > MAX_JOIN_LEVEL => {
            Err(Invalid::TooComplex(format!("is above {MAX_JOIN_LEVEL}")).at("joinLevel"))
        }
        None if levels.is_some() => Err(Invalid::new("needs join").at("joinLevel")),
        None | Some("@none") => Ok((Join::None, 0)),
        Some("inline") => Ok((Join::Inline(depth), depth)),
        Some("flat") => Ok((Join::Flat(depth), depth)),
        Some(other) => Err(Invalid::new(format!("{} is not inline, flat or @none", quote(other))).at("join")),
    }
}

/// The projection that `attrs`, or `pick` and `omit`, describe.
pub(super) fn projection(params: &Values, context: &Context) -> Result<Projection, Problem> {
    Ok(match (params.get("attrs"), params.get("pick"), params.get("omit")) {
        (None, pick, omit) => Projection::parse(pick, omit, context)?,
        (Some(_), None, None) => {
            Projection::of_attributes(&params.list("attrs", |name| context.attribute_name(name))?)
        }
        _ => return Err(Problem::bad_data("attrs: cannot be combined with pick or omit")),
    })
}

pub(super) fn languages(list: &str) -> Vec<String> {
    ranked(list).into_iter().map(|(tag, _)| tag.to_ascii_lowercase()).collect()
}

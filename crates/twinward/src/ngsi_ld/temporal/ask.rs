//! The parameters that say which part of history is wanted, and in which form.

use twinward_hub::Recall;
use twinward_model::context::Context;
use twinward_model::history::{Aggregation, Clock, Method, Period, Window};
use twinward_model::{DateTime, Invalid, quote};

use crate::http::{Parameter, Problem, Values};
use crate::ngsi_ld::render::TemporalForm;
use crate::ngsi_ld::shape::{Form, Shape, dataset_id, languages, projection};

const FORMS: [&str; 5] = ["normalized", "concise", "temporalValues", "simplified", "aggregatedValues"];

pub(super) const TEMPORAL: &[Parameter] = &[
    ("timerel", "`before` (without `timeAt`), `after` (with it) or `between` (without `endTimeAt`)"),
    ("timeAt", "The instant, or the start of the window"),
    ("endTimeAt", "The end of the window"),
    ("timeproperty", "`observedAt` (default), `createdAt`, `modifiedAt` or `deletedAt`"),
    ("lastN", "Only that many instances of each attribute, from the newest"),
    ("format", "`normalized` (default), `concise`, `temporalValues` or `aggregatedValues`"),
    ("options", "`sysAttrs` adds `createdAt` and `modifiedAt`; the words of `format` work here too"),
    (
        "aggrMethods",
        "A comma list of `totalCount`, `distinctCount`, `sum`, `avg`, `min`, `max`, `stddev` and `sumsq`",
    ),
    ("aggrPeriodDuration", "An ISO 8601 duration; by default there is one period"),
    ("pick", "The only members to show"),
    ("omit", "Members to leave out"),
    ("datasetId", "The only instances to show; `@none` is the default instance"),
    ("lang", "Languages in order of preference, to which each LanguageProperty is reduced"),
];

pub(super) struct Ask {
    pub(super) recall: Recall,
    pub(super) shape: Shape,
    pub(super) form: TemporalForm,
}

impl Ask {
    pub(super) fn parse(params: &Values, context: &Context) -> Result<Self, Problem> {
        let (format, options) = (
            params.words("format", &FORMS)?,
            params.words("options", &[&FORMS[..], &["sysAttrs", "count"]].concat())?,
        );
        let named = if format.is_empty() { &options } else { &format };
        let form = match (
            named.contains(&"temporalValues") || named.contains(&"simplified"),
            named.contains(&"aggregatedValues"),
        ) {
            (true, true) => return Err(Problem::invalid_request("more than one format is named")),
            (true, _) => TemporalForm::Values,
            (_, true) => TemporalForm::Aggregates,
            _ => TemporalForm::Instances,
        };
        let projection = projection(params, context)?;
        if projection.depth() > 0 {
            return Err(Problem::bad_data("pick and omit cannot reach into linked entities in history"));
        }
        let recall = Recall {
            window: window(params)?,
            last: params.parse("lastN", |text| {
                text.parse()
                    .ok()
                    .filter(|count| *count > 0)
                    .ok_or_else(|| Invalid::new("must be a whole number from 1"))
            })?,
            attributes: params.list("attrs", |name| context.attribute_name(name))?,
            datasets: params.list("datasetId", dataset_id)?,
            projection: projection.clone(),
            aggregation: (form == TemporalForm::Aggregates).then(|| aggregation(params)).transpose()?,
        };
        let shape = Shape {
            form: match form {
                TemporalForm::Instances if named.contains(&"concise") => Form::Concise,
                TemporalForm::Instances => Form::Normalized,
                TemporalForm::Values | TemporalForm::Aggregates => Form::KeyValues,
            },
            system_times: options.contains(&"sysAttrs"),
            projection,
            languages: params.get("lang").map(languages),
            ..Shape::default()
        };
        Ok(Self { recall, shape, form })
    }
}

fn window(params: &Values) -> Result<Window, Invalid> {
    let clock = |name: &str| match name {
        "observedAt" => Ok(Clock::Observed),
        "createdAt" | "modifiedAt" => Ok(Clock::Recorded),
        "deletedAt" => Ok(Clock::Deleted),
        _ => Err(Invalid::new(format!(
            "{} is not observedAt, createdAt, modifiedAt or deletedAt",
            quote(name)
        ))),
    };
    let time = |name| params.parse(name, |text| DateTime::parse(text).map(DateTime::at));
    let (from, until) = match (params.get("timerel"), time("timeAt")?, time("endTimeAt")?) {
        (None, None, None) => (None, None),
        (None, ..) | (_, None, _) => return Err(Invalid::new("timerel and timeAt go together")),
        (Some("before"), at, _) => (None, at),
        (Some("after"), at, _) => (at, None),
        (Some("between"), at, end) if at <= end => (at, end),
        (Some("between"), ..) => return Err(Invalid::new("is missing, or before timeAt").at("endTimeAt")),
        (Some(other), ..) => {
            return Err(
                Invalid::new(format!("{} is not before, after or between", quote(other))).at("timerel")
            );
        }
    };
    Ok(Window { clock: params.parse("timeproperty", clock)?.unwrap_or_default(), from, until })
}

fn aggregation(params: &Values) -> Result<Aggregation, Invalid> {
    let mut methods = Vec::new();
    for method in params.list("aggrMethods", Method::parse)? {
        methods.extend((!methods.contains(&method)).then_some(method));
    }
    if methods.is_empty() {
        return Err(Invalid::new("is required with aggregatedValues").at("aggrMethods"));
    }
    Ok(Aggregation {
        methods,
        period: params.parse("aggrPeriodDuration", Period::parse)?.unwrap_or_default(),
    })
}

//! What a subscription says beyond its plan. It is stored with the plan, so these types are part of the format.

use serde::{Deserialize, Serialize};
use serde_json::Number;
use twinward_hub::{Plan, Reaction};
use twinward_model::context::{Context, Phrase};
use twinward_model::query::Projection;
use twinward_model::{Invalid, Iri};

use crate::http::{Problem, Values};
use crate::ngsi_ld::shape::Shape;

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Style {
    pub(super) name: Option<String>,
    /// `name`, as early versions of the standard called the one above.
    pub(super) old_name: Option<String>,
    pub(super) description: Option<String>,
    pub(super) triggers: Option<Vec<Trigger>>,
    pub(super) throttling: Option<Number>,
    pub(super) time_interval: Option<Number>,
    pub(super) is_active: Option<bool>,
    pub(super) lang: Option<String>,
    pub(super) dataset_ids: Option<Vec<String>>,
    pub(super) names_context: bool,
    /// How the creator reached the server, for the URL of an implicitly created context.
    pub(super) origin: String,
    pub(super) notification: Layout,
}

/// The members of `notification` that shape a message.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Layout {
    pub(super) attributes: Vec<Iri>,
    pub(super) pick: Option<Phrase>,
    pub(super) omit: Option<Phrase>,
    pub(super) format: Option<String>,
    pub(super) sys_attrs: Option<bool>,
    pub(super) show_changes: Option<bool>,
    pub(super) join: Option<String>,
    pub(super) join_level: Option<usize>,
    pub(super) accept: Option<String>,
    pub(super) receiver_info: Option<Vec<Pair>>,
    pub(super) notifier_info: Option<Vec<Pair>>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pair {
    pub(super) key: String,
    pub(super) value: String,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Trigger {
    EntityCreated,
    EntityUpdated,
    EntityDeleted,
    AttributeCreated,
    AttributeUpdated,
    AttributeDeleted,
}

impl Style {
    pub(super) fn of(plan: &Plan) -> Result<Self, Invalid> {
        Self::deserialize(&plan.style)
            .map_err(|cause| Invalid::new(format!("the stored subscription is damaged: {cause}")))
    }

    pub(super) fn triggers(&self) -> &[Trigger] {
        self.triggers.as_deref().unwrap_or(&[Trigger::AttributeCreated, Trigger::AttributeUpdated])
    }

    pub(super) fn context_url(&self, reaction: &Reaction) -> String {
        match reaction.implicit_context() {
            Some(id) => format!("{}/ngsi-ld/v1/jsonldContexts/{id}", self.origin),
            None => reaction.plan.context.as_str().unwrap_or_default().to_owned(),
        }
    }

    /// By way of a query's parameters, so that each member means just what it does there.
    pub(super) fn shape(&self) -> Result<Shape, Problem> {
        let Layout { attributes, pick, omit, format, sys_attrs, join, join_level, .. } = &self.notification;
        let phrases = [pick, omit].map(|phrase| phrase.as_ref().map(|it| (it.text(), it.context())));
        let [pick, omit] =
            phrases.each_ref().map(|phrase| phrase.as_ref().map(|(text, context)| (*text, &**context)));
        let projection = match pick.or(omit) {
            _ if attributes.is_empty() => Projection::parse_each(pick, omit)?,
            None => Projection::of_attributes(attributes),
            Some(_) => return Err(Problem::bad_data("attributes: cannot be combined with pick or omit")),
        };
        let mut params = Values::default();
        for (name, value) in [
            ("format", format.clone()),
            ("options", (*sys_attrs == Some(true)).then(|| "sysAttrs".to_owned())),
            ("join", join.clone()),
            ("joinLevel", join_level.map(|level| level.to_string())),
            ("lang", self.lang.clone()),
            ("datasetId", self.dataset_ids.as_ref().map(|ids| ids.join(","))),
        ] {
            value.map_or(Ok(()), |value| params.add(name, value))?;
        }
        Shape::around(projection, &params, &Context::core())
    }
}

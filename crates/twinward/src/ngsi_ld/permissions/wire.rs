//! A permission as JSON, in and out.

use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::RawValue;
use twinward_hub::{PermissionChange, Reader, SubjectInfo};
use twinward_model::context::Context;
use twinward_model::json::{self, Json, Object};
use twinward_model::query::Projection;
use twinward_model::{DateTime, Invalid, Iri};
use twinward_policy::{Permission, Right, Subject, Target};
use utoipa::ToSchema;

use crate::http::{Problem, Values, decode};
use crate::ngsi_ld::exchange::Reply;
use crate::ngsi_ld::render::Renderer;
use crate::ngsi_ld::shape::Shape;
use crate::target::{read_right, read_target, show_class};

/// A right, given to one subject on one target. Unknown members are ignored.
#[derive(Deserialize, ToSchema)]
#[schema(as = Permission)]
pub(super) struct PermissionBody {
    /// A URI; made up by the server if absent.
    #[schema(value_type = Option<String>)]
    id: Option<Iri>,
    /// Always `Permission`.
    #[serde(rename = "type")]
    kind: Option<String>,
    /// Either `{"id": …}`, or `types`, `scopes` or both, each a string or an array.
    #[schema(value_type = Option<Object>)]
    target: Option<Object>,
    /// A user's or group's UUID, a role, `urn:ngsi-ld:Subject:authenticated` or `urn:ngsi-ld:Subject:public`.
    assignee: Option<String>,
    /// `read`, `write` or `admin`.
    action: Option<String>,
}

impl PermissionBody {
    pub(super) fn read(
        object: Object,
        context: &Context,
    ) -> Result<(Option<Iri>, PermissionChange), Invalid> {
        let body: Self = decode(Json::Object(object))?;
        if body.kind.is_some_and(|kind| kind != "Permission") {
            return Err(Invalid::new("must be \"Permission\"").at("type"));
        }
        let members = PermissionChange {
            target: body
                .target
                .map(|it| read_target(&it, context))
                .transpose()
                .map_err(|fault| fault.at("target"))?,
            assignee: body
                .assignee
                .as_deref()
                .map(Subject::parse)
                .transpose()
                .map_err(|fault| fault.at("assignee"))?,
            right: body.action.as_deref().map(read_right).transpose().map_err(|fault| fault.at("action"))?,
        };
        Ok((body.id, members))
    }
}

/// How the permissions of one answer are shown.
pub(super) struct Presentation<'a> {
    reply: &'a Reply,
    reader: &'a Reader,
    /// The shape of target entities, if details are wanted.
    details: Option<Shape>,
    system_times: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase", tag = "type", rename = "Permission")]
pub(super) struct ShownPermission {
    id: Iri,
    target: Box<RawValue>,
    assignee: Json,
    assigner: Json,
    action: Right,
    #[serde(skip_serializing_if = "Option::is_none")]
    created_at: Option<DateTime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    modified_at: Option<DateTime>,
    #[serde(rename = "@context", skip_serializing_if = "Option::is_none")]
    context: Option<Json>,
}

impl<'a> Presentation<'a> {
    pub(super) fn parse(params: &Values, reply: &'a Reply, reader: &'a Reader) -> Result<Self, Problem> {
        let picked = params.list("detailsPick", |name| reply.context.terms.attribute_name(name))?;
        let projection =
            if picked.is_empty() { Projection::default() } else { Projection::of_attributes(&picked) };
        Ok(Self {
            reply,
            reader,
            details: params.flag("details")?.then(|| Shape { projection, ..Shape::default() }),
            system_times: params.flag("sysAttrs")? | !params.words("options", &["sysAttrs"])?.is_empty(),
        })
    }

    pub(super) fn show(&self, permission: &Permission) -> Result<ShownPermission, Problem> {
        let (assignee, assigner) = (permission.assignee.clone(), Subject::of(permission.assigner));
        let [assignee, assigner] = match (&self.details, self.reader.parties(permission)) {
            (Some(_), [assignee_info, assigner_info]) => {
                [party(&assignee, assignee_info), party(&assigner, assigner_info)]
            }
            (None, _) => [json!(assignee), json!(assigner)],
        };
        Ok(ShownPermission {
            id: permission.id.clone(),
            target: self.target(&permission.target).map_err(Problem::internal)?,
            assignee,
            assigner,
            action: permission.right,
            created_at: self.system_times.then(|| permission.created_at.into()),
            modified_at: self.system_times.then(|| permission.modified_at.into()),
            context: self.reply.body_context().map(|context| json::one_or_many(context).into()),
        })
    }

    fn target(&self, target: &Target) -> Result<Box<RawValue>, serde_json::Error> {
        use serde_json::value::to_raw_value;
        let context = &*self.reply.context.terms;
        match target {
            Target::Class(class) => to_raw_value(&show_class(class, context)),
            Target::Twin(id) => {
                match self.details.as_ref().and_then(|shape| Some((shape, self.reader.target(id)?))) {
                    Some((shape, view)) => {
                        to_raw_value(&Renderer::new(shape, context, self.reader).show(view, None))
                    }
                    None => to_raw_value(&json!({"id": id})),
                }
            }
        }
    }
}

fn party(subject: &Subject, info: Option<SubjectInfo>) -> Json {
    let (kind, fields) = match info {
        _ if [Subject::AUTHENTICATED, Subject::PUBLIC].contains(subject) => return json!(subject),
        None => return json!({"subjectId": subject}),
        Some(SubjectInfo::Group(name)) => ("GROUP", vec![("name", Some(name))]),
        Some(SubjectInfo::User(login, profile)) => (
            "USER",
            vec![
                ("username", Some(login)),
                ("givenName", profile.given_name),
                ("familyName", profile.family_name),
            ],
        ),
    };
    let fields: Json = fields.into_iter().filter_map(|(name, text)| Some((name, text?))).collect();
    json!({"subjectId": subject, "subjectType": kind, "subjectInfo": fields})
}

//! Trying changes without making them.

use axum::extract::State;
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::json;
use twinward_hub::{Amendment, Effect, HeaderChange, Impact, Reader, RoleChange, UserChange};
use twinward_model::context::Context;
use twinward_model::json::{Json, Object};
use twinward_model::{AclId, ActorId, Invalid, Iri, TwinRef, UserId};
use twinward_policy::{AclText, Cell, Resource, Role, RoleCondition, Subject};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::words::{ability_text, held_by};
use crate::http::{Answer, Body, Router, Shared, Signed, decode, heavy};
use crate::management::{each, read_header_field};
use crate::ngsi_ld::{DOCUMENT, Exchange};
use crate::target::{read_governed, read_right, read_target};
use crate::teams::ActorPolicyText;

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(what_if))
}

/// Some changes of access, in order.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Proposal {
    /// Each has one member: `grant`, `revoke`, `acl`, `deleteAcl`, `actor`, `deleteActor`, `rule`, `user` or `access`.
    #[schema(value_type = Vec<Object>)]
    changes: Vec<Change>,
    /// `types`, `scopes` or both: the twins to look at.
    #[schema(value_type = Option<Object>)]
    among: Option<Object>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase", deny_unknown_fields)]
enum Change {
    Grant {
        target: Object,
        assignee: String,
        action: String,
    },
    Revoke(Iri),
    Acl {
        uuid: Option<AclId>,
        #[serde(default)]
        desc: String,
        target: Option<Object>,
        statements: Json,
        #[serde(default)]
        attach_to: Vec<String>,
    },
    DeleteAcl(AclId),
    Actor {
        uuid: Option<ActorId>,
        name: String,
        policies: Vec<ActorPolicyText>,
    },
    DeleteActor(ActorId),
    Rule {
        role: String,
        resource: String,
        action: String,
        condition: String,
    },
    User {
        uuid: UserId,
        roles: Option<Vec<String>>,
        actors: Option<Vec<String>>,
    },
    Access {
        twin: String,
        fields: Object,
    },
}

impl Change {
    fn read(self, position: usize, reader: &Reader, context: &Context) -> Result<Vec<Amendment>, Invalid> {
        Ok(vec![match self {
            Self::Grant { target, assignee, action } => Amendment::Grant(
                read_target(&target, context).map_err(|it| it.at("target"))?,
                Subject::parse(&assignee)?,
                read_right(&action)?,
            ),
            Self::Revoke(id) => Amendment::DeletePermission(id),
            Self::Acl { uuid, desc, target, statements, attach_to } => {
                let target =
                    target.map(|it| read_governed(&it, context)).transpose().map_err(|it| it.at("target"))?;
                let name = format!("proposal {position}");
                let header = HeaderChange {
                    acl: Some(Some(uuid.unwrap_or(AclId(reader.id_for(&name))))),
                    ..HeaderChange::default()
                };
                let attached: Vec<_> = each("attachTo", &attach_to, |id| {
                    Ok(Amendment::SetHeader(TwinRef::parse(id)?, header.clone()))
                })?;
                return Ok([
                    vec![Amendment::PutAcl(uuid, name, AclText::check(desc, target, statements, context)?)],
                    attached,
                ]
                .concat());
            }
            Self::DeleteAcl(id) => Amendment::DeleteAcl(id),
            Self::Actor { uuid, name, policies } => Amendment::PutActor(
                uuid,
                name,
                policies.iter().map(|it| it.parse(context)).collect::<Result<_, _>>()?,
            ),
            Self::DeleteActor(id) => Amendment::DeleteActor(id),
            Self::Rule { role, resource, action, condition } => {
                Amendment::SetRule(read_cell(&role, &resource, &action, &condition)?)
            }
            Self::User { uuid, roles, actors } => {
                let roles = roles
                    .map(|roles| each("roles", &roles, Role::parse))
                    .transpose()?
                    .map(RoleChange::Replace);
                let roles = roles.map(|it| {
                    Amendment::ChangeUser(uuid, UserChange { roles: Some(it), ..UserChange::default() })
                });
                let actors = actors.map(|actors| each("actors", &actors, str::parse)).transpose()?;
                return Ok(roles
                    .into_iter()
                    .chain(actors.map(|it| Amendment::SetActors(uuid, it)))
                    .collect());
            }
            Self::Access { twin, fields } => {
                let mut change = HeaderChange::default();
                for (name, value) in &fields {
                    if !read_header_field(&mut change, name, value).map_err(|fault| fault.at(name))? {
                        return Err(
                            Invalid::new("is not a field of the access header that can be changed").at(name)
                        );
                    }
                }
                Amendment::SetHeader(TwinRef::parse(&twin)?, change)
            }
        }])
    }
}

pub(crate) fn read_cell(role: &str, resource: &str, action: &str, condition: &str) -> Result<Cell, Invalid> {
    let (role, resource) = (Role::parse(role)?, Resource::parse(resource)?);
    Ok(Cell {
        role,
        resource,
        action: resource.parse_action(action)?,
        condition: RoleCondition::parse(condition)?,
    })
}

pub(super) fn show_impact(impact: &Impact, context: &Context) -> Json {
    let show = |it: &Effect| json!({"ability": ability_text(&it.ability, context), "twins": it.twins, "examples": it.examples});
    let rows = impact.rows.iter().map(|(holders, effects)| {
        let side = |is_gain| effects.iter().filter(|it| it.is_gain == is_gain).map(show).collect();
        held_by(holders, [("gains", side(true)), ("loses", side(false))])
    });
    json!({"effects": Json::from_iter(rows), "warnings": impact.warnings})
}

/// Tell who would gain and lose what by some changes, and store nothing
#[utoipa::path(post, path = "/what-if", tag = "Insight", request_body = Proposal, responses((status = 200, description = "Each caller's gains and losses, with counts and examples", body = Object)))]
async fn what_if(Signed(session): Signed, State(app): Shared, exchange: Exchange, body: Body) -> Answer {
    session.require_user()?;
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let (Proposal { changes, among }, context, reader) =
        (decode(Json::Object(object))?, context.terms, app.hub.reader(&session)?);
    heavy(|| {
        let among = among.map(|it| read_governed(&it, &context)).transpose().map_err(|it| it.at("among"))?;
        let read = |(position, change): (_, Change)| {
            change.read(position, &reader, &context).map_err(|it| it.at_item(position).at("changes"))
        };
        let amendments = changes.into_iter().enumerate().map(read).collect::<Result<Vec<_>, _>>()?;
        Ok(axum::Json(show_impact(&reader.what_if(amendments.concat(), among.as_ref())?, &context))
            .into_response())
    })
}

//! AuthZEN's subject, action, resource and context, in Twinward's terms. What names nothing here is denied.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use serde::Deserialize;
use twinward_hub::{Error, Inquiry, Outsider, Reader, Who};
use twinward_model::context::Context;
use twinward_model::json::{self, Json, Object};
use twinward_model::{Invalid, Iri, input};
use twinward_policy::{Clarity, Operation, RequestContext, Rights};

use crate::http::{App, Body, JSON, Problem, Signed, decode};
use crate::insight::read_operation;
use crate::ngsi_ld::Exchange;

/// The resource type that stands for every type.
const ANY_TYPE: &str = "twin";
pub(super) const USER: &str = "user";

#[derive(Deserialize)]
pub(super) struct Named {
    #[serde(rename = "type")]
    pub(super) kind: String,
    id: Option<String>,
    properties: Option<Object>,
}

#[derive(Deserialize)]
pub(super) struct Action {
    pub(super) name: String,
    properties: Option<Object>,
}

#[derive(Deserialize)]
pub(super) struct Question {
    pub(super) subject: Named,
    pub(super) resource: Named,
    action: Option<Action>,
    context: Option<Object>,
}

/// What every AuthZEN request comes with: a user who asks, the context of its names, and an object.
pub(super) struct Asking {
    pub(super) reader: Reader,
    pub(super) context: Arc<Context>,
    pub(super) object: Object,
}

impl FromRequest<Arc<App>> for Asking {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let (mut parts, body) = request.into_parts();
        let Signed(session) = Signed::from_request_parts(&mut parts, app).await?;
        let exchange = Exchange::from_request_parts(&mut parts, app).await?;
        let body = Body::from_request(Request::from_parts(parts, body), app).await?;
        let (context, reader) = (exchange.linked_context().await?.terms, app.hub.user_reader(&session)?);
        match body.json(&[JSON])? {
            Json::Object(object) => Ok(Self { reader, context, object }),
            other => Err(json::expected("an object", &other).into()),
        }
    }
}

impl Named {
    fn id(&self, field: &str) -> Result<&str, Invalid> {
        self.id.as_deref().ok_or_else(|| Invalid::new("is missing").at("id").at(field))
    }
}

impl Action {
    /// Whether the rights allow it. On one attribute, reading means exactly.
    pub(super) fn is_allowed_by(&self, rights: &Rights, inquiry: &Inquiry) -> bool {
        let Ok(operation) = read_operation(&self.name) else { return false };
        let mut named = rights.attributes.iter().filter(|_| inquiry.attribute.is_some());
        rights.operations.contains(&operation)
            && match operation {
                Operation::Read | Operation::Find => named.all(|it| it.clarity == Clarity::Readable),
                Operation::Update => named.all(|it| it.is_writable),
                _ => named.next().is_none(),
            }
    }
}

impl Question {
    pub(super) fn read(object: Object) -> Result<Self, Invalid> {
        decode(Json::Object(object))
    }

    pub(super) fn action(&self) -> Result<&Action, Invalid> {
        self.action.as_ref().ok_or_else(|| Invalid::new("is missing").at("action"))
    }

    /// A login that nobody has is someone else, so that asking tells no more than asking about a real one.
    pub(super) fn who(&self, reader: &Reader) -> Result<Who, Error> {
        let (id, nobody) = (self.subject.id("subject")?, twinward_model::UserId(uuid::Uuid::nil()));
        Ok(match self.subject.kind.as_str() {
            USER => Who::User(reader.user_named(id).unwrap_or(nobody)),
            "anonymous" => Who::Public,
            _ => Who::User(nobody),
        })
    }

    /// The members that conditions can read. AuthZEN lets a context hold anything else.
    pub(super) fn context(&self) -> Result<RequestContext, Invalid> {
        let known = self
            .context
            .iter()
            .flatten()
            .filter(|(name, value)| RequestContext::is_member_name(name) && !value.is_null());
        RequestContext::parse(known.map(|(name, value)| (name.clone(), value.clone())).collect())
            .map_err(|fault| fault.at("context"))
    }

    /// Without the resource's id, for a search among all of its type.
    pub(super) fn search(&self, context: &Context) -> Result<Inquiry, Invalid> {
        let attribute = self.action.as_ref().and_then(|it| it.properties.as_ref()?.get("attribute"));
        let attribute = attribute.map(|name| context.attribute_name(json::text(name)?)).transpose();
        let unknown = |_| Iri::trusted("urn:twinward:unknown");
        Ok(Inquiry {
            id: Iri::trusted(""),
            class: (self.resource.kind != ANY_TYPE)
                .then(|| context.expand(&self.resource.kind).unwrap_or_else(unknown)),
            outsider: None,
            attribute: attribute.map_err(|fault| fault.at("attribute").at("properties").at("action"))?,
        })
    }

    pub(super) fn inquiry(&self, reader: &Reader, context: &Context) -> Result<Inquiry, Invalid> {
        // What is kept elsewhere may have any id, and then no stored twin has it.
        let text = self.resource.id("resource")?;
        let id = Iri::parse(text)
            .unwrap_or_else(|_| Iri::trusted(format!("urn:twinward:resource:{}", Iri::uuid_of(text))));
        let outsider =
            self.outsider(reader, context).map_err(|fault| fault.at("properties").at("resource"))?;
        Ok(Inquiry { id, outsider, ..self.search(context)? })
    }

    fn outsider(&self, reader: &Reader, context: &Context) -> Result<Option<Outsider>, Invalid> {
        let get = |name| self.resource.properties.as_ref()?.get(name).filter(|value| !value.is_null());
        let [types, scopes, owner, attributes] = ["types", "scopes", "owner", "attributes"].map(get);
        if [types, scopes, owner, attributes] == [None; 4] {
            return Ok(None);
        }
        let mut entity: Object = attributes
            .cloned()
            .map(decode)
            .transpose()
            .map_err(|it| it.at("attributes"))?
            .unwrap_or_default();
        entity
            .keys()
            .try_for_each(|name| context.attribute_name(name).map(drop))
            .map_err(|it| it.at("attributes"))?;
        let mut types = Vec::from_iter(types.into_iter().flat_map(json::one_or_many).cloned());
        let own = Json::from(self.resource.kind.as_str());
        types.extend((own != ANY_TYPE && !types.contains(&own)).then_some(own));
        entity.insert("type".to_owned(), types.into());
        entity.extend(
            scopes.filter(|it| !json::one_or_many(it).is_empty()).map(|it| ("scope".to_owned(), it.clone())),
        );
        let owner = owner.map(json::text).transpose().map_err(|it| it.at("owner"))?;
        let owner = owner.and_then(|id| reader.user_named(id).ok());
        Ok(Some(Outsider { body: input::Reader::new(context).entity(entity)?.complete_entity()?, owner }))
    }
}

//! Thing types, observation types and notification types. They belong to the platform, so that creators can share them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::context::Context;
use twinward_model::{Invalid, Iri, TenantName, Timestamp, UserId, reserved};
use uuid::Uuid;

use super::check_room;
use crate::reader::Scene;
use crate::state::Change;
use crate::users::check_text;
use crate::{Error, Hub, Page, Paging, Reader, Session};

const PRODUCED: usize = 64;

/// A type that a creator has defined.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TypeDefinition {
    /// The id.
    pub id: Uuid,
    /// The tenant of its maker.
    pub tenant: TenantName,
    /// Who may change it, besides an ADMIN.
    pub maker: UserId,
    /// What its twins are.
    pub kind: TypeKind,
    /// The type that they have.
    pub name: Iri,
    /// What can be changed of it.
    pub text: TypeText,
    pub(super) created_at: Timestamp,
}

/// What the twins of a type are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TypeKind {
    /// Things.
    Thing,
    /// What things report, or are told.
    Observation,
    /// What reasoners tell people.
    Notification,
}

/// What can be changed of a type.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TypeText {
    /// What it is for.
    pub description: String,
    /// The observation types that things of this type produce.
    pub produces: Vec<Iri>,
    /// Whether other creators may build on it.
    pub is_published: bool,
}

impl TypeDefinition {
    pub(super) fn put(self) -> Change {
        Change::SetType(self.id, Some(Arc::new(self)))
    }

    /// Whether every creator sees it.
    pub(super) fn is_open(&self) -> bool {
        self.text.is_published || self.kind == TypeKind::Observation
    }
}

/// The pairs of a thing type and an observation type that it produces.
pub(super) fn production<'a>(types: impl IntoIterator<Item = &'a TypeDefinition>) -> Vec<(Iri, Iri)> {
    types
        .into_iter()
        .flat_map(|it| it.text.produces.iter().map(|produced| (it.name.clone(), produced.clone())))
        .collect()
}

impl Hub {
    /// Defines a type. `name` is read in `context`, except that of a notification type, which is a word.
    pub async fn create_type(
        &self,
        session: &Session,
        (kind, name, context): (TypeKind, &str, &Context),
        text: TypeText,
    ) -> Result<Arc<TypeDefinition>, Error> {
        let name = match kind {
            TypeKind::Notification => reserved::notification_type(session.tenant(), name)
                .ok_or(Invalid::new("must be a word of letters, digits, _ and -")),
            _ => context.expand(name).and_then(|name| match reserved::is_reserved(&name) {
                true => Err(Invalid::new("is reserved")),
                false => Ok(name),
            }),
        };
        self.write(session, move |scene| {
            let (maker, name) =
                (scene.access.may_create_activities()?, name.map_err(|fault| fault.at("name"))?);
            check_room(scene.types_of_tenant().count(), "types")?;
            // Notifications of one name would be each other's, so that name is the whole tenant's.
            if scene
                .types_of_tenant()
                .any(|it| it.name == name && (it.maker == maker || kind == TypeKind::Notification))
            {
                return Err(Error::AlreadyExists(format!("the type {name} is defined already")));
            }
            let (id, tenant) = (Uuid::new_v4(), scene.tenant_name().clone());
            let new = TypeDefinition { id, tenant, maker, kind, name, text, created_at: scene.now };
            Ok((Arc::new(new.clone()), scene.put_type(new, &[])?))
        })
        .await
    }

    /// Changes a type. A service that uses it is as it was until it is published again.
    pub async fn change_type(
        &self,
        session: &Session,
        id: Uuid,
        revise: impl FnOnce(TypeText) -> TypeText + Send + 'static,
    ) -> Result<(), Error> {
        self.write(session, move |scene| {
            let old = scene.editable_type(id)?;
            let new = TypeDefinition { text: revise(old.text.clone()), ..TypeDefinition::clone(old) };
            Ok(((), scene.put_type(new, &old.text.produces)?))
        })
        .await
    }

    /// Deletes a type that no activity of the tenant bundles. Its twins stay.
    pub async fn delete_type(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            let old = scene.editable_type(id)?;
            if scene.tenant.teams.activities.values().any(|activity| activity.text.types.contains(&id)) {
                return Err(Error::Conflict("an activity still bundles the type"));
            }
            let mut changes = scene.follow_production(old, None);
            changes.push(Change::SetType(id, None));
            Ok(((), changes))
        })
        .await
    }
}

impl Reader {
    /// One type that the caller sees.
    pub fn type_definition(&self, id: Uuid) -> Result<Arc<TypeDefinition>, Error> {
        self.scene().known_type(id).cloned()
    }

    /// The caller's own types, the published ones and all observation types, oldest first.
    pub fn type_definitions(
        &self,
        kind: Option<TypeKind>,
        paging: Paging,
    ) -> Result<Page<Arc<TypeDefinition>>, Error> {
        let scene = self.scene();
        scene.access.may_create_activities()?;
        let is_listed =
            |it: &&Arc<TypeDefinition>| kind.is_none_or(|kind| kind == it.kind) && scene.sees_type(it);
        let mut types: Vec<_> = scene.state.types.values().filter(is_listed).cloned().collect();
        types.sort_by_key(|it| it.created_at);
        Ok(paging.of(types))
    }
}

impl<'a> Scene<'a> {
    pub(super) fn types_of_tenant(&self) -> impl Iterator<Item = &'a Arc<TypeDefinition>> + Clone {
        Vec::from_iter(self.state.types.values().filter(|it| it.tenant == *self.tenant_name())).into_iter()
    }

    fn edits_type(&self, definition: &TypeDefinition) -> bool {
        definition.tenant == *self.tenant_name() && self.access.may_edit_creation(definition.maker).is_ok()
    }

    fn sees_type(&self, definition: &TypeDefinition) -> bool {
        definition.is_open() || self.edits_type(definition)
    }

    pub(super) fn known_type(&self, id: Uuid) -> Result<&'a Arc<TypeDefinition>, Error> {
        self.access.may_create_activities()?;
        self.state.types.get(&id).filter(|it| self.sees_type(it)).ok_or_else(|| Error::not_found("type", id))
    }

    fn editable_type(&self, id: Uuid) -> Result<&'a Arc<TypeDefinition>, Error> {
        let reserved = twinward_policy::Refusal::Reserved("its maker or an ADMIN of their tenant");
        Ok(Some(self.known_type(id)?).filter(|it| self.edits_type(it)).ok_or(reserved)?)
    }

    fn put_type(&self, new: TypeDefinition, produced_before: &[Iri]) -> Result<Vec<Change>, Invalid> {
        let TypeText { description, produces, is_published } = &new.text;
        check_text("description", Some(description))?;
        let is_defined = |name: &Iri| {
            self.state.types.values().any(|it| it.kind == TypeKind::Observation && it.name == *name)
        };
        let fault = |reason: String| Err(Invalid::new(reason).at("produces"));
        match new.kind {
            TypeKind::Notification if *is_published => {
                return Err(Invalid::new("a notification type belongs to one activity").at("published"));
            }
            TypeKind::Thing if produces.len() > PRODUCED => {
                return fault(format!("has more than {PRODUCED} items"));
            }
            TypeKind::Thing => {}
            _ if !produces.is_empty() => return fault("is for thing types".to_owned()),
            _ => {}
        }
        if let Some(name) = produces.iter().find(|name| !produced_before.contains(name) && !is_defined(name))
        {
            return fault(format!("{name} is not an observation type"));
        }
        let mut changes = self.follow_production(&new, Some(&new));
        changes.push(new.put());
        Ok(changes)
    }
}

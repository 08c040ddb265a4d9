//! Access control lists, which narrow what a caller sees and changes of a twin, attribute by attribute.

mod lint;
mod parse;
mod statement;

use std::collections::BTreeMap;
use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};
pub(crate) use statement::{Sight, Statement, Treatment, Writing};
use twinward_model::context::Context;
use twinward_model::json::Json;
use twinward_model::{AclId, Invalid, Iri, Timestamp, UserId};

use crate::name::Expander;
use crate::{Class, RolePolicy};

/// An ACL as its author wrote it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AclSource {
    /// The id.
    pub id: AclId,
    /// Who may edit and attach it, besides an ADMIN.
    pub maker: UserId,
    /// When it was last written.
    pub modified_at: Timestamp,
    /// What it says.
    #[serde(flatten)]
    pub text: AclText,
}

/// What an ACL says.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AclText {
    /// What it is for.
    pub description: String,
    /// The twins that it governs without being attached to them.
    pub target: Option<Class>,
    /// The statements, as JSON.
    pub statements: Json,
    /// What each name meant in the context that came with the ACL.
    expansions: BTreeMap<String, Iri>,
}

/// A compiled ACL.
#[derive(Debug)]
pub struct Acl {
    /// What it was compiled from.
    pub source: AclSource,
    pub(crate) statements: Vec<Arc<Statement>>,
}

impl AclText {
    /// Checks the statements, reading their names in `context`.
    pub fn check(
        description: String,
        target: Option<Class>,
        statements: Json,
        context: &Context,
    ) -> Result<Self, Invalid> {
        let mut expansions = BTreeMap::new();
        parse::statements(&statements, &mut Expander { context: Some(context), known: &mut expansions })?;
        Ok(Self { description, target, statements, expansions })
    }
}

impl Acl {
    /// What is valid in it, but unlikely to be meant in a tenant with these roles.
    pub fn warnings(&self, roles: &RolePolicy) -> Vec<String> {
        lint::warnings(&self.source.text.statements, &self.statements, roles)
    }

    /// Compiles a checked text.
    pub fn compile(source: AclSource) -> Result<Self, Invalid> {
        let mut known = source.text.expansions.clone();
        let statements =
            parse::statements(&source.text.statements, &mut Expander { context: None, known: &mut known })?;
        Ok(Self { source, statements })
    }

    /// The twins that it governs without being attached to them.
    pub fn target(&self) -> Option<&Class> {
        self.source.text.target.as_ref()
    }
}

/// The ACLs of one tenant. Cloning shares the structure.
#[derive(Debug, Clone, Default)]
pub struct Acls {
    by_id: OrdMap<AclId, Arc<Acl>>,
    targeted: Arc<Vec<Arc<Acl>>>,
}

impl Acls {
    /// The ACL with this id.
    pub fn get(&self, id: AclId) -> Option<&Arc<Acl>> {
        self.by_id.get(&id)
    }

    /// Every ACL.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Acl>> {
        self.by_id.values()
    }

    /// Every ACL that has a target, with that target.
    pub fn targeted(&self) -> impl Iterator<Item = (AclId, &Class)> {
        self.targeted.iter().filter_map(|acl| Some((acl.source.id, acl.target()?)))
    }

    /// Adds an ACL, in the place of any with its id.
    pub fn insert(&mut self, acl: Arc<Acl>) {
        self.remove(acl.source.id);
        if acl.target().is_some() {
            Arc::make_mut(&mut self.targeted).push(Arc::clone(&acl));
        }
        self.by_id.insert(acl.source.id, acl);
    }

    /// Removes the ACL with this id.
    pub fn remove(&mut self, id: AclId) {
        if self.by_id.remove(&id).is_some_and(|old| old.target().is_some()) {
            Arc::make_mut(&mut self.targeted).retain(|acl| acl.source.id != id);
        }
    }
}

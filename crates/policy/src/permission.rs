//! A permission gives one subject one right on one twin, or on a class of twins.

use serde::{Deserialize, Serialize};
use twinward_model::{Invalid, Iri, Scope, ScopePattern, Timestamp, Twin, UserId};
use uuid::Uuid;

use crate::Subject;
use crate::role::named;

/// The ids of `own` permissions start with this and end with their twin's UUID.
const OWN_PREFIX: &str = "urn:ngsi-ld:Permission:own:";

named! {
    /// Each right includes those before it. `own` gives what `admin` gives, and only creation confers it.
    pub Right { Read = "read", Write = "write", Admin = "admin", Own = "own" }
}

/// One item of a target's `scopes`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum TargetScope {
    /// `@none`: the twins that have no scope.
    Unscoped,
    /// One scope, or with `/#` that scope and all below.
    Matching(ScopePattern),
}

impl TargetScope {
    /// Reads `@none`, `/A/B` or `/A/#`.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text == "@none" {
            return Ok(Self::Unscoped);
        }
        let pattern = ScopePattern::parse(text)?;
        if pattern.has_level_wildcard() {
            return Err(Invalid::new(
                "a target takes an exact scope, or a subtree such as /City/#, but not +",
            ));
        }
        Ok(Self::Matching(pattern))
    }

    /// The item as text.
    pub fn as_str(&self) -> &str {
        match self {
            Self::Unscoped => "@none",
            Self::Matching(pattern) => pattern.as_str(),
        }
    }

    fn reaches(&self, scopes: &[Scope]) -> bool {
        match self {
            Self::Unscoped => scopes.is_empty(),
            Self::Matching(pattern) => scopes.iter().any(|scope| pattern.matches(scope.as_str())),
        }
    }

    fn contains(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Matching(outer), Self::Matching(inner)) => outer.contains(inner),
            _ => self == other,
        }
    }
}

impl TryFrom<String> for TargetScope {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        Self::parse(&text)
    }
}

impl From<TargetScope> for String {
    fn from(scope: TargetScope) -> Self {
        scope.as_str().to_owned()
    }
}

/// The twins that have any of some types and any of some scopes. An absent list does not restrict.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Class {
    /// The types.
    pub types: Option<Vec<Iri>>,
    /// The scopes.
    pub scopes: Option<Vec<TargetScope>>,
}

impl Class {
    pub(crate) fn reaches(&self, twin: &Twin) -> bool {
        self.types.as_ref().is_none_or(|types| types.iter().any(|name| twin.types.contains(name)))
            && self
                .scopes
                .as_ref()
                .is_none_or(|scopes| scopes.iter().any(|scope| scope.reaches(&twin.scopes)))
    }

    /// Whether every twin that could ever be in `other` is in this class.
    pub(crate) fn contains(&self, other: &Self) -> bool {
        fn covers<T>(outer: Option<&Vec<T>>, inner: Option<&Vec<T>>, contains: fn(&T, &T) -> bool) -> bool {
            let Some(outer) = outer else { return true };
            inner.is_some_and(|inner| inner.iter().all(|item| outer.iter().any(|held| contains(held, item))))
        }
        covers(self.types.as_ref(), other.types.as_ref(), Iri::eq)
            && covers(self.scopes.as_ref(), other.scopes.as_ref(), TargetScope::contains)
    }
}

/// What a permission is on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Target {
    /// One twin.
    Twin(Iri),
    /// Whichever twins are in the class at the time of a request.
    Class(Class),
}

/// A grant. Permissions never combine: each is judged alone.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Permission {
    /// The id, unique in the tenant.
    pub id: Iri,
    /// What it is on.
    pub target: Target,
    /// Whom it is for.
    pub assignee: Subject,
    /// Who last wrote it.
    pub assigner: UserId,
    /// What it gives.
    pub right: Right,
    /// When it was created; listings are in this order.
    pub created_at: Timestamp,
    /// When it was last written.
    pub modified_at: Timestamp,
}

impl Permission {
    /// A twin's ownership, shown as a permission. It is derived from the header and never stored.
    pub fn own(twin: &Twin) -> Self {
        Self {
            id: Iri::trusted(format!("{OWN_PREFIX}{}", twin.uuid)),
            target: Target::Twin(twin.id.clone()),
            assignee: twin.header.owner.into(),
            assigner: twin.header.owner,
            right: Right::Own,
            created_at: twin.created_at,
            modified_at: twin.created_at,
        }
    }

    /// The UUID of the twin whose `own` permission has this id.
    pub fn owned_twin(id: &Iri) -> Option<Uuid> {
        id.as_str().strip_prefix(OWN_PREFIX)?.parse().ok()
    }

    /// Checks the rules that hold whoever writes the permission.
    pub fn check(&self) -> Result<(), Invalid> {
        let reason = match self.right {
            Right::Own => "`own` comes with creating an entity; it cannot be given, changed or taken",
            Right::Admin if self.assignee == Subject::AUTHENTICATED => {
                "`admin` cannot go to every authenticated subject"
            }
            Right::Write | Right::Admin if self.assignee == Subject::PUBLIC => {
                "the public can only be given `read`"
            }
            _ if self.id.as_str().starts_with(OWN_PREFIX) => {
                return Err(Invalid::new(format!("ids that start with {OWN_PREFIX} are reserved")).at("id"));
            }
            _ => return Ok(()),
        };
        Err(Invalid::new(reason).at("action"))
    }

    /// Whether `other` would add nothing to this permission.
    pub fn makes_redundant(&self, other: &Self) -> bool {
        let covers = match (&self.target, &other.target) {
            (Target::Class(outer), Target::Class(inner)) => outer.contains(inner),
            (outer, inner) => outer == inner,
        };
        covers && self.assignee == other.assignee && self.right == other.right
    }
}

use twinward_model::tree::Path;
use twinward_model::{AclId, ActorId, Iri};

use crate::{Action, CapabilityId, Resource, Right, Verb};

/// The outcome of the decision, with its reason either way.
pub type Verdict = Result<Route, Refusal>;

/// Why a caller was let in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Route {
    /// They are ADMIN of the tenant.
    Admin,
    /// They own the twin.
    Owner,
    /// They hold the permission with this id.
    Permission(Iri),
    /// The twin is visible, and the condition of one of their roles holds.
    Visible,
    /// The twin is visible, and this attached ACL allows the change in so many words.
    Acl(AclId),
    /// They hold this actor.
    Actor(ActorId),
    /// They, or their tenant, are on a guest list of the twin.
    Guest,
    /// They carry this capability.
    Capability(CapabilityId),
}

/// Why a caller was turned away. The text reveals nothing about the twin.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The action is for members of the tenant.
    #[error("only a member of this tenant may do that")]
    NotMember,
    /// Every role of the caller has the action denied.
    #[error("none of your roles allows {1} on {0}")]
    Role(Resource, Action),
    /// A role has the action, but its condition does not hold.
    #[error(
        "your roles allow {1} on {0}, but not on this one: it is not yours, or lies outside your domains"
    )]
    Condition(Resource, Action),
    /// The key's scopes leave the action out.
    #[error("the scopes of this access key do not include {0}:{1}")]
    KeyScope(Resource, Action),
    /// The key's domains leave the target out.
    #[error("this access key is limited to some domains, and that reaches outside them")]
    KeyDomain,
    /// No actor of the caller has the action on the type.
    #[error("the type check failed: none of your actors allows {0} on this type")]
    TypeCheck(Action),
    /// The twin is another tenant's, and not shared for the action.
    #[error("the tenant check failed: the twin belongs to another tenant, which has not given you {0}")]
    TenantCheck(Action),
    /// The actors that have the action on the type check the user.
    #[error("the user check failed: your actors allow {0} only on what you own or are a guest user of")]
    UserCheck(Action),
    /// No route gives the right.
    #[error("this needs the `{0}` right on the target")]
    Right(Right),
    /// The id is that of a twin, live or deleted, that the caller may not write.
    #[error("that id is taken by an entity that you may not write")]
    Taken,
    /// An ACL hides the twin, or does not allow the action on it.
    #[error("an ACL does not allow you to {0} this twin")]
    Acl(&'static str),
    /// An ACL does not allow writing the attribute, whether or not the twin has it.
    #[error("an ACL does not allow you to change {0}")]
    Attribute(Iri),
    /// The caller's capabilities do not allow that change to the attribute, or an ACL does not.
    #[error("your capabilities do not allow that change to {0}")]
    NotLent(Iri),
    /// No capability of the caller has the verb on the path, whether or not something is there.
    #[error("none of your capabilities allows {0} on {1}")]
    Path(Verb, Path),
    /// The caller would hand out, or have power over, more than they hold.
    #[error("{0}")]
    Wider(&'static str),
    /// Nobody may do that.
    #[error("{0}")]
    Fixed(&'static str),
    /// The action is reserved for someone else.
    #[error("only {0} may do that")]
    Reserved(&'static str),
}

impl Refusal {
    pub(crate) fn on_attribute(route: &Route, name: &Iri) -> Self {
        if let Route::Capability(_) = route {
            Self::NotLent(name.clone())
        } else {
            Self::Attribute(name.clone())
        }
    }
}

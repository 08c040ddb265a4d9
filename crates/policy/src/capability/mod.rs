//! Capabilities: verbs on a path, handed down a tree in which no child exceeds its parent.
mod collection;
mod delegation;
mod grant;
mod loan;
mod standard;
mod tree;
mod wallet;

use std::fmt;

use arcstr::{ArcStr, literal};
pub use collection::{Capabilities, Flaw};
pub use delegation::Offer;
pub use grant::{Delegation, Extent, Grant, Verb};
pub(crate) use loan::{Leases, Loan};
use serde::{Deserialize, Serialize};
pub use tree::Purpose;
use twinward_model::{Timestamp, UserId};
use uuid::Uuid;
pub(crate) use wallet::Bearer;
pub use wallet::Wallet;

use crate::Standing;

/// A `cid`.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CapabilityId(ArcStr);

/// One node of the tree.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Capability {
    /// The id.
    pub id: CapabilityId,
    /// Only the root has none.
    pub parent: Option<CapabilityId>,
    /// What it gives.
    pub grant: Grant,
    /// Who carries it.
    pub holder: Holder,
    /// For people to read.
    pub comment: String,
    /// Who delegated it, or their heir. Nobody made a standard one.
    pub maker: Option<UserId>,
    /// When it was made; listings are in this order.
    pub created_at: Timestamp,
    /// The users whose own limits bind it on twins.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub givers: Vec<Giver>,
}

/// Someone who made or passed on a capability. On twins it gives no more than they could do with it now.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Giver {
    /// The user.
    pub user: UserId,
    /// The provider through which they had signed in.
    pub provider: Option<Uuid>,
    /// What their key carried, if they used one.
    pub key: Option<Standing>,
    /// Whether they gave it from their `admin` right on a twin, which they must then keep.
    pub is_from_right: bool,
}

/// Who carries a capability.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Holder {
    /// Every ADMIN of the tenant.
    Admins,
    /// One member.
    User(UserId),
    /// Every member.
    Members,
    /// Members, actions and anonymous callers, but no token.
    Everyone,
    /// The actions under `/data/actions`.
    Actions,
    /// The action with this key.
    Action(Uuid),
    /// The actions of this plugin.
    Plugin(String),
    /// Whoever presents its token, which is made out to this subject.
    Exported(String),
    /// Nobody.
    Unused,
}

impl CapabilityId {
    /// The top of the tree, which gives nothing itself.
    pub const ROOT: Self = Self(literal!("root"));

    /// Any text; whether a tenant has such a capability is another question.
    pub fn new(text: &str) -> Self {
        Self(text.into())
    }

    /// The id as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for CapabilityId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl Capability {
    /// Whether every tenant has it from the start.
    pub(crate) fn is_standard(&self) -> bool {
        self.maker.is_none()
    }

    /// The subject of its token, if it has been exported.
    pub fn subject(&self) -> Option<&str> {
        if let Holder::Exported(subject) = &self.holder { Some(subject) } else { None }
    }

    fn is_from_right_of(&self, user: UserId) -> bool {
        self.givers.iter().any(|giver| giver.is_from_right && giver.user == user)
    }
}

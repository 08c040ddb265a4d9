//! The rules, and the one decision that every access goes through.
//!
//! [`Access`] joins a tenant's [`Rules`] with a [`Caller`]. It judges one twin ([`Access::decide`]),
//! describes all the twins that would pass ([`Access::reach`]), and is the only maker of the [`View`]s
//! that APIs can show. There is no I/O and no clock here.

mod access;
mod acl;
mod acting;
mod actor;
mod blur;
mod caller;
mod capability;
mod change;
mod classes;
mod door;
mod explain;
mod expression;
mod foresight;
mod key;
mod manage;
mod mask;
mod members;
mod name;
mod past;
mod permission;
mod permissions;
mod reach;
mod request;
mod rights;
mod role;
mod role_policy;
mod subject;
mod team;
mod verdict;
mod view;
mod witness;

pub use access::{Access, Operation, Rules};
pub use acl::{Acl, AclSource, AclText, Acls};
pub use actor::{Actor, ActorPolicy, Actors};
pub use caller::{Caller, Standing};
pub use capability::{
    Capabilities, Capability, CapabilityId, Delegation, Extent, Flaw, Giver, Grant, Holder, Offer, Purpose,
    Verb, Wallet,
};
pub use change::Rejection;
pub use classes::{Classes, SubclassLinks};
pub use explain::{Explanation, Stage, Step};
pub use key::{KeyLimits, KeyScope};
pub use mask::Screening;
pub use members::Member;
pub use past::{Moment, Recollection};
pub use permission::{Class, Permission, Right, Target, TargetScope};
pub use permissions::Permissions;
pub use reach::Selector;
pub use request::RequestContext;
pub use rights::{AttributeName, AttributeRights, Clarity, Rights};
pub use role::{Action, Resource, Role, RoleCondition};
pub use role_policy::{Cell, RolePolicy};
pub use subject::Subject;
pub use verdict::{Refusal, Route, Verdict};
pub use view::{Candidate, View};
pub use witness::Witnessed;

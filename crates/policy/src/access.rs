//! The decision on one twin: first the door, then a route, then the mask.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use twinward_model::reserved::{is_reserved, is_transient};
use twinward_model::{AclId, Iri, Twin, UserId};

use crate::door::Opening;
use crate::mask::{Mask, Prepared};
use crate::permissions::TypeBits;
use crate::{
    Acls, Action, Actors, Caller, Capabilities, Class, Classes, Permission, Permissions, Refusal, Resource,
    Right, RoleCondition, RolePolicy, Route, Target, Verdict,
};

pub(crate) const RESERVED_TYPE: Refusal = Refusal::Fixed(
    "the types in urn:twinward: belong to observations and notifications, and no write sets them",
);

/// Everything that one tenant has ruled. Cloning shares the structure.
#[derive(Debug, Clone, Default)]
pub struct Rules {
    /// The role table.
    pub roles: RolePolicy,
    /// The permissions.
    pub permissions: Permissions,
    /// The access control lists.
    pub acls: Acls,
    /// The class hierarchy, which conditions read.
    pub classes: Classes,
    /// The actors in force: the tenant's own, and those of the services that it subscribes to.
    pub actors: Actors,
    /// The capabilities.
    pub capabilities: Capabilities,
}

/// What a caller wants to do with a twin that exists.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operation {
    /// Read it by id, or through a relationship.
    Read,
    /// Have it appear in a listing or a count.
    Find,
    /// Change its attributes.
    Update,
    /// Change its types or scopes, and with them who has access.
    Reclassify,
    /// Delete it.
    Delete,
    /// See who has access.
    Oversee,
    /// Give or take access.
    Share,
    /// Name its guest tenants.
    Host,
    /// Empty its guest lists.
    Unhost,
}

impl Operation {
    /// Sharing can hand out any of the four actions, so the sharer must be able to take them all.
    pub(crate) fn actions(self) -> &'static [Action] {
        match self {
            Self::Read | Self::Oversee => &[Action::Read],
            Self::Find => &[Action::Find],
            Self::Update | Self::Reclassify => &[Action::Update],
            Self::Delete => &[Action::Delete],
            Self::Share => &[Action::Update, Action::Read, Action::Find, Action::Delete],
            Self::Host | Self::Unhost => &[Action::Update, Action::Read, Action::Find],
        }
    }

    /// What a follower's actors must allow on the twin. A guest tenant only reads, and taking that back needs no actor.
    pub(crate) fn acted(self) -> &'static [Action] {
        match self {
            Self::Host => &[Action::Read],
            Self::Unhost => &[],
            _ => self.actions(),
        }
    }

    /// The action, unless the operation manages access.
    pub(crate) fn action_on_data(self) -> Option<Action> {
        match self {
            Self::Read | Self::Find | Self::Update | Self::Delete => self.actions().first().copied(),
            Self::Reclassify | Self::Oversee | Self::Share | Self::Host | Self::Unhost => None,
        }
    }

    pub(crate) fn right(self) -> Right {
        match self {
            Self::Read | Self::Find => Right::Read,
            Self::Update => Right::Write,
            Self::Reclassify | Self::Delete | Self::Oversee | Self::Share | Self::Host | Self::Unhost => {
                Right::Admin
            }
        }
    }
}

/// One caller before one tenant's rules.
#[derive(Debug)]
pub struct Access<'a> {
    pub(crate) rules: &'a Rules,
    pub(crate) caller: &'a Caller,
    /// For each action on twins that has been asked about.
    pub(crate) openings: [OnceCell<Opening>; Action::ALL.len()],
    /// The ACLs met so far, with all that depends only on the caller evaluated.
    pub(crate) prepared: RefCell<HashMap<AclId, Rc<Prepared>>>,
    /// For each of the caller's loans, those who bind it.
    pub(crate) lenders: Vec<Vec<Self>>,
}

impl<'a> Access<'a> {
    /// Joins the two for the length of one request.
    pub fn new(rules: &'a Rules, caller: &'a Caller) -> Self {
        let lenders = caller
            .loans()
            .iter()
            .map(|loan| loan.lenders.iter().map(|(it, _)| Self::new(rules, it)).collect());
        Self {
            rules,
            caller,
            openings: Default::default(),
            prepared: RefCell::default(),
            lenders: lenders.collect(),
        }
    }

    /// Whether the caller may do `operation` with `twin`, and why.
    pub fn decide(&self, operation: Operation, twin: &Twin) -> Verdict {
        self.judge(operation, twin).map(|(route, _)| route)
    }

    /// The decision: the door, a route, and the mask.
    pub(crate) fn judge(&self, operation: Operation, twin: &Twin) -> Result<(Route, Mask), Refusal> {
        self.door_for(operation)?;
        self.key_reaches(&twin.id)?;
        if self.caller.is_admin() {
            return Ok((Route::Admin, Mask::default()));
        }
        let action = operation.action_on_data();
        let held = self
            .route_by_right(operation.right(), twin)
            .or_else(|| self.route_by_actor_or_guest(action?, twin));
        self.pass_actors(operation, twin, held.is_some())?;
        let no_route = match action {
            Some(action) if self.caller.as_member().is_none() && self.is_guest_of(twin) => {
                Refusal::TenantCheck(action)
            }
            _ => Refusal::Right(operation.right()),
        };
        // Managing access is outside the mask, so that an owner can always undo a lock-out.
        let Some(action) = action else {
            return Ok((held.ok_or(no_route)?, Mask::default()));
        };
        let is_shown = held.is_none() && self.is_shown(twin);
        if held.is_none() && !is_shown && self.lenders.is_empty() {
            return Err(no_route);
        }
        let mut mask = self.mask(twin);
        let own = held.or_else(|| is_shown.then(|| self.route_by_visibility(action, twin, &mask))?);
        // These two give only some attributes, so they add up.
        let is_partial = matches!(own, None | Some(Route::Acl(_)));
        let lent = is_partial.then(|| self.route_by_capability(operation, twin, &mut mask)).flatten();
        let route = own.or(lent).ok_or(no_route)?;
        mask.admit(action).map(|()| (route, mask))
    }

    fn route_by_right(&self, needed: Right, twin: &Twin) -> Option<Route> {
        if self.caller.as_member() == Some(twin.header.owner) {
            return Some(Route::Owner);
        }
        self.route_by_permission(needed, twin)
    }

    pub(crate) fn route_by_permission(&self, needed: Right, twin: &Twin) -> Option<Route> {
        let mut by_id = self.rules.permissions.on_twin(twin.uuid).iter();
        let by_class = || {
            let mut held = self.classes_held(needed, TypeBits::of(&twin.types));
            held.find(|(_, class)| class.reaches(twin)).map(|(it, _)| it)
        };
        let found =
            by_id.find(|it| it.right >= needed && self.caller.answers_to(&it.assignee)).or_else(by_class);
        found.map(|it| Route::Permission(it.id.clone()))
    }

    pub(crate) fn is_shown(&self, twin: &Twin) -> bool {
        let is_in_group = twin.header.group.is_none_or(|group| self.caller.groups().contains(&group));
        twin.header.is_visible && is_in_group && self.caller.is_shown_visible_twins()
    }

    /// The twin is known to be shown to the caller, and not to be theirs.
    pub(crate) fn route_by_visibility(&self, action: Action, twin: &Twin, mask: &Mask) -> Option<Route> {
        let role_allows = |action| {
            self.roles_allow(Resource::Avatar, action, |standing, condition| match condition {
                RoleCondition::Allowed => true,
                RoleCondition::Domain => standing.holds(&twin.id),
                RoleCondition::Owned | RoleCondition::Oneself | RoleCondition::Actor => false,
            })
        };
        if role_allows(action) {
            return Some(Route::Visible);
        }
        let acl_allows = action == Action::Update && mask.gives_update()
            || action == Action::Delete && mask.gives_deletion();
        // An ACL adds to what the caller may do with a twin that they can read. It does not open another domain.
        twin.header.acl.filter(|_| acl_allows && role_allows(Action::Read)).map(Route::Acl)
    }

    /// Whether the caller may create a twin with this id and these types, and if so its owner.
    pub fn decide_creation(&self, id: &Iri, types: &[Iri]) -> Result<UserId, Refusal> {
        let creator = self.creator_of(id)?;
        if types.iter().any(is_reserved) {
            return Err(RESERVED_TYPE);
        }
        if self.actors_create_twin(types) {
            return Ok(creator);
        }
        if self.needs_actor(Action::Create) {
            return Err(Refusal::TypeCheck(Action::Create));
        }
        self.require(Resource::Avatar, Action::Create, |standing, condition| match condition {
            RoleCondition::Allowed | RoleCondition::Owned => true,
            RoleCondition::Domain => standing.holds(id),
            RoleCondition::Oneself | RoleCondition::Actor => false,
        })?;
        Ok(creator)
    }

    /// The same for an observation or a notification. It sets others' work going, so no role but ADMIN suffices.
    pub fn decide_sending(&self, id: &Iri, types: &[Iri]) -> Result<UserId, Refusal> {
        let sender = self.creator_of(id)?;
        if is_transient(types) && (self.caller.is_admin() || self.actors_create_twin(types)) {
            Ok(sender)
        } else {
            Err(Refusal::TypeCheck(Action::Create))
        }
    }

    /// Whether an observation of the caller may name the twin. A capability gives attributes, and not the whole thing.
    pub fn decide_naming(&self, twin: &Twin) -> Result<(), Refusal> {
        match self.decide(Operation::Update, twin)? {
            Route::Capability(_) => Err(Refusal::Right(Right::Write)),
            _ => Ok(()),
        }
    }

    fn creator_of(&self, id: &Iri) -> Result<UserId, Refusal> {
        let creator = self.member()?;
        self.key_reaches(id)?;
        self.door(Resource::Avatar, Action::Create).map(|()| creator)
    }

    /// Whether the caller may do `operation` with every twin that could ever be in `class`.
    ///
    /// One permission must contain the whole class: permissions never combine.
    pub fn decide_class(&self, operation: Operation, class: &Class) -> Verdict {
        self.door_for(operation)?;
        if self.caller.key_domains().is_some() {
            return Err(Refusal::KeyDomain);
        }
        if self.caller.is_admin() {
            return Ok(Route::Admin);
        }
        if let Some(action) =
            operation.acted().iter().find(|it| self.needs_actor(**it) && !self.actors_cover(**it, class))
        {
            return Err(Refusal::TypeCheck(*action));
        }
        let containing =
            self.classes_held(operation.right(), TypeBits::ANY).find(|(_, held)| held.contains(class));
        containing.map(|(it, _)| Route::Permission(it.id.clone())).ok_or(Refusal::Right(operation.right()))
    }

    /// The decision on a permission's target. `twin` is the twin that the target names, if it exists.
    ///
    /// A missing twin is refused in the same words as a hidden one. Only an ADMIN passes, and may learn more.
    pub fn decide_target(&self, operation: Operation, target: &Target, twin: Option<&Twin>) -> Verdict {
        let id = match target {
            Target::Class(class) => return self.decide_class(operation, class),
            Target::Twin(id) => id,
        };
        if let Some(twin) = twin {
            let verdict = self.decide(operation, twin);
            if verdict.is_ok() || self.decide(Operation::Read, twin).is_ok() {
                return verdict;
            }
        }
        self.door_for(operation)?;
        self.key_reaches(id)?;
        if self.caller.is_admin() { Ok(Route::Admin) } else { Err(Refusal::Right(operation.right())) }
    }

    /// Whether the permission is the caller's own, on something that their credential lets them see.
    pub fn is_assignee(&self, permission: &Permission, twin: Option<&Twin>) -> bool {
        self.caller.answers_to(&permission.assignee)
            && self.decide_target(Operation::Read, &permission.target, twin).is_ok()
    }

    /// The caller's permissions on classes that give at least `right`, among them all that are for one of `types`.
    pub(crate) fn classes_held(
        &self,
        right: Right,
        types: TypeBits,
    ) -> impl Iterator<Item = (&'a Arc<Permission>, &'a Class)> {
        let permissions = &self.rules.permissions;
        let held =
            self.caller.subjects().iter().flat_map(move |subject| permissions.on_types_for(subject, types));
        held.filter_map(move |permission| match &permission.target {
            Target::Class(class) if permission.right >= right => Some((permission, class)),
            _ => None,
        })
    }
}

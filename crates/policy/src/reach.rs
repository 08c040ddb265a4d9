//! The decision on all twins at once, as a formula that an index can evaluate.

use twinward_model::{AclId, Domain, GroupId, Guest, Iri, ScopePattern, UserId};
use uuid::Uuid;

use crate::permissions::TypeBits;
use crate::{
    Access, Action, Class, Operation, Resource, Right, RoleCondition, Standing, Subject, TargetScope,
};

/// A set of twins, described by what their headers, types and scopes say.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Selector {
    /// Those in all of these; with none, every twin.
    All(Vec<Self>),
    /// Those in any of these; with none, no twin.
    Any(Vec<Self>),
    /// Those that have not been deleted.
    Live,
    /// Those with one of these UUIDs.
    Uuids(Vec<Uuid>),
    /// Those with this type.
    Type(Iri),
    /// Those with a matching scope.
    Scope(ScopePattern),
    /// Those with no scope.
    Unscoped,
    /// Those in this domain or below it.
    Domain(Domain),
    /// Those of this owner.
    Owner(UserId),
    /// Those on which a permission by id gives this subject exactly this right.
    Granted(Subject, Right),
    /// Those that have this guest.
    Guest(Guest),
    /// Those that some permission names by id.
    Shared,
    /// Those that are not visible.
    Private,
    /// Those that are visible and have this security group, or none.
    Visible(Option<GroupId>),
    /// Those that have this security group, visible or not.
    InGroup(GroupId),
    /// Those with this ACL attached.
    WithAcl(AclId),
    /// Those with any ACL attached.
    WithAnyAcl,
}

impl Selector {
    /// Every twin.
    pub const EVERYTHING: Self = Self::All(Vec::new());
    /// No twin.
    pub const NOTHING: Self = Self::Any(Vec::new());

    /// The twins on which a permission by id gives one of `subjects` at least `right`.
    pub fn granted(subjects: &[Subject], right: Right) -> Self {
        let rights = [Right::Read, Right::Write, Right::Admin].into_iter().filter(|held| *held >= right);
        Self::Any(
            rights.flat_map(|held| subjects.iter().map(move |it| Self::Granted(it.clone(), held))).collect(),
        )
    }

    /// Whether the selector plainly restricts nothing.
    pub fn is_everything(&self) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(Self::is_everything),
            Self::Any(parts) => parts.iter().any(Self::is_everything),
            _ => false,
        }
    }

    /// A type that every twin selected plainly has.
    pub fn required_type(&self) -> Option<&Iri> {
        match self {
            Self::Type(name) => Some(name),
            Self::All(parts) => parts.iter().find_map(Self::required_type),
            Self::Any(parts) if let [only] = parts.as_slice() => only.required_type(),
            _ => None,
        }
    }

    /// The twins with one of these ids.
    pub fn of_ids(ids: &[Iri]) -> Self {
        Self::Uuids(ids.iter().map(Iri::uuid).collect())
    }

    /// The twins in the class.
    pub fn of_class(class: &Class) -> Self {
        let scope = |scope: &TargetScope| match scope {
            TargetScope::Unscoped => Self::Unscoped,
            TargetScope::Matching(pattern) => Self::Scope(pattern.clone()),
        };
        let types =
            class.types.iter().map(|types| Self::Any(types.iter().cloned().map(Self::Type).collect()));
        let scopes = class.scopes.iter().map(|scopes| Self::Any(scopes.iter().map(scope).collect()));
        Self::All(types.chain(scopes).collect())
    }

    /// The twins in any of the domains.
    pub fn of_domains(domains: &[Domain]) -> Self {
        let domain =
            |it: &Domain| if *it == Domain::ROOT { Self::EVERYTHING } else { Self::Domain(it.clone()) };
        Self::Any(domains.iter().map(domain).collect())
    }
}

impl Access<'_> {
    /// The twins to which the caller has a route for reading, finding or overseeing.
    ///
    /// Less those that [`Access::screening`] hides, these are exactly the ones that [`Access::decide`] allows,
    /// capabilities aside: see [`Access::lent`].
    ///
    /// With a `sole_type`, this holds only among the twins that have that type and no other.
    pub fn reach(&self, operation: Operation, sole_type: Option<&Iri>) -> Selector {
        if self.door_for(operation).is_err() {
            return Selector::NOTHING;
        }
        let key = self.caller.key_domains().map_or(Selector::EVERYTHING, Selector::of_domains);
        if self.caller.is_admin() {
            return key;
        }
        let needed = operation.right();
        let mut routes = vec![Selector::granted(self.caller.subjects(), needed)];
        routes.extend(self.caller.as_member().map(Selector::Owner));
        let types = sole_type.map_or(TypeBits::ANY, |name| TypeBits::of(std::slice::from_ref(name)));
        routes.extend(self.classes_held(needed, types).map(|(_, class)| Selector::of_class(class)));
        routes.extend(
            operation
                .action_on_data()
                .filter(|_| self.caller.is_shown_visible_twins())
                .map(|action| self.visible(action)),
        );
        if let Some(action) = operation.action_on_data() {
            routes.push(self.hosted());
            routes.extend(self.caller.as_member().map(|_| self.acted_on(action)));
        }
        let checked =
            operation.acted().iter().filter(|it| self.needs_actor(**it)).map(|it| self.acted_on(*it));
        Selector::All([key, Selector::Any(routes)].into_iter().chain(checked).collect())
    }

    fn visible(&self, action: Action) -> Selector {
        let groups = self.caller.groups().iter().copied().map(Some).chain([None]);
        let by_roles = |standing: &Standing| {
            let each = self.cells(standing, Resource::Avatar, action).map(|condition| match condition {
                RoleCondition::Domain if !standing.domains.is_empty() => {
                    Selector::of_domains(&standing.domains)
                }
                RoleCondition::Domain | RoleCondition::Allowed => Selector::EVERYTHING,
                RoleCondition::Owned | RoleCondition::Oneself | RoleCondition::Actor => Selector::NOTHING,
            });
            Selector::Any(each.collect())
        };
        let shown = Selector::Any(groups.map(Selector::Visible).collect());
        Selector::All(self.caller.standings().map(by_roles).chain([shown]).collect())
    }
}

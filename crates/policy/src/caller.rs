use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{ActorId, Domain, GroupId, Guest, Iri, TenantName, UserId};
use uuid::Uuid;

use crate::capability::{Bearer, Loan};
use crate::{Actors, CapabilityId, Holder, KeyLimits, RequestContext, Role, RolePolicy, Rules, Subject};

/// What a user holds in a tenant.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Standing {
    /// Several roles add up.
    pub roles: BTreeSet<Role>,
    /// Where the roles' `domain` conditions hold; with none, everywhere.
    pub domains: Vec<Domain>,
    /// Several actors add up.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub actors: BTreeSet<ActorId>,
    /// Whether they lead the tenant's creators, or its followers.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_team_admin: bool,
}

impl Standing {
    /// The standing of an ADMIN.
    pub fn admin() -> Self {
        Self::of(Role::ADMIN)
    }

    /// One role, in every domain.
    pub fn of(role: Role) -> Self {
        Self { roles: [role].into(), ..Self::default() }
    }

    /// Whether they are a creator or a follower, if either.
    pub fn team_role(&self) -> Option<&Role> {
        self.roles.iter().find(|role| role.is_team_role())
    }

    /// Whether one of the roles is ADMIN.
    pub fn is_admin(&self) -> bool {
        self.roles.contains(&Role::ADMIN)
    }

    pub(crate) fn holds(&self, id: &Iri) -> bool {
        self.domains.is_empty() || self.domains.iter().any(|domain| domain.holds(id))
    }

    /// Whether every domain of `other` lies within these domains.
    pub fn spans(&self, other: &Self) -> bool {
        let contains = |inner: &Domain| self.domains.iter().any(|outer| outer.contains(inner));
        let is_unlimited = self.domains.is_empty() || contains(&Domain::ROOT);
        is_unlimited || !other.domains.is_empty() && other.domains.iter().all(contains)
    }
}

/// Who is asking, as of one revision of the rules.
#[derive(Debug, Clone)]
pub struct Caller {
    user: Option<UserId>,
    place: Place,
    standing: Standing,
    key: Option<KeyLimits>,
    /// Whether the standing and the key both have ADMIN. Every decision asks.
    holds_admin: bool,
    groups: Vec<GroupId>,
    subjects: Vec<Subject>,
    context: RequestContext,
    home: Option<Arc<Home>>,
    bearer: Option<Bearer>,
    loans: Vec<Loan>,
}

/// The tenant that a guest comes from, whose rules say what their roles and actors mean.
#[derive(Debug)]
pub(crate) struct Home {
    name: TenantName,
    pub(crate) roles: RolePolicy,
    pub(crate) actors: Actors,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    Outside,
    Federated,
    Member,
    Service,
    Operator,
}

impl Caller {
    /// Someone who presented no credential.
    pub fn anonymous() -> Self {
        let (standing, subjects) = (Standing::default(), vec![Subject::PUBLIC]);
        Self {
            user: None,
            place: Place::Outside,
            standing,
            key: None,
            holds_admin: false,
            groups: Vec::new(),
            subjects,
            context: RequestContext::default(),
            home: None,
            bearer: None,
            loans: Vec::new(),
        }
    }

    /// Whoever presents the token of this capability. They have nothing else, not even what the public has.
    pub fn token(capability: CapabilityId) -> Self {
        Self { bearer: Some(Bearer::Token(capability)), subjects: Vec::new(), ..Self::anonymous() }
    }

    /// The action with this key, which may share the capabilities of a holder.
    pub fn action(key: Uuid, shared: Option<Holder>) -> Self {
        Self { bearer: Some(Bearer::Action(key, shared)), subjects: Vec::new(), ..Self::anonymous() }
    }

    pub(crate) fn borrowing(self, loans: Vec<Loan>) -> Self {
        Self { loans, ..self }
    }

    pub(crate) fn loans(&self) -> &[Loan] {
        &self.loans
    }

    pub(crate) fn bearer(&self) -> Option<&Bearer> {
        self.bearer.as_ref()
    }

    fn signed_in(user: UserId, standing: Standing, key: Option<KeyLimits>) -> Self {
        let holds_admin = standing.is_admin() && key.as_ref().is_none_or(|key| key.standing.is_admin());
        Self { user: Some(user), standing, key, holds_admin, ..Self::anonymous() }
    }

    /// A user of the tenant `home`, who addresses another. Their roles open the door and give nothing else.
    pub fn guest(
        user: UserId,
        standing: Standing,
        key: Option<KeyLimits>,
        home: (&TenantName, &Rules),
    ) -> Self {
        let (name, Rules { roles, actors, .. }) = home;
        let home = Home { name: name.clone(), roles: roles.clone(), actors: actors.clone() };
        Self { home: Some(Arc::new(home)), ..Self::signed_in(user, standing, key) }
    }

    /// A service in a tenant that subscribes to it. It holds these actors and nothing else.
    pub fn service(id: UserId, actors: BTreeSet<ActorId>) -> Self {
        let standing = Standing { actors, ..Standing::of(Role::FOLLOWER) };
        Self { place: Place::Service, subjects: Vec::new(), ..Self::signed_in(id, standing, None) }
    }

    /// A user of another deployment. Their key's scopes and domains bind them here too; its roles count for nothing.
    pub fn federated(user: UserId, key: &KeyLimits) -> Self {
        let key = KeyLimits { standing: Standing::default(), ..key.clone() };
        Self {
            place: Place::Federated,
            subjects: Vec::new(),
            ..Self::signed_in(user, Standing::default(), Some(key))
        }
    }

    /// A member of the tenant addressed.
    pub fn member(user: UserId, standing: Standing, key: Option<KeyLimits>, groups: Vec<GroupId>) -> Self {
        let mut caller = Self { place: Place::Member, groups, ..Self::signed_in(user, standing, key) };
        let mut subjects = Vec::with_capacity(caller.groups.len() + 5);
        subjects.extend([Subject::PUBLIC, Subject::AUTHENTICATED, user.into()]);
        subjects.extend(caller.groups.iter().copied().map(Subject::from));
        subjects.extend(caller.roles_in_force().flat_map(Role::subjects));
        subjects.sort_unstable();
        subjects.dedup();
        caller.subjects = subjects;
        caller
    }

    /// The operator, who is ADMIN in every tenant.
    pub fn operator(user: UserId, key: Option<KeyLimits>, groups: Vec<GroupId>) -> Self {
        Self { place: Place::Operator, ..Self::member(user, Standing::admin(), key, groups) }
    }

    /// The same member of the tenant `home`, as a guest in another.
    pub fn abroad(&self, home: (&TenantName, &Rules)) -> Option<Self> {
        let guest = Self::guest(self.as_member()?, self.standing.clone(), self.key.clone(), home);
        Some(guest.in_context(self.context.clone().untrusted()))
    }

    /// The same member, who also answers to these assignees.
    #[must_use]
    pub fn also_called(mut self, names: impl IntoIterator<Item = Subject>) -> Self {
        self.subjects.extend(names);
        self.subjects.sort();
        self.subjects.dedup();
        self
    }

    /// The same caller, with what their request says about their circumstances.
    #[must_use]
    pub fn in_context(self, context: RequestContext) -> Self {
        Self { context, ..self }
    }

    pub(crate) fn context(&self) -> &RequestContext {
        &self.context
    }

    /// The user, unless the caller is anonymous.
    pub fn user(&self) -> Option<UserId> {
        self.user
    }

    /// The user, if they belong to the tenant addressed.
    pub fn as_member(&self) -> Option<UserId> {
        self.user.filter(|_| matches!(self.place, Place::Member | Place::Service | Place::Operator))
    }

    pub(crate) fn home(&self) -> Option<&Home> {
        self.home.as_deref()
    }

    /// What a list of guest users calls the caller.
    pub(crate) fn guest_user(&self) -> Option<Guest> {
        self.user.filter(|_| !self.is_federated()).map(Guest::User)
    }

    /// Every guest that stands for the caller.
    pub(crate) fn guest_names(&self) -> impl Iterator<Item = Guest> {
        self.guest_user().into_iter().chain(self.home().map(|home| Guest::Tenant(home.name.clone())))
    }

    /// Whether the user holds the actor, and their key carries it.
    pub(crate) fn holds(&self, actor: &ActorId) -> bool {
        self.standings().all(|it| it.is_admin() || it.actors.contains(actor))
    }

    /// Whether the caller leads a team of the tenant addressed, and their key lets them.
    pub fn is_team_admin(&self) -> bool {
        let is_carried = self.standings().all(|it| it.is_admin() || it.is_team_admin);
        self.as_member().is_some() && self.standing.is_team_admin && is_carried
    }

    pub(crate) fn is_service(&self) -> bool {
        self.place == Place::Service
    }

    pub(crate) fn is_federated(&self) -> bool {
        self.place == Place::Federated
    }

    pub(crate) fn is_shown_visible_twins(&self) -> bool {
        self.as_member().is_some() || self.is_federated()
    }

    /// Whether the caller is ADMIN of the tenant addressed, and their key lets them be.
    pub fn is_admin(&self) -> bool {
        self.holds_admin && self.as_member().is_some()
    }

    /// Whether the caller acts as the operator.
    pub fn is_operator(&self) -> bool {
        self.place == Place::Operator && self.is_admin()
    }

    /// The roles in force: those that the user holds now and that their key carries.
    pub fn roles(&self) -> BTreeSet<Role> {
        self.roles_in_force().cloned().collect()
    }

    /// Some come twice.
    fn roles_in_force(&self) -> impl Iterator<Item = &Role> {
        let is_in_force = |role: &&Role| self.standings().all(|it| it.is_admin() || it.roles.contains(role));
        self.standings().flat_map(|standing| &standing.roles).filter(is_in_force)
    }

    /// What the user holds now.
    pub fn standing(&self) -> &Standing {
        &self.standing
    }

    /// The limits of the access key presented, if any.
    pub fn key(&self) -> Option<&KeyLimits> {
        self.key.as_ref()
    }

    /// The caller's groups in the tenant addressed.
    pub fn groups(&self) -> &[GroupId] {
        &self.groups
    }

    /// Every assignee that stands for the caller, sorted.
    pub fn subjects(&self) -> &[Subject] {
        &self.subjects
    }

    pub(crate) fn answers_to(&self, subject: &Subject) -> bool {
        self.subjects.binary_search(subject).is_ok()
    }

    /// A key gives the lesser of what it was minted with and what its user holds now, so each must agree.
    pub(crate) fn standings(&self) -> impl Iterator<Item = &Standing> {
        std::iter::once(&self.standing).chain(self.key.as_ref().map(|key| &key.standing))
    }

    pub(crate) fn key_domains(&self) -> Option<&[Domain]> {
        self.key.as_ref()?.domains.as_deref()
    }

    /// Whether the key is limited to some actions or domains.
    pub(crate) fn is_narrowed(&self) -> bool {
        self.key.as_ref().is_some_and(|key| key.actions.is_some() || key.domains.is_some())
    }
}

//! Someone about whom a question is asked.

use std::collections::BTreeSet;

use twinward_model::{GroupId, Guest, TenantName, Twin, UserId, quote};
use twinward_policy::{Caller, CapabilityId, Holder, RequestContext, Role, Standing};
use uuid::Uuid;

use crate::audit::{AuditEntry, AuditKind, Author};
use crate::identity::Mandate;
use crate::reader::Scene;
use crate::state::State;
use crate::{Error, Hub, Reader, Session, clock};

/// A caller, named and not signed in.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Who {
    /// A user, as they are when they sign in.
    User(UserId),
    /// Someone with no credential.
    Public,
    /// A USER of another tenant.
    GuestOf(TenantName),
    /// Whoever presents the token of this capability.
    Token(CapabilityId),
    /// An action of the tree.
    Action(Uuid),
    /// A service that the tenant subscribes to.
    Service(Uuid),
}

impl Who {
    fn session(&self, state: &State, tenant: &TenantName) -> Option<Session> {
        let tenant = tenant.clone();
        Some(match self {
            Self::User(id) => {
                Session::under(Mandate::of_user(state.users.get(id)?, state, &tenant).ok()?, tenant)
            }
            Self::Public => Session::anonymous(tenant),
            Self::Token(id) => Session::of_token(id.clone(), tenant),
            Self::Action(key) => Session::of_action(*key, Default::default(), tenant),
            Self::Service(id) => Session::of_service(*id, tenant),
            Self::GuestOf(_) => return None,
        })
    }
}

impl Scene<'_> {
    /// `None` for one who does not exist, or could not sign in.
    pub(super) fn caller_for(&self, who: &Who, context: &RequestContext) -> Option<Caller> {
        if let Who::GuestOf(home) = who {
            let rules = &self.state.tenants.get(home).filter(|_| home != self.tenant_name())?.rules;
            return Some(
                Caller::guest(UserId(Uuid::nil()), Standing::of(Role::USER), None, (home, rules))
                    .in_context(context.clone()),
            );
        }
        who.session(self.state, self.tenant_name())?
            .in_context(context.clone())
            .caller(self.state, self.now)
            .ok()
    }

    /// All who could have a right on one of the twins: the members first.
    pub(super) fn everyone<'t>(&self, twins: impl Iterator<Item = &'t Twin>) -> Vec<Who> {
        let mut others =
            BTreeSet::from_iter(self.tenant.teams.subscriptions.keys().copied().map(Who::Service));
        others.extend(self.tenant.reactions.actions.keys().copied().map(Who::Action).chain([Who::Public]));
        for twin in twins {
            let guests = twin.header.guests.iter().cloned().map(|guest| match guest {
                Guest::User(id) => Who::User(id),
                Guest::Tenant(name) => Who::GuestOf(name),
            });
            let tokens =
                self.tenant.rules.capabilities.lent_on(twin.uuid).filter(|it| it.subject().is_some());
            others.extend(
                guests
                    .chain(tokens.map(|it| Who::Token(it.id.clone())))
                    .chain([Who::User(twin.header.owner)]),
            );
        }
        let mut members = Vec::from_iter(self.members().map(|(user, _)| (&user.login, Who::User(user.id))));
        members.sort();
        members.iter().for_each(|(_, member)| _ = others.remove(member));
        members.into_iter().map(|(_, member)| member).chain(others).collect()
    }

    /// The users whom the twin's header and grants name, and the members of the groups among those that the caller sees.
    pub(super) fn named_on(&self, twin: &Twin) -> impl Iterator<Item = UserId> {
        let rules = &self.tenant.rules;
        let assignees =
            Vec::from_iter(rules.permissions.on_twin(twin.uuid).iter().filter_map(|it| it.assignee.uuid()));
        let groups = assignees.iter().copied().map(GroupId).chain(twin.header.group);
        let in_groups = Vec::from_iter(
            groups.filter_map(|id| self.visible_group(id).ok()).flat_map(|it| it.members.clone()),
        );
        let holders = rules
            .capabilities
            .lent_on(twin.uuid)
            .filter_map(|it| if let Holder::User(id) = it.holder { Some(id) } else { None });
        let in_header = twin.header.guests.users().copied().chain([twin.header.owner]);
        assignees
            .into_iter()
            .map(UserId)
            .chain(in_groups)
            .chain(holders)
            .chain(in_header)
            .chain(self.caller.user())
    }

    /// What to call them, if the caller may know of them. Who-can must not be a way to list the tenant's users.
    pub(super) fn name_of(&self, who: &Who, named: &BTreeSet<UserId>) -> Option<String> {
        let knows_all = self.access.may_see_directory().is_ok();
        match who {
            Who::User(id) if !knows_all && !named.contains(id) => None,
            Who::User(id) => Some(
                match self.state.users.get(id).filter(|it| it.is_operator || self.tenant.members.contains(id))
                {
                    Some(user) => user.login.clone(),
                    None => format!("Guest {id}"),
                },
            ),
            Who::Public => Some("The public".to_owned()),
            Who::GuestOf(name) => Some(format!("A user of {name}")),
            Who::Token(id) => {
                Some(format!("Token of {}", self.tenant.rules.capabilities.get(id)?.subject()?))
            }
            Who::Action(key) => {
                self.tenant.reactions.actions.get(key).filter(|_| knows_all).map(|it| it.reference())
            }
            Who::Service(id) => Some(format!("Service {}", self.state.services.get(id)?.name)),
        }
    }
}

impl Reader {
    /// A UUID as it is, whoever has it, or else the id of the [member with that login](Self::member_named).
    pub fn user_named(&self, uuid_or_login: &str) -> Result<UserId, Error> {
        uuid_or_login.parse().or_else(|_| self.member_named(uuid_or_login))
    }

    /// The id of the member who has a password and this login. It tells any member whether there is one.
    pub fn member_named(&self, login: &str) -> Result<UserId, Error> {
        let scene = self.scene();
        scene.access.member()?;
        let user = scene.state.users.get(&scene.state.id_of_login(login));
        let member = user.filter(|it| it.is_operator || scene.tenant.members.contains(&it.id));
        member.map(|user| user.id).ok_or_else(|| Error::not_found("member", quote(login)))
    }
}

impl Hub {
    /// A session that reads what `who` would, and does nothing else. It is in the audit log before this returns.
    pub async fn view_as(&self, session: &Session, who: &Who, request: &str) -> Result<Session, Error> {
        let (viewer, entry) = {
            let reader = self.user_reader(session)?;
            let scene = reader.scene();
            scene.access.may_govern()?;
            let other = who
                .session(scene.state, session.tenant())
                .filter(|it| it.caller(scene.state, scene.now).is_ok());
            let (other, name) = other
                .zip(scene.name_of(who, &BTreeSet::new()))
                .ok_or(Error::Conflict("nobody of that name can sign in here"))?;
            let text = format!("viewed as {}: {request}", quote(&name));
            (
                session.viewing_as(other),
                AuditEntry::new(AuditKind::ViewAs, Author::of(session, scene.state), &text, clock::now()),
            )
        };
        self.append_audit(vec![(session.tenant().clone(), entry)]).await.map(|()| viewer)
    }
}

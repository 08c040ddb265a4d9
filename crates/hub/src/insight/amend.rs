//! Several changes of access as one. Each is decided as it would be alone, on the state that those before it leave.

use std::collections::BTreeSet;
use std::sync::Arc;

use twinward_model::{AclId, ActorId, GroupId, Iri, TwinRef, UserId};
use twinward_policy::{AclText, Actor, ActorPolicy, Cell, Right, Role, Rules, Subject, Target};
use uuid::Uuid;

use crate::reader::Scene;
use crate::state::{Change, State, TenantChange};
use crate::{
    Error, Group, HeaderChange, Hub, NewGroup, PermissionChange, Reader, Session, TwinWrite, UserChange, acls,
};

/// Each is decided in the writer.
const MOST: usize = 10_000;

/// One change of access.
#[derive(Debug, Clone)]
pub enum Amendment {
    /// Gives a right.
    Grant(Target, Subject, Right),
    /// Changes a permission.
    ChangePermission(Iri, PermissionChange),
    /// Takes one back.
    DeletePermission(Iri),
    /// Replaces the ACL with this id. With none, creates or replaces the one whose id [`Reader::id_for`] makes of the name.
    PutAcl(Option<AclId>, String, AclText),
    /// Deletes one.
    DeleteAcl(AclId),
    /// The same for an actor, which has that name.
    PutActor(Option<ActorId>, String, Vec<ActorPolicy>),
    /// Deletes one.
    DeleteActor(ActorId),
    /// Creates or replaces a group.
    PutGroup(GroupId, NewGroup),
    /// Creates a role, or changes its description.
    PutRole(Role, String),
    /// Deletes one.
    DeleteRole(Role),
    /// Replaces a cell of the role table.
    SetRule(Cell),
    /// Changes a member.
    ChangeUser(UserId, UserChange),
    /// Makes these a member's actors.
    SetActors(UserId, BTreeSet<ActorId>),
    /// Changes a twin's access header.
    SetHeader(TwinRef, HeaderChange),
}

/// All that a tenant has ruled.
#[derive(Debug, Clone)]
pub struct RuleBook {
    /// The role table, the permissions and the ACLs.
    pub rules: Rules,
    /// The tenant's own actors.
    pub actors: Vec<Arc<Actor>>,
    /// The groups that are no provider's.
    pub groups: Vec<Arc<Group>>,
    /// The members who have a password, with their logins.
    pub logins: Vec<(UserId, String)>,
}

impl Hub {
    /// Makes all the amendments, or none.
    pub async fn amend(&self, session: &Session, amendments: Vec<Amendment>) -> Result<(), Error> {
        self.write(session, |scene| Ok(((), scene.amended(amendments)?.1))).await
    }
}

impl Reader {
    /// The rules of the tenant, for its ADMIN.
    pub fn rule_book(&self) -> Result<RuleBook, Error> {
        let scene = self.scene();
        scene.access.may_govern()?;
        let users = scene.members().map(|(user, _)| user).filter(|user| user.password_hash.is_some());
        Ok(RuleBook {
            rules: scene.tenant.rules.clone(),
            actors: scene.tenant.teams.actors.values().map(|own| Arc::clone(&own.actor)).collect(),
            groups: scene.tenant.groups.values().filter(|group| group.provider.is_none()).cloned().collect(),
            logins: users.map(|user| (user.id, user.login.clone())).collect(),
        })
    }

    /// The id of what the caller creates under this name. Those of ADMINs are the tenant's, and others' their own,
    /// so that nobody can take an id beforehand.
    pub fn id_for(&self, name: &str) -> Uuid {
        self.scene().id_for(name)
    }
}

impl Scene<'_> {
    fn id_for(&self, name: &str) -> Uuid {
        let maker = self.caller.user().filter(|_| self.access.may_govern().is_err()).map(|id| id.to_string());
        // No login has a space, and this leaves the case of the name in it.
        let name = Uuid::new_v5(&Uuid::nil(), name.as_bytes());
        self.state
            .keys
            .user_id(&format!("rule {} {} {name}", self.tenant_name(), maker.unwrap_or_default()))
            .0
    }

    /// The state after the amendments, and the changes that lead there.
    pub(super) fn amended(&self, amendments: Vec<Amendment>) -> Result<(State, Vec<Change>), Error> {
        if amendments.len() > MOST {
            return Err(
                twinward_model::Invalid::new(format!("at most {MOST} changes are made at once")).into()
            );
        }
        let (mut state, mut all) = (self.state.clone(), Vec::new());
        for amendment in amendments {
            let caller = self.session.caller(&state, self.now)?;
            let changes =
                Scene::new(&state, self.session, &caller, self.settings, self.now)?.amend(amendment)?;
            changes.iter().cloned().for_each(|change| state.apply(change));
            all.extend(changes);
        }
        Ok((state, all))
    }

    fn amend(&self, amendment: Amendment) -> Result<Vec<Change>, Error> {
        Ok(match amendment {
            Amendment::Grant(target, assignee, right) => {
                let permission = self.new_permission(None, target, assignee, right)?;
                self.check_permission(&permission)?;
                vec![self.here(TenantChange::PutPermission(Arc::new(permission)))]
            }
            Amendment::ChangePermission(id, change) => self.change_permission(id, change)?.1,
            Amendment::DeletePermission(id) => self.delete_permission(id)?.1,
            Amendment::PutAcl(named, name, text) => {
                let id = named.unwrap_or_else(|| AclId(self.id_for(&name)));
                let acl = acls::compile(id, self.access.member()?, text)?;
                if named.is_some() || self.tenant.rules.acls.get(id).is_some() {
                    self.replace_acl(acl)?
                } else {
                    self.add_acl(acl)?
                }
            }
            Amendment::DeleteAcl(id) => self.delete_acl(id)?.1,
            Amendment::PutActor(named, name, policies) => {
                match named.unwrap_or_else(|| ActorId(self.id_for(&name))) {
                    id if named.is_some() || self.tenant.teams.actors.contains_key(&id) => {
                        self.replace_actor(id, name, policies)?.1
                    }
                    id => self.add_actor(id, name, policies)?.1,
                }
            }
            Amendment::DeleteActor(id) => self.delete_actor(id)?.1,
            Amendment::PutGroup(id, group) => vec![self.define_group(id, group)?],
            Amendment::PutRole(role, description) => self.describe_role(role, description)?.1,
            Amendment::DeleteRole(role) => self.delete_role(role)?.1,
            Amendment::SetRule(cell) => self.set_rule(cell)?.1,
            Amendment::ChangeUser(id, change) => self.change_user(id, change)?.1,
            Amendment::SetActors(id, actors) => self.set_actors(id, actors)?.1,
            Amendment::SetHeader(name, change) => {
                self.write_twin(TwinWrite::Header(name, change), &HeaderChange::default())?.1
            }
        })
    }
}

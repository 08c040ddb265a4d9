use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{GroupId, Header, Invalid, TwinRef, UserId};
use twinward_policy::{Selector, Subject};
use uuid::Uuid;

use crate::reader::Scene;
use crate::state::{Change, TenantChange};
use crate::users::check_text;
use crate::{Error, Hub, Page, Paging, Reader, Session};

/// A set of members of one tenant, to which permissions can be given.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    /// The id.
    pub id: GroupId,
    /// Who may edit it, besides an ADMIN.
    pub maker: UserId,
    /// A name for people to read. It need not be unique.
    pub name: String,
    /// What it is for.
    pub description: String,
    /// The members.
    pub members: BTreeSet<UserId>,
    /// The provider whose tokens say who its members are. No user made such a group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub provider: Option<Uuid>,
}

impl Group {
    pub(crate) fn of_provider(provider: Uuid, id: GroupId, name: String) -> Self {
        let (description, members) = (String::new(), BTreeSet::new());
        Self { id, maker: UserId(provider), name, description, members, provider: Some(provider) }
    }
}

/// A group to create.
#[derive(Debug, Clone, Default)]
pub struct NewGroup {
    /// A name for people to read.
    pub name: String,
    /// What it is for.
    pub description: String,
    /// The members. The caller is one only if listed.
    pub members: BTreeSet<UserId>,
    /// Twins that the caller administers, to take this as their security group.
    pub twins: Vec<TwinRef>,
}

impl Hub {
    /// Creates a group.
    pub async fn create_group(&self, session: &Session, new: NewGroup) -> Result<GroupId, Error> {
        let NewGroup { name, description, members, twins } = new;
        check_text("name", Some(&name))?;
        check_text("desc", Some(&description))?;
        self.write(session, move |scene| {
            let maker = scene.access.may_make_shared_rule()?;
            scene.check_members(&members)?;
            let id = GroupId(Uuid::new_v4());
            let mut changes =
                vec![scene.put_group(Group { id, maker, name, description, members, provider: None })];
            changes.extend(scene.rewrite_headers(&twins, |old| Header { group: Some(id), ..old.clone() })?);
            Ok((id, changes))
        })
        .await
    }

    /// Makes the group the security group of all these twins, or with `is_joining` false takes them out of it.
    pub async fn change_group_twins(
        &self,
        session: &Session,
        id: GroupId,
        twins: Vec<TwinRef>,
        is_joining: bool,
    ) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.visible_group(id)?;
            let group = |old: &Header| if is_joining { Some(id) } else { old.group.filter(|old| *old != id) };
            Ok(((), scene.rewrite_headers(&twins, |old| Header { group: group(old), ..old.clone() })?))
        })
        .await
    }

    /// Adds and removes members.
    pub async fn change_group_members(
        &self,
        session: &Session,
        id: GroupId,
        added: BTreeSet<UserId>,
        removed: BTreeSet<UserId>,
    ) -> Result<(), Error> {
        self.write(session, move |scene| {
            let group = scene.editable_group(id)?;
            if group.provider.is_some() {
                return Err(Error::Conflict("this group's members are those whom its provider names"));
            }
            scene.check_members(&added)?;
            let members = &(&group.members | &added) - &removed;
            Ok(((), vec![scene.put_group(Group { members, ..group.clone() })]))
        })
        .await
    }

    /// Deletes a group, and the permissions given to it.
    pub async fn delete_group(&self, session: &Session, id: GroupId) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.editable_group(id)?;
            // Without their group, its visible twins would be open to every member of the tenant.
            if scene.has_live(Selector::InGroup(id)) {
                return Err(Error::Conflict("the group is still the security group of some twins"));
            }
            let mut changes = scene.erase_permissions_of(&Subject::of(id));
            changes.push(scene.here(TenantChange::EraseGroup(id)));
            Ok(((), changes))
        })
        .await
    }
}

impl Reader {
    /// One group that the caller made, belongs to or administers.
    pub fn group(&self, id: GroupId) -> Result<Group, Error> {
        let scene = self.scene();
        scene.visible_group(id).map(|group| scene.with_members(group))
    }

    /// The UUIDs of the twins that have this security group and that the caller administers.
    pub fn group_twins(&self, id: GroupId, paging: Paging) -> Result<Page<Uuid>, Error> {
        let scene = self.scene();
        scene.visible_group(id)?;
        Ok(scene.overseen(Selector::InGroup(id), paging))
    }

    /// The groups that the caller made, belongs to or administers, by name.
    pub fn groups(&self, paging: Paging) -> Page<Group> {
        let scene = self.scene();
        scene.groups_where(paging, |group| scene.access.may_see_group(group.id, group.maker))
    }

    /// The caller's groups, by name. An ADMIN gets all groups, each with whether they belong to it.
    pub fn memberships(&self, paging: Paging) -> Result<Page<(Group, Option<bool>)>, Error> {
        let scene = self.scene();
        let sees_all = scene.access.may_see_directory().is_ok();
        let is_member = |group: &Group| scene.caller.groups().contains(&group.id);
        let page = scene.groups_where(paging, |group| sees_all || is_member(group));
        page.try_map(|group| Ok((group.clone(), sees_all.then(|| is_member(&group)))))
    }
}

impl Scene<'_> {
    /// Creates or replaces a group whose id an ADMIN chooses, so that ACLs can name it before it exists.
    pub(crate) fn define_group(&self, id: GroupId, new: NewGroup) -> Result<Change, Error> {
        let (NewGroup { name, description, members, .. }, old) = (new, self.tenant.groups.get(&id));
        self.access.may_govern()?;
        check_text("name", Some(&name)).and(check_text("desc", Some(&description)))?;
        self.check_members(&members)?;
        if self.state.users.contains_key(&UserId(id.0)) || old.is_some_and(|old| old.provider.is_some()) {
            return Err(Error::Conflict("that id is a user's, or that of a provider's group"));
        }
        let maker = old.map_or(self.access.member(), |old| Ok(old.maker))?;
        Ok(self.put_group(Group { id, maker, name, description, members, provider: None }))
    }

    fn groups_where(&self, paging: Paging, is_listed: impl Fn(&Group) -> bool) -> Page<Group> {
        let mut groups: Vec<_> = self.tenant.groups.values().filter(|group| is_listed(group)).collect();
        groups.sort_by(|first, second| first.name.cmp(&second.name));
        let total = groups.len() as u64;
        paging.cut(groups.into_iter().map(|group| &**group), total).map(|group| self.with_members(group))
    }

    /// A provider's group shows those whose latest token named it.
    fn with_members(&self, group: &Group) -> Group {
        let Some(provider) = group.provider else { return group.clone() };
        let users = self.tenant.members.iter().filter_map(|id| self.state.users.get(id));
        let named = users.filter(|user| {
            user.links.get(&provider).is_some_and(|it| it.attestation.groups.contains_key(&group.id))
        });
        Group { members: named.map(|user| user.id).collect(), ..group.clone() }
    }

    pub(crate) fn visible_group(&self, id: GroupId) -> Result<&Group, Error> {
        let group = self.tenant.groups.get(&id).filter(|group| self.access.may_see_group(id, group.maker));
        group.map(|group| &**group).ok_or_else(|| Error::not_found("group", id))
    }

    fn editable_group(&self, id: GroupId) -> Result<&Group, Error> {
        let group = self.visible_group(id)?;
        self.access.may_edit_shared_rule(group.maker)?;
        Ok(group)
    }

    fn check_members(&self, users: &BTreeSet<UserId>) -> Result<(), Invalid> {
        let is_operator = |id: &UserId| self.state.users.get(id).is_some_and(|user| user.is_operator);
        match users.iter().find(|id| self.member(**id).is_none() && !is_operator(id)) {
            Some(id) => Err(Invalid::new(format!("{id} is not a member of this tenant")).at("users")),
            None => Ok(()),
        }
    }

    fn put_group(&self, group: Group) -> Change {
        self.here(TenantChange::PutGroup(Arc::new(group)))
    }

    /// Takes a departing user out of every group, and passes those that they made to `heir`.
    pub(crate) fn leave_groups(&self, user: UserId, heir: UserId) -> impl Iterator<Item = Change> {
        let concerned =
            self.tenant.groups.values().filter(move |it| it.maker == user || it.members.contains(&user));
        concerned.map(move |group| {
            let mut group = Group::clone(group);
            group.members.remove(&user);
            self.put_group(Group { maker: if group.maker == user { heir } else { group.maker }, ..group })
        })
    }
}

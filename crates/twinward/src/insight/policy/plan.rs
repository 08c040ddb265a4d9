//! From a document to the amendments that make the rules in force like it.

use std::collections::{BTreeMap, HashSet};

use serde_json::json;
use twinward_hub::{Amendment, HeaderChange, NewGroup, Reader, RuleBook};
use twinward_model::context::Context;
use twinward_model::{AclId, ActorId, GroupId, Invalid, TwinRef, UserId, quote};
use twinward_policy::{AclText, Permission, Role, RoleCondition, Target};
use uuid::Uuid;

use super::export::permission_text;
use super::names::Names;
use super::{AclEntry, ActorText, GroupText, PermissionText, PolicyText, RoleText};
use crate::http::Problem;
use crate::insight::read_cell;
use crate::target::{read_governed, read_right, read_target};

struct Planner<'a> {
    reader: &'a Reader,
    book: &'a RuleBook,
    context: &'a Context,
    names: Names,
    /// What is added comes first, so that nothing is removed while something still needs it.
    additions: Vec<(String, Amendment)>,
    removals: Vec<(String, Amendment)>,
}

/// Each amendment in words, and the amendments.
pub(crate) fn plan(
    policy: PolicyText,
    reader: &Reader,
    context: &Context,
) -> Result<(Vec<String>, Vec<Amendment>), Problem> {
    let (book, PolicyText { roles, groups, permissions, acls, actors }) = (&reader.rule_book()?, policy);
    let groups = Vec::from_iter(
        groups
            .into_iter()
            .flatten()
            .map(|it| (it.uuid.unwrap_or(GroupId(reader.id_for(&format!("group {}", it.name)))), it)),
    );
    let role_names: Vec<_> = match &roles {
        Some(listed) => book
            .rules
            .roles
            .roles()
            .map(|(role, _)| role)
            .filter(Role::is_built_in)
            .chain(listed.keys().flat_map(|it| Role::parse(it)))
            .collect(),
        None => book.rules.roles.roles().map(|(role, _)| role).collect(),
    };
    let names =
        Names::new(book, groups.iter().map(|(id, it)| (*id, it.name.as_str())), role_names.into_iter());
    let mut planner = Planner { reader, book, context, names, additions: Vec::new(), removals: Vec::new() };
    roles.map(|it| planner.roles(it)).transpose().map_err(|it| it.at("roles"))?;
    each(groups, |(id, it)| planner.group(id, it)).map_err(|it| it.at("groups"))?;
    actors.map(|it| planner.actors(it)).transpose().map_err(|it| it.at("actors"))?;
    acls.map(|it| planner.acls(it)).transpose().map_err(|it| it.at("acls"))?;
    permissions.map(|it| planner.permissions(it)).transpose().map_err(|it| it.at("permissions"))?;
    Ok(planner.additions.into_iter().chain(planner.removals.into_iter().rev()).unzip())
}

/// Plans each item, and returns their ids, which must differ.
fn each<T>(
    items: Vec<T>,
    mut plan: impl FnMut(T) -> Result<Uuid, Invalid>,
) -> Result<HashSet<Uuid>, Invalid> {
    let mut ids = HashSet::new();
    for (position, item) in items.into_iter().enumerate() {
        if !ids.insert(plan(item).map_err(|fault| fault.at_item(position))?) {
            return Err(Invalid::new("repeats an earlier one, or its name or UUID").at_item(position));
        }
    }
    Ok(ids)
}

fn verb(exists: bool) -> &'static str {
    if exists { "change" } else { "add" }
}

impl Planner<'_> {
    fn roles(&mut self, listed: BTreeMap<String, RoleText>) -> Result<(), Invalid> {
        let (now, mut kept) = (&self.book.rules.roles, HashSet::new());
        let mut wanted = twinward_policy::RolePolicy::default();
        for (name, RoleText { desc, rules }) in listed {
            let role = Role::parse(&name)?;
            if !role.is_built_in() {
                if !now.roles().any(|(old, text)| old == role && text == desc) {
                    self.additions.push((
                        format!("{} the role {role}", verb(now.has(&role))),
                        Amendment::PutRole(role.clone(), desc.clone()),
                    ));
                }
                wanted = wanted.with_role(role.clone(), desc)?;
            } else if role == Role::ADMIN {
                return Err(Invalid::new("has everything, and no rule changes that").at(name));
            }
            for (cell, condition) in &rules {
                let (resource, action) = cell.split_once(':').unwrap_or((cell, ""));
                wanted = read_cell(&name, resource, action, condition)
                    .and_then(|it| wanted.with_cell(it))
                    .map_err(|it| it.at(cell).at(&name))?;
            }
            kept.insert(role);
        }
        for cell in
            wanted.cells().filter(|it| it.condition != now.condition(&it.role, it.resource, it.action))
        {
            let condition = cell.condition.map_or("denied", RoleCondition::name);
            self.additions.push((
                format!("set {}:{} for {} to {condition}", cell.resource, cell.action, cell.role),
                Amendment::SetRule(cell),
            ));
        }
        let gone =
            now.roles().map(|(role, _)| role).filter(|role| !role.is_built_in() && !kept.contains(role));
        self.removals
            .extend(gone.map(|role| (format!("remove the role {role}"), Amendment::DeleteRole(role))));
        Ok(())
    }

    fn group(
        &mut self,
        id: GroupId,
        GroupText { name, desc, members, .. }: GroupText,
    ) -> Result<Uuid, Invalid> {
        let user = |text: &str| {
            self.names
                .subject(text)?
                .uuid()
                .map(UserId)
                .ok_or_else(|| Invalid::new(format!("{} is no user", quote(text))))
        };
        let new = NewGroup {
            members: crate::management::each("members", &members, user)?,
            name,
            description: desc,
            twins: Vec::new(),
        };
        let old = self.book.groups.iter().find(|it| it.id == id);
        if old.is_none_or(|old| {
            (&old.name, &old.description, &old.members) != (&new.name, &new.description, &new.members)
        }) {
            self.additions.push((
                format!("{} the group {}", verb(old.is_some()), quote(&new.name)),
                Amendment::PutGroup(id, new),
            ));
        }
        Ok(id.0)
    }

    fn actors(&mut self, listed: Vec<ActorText>) -> Result<(), Invalid> {
        let find = |id| self.book.actors.iter().find(|it| it.id == id);
        let kept = each(listed, |ActorText { name, uuid, policies }| {
            let policies = policies.iter().map(|it| it.parse(self.context)).collect::<Result<Vec<_>, _>>()?;
            let id = uuid.filter(|id| find(*id).is_some()).unwrap_or(ActorId(self.reader.id_for(&name)));
            if find(id).is_none_or(|old| (&old.name, &old.policies) != (&name, &policies)) {
                let text = format!("{} the actor {}", verb(find(id).is_some()), quote(&name));
                self.additions.push((text, Amendment::PutActor(find(id).map(|it| it.id), name, policies)));
            }
            Ok(id.0)
        })?;
        let gone = self.book.actors.iter().filter(|it| !kept.contains(&it.id.0));
        self.removals.extend(
            gone.map(|it| (format!("remove the actor {}", quote(&it.name)), Amendment::DeleteActor(it.id))),
        );
        Ok(())
    }

    fn acls(&mut self, listed: Vec<AclEntry>) -> Result<(), Invalid> {
        let acls = &self.book.rules.acls;
        let kept = each(listed, |AclEntry { desc, uuid, target, attach_to, statements }| {
            let (name, label) = (format!("acl {desc}"), quote(&desc));
            let id = uuid.filter(|id| acls.get(*id).is_some()).unwrap_or(AclId(self.reader.id_for(&name)));
            let target = target
                .map(|it| read_governed(&it, self.context))
                .transpose()
                .map_err(|it| it.at("target"))?;
            let (new, old) = (
                AclText::check(desc, target, self.names.resolved(statements)?, self.context)?,
                acls.get(id).map(|it| &it.source.text),
            );
            if old.is_none_or(|old| {
                (&old.description, &old.target, &old.statements)
                    != (&new.description, &new.target, &new.statements)
            }) {
                self.additions.push((
                    format!("{} the ACL {label}", verb(old.is_some())),
                    Amendment::PutAcl(old.map(|_| id), name, new),
                ));
            }
            for twin in crate::management::each::<_, Vec<_>>("attachTo", &attach_to, TwinRef::parse)? {
                if !self.reader.header(&twin).is_ok_and(|(_, header)| header.acl == Some(id)) {
                    let header = HeaderChange { acl: Some(Some(id)), ..HeaderChange::default() };
                    self.additions.push((
                        format!("attach the ACL {label} to {twin}"),
                        Amendment::SetHeader(twin, header),
                    ));
                }
            }
            Ok(id.0)
        })?;
        let gone = acls
            .iter()
            .filter(|it| it.target().is_some() && !kept.contains(&it.source.id.0))
            .map(|it| &it.source);
        self.removals.extend(gone.map(|it| {
            (format!("remove the ACL {}", quote(&it.text.description)), Amendment::DeleteAcl(it.id))
        }));
        Ok(())
    }

    fn permissions(&mut self, listed: Vec<PermissionText>) -> Result<(), Invalid> {
        let (stored, mut kept) = (&self.book.rules.permissions, HashSet::new());
        let words = |verb, it: &PermissionText| {
            format!("{verb} `{}` for {} on {}", it.action, it.assignee, json!(it.target))
        };
        each(listed, |text| {
            let target = read_target(&text.target, self.context).map_err(|it| it.at("target"))?;
            let (assignee, right) = (
                self.names.subject(&text.assignee).map_err(|it| it.at("assignee"))?,
                read_right(&text.action).map_err(|it| it.at("action"))?,
            );
            let rivals = match &target {
                Target::Twin(id) => stored.on_twin(id.uuid()),
                Target::Class(_) => stored.on_classes_for(&assignee),
            };
            let identity =
                Uuid::new_v5(&Uuid::nil(), json!([target, assignee, right]).to_string().as_bytes());
            match rivals
                .iter()
                .find(|old| (&old.target, &old.assignee, old.right) == (&target, &assignee, right))
            {
                Some(old) => _ = kept.insert(&old.id),
                None => self.additions.push((words("add", &text), Amendment::Grant(target, assignee, right))),
            }
            Ok(identity)
        })?;
        let removal = |old: &Permission| {
            (
                words("remove", &permission_text(old, &self.names, self.context)),
                Amendment::DeletePermission(old.id.clone()),
            )
        };
        self.removals
            .extend(stored.on_classes().filter(|old| !kept.contains(&old.id)).map(|old| removal(old)));
        Ok(())
    }
}

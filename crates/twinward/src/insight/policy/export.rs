//! From the rules in force to the document.

use twinward_hub::RuleBook;
use twinward_model::context::Context;
use twinward_policy::{Permission, RoleCondition, RolePolicy, Subject, Target};

use super::names::Names;
use super::{AclEntry, ActorText, GroupText, PermissionText, PolicyText, RoleText};
use crate::target::show_class;
use crate::teams::ActorPolicyText;

pub(super) fn permission_text(permission: &Permission, names: &Names, context: &Context) -> PermissionText {
    let target = match &permission.target {
        Target::Class(class) => show_class(class, context),
        Target::Twin(id) => [("id".to_owned(), id.as_str().into())].into_iter().collect(),
    };
    PermissionText { assignee: names.of(&permission.assignee), action: permission.right.to_string(), target }
}

pub(super) fn export(book: &RuleBook, context: &Context) -> PolicyText {
    let (rules, default) = (&book.rules, RolePolicy::default());
    let names = Names::new(
        book,
        book.groups.iter().map(|it| (it.id, it.name.as_str())),
        rules.roles.roles().map(|(role, _)| role),
    );
    let roles = rules.roles.roles().filter_map(|(role, description)| {
        let edited = rules
            .roles
            .column(role.clone())
            .filter(|it| it.condition != default.condition(&role, it.resource, it.action));
        let rules = edited.map(|it| {
            (
                format!("{}:{}", it.resource, it.action),
                it.condition.map_or("denied", RoleCondition::name).to_owned(),
            )
        });
        let text = RoleText {
            desc: if role.is_built_in() { "" } else { description }.to_owned(),
            rules: rules.collect(),
        };
        (!role.is_built_in() || !text.rules.is_empty()).then(|| (role.to_string(), text))
    });
    let groups = book.groups.iter().map(|group| GroupText {
        name: group.name.clone(),
        uuid: Some(group.id),
        desc: group.description.clone(),
        members: group.members.iter().map(|id| names.of(&Subject::of(id))).collect(),
    });
    let mut permissions = Vec::from_iter(rules.permissions.on_classes());
    permissions.sort_by_key(|it| (it.created_at, &it.assignee));
    let acls = rules.acls.iter().filter(|acl| acl.target().is_some()).map(|acl| AclEntry {
        desc: acl.source.text.description.clone(),
        uuid: Some(acl.source.id),
        target: acl.target().map(|class| show_class(class, context)),
        attach_to: Vec::new(),
        statements: names.spelled(&acl.source.text.statements),
    });
    let actors = book.actors.iter().map(|actor| ActorText {
        name: actor.name.clone(),
        uuid: Some(actor.id),
        policies: actor.policies.iter().map(|policy| ActorPolicyText::of(policy, context)).collect(),
    });
    PolicyText {
        roles: Some(roles.collect()),
        groups: Some(groups.collect()),
        permissions: Some(permissions.into_iter().map(|it| permission_text(it, &names, context)).collect()),
        acls: Some(acls.collect()),
        actors: Some(actors.collect()),
    }
}

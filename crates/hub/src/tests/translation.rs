//! From the model's rules to the real ones.

use serde_json::json;
use twinward_model::context::Context;
use twinward_model::{GroupId, Iri};
use twinward_policy::{AclText, ActorPolicy, Class, Resource, Target, TargetScope};

use super::model;

pub(super) fn real_policies(policies: &[model::Policy]) -> Vec<ActorPolicy> {
    let real = |(name, operations, checks_user): &model::Policy| ActorPolicy {
        class: Context::core().expand(name).unwrap(),
        operations: operations
            .iter()
            .map(|it| Resource::Avatar.parse_action(&format!("{it:?}")).unwrap())
            .collect(),
        checks_user: *checks_user,
    };
    policies.iter().map(real).collect()
}

fn real_class(types: &[&str], scopes: &[&str]) -> Class {
    let types =
        (!types.is_empty()).then(|| types.iter().map(|name| Context::core().expand(name).unwrap()).collect());
    let scopes =
        (!scopes.is_empty()).then(|| scopes.iter().map(|scope| TargetScope::parse(scope).unwrap()).collect());
    Class { types, scopes }
}

pub(super) fn real_acl(acl: &model::Acl, groups: &[GroupId]) -> AclText {
    let condition = |condition: model::Condition| match condition {
        model::Condition::Always => json!({}),
        model::Condition::InGroup(group) => json!({"$in": [groups[group], "$user.groups"]}),
        model::Condition::IsOwner => json!({"$eq": ["$user.uuid", "$avatar.owner"]}),
        model::Condition::LevelAbove(level) => json!({"$gt": ["$avatar.level", level]}),
        model::Condition::OnMobile => json!({"$eq": ["$context.device", "mobile"]}),
    };
    let rule = |(effect, action, resource): &model::Rule| json!({"effect": effect, "action": action, "resources": resource, "params": if *effect == "Blur" { json!({"step": 4}) } else { json!({}) }});
    let statements = acl.statements.iter().map(
        |(it, rules)| json!({"condition": condition(*it), "rules": Vec::from_iter(rules.iter().map(rule))}),
    );
    let target = acl
        .target
        .as_ref()
        .and_then(|it| if let Target::Class(class) = real_target(it) { Some(class) } else { None });
    AclText::check(String::new(), target, statements.collect(), &Context::core()).unwrap()
}

pub(super) fn real_target(target: &model::Target) -> Target {
    match target {
        model::Target::Id(id) => Target::Twin(Iri::trusted(id.as_str())),
        model::Target::Class(types, scopes) => Target::Class(real_class(types, scopes)),
    }
}

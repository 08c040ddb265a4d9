//! What is valid in an ACL, but unlikely to be meant.

use std::collections::BTreeSet;
use std::sync::Arc;

use twinward_model::json::{self, Json};

use super::statement::{Effect, Element, Names, Verb};
use super::{Sight, Statement};
use crate::RolePolicy;
use crate::expression::Truth;
use crate::name::Name;

pub(super) fn warnings(source: &Json, statements: &[Arc<Statement>], roles: &RolePolicy) -> Vec<String> {
    let conditions: Vec<_> =
        json::one_or_many(source).iter().map(|statement| statement.get("condition")).collect();
    let is_secret = |name: &Name| statements.iter().any(|statement| statement.conceals_name(name));
    let mut warnings = Vec::new();
    for (position, (statement, condition)) in statements.iter().zip(&conditions).enumerate() {
        let mut warn = |text: &str| warnings.push(format!("statements[{position}]: {text}"));
        let mut earlier = statements.iter().zip(&conditions).take(position);
        let shadow = earlier
            .position(|(it, same)| it.condition.constant_truth() == Some(Truth::Yes) || same == condition);
        if let Some(shadow) = shadow {
            warn(&format!("can never be reached, because statements[{shadow}] applies first"));
        } else if statement.condition.constant_truth() == Some(Truth::No) {
            warn("can never be reached, because its condition never holds");
        }
        if statement.condition.probes(&is_secret) {
            warn(
                "compares the request's context with an attribute that this ACL hides or blurs, so a caller can find its value by trying",
            );
        }
        let named = statement.rules.iter().filter_map(|rule| match &rule.resource {
            Element::Attribute { names: Names::Exactly(name), .. } => name.doubt(),
            _ => None,
        });
        named
            .chain(statement.condition.doubts(roles))
            .collect::<BTreeSet<_>>()
            .iter()
            .for_each(|doubt| warn(doubt));
        let allows_attribute = statement
            .rules
            .iter()
            .any(|it| it.effect != Effect::Deny && matches!(it.resource, Element::Attribute { .. }));
        if statement.hides_twin() && allows_attribute {
            warn(
                "hides the whole twin, so the attributes that it allows stay hidden; allow Read on \".\" too",
            );
        }
    }
    warnings
}

impl Statement {
    /// Errs towards yes: a variable and a rule may spell one attribute differently.
    fn conceals_name(&self, name: &Name) -> bool {
        let names_it = self.rules.iter().any(|rule| {
            let is_same = matches!(&rule.resource, Element::Attribute { names: Names::Exactly(own), .. } if own.may_overlap(name));
            is_same && rule.action == Verb::Read && rule.effect != Effect::Allow
        });
        names_it || self.hides_twin() || self.treatment(&name.expansion, false).sight != Sight::Clear
    }
}

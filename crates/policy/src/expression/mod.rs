//! The language of ACL conditions, described in `docs/conditions.md`.
//!
//! A condition is compiled once, when its ACL is stored. For each request it is then specialised: all
//! that depends only on the caller is evaluated, and what is left, if anything, runs for each twin.

mod compile;
mod doubts;
mod evaluate;
mod operator;
mod value;

use std::collections::HashSet;
use std::sync::Arc;

pub(crate) use compile::compile;
use operator::Operator;
use twinward_model::Iri;
use twinward_model::query::Pattern;
pub(crate) use value::Truth;
use value::Value;

use crate::RequestContext;
use crate::name::Name;

/// An operator whose operands would take more comparisons than this is a fault.
const STEPS_PER_OPERATOR: usize = 1_000_000;

#[derive(Debug, Clone)]
pub(crate) enum Expression {
    Constant(Value),
    User(UserField),
    Context(Arc<str>),
    Twin(TwinField),
    Attribute(Arc<Name>),
    Inherits(Iri),
    /// What `Inherits` becomes once the class hierarchy has been looked up.
    HasClassIn(Arc<HashSet<Iri>>),
    Matches(Box<Self>, Pattern),
    List(Vec<Self>),
    Call(Operator, Vec<Self>),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum UserField {
    Uuid,
    Domains,
    Groups,
    Roles,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum TwinField {
    Iri,
    Uuid,
    Domain,
    Owner,
    Group,
    Visibility,
    Classes,
    Scopes,
}

impl Expression {
    pub(crate) const ALWAYS: Self = Self::Constant(Value::Bool(true));

    fn operands(&self) -> &[Self] {
        match self {
            Self::Matches(subject, _) => std::slice::from_ref(subject),
            Self::List(operands) | Self::Call(_, operands) => operands,
            _ => &[],
        }
    }

    fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.operands().iter().any(|operand| operand.any(test))
    }

    pub(crate) fn reads(&self, attribute: &Iri) -> bool {
        self.any(&|part| matches!(part, Self::Attribute(name) if name.matches(attribute)))
    }

    /// Whether the request's context is compared with an attribute for which `is_secret` holds. The
    /// caller chooses that context, and so can find the attribute's value by trying.
    pub(crate) fn probes(&self, is_secret: &impl Fn(&Name) -> bool) -> bool {
        self.any(&|call| {
            !matches!(call, Self::Call(operator, _) if operator.is_logical())
                && call.any(&|part| matches!(part, Self::Context(name) if &**name != RequestContext::TRUSTED))
                && call.any(&|part| matches!(part, Self::Attribute(name) if is_secret(name)))
        })
    }
}

#[cfg(test)]
mod tests;

//! The decision on every operation and attribute of one twin, gathered so that it can be shown and compared.

use twinward_model::{Attribute, Iri, Twin};

use crate::acl::Sight;
use crate::role::named;
use crate::{Access, Action, Operation, Refusal, Resource, Selector, Verb};

named! {
    /// How a caller sees an attribute, from the least.
    pub Clarity { Hidden = "hidden", Blurred = "blurred", Readable = "readable" }
}

/// An attribute as rules see it: its name, and whether it is a relationship.
pub type AttributeName = (Iri, bool);

/// What a caller may do with one attribute.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct AttributeRights {
    /// The attribute.
    pub name: Iri,
    /// How they see it.
    pub clarity: Clarity,
    /// Whether they may change it.
    pub is_writable: bool,
}

/// What a caller may do with one twin.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rights {
    /// Those of [`Rights::OPERATIONS`] that are allowed.
    pub operations: Vec<Operation>,
    /// In the order asked for.
    pub attributes: Vec<AttributeRights>,
}

impl Rights {
    /// The operations that are told apart.
    pub const OPERATIONS: [Operation; 5] =
        [Operation::Read, Operation::Find, Operation::Update, Operation::Delete, Operation::Share];

    /// The names of some instances, which are sorted, each once.
    pub fn names_in(instances: &[Attribute]) -> Vec<AttributeName> {
        let mut names =
            Vec::from_iter(instances.iter().map(|it| (it.name.clone(), it.kind.is_relationship())));
        names.dedup_by(|second, first| first.0 == second.0);
        names
    }
}

impl Access<'_> {
    /// What the caller may do with the twin, and with these of its attributes.
    pub fn rights(&self, twin: &Twin, names: &[AttributeName]) -> Rights {
        let (reading, writing) =
            (self.judge(Operation::Read, twin).ok(), self.judge(Operation::Update, twin).ok());
        let attribute = |(name, is_relation): &AttributeName| AttributeRights {
            name: name.clone(),
            clarity: match reading.as_ref().map(|(_, mask)| mask.treatment_of(name, *is_relation).sight) {
                Some(Sight::Clear) => Clarity::Readable,
                Some(Sight::Blurred(_)) => Clarity::Blurred,
                Some(Sight::Hidden) | None => Clarity::Hidden,
            },
            is_writable: writing
                .as_ref()
                .is_some_and(|(route, mask)| mask.lets(route, Verb::Put, name, *is_relation)),
        };
        Rights {
            operations: Rights::OPERATIONS.into_iter().filter(|it| self.decide(*it, twin).is_ok()).collect(),
            attributes: names.iter().map(attribute).collect(),
        }
    }

    /// Selects every twin on which the caller has any of those rights, and perhaps more.
    pub fn any_reach(&self) -> Selector {
        match self.lenders.is_empty() {
            true => Selector::Any(Rights::OPERATIONS.map(|operation| self.reach(operation, None)).into()),
            false => Selector::EVERYTHING,
        }
    }

    /// Whether the caller may have the decision made for anyone, on any twin.
    pub fn may_ask_for_others(&self) -> Result<(), Refusal> {
        self.may_see_across(Resource::Decision)
    }

    /// Whether the caller may read the audit log.
    pub fn may_audit(&self) -> Result<(), Refusal> {
        self.may_see_across(Resource::Audit)
    }

    /// Both tell of twins in every domain.
    fn may_see_across(&self, resource: Resource) -> Result<(), Refusal> {
        self.may(resource, Action::Read)?;
        self.caller.key_domains().map_or(Ok(()), |_| Err(Refusal::KeyDomain))
    }

    /// Whether the caller may try contexts of their choice on someone else. A condition that compares one with a
    /// hidden value would give that value away.
    pub fn may_vary_context(&self, twin: &Twin) -> Result<(), Refusal> {
        match self.judge(Operation::Read, twin) {
            Ok((_, mask)) if !mask.conceals() => Ok(()),
            _ => Err(Refusal::Wider("a context for someone else needs a full view of the twin")),
        }
    }
}

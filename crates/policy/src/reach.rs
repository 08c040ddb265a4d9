//! The decision on all twins at once, as a formula that an index can evaluate.

use twinward_model::{Domain, Iri, ScopePattern, UserId};

use crate::{Access, Class, Operation, Right, Subject, TargetScope};

/// A set of twins, described by what their headers, types and scopes say.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Selector {
    /// Those in all of these; with none, every twin.
    All(Vec<Self>),
    /// Those in any of these; with none, no twin.
    Any(Vec<Self>),
    /// Those that have not been deleted.
    Live,
    /// Those with one of these ids.
    Ids(Vec<Iri>),
    /// Those with this type.
    Type(Iri),
    /// Those with a matching scope.
    Scope(ScopePattern),
    /// Those with no scope.
    Unscoped,
    /// Those in this domain or below it.
    Domain(Domain),
    /// Those of this owner.
    Owner(UserId),
    /// Those on which a permission by id gives this subject exactly this right.
    Granted(Subject, Right),
    /// Those that some permission names by id.
    Shared,
}

impl Selector {
    /// Every twin.
    pub const EVERYTHING: Self = Self::All(Vec::new());
    /// No twin.
    pub const NOTHING: Self = Self::Any(Vec::new());

    /// The twins on which a permission by id gives one of `subjects` at least `right`.
    pub fn granted(subjects: &[Subject], right: Right) -> Self {
        let rights = [Right::Read, Right::Write, Right::Admin].into_iter().filter(|held| *held >= right);
        Self::Any(
            rights.flat_map(|held| subjects.iter().map(move |it| Self::Granted(it.clone(), held))).collect(),
        )
    }

    pub(crate) fn of_class(class: &Class) -> Self {
        let scope = |scope: &TargetScope| match scope {
            TargetScope::Unscoped => Self::Unscoped,
            TargetScope::Matching(pattern) => Self::Scope(pattern.clone()),
        };
        let types =
            class.types.iter().map(|types| Self::Any(types.iter().cloned().map(Self::Type).collect()));
        let scopes = class.scopes.iter().map(|scopes| Self::Any(scopes.iter().map(scope).collect()));
        Self::All(types.chain(scopes).collect())
    }

    pub(crate) fn of_domains(domains: &[Domain]) -> Self {
        let domain =
            |it: &Domain| if *it == Domain::ROOT { Self::EVERYTHING } else { Self::Domain(it.clone()) };
        Self::Any(domains.iter().map(domain).collect())
    }
}

impl Access<'_> {
    /// Exactly the twins for which [`Access::decide`] allows `operation`.
    pub fn reach(&self, operation: Operation) -> Selector {
        if self.door_for(operation).is_err() {
            return Selector::NOTHING;
        }
        let key = self.caller.key_domains().map_or(Selector::EVERYTHING, Selector::of_domains);
        if self.caller.is_admin() {
            return key;
        }
        let needed = operation.right();
        let mut routes = vec![Selector::granted(self.caller.subjects(), needed)];
        routes.extend(self.caller.as_member().map(Selector::Owner));
        routes.extend(self.classes_held(needed).map(|(_, class)| Selector::of_class(class)));
        Selector::All(vec![key, Selector::Any(routes)])
    }
}

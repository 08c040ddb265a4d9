//! The facts that a twin is filed under. Each has a bitmap.

use arcstr::ArcStr;
use twinward_model::{AclId, Domain, GroupId, Guest, Iri, Twin, UserId};
use twinward_policy::{Permission, Right, Subject};

/// A subtree of scopes has a bitmap of its own if its root has at most this many levels.
const SUBTREE_LEVELS: usize = 3;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Facet {
    Stored,
    Live,
    Deleted,
    Unscoped,
    Shared,
    Private,
    WithAnyAcl,
    Visible(Option<GroupId>),
    InGroup(GroupId),
    WithAcl(AclId),
    Type(Iri),
    /// It has this type and another.
    Mixed(Iri),
    /// It has the scope and, if one is given, that type and no other.
    Scope(Option<Iri>, ArcStr),
    /// It has this type and no other, and a scope below this one.
    Below(Iri, ArcStr),
    Domain(ArcStr),
    Owner(UserId),
    Guest(Guest),
    Granted(Subject, Right),
}

impl Facet {
    pub(super) fn all_of(twin: &Twin) -> Vec<Self> {
        let domain = Self::Domain(Domain::of(&twin.id).as_str().into());
        let mut facets = vec![Self::Stored, Self::Owner(twin.header.owner), domain];
        let header = &twin.header;
        facets.push(if header.is_visible { Self::Visible(header.group) } else { Self::Private });
        facets.extend(header.group.map(Self::InGroup));
        facets.extend(header.guests.iter().cloned().map(Self::Guest));
        facets.extend(header.acl.into_iter().flat_map(|acl| [Self::WithAnyAcl, Self::WithAcl(acl)]));
        facets.push(if twin.is_live() { Self::Live } else { Self::Deleted });
        facets.extend(twin.scopes.is_empty().then_some(Self::Unscoped));
        facets.extend(twin.types.iter().cloned().map(Self::Type));
        facets.extend(twin.scopes.iter().map(|scope| Self::Scope(None, scope.as_str().into())));
        let [only] = &*twin.types else {
            facets.extend(twin.types.iter().cloned().map(Self::Mixed));
            return facets;
        };
        for scope in twin.scopes.iter().map(|scope| scope.as_str()) {
            facets.push(Self::Scope(Some(only.clone()), scope.into()));
            let roots = scope.match_indices('/').filter_map(|(end, _)| scope.get(..end));
            facets.extend(roots.filter_map(|root| Self::below(only, root)));
        }
        facets
    }

    /// Whether the two have the same facets for certain. Most writes change only attributes.
    pub(super) fn are_shared_by(first: &Twin, second: &Twin) -> bool {
        (&first.id, &first.header, &first.types, &first.scopes, first.is_live())
            == (&second.id, &second.header, &second.types, &second.scopes, second.is_live())
    }

    /// `None` for a subtree that has no bitmap.
    pub(super) fn below(only_type: &Iri, root: &str) -> Option<Self> {
        let levels = root.split('/').filter(|level| !level.is_empty()).count();
        (1..=SUBTREE_LEVELS).contains(&levels).then(|| Self::Below(only_type.clone(), root.into()))
    }

    pub(super) fn of_grant(permission: &Permission) -> [Self; 2] {
        [Self::Shared, Self::Granted(permission.assignee.clone(), permission.right)]
    }
}

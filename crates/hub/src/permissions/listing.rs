//! The two listings of permissions. Stored permissions and the `own` of each twin appear as one list.

use std::sync::Arc;

use roaring::RoaringBitmap;
use twinward_model::query::{ScopeSelection, TypeSelection};
use twinward_model::{GroupId, Iri, Timestamp, Twin, UserId};
use twinward_policy::{Class, Operation, Permission, Right, Selector, Subject, Target, TargetScope, View};

use crate::reader::Scene;
use crate::twins::selecting;
use crate::{Error, Page, Paging, Profile, Reader};

/// Which permissions to list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PermissionListing {
    /// Those whose target the caller administers.
    Administered,
    /// Those given to the caller, their groups, their roles or everyone.
    Assigned,
}

/// Narrows a listing. All parts must hold.
#[derive(Debug, Clone)]
pub struct PermissionFilter {
    /// The target is one of these twins, if any are listed.
    pub target_ids: Vec<Iri>,
    /// The target's `types`, or the types of the twin that it names, are selected.
    pub target_types: Option<TypeSelection>,
    /// The target's `scopes` are selected.
    pub target_scopes: Option<ScopeSelection>,
    /// Given to exactly this subject.
    pub assignee: Option<Subject>,
    /// Last written by this subject.
    pub assigner: Option<Subject>,
    /// Gives at least this right.
    pub right: Right,
}

/// Who stands behind an assignee or an assigner.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SubjectInfo {
    /// A user, with their login.
    User(String, Profile),
    /// A group, with its name.
    Group(String),
}

enum Entry<'a> {
    Stored(&'a Arc<Permission>),
    Own(&'a Twin),
}

impl Reader {
    /// Permissions, oldest first.
    pub fn permissions(
        &self,
        listing: PermissionListing,
        filter: &PermissionFilter,
        paging: Paging,
    ) -> Result<Page<Arc<Permission>>, Error> {
        let scene = self.scene();
        // The listing names twins, and with details shows them, so it is a way of finding them.
        scene.access.door_for(Operation::Find)?;
        let mut stored = scene.stored_permissions(listing, filter);
        stored.sort_by_key(|permission| permission.created_at);
        let owned = scene.owned_twins(listing, filter);
        let total = stored.len() as u64 + owned.len();

        let (mut stored, mut owned) =
            (stored.into_iter().peekable(), scene.tenant.twins.each(&owned).peekable());
        let merged = std::iter::from_fn(|| {
            let next_own = owned.peek().map_or(Timestamp(i64::MAX), |twin| twin.created_at);
            let earlier = stored.next_if(|permission| permission.created_at < next_own);
            earlier.map(Entry::Stored).or_else(|| owned.next().map(|twin| Entry::Own(twin)))
        });
        paging.cut(merged, total).try_map(|entry| match entry {
            Entry::Stored(permission) => Ok(Arc::clone(permission)),
            Entry::Own(twin) => Ok(Arc::new(Permission::own(twin))),
        })
    }

    /// Who the assignee and the assigner of a permission are, if they are in this tenant.
    pub fn parties(&self, permission: &Permission) -> [Option<SubjectInfo>; 2] {
        let scene = self.scene();
        if scene.caller.as_member().is_none() || !scene.may_see(permission) {
            return [None, None];
        }
        [permission.assignee.uuid(), Some(permission.assigner.0)].map(|uuid| {
            let user = scene.state.users.get(&UserId(uuid?));
            match user.filter(|user| user.is_operator || user.memberships.contains_key(scene.tenant_name())) {
                Some(user) => Some(SubjectInfo::User(user.login.clone(), user.profile.clone())),
                None => scene
                    .tenant
                    .groups
                    .get(&GroupId(uuid?))
                    .map(|group| SubjectInfo::Group(group.name.clone())),
            }
        })
    }

    /// The twin that a permission names, or what remains of it, if the caller may read it.
    pub fn target(&self, id: &Iri) -> Option<View> {
        let scene = self.scene();
        scene.access.view(Operation::Read, scene.tenant.twins.get(id)?).ok()
    }
}

impl<'a> Scene<'a> {
    /// The twins whose permissions by id are in the listing, among those that `also` selects.
    fn listed_twins(
        &self,
        listing: PermissionListing,
        filter: &PermissionFilter,
        also: Vec<Selector>,
    ) -> RoaringBitmap {
        if filter.target_scopes.is_some() {
            return RoaringBitmap::new();
        }
        let mut parts = also;
        let operation = match listing {
            PermissionListing::Administered => Operation::Oversee,
            PermissionListing::Assigned => Operation::Read,
        };
        parts.extend((!filter.target_ids.is_empty()).then(|| Selector::of_ids(&filter.target_ids)));
        parts.extend(filter.target_types.iter().map(|types| selecting(types, &Selector::Type)));
        self.reachable(operation, parts)
    }

    fn owned_twins(&self, listing: PermissionListing, filter: &PermissionFilter) -> RoaringBitmap {
        let owned_by = |user: Option<UserId>| user.map_or(Selector::NOTHING, Selector::Owner);
        let parties = filter.assignee.iter().chain(&filter.assigner);
        let mut owners: Vec<_> = parties.map(|subject| owned_by(subject.uuid().map(UserId))).collect();
        owners.extend((listing == PermissionListing::Assigned).then(|| owned_by(self.caller.as_member())));
        self.listed_twins(listing, filter, owners)
    }

    fn stored_permissions(
        &self,
        listing: PermissionListing,
        filter: &PermissionFilter,
    ) -> Vec<&'a Arc<Permission>> {
        let (permissions, subjects) = (&self.tenant.rules.permissions, self.caller.subjects());
        let (named, on_classes): (_, Vec<_>) = match listing {
            PermissionListing::Administered => {
                let oversees =
                    |it: &&Arc<Permission>| self.decide_target(Operation::Oversee, &it.target).is_ok();
                (Selector::Shared, permissions.on_classes().filter(oversees).collect())
            }
            PermissionListing::Assigned => {
                let held = subjects.iter().flat_map(|subject| permissions.on_classes_for(subject));
                (Selector::granted(subjects, filter.right), held.filter(|it| self.is_assignee(it)).collect())
            }
        };
        let twins = self.listed_twins(listing, filter, vec![named]);
        let on_twins = self.tenant.twins.each(&twins).flat_map(|twin| permissions.on_twin(twin.uuid));
        let on_twins = on_twins
            .filter(|it| listing == PermissionListing::Administered || subjects.contains(&it.assignee));
        on_twins.chain(on_classes).filter(|permission| filter.accepts(permission)).collect()
    }
}

impl PermissionFilter {
    /// The index has already tested a target that names a twin.
    fn accepts(&self, permission: &Permission) -> bool {
        let target_passes = match &permission.target {
            Target::Twin(_) => true,
            Target::Class(class) => self.accepts_class(class),
        };
        target_passes
            && permission.right >= self.right
            && self.assignee.as_ref().is_none_or(|assignee| *assignee == permission.assignee)
            && self.assigner.as_ref().is_none_or(|assigner| assigner.uuid() == Some(permission.assigner.0))
    }

    fn accepts_class(&self, class: &Class) -> bool {
        let scopes: Vec<_> = class
            .scopes
            .iter()
            .flatten()
            .filter(|it| **it != TargetScope::Unscoped)
            .map(TargetScope::as_str)
            .collect();
        self.target_ids.is_empty()
            && self
                .target_types
                .as_ref()
                .is_none_or(|wanted| class.types.as_ref().is_some_and(|it| wanted.matches(it)))
            && self.target_scopes.as_ref().is_none_or(|wanted| wanted.matches(&scopes))
    }
}

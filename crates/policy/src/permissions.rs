use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::{FixedState, RandomState};
use imbl::shared_ptr::DefaultSharedPtr;
use imbl::{GenericHashMap, OrdMap};
use twinward_model::Iri;
use uuid::Uuid;

use crate::{Class, Permission, Subject, Target};

type Map<K, V> = GenericHashMap<K, V, RandomState, DefaultSharedPtr>;

/// One subject's permissions on classes.
#[derive(Debug, Clone, Default)]
struct Held {
    permissions: Vec<Arc<Permission>>,
    /// For each of them, so that most can be passed over without being fetched from memory.
    types: Vec<TypeBits>,
}

/// A bit for each type, which others may share. Two lists with no bit in common have no type in common.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TypeBits(u128);

impl TypeBits {
    pub(crate) const ANY: Self = Self(u128::MAX);

    pub(crate) fn of(types: &[Iri]) -> Self {
        let bit = |name| 1 << (FixedState::default().hash_one(name) % u64::from(u128::BITS));
        types.iter().map(bit).reduce(|all, one| all | one).map_or(Self::ANY, Self)
    }
}

/// The permissions of one tenant, indexed for the decision. Cloning shares the structure.
#[derive(Debug, Clone, Default)]
pub struct Permissions {
    by_id: OrdMap<Iri, Arc<Permission>>,
    on_twins: Map<Uuid, Arc<[Arc<Permission>]>>,
    on_classes: Map<Subject, Arc<Held>>,
}

impl Permissions {
    /// The permission with this id.
    pub fn get(&self, id: &Iri) -> Option<&Arc<Permission>> {
        self.by_id.get(id)
    }

    /// Every permission.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Permission>> {
        self.by_id.values()
    }

    /// The permissions that name one twin.
    pub fn on_twin(&self, twin: Uuid) -> &[Arc<Permission>] {
        self.on_twins.get(&twin).map_or(&[], |list| list)
    }

    /// One subject's permissions on classes.
    pub fn on_classes_for(&self, subject: &Subject) -> &[Arc<Permission>] {
        self.on_classes.get(subject).map_or(&[], |list| &list.permissions)
    }

    /// The same, without most of those that are for none of the types.
    pub(crate) fn on_types_for(
        &self,
        subject: &Subject,
        wanted: TypeBits,
    ) -> impl Iterator<Item = &Arc<Permission>> {
        let list = self.on_classes.get(subject);
        let (types, permissions) = list.map_or((&[][..], &[][..]), |list| (&list.types, &list.permissions));
        types.iter().zip(permissions).filter(move |(own, _)| own.0 & wanted.0 != 0).map(|(_, it)| it)
    }

    /// Every permission on a class.
    pub fn on_classes(&self) -> impl Iterator<Item = &Arc<Permission>> {
        self.on_classes.values().flat_map(|list| &list.permissions)
    }

    /// Adds a permission, in the place of any with its id.
    pub fn insert(&mut self, permission: Arc<Permission>) {
        self.remove(&permission.id);
        match &permission.target {
            Target::Twin(id) => {
                let list = self.on_twins.entry(id.uuid()).or_default();
                *list = list.iter().chain([&permission]).cloned().collect();
            }
            Target::Class(Class { types, .. }) => {
                let held = Arc::make_mut(self.on_classes.entry(permission.assignee.clone()).or_default());
                held.permissions.push(Arc::clone(&permission));
                held.types.push(types.as_deref().map_or(TypeBits::ANY, TypeBits::of));
            }
        }
        self.by_id.insert(permission.id.clone(), permission);
    }

    /// Removes and returns the permission with this id.
    pub fn remove(&mut self, id: &Iri) -> Option<Arc<Permission>> {
        let permission = self.by_id.remove(id)?;
        let is_it = |other: &Arc<Permission>| Arc::ptr_eq(other, &permission);
        if let Target::Twin(twin) = &permission.target {
            match Vec::from_iter(self.on_twin(twin.uuid()).iter().filter(|it| !is_it(it)).cloned()) {
                none if none.is_empty() => self.on_twins.remove(&twin.uuid()),
                others => self.on_twins.insert(twin.uuid(), others.into()),
            };
        } else if let Some(held) = self.on_classes.get_mut(&permission.assignee).map(Arc::make_mut)
            && let Some(position) = held.permissions.iter().position(is_it)
        {
            _ = (held.permissions.remove(position), held.types.remove(position));
            if held.permissions.is_empty() {
                self.on_classes.remove(&permission.assignee);
            }
        }
        Some(permission)
    }
}

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use foldhash::fast::{FixedState, RandomState};
use imbl::shared_ptr::DefaultSharedPtr;
use imbl::{GenericHashMap, OrdMap};
use twinward_model::Iri;
use uuid::Uuid;

use crate::{Class, Permission, Subject, Target};

type Lists<K> = GenericHashMap<K, Arc<List>, RandomState, DefaultSharedPtr>;

#[derive(Debug, Clone, Default)]
struct List {
    permissions: Vec<Arc<Permission>>,
    /// For each that is on a class, so that most can be passed over without being fetched from memory.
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
    on_twins: Lists<Uuid>,
    on_classes: Lists<Subject>,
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
        self.on_twins.get(&twin).map_or(&[], |list| &list.permissions)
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
        let list = match &permission.target {
            Target::Twin(id) => self.on_twins.entry(id.uuid()).or_default(),
            Target::Class(_) => self.on_classes.entry(permission.assignee.clone()).or_default(),
        };
        let list = Arc::make_mut(list);
        list.permissions.push(Arc::clone(&permission));
        if let Target::Class(Class { types, .. }) = &permission.target {
            list.types.push(types.as_deref().map_or(TypeBits::ANY, TypeBits::of));
        }
        self.by_id.insert(permission.id.clone(), permission);
    }

    /// Removes and returns the permission with this id.
    pub fn remove(&mut self, id: &Iri) -> Option<Arc<Permission>> {
        let permission = self.by_id.remove(id)?;
        match &permission.target {
            Target::Twin(twin) => unlist(&mut self.on_twins, &twin.uuid(), &permission),
            Target::Class(_) => unlist(&mut self.on_classes, &permission.assignee, &permission),
        }
        Some(permission)
    }
}

fn unlist<K: Hash + Eq + Clone>(lists: &mut Lists<K>, key: &K, permission: &Arc<Permission>) {
    let Some(List { permissions, types }) = lists.get_mut(key).map(Arc::make_mut) else { return };
    let Some(position) = permissions.iter().position(|other| Arc::ptr_eq(other, permission)) else { return };
    permissions.remove(position);
    if position < types.len() {
        types.remove(position);
    }
    if permissions.is_empty() {
        lists.remove(key);
    }
}

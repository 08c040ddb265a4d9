use std::hash::Hash;
use std::sync::Arc;

use imbl::{HashMap, OrdMap};
use twinward_model::Iri;
use uuid::Uuid;

use crate::{Permission, Subject, Target};

type Lists<K> = HashMap<K, Arc<Vec<Arc<Permission>>>>;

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
        self.on_twins.get(&twin).map_or(&[], |list| list)
    }

    /// One subject's permissions on classes.
    pub fn on_classes_for(&self, subject: &Subject) -> &[Arc<Permission>] {
        self.on_classes.get(subject).map_or(&[], |list| list)
    }

    /// Every permission on a class.
    pub fn on_classes(&self) -> impl Iterator<Item = &Arc<Permission>> {
        self.on_classes.values().flat_map(|list| list.iter())
    }

    /// Adds a permission, in the place of any with its id.
    pub fn insert(&mut self, permission: Arc<Permission>) {
        self.remove(&permission.id);
        let list = match &permission.target {
            Target::Twin(id) => self.on_twins.entry(id.uuid()).or_default(),
            Target::Class(_) => self.on_classes.entry(permission.assignee.clone()).or_default(),
        };
        Arc::make_mut(list).push(Arc::clone(&permission));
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
    let Some(list) = lists.get_mut(key) else { return };
    Arc::make_mut(list).retain(|other| !Arc::ptr_eq(other, permission));
    if list.is_empty() {
        lists.remove(key);
    }
}

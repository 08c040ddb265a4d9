//! The stored part of a tenant's tree. Its sections are the children of the root, and their children are entries.
use std::sync::{Arc, LazyLock};

use arcstr::ArcStr;
use imbl::{OrdMap, OrdSet};
use twinward_model::tree::{DATA, Element};

/// The sections that every tenant has, and that cannot be deleted.
pub(crate) const SECTIONS: [&str; 10] = [
    "environment",
    "status",
    "services",
    "sandbox",
    "people",
    "identities",
    "devices",
    "sensors",
    "actions",
    "plugindata",
];

#[derive(Debug, Clone)]
pub(crate) struct Document {
    pub(crate) root: Arc<Element>,
    /// Of all the entries of each section.
    weights: OrdMap<ArcStr, usize>,
    /// The sections that have entries and no record of their own, which only damage can bring about.
    pub(crate) implied: OrdSet<ArcStr>,
}

impl Default for Document {
    fn default() -> Self {
        static EMPTY: LazyLock<Arc<Element>> =
            LazyLock::new(|| Arc::new(Element::holding(DATA, SECTIONS.map(Element::named))));
        Self { root: Arc::clone(&EMPTY), weights: OrdMap::new(), implied: OrdSet::new() }
    }
}

impl Document {
    pub(crate) fn weight_of(&self, section: &str) -> usize {
        self.weights.get(section).copied().unwrap_or(0)
    }

    pub(super) fn set_section(&mut self, name: &ArcStr, content: Option<Element>) {
        self.implied.remove(name);
        let sections = &mut Arc::make_mut(&mut self.root).children;
        match (sections.iter_mut().find(|section| section.name == *name), content) {
            (Some(old), Some(new)) => *old = Arc::new(new.with_children(old.children.clone())),
            (None, Some(new)) => sections.push(Arc::new(new)),
            (_, None) => {
                sections.retain(|section| section.name != *name);
                self.weights.remove(name);
            }
        }
    }

    pub(super) fn erase_entry(&mut self, id: u64) {
        let section =
            self.root.children.iter().find(|section| section.children.iter().any(|entry| entry.id == id));
        if let Some(name) = section.map(|section| section.name.clone()) {
            self.set_entry(&name, id, None);
        }
    }

    pub(super) fn set_entry(&mut self, section: &ArcStr, id: u64, entry: Option<Arc<Element>>) {
        if self.root.child(section).is_none() {
            self.set_section(section, Some(Element::named(section)));
            self.implied.insert(section.clone());
        }
        let mut sections = Arc::make_mut(&mut self.root).children.iter_mut();
        let Some(entries) = sections.find(|it| it.name == *section).map(|it| &mut Arc::make_mut(it).children)
        else {
            return;
        };
        let position = entries.iter().position(|old| old.id == id);
        let (added, range) = (
            entry.as_ref().map_or(0, |it| it.weight()),
            position.map_or(entries.len()..entries.len(), |at| at..at + 1),
        );
        let removed: usize = entries.splice(range, entry).map(|old| old.weight()).sum();
        let weight = self.weights.entry(section.clone()).or_default();
        *weight = (*weight + added).saturating_sub(removed);
    }
}

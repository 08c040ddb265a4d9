//! A private copy of a tenant's document, and the changes that make the stored one like it.
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arcstr::ArcStr;
use serde::{Deserialize, Serialize};
use twinward_model::tree::{DATA, Element, Path, TWINS};
use twinward_model::{Invalid, quote};
use uuid::Uuid;

use crate::Error;
use crate::reader::Scene;
use crate::state::{Change, SECTIONS, TreeChange};

const MOST_SECTIONS: usize = 64;
const ENTRIES: usize = 10_000;
const ENTRY_BYTES: usize = 1 << 20;
const SECTION_BYTES: usize = 16 << 20;

/// One step to an element: by its id or, where that is 0, to the first of its name.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Key {
    id: u64,
    pub(crate) name: ArcStr,
}

/// The steps from the root to an element, which hold while its siblings come and go.
pub(crate) type Place = Vec<Key>;

/// What a write did, for the actions that watch the tree.
#[derive(Debug, Default)]
pub(crate) struct Touch {
    /// Elements that were created or replaced, with all below them.
    pub(crate) subtrees: HashSet<Place>,
    /// Elements that gained or lost a child.
    pub(crate) parents: HashSet<Place>,
    /// The entries in which that happened.
    pub(crate) focus: Vec<Path>,
}

/// It checks limits and no rights, but those on the actions in it.
pub(crate) struct Draft<'s> {
    scene: &'s Scene<'s>,
    root: Arc<Element>,
    touch: Touch,
}

impl Key {
    pub(crate) fn of(element: &Element) -> Self {
        Self { id: element.id, name: element.name.clone() }
    }

    pub(crate) fn by_names(names: &[&str]) -> Place {
        names.iter().map(|&name| Self { id: 0, name: name.into() }).collect()
    }

    /// The place of the element of a view that these positions lead to.
    pub(crate) fn along(view: &Element, trail: &[usize]) -> Place {
        view.along(trail).into_iter().skip(1).map(Self::of).collect()
    }

    /// The path of a place.
    pub(crate) fn names(place: &[Self]) -> Vec<&str> {
        [DATA].into_iter().chain(place.iter().map(|key| key.name.as_str())).collect()
    }

    fn position_in(&self, parent: &Element) -> Option<usize> {
        parent
            .children
            .iter()
            .position(|child| if self.id == 0 { child.name == self.name } else { child.id == self.id })
    }
}

/// The positions that lead to as much of the place as there is.
pub(crate) fn trail_to(root: &Element, place: &[Key]) -> Vec<usize> {
    let step = |parent: &mut &Element, key: &Key| {
        let position = key.position_in(parent)?;
        *parent = parent.children.get(position)?;
        Some(position)
    };
    place.iter().scan(root, step).collect()
}

/// Gives an id to each element that has none. A section needs none, since it has no namesake.
fn number(element: &mut Element, level: usize) {
    if element.id == 0 && level > 1 {
        let (high, low) = Uuid::new_v4().as_u64_pair();
        element.id = (high ^ low).max(1);
    }
    fn lacks_ids(element: &Element) -> bool {
        element.id == 0 || element.children.iter().any(|child| lacks_ids(child))
    }
    element
        .children
        .iter_mut()
        .filter(|child| lacks_ids(child))
        .for_each(|child| number(Arc::make_mut(child), level + 1));
}

impl<'s> Draft<'s> {
    pub(crate) fn new(scene: &'s Scene<'s>) -> Self {
        Self { scene, root: Arc::clone(&scene.tenant.document.root), touch: Touch::default() }
    }

    pub(crate) fn root(&self) -> &Element {
        &self.root
    }

    pub(crate) fn get(&self, place: &[Key]) -> Option<&Element> {
        self.root.along(&trail_to(&self.root, place)).get(place.len()).copied()
    }

    /// Changes the children of the element that `trail` leads to, and returns its place.
    fn edit(&mut self, trail: &[usize], change: impl FnOnce(&mut Vec<Arc<Element>>)) -> Place {
        let root = Arc::make_mut(&mut self.root);
        if let Some(parent) =
            trail.iter().try_fold(root, |parent, at| parent.children.get_mut(*at).map(Arc::make_mut))
        {
            change(&mut parent.children);
        }
        Key::along(&self.root, trail)
    }

    fn note(&mut self, place: &[Key]) {
        let (names, focus) = (Key::names(place), &mut self.touch.focus);
        if !focus.iter().any(|branch| branch.distance_to(&names).is_some()) {
            // Past a few entries, their whole section is quicker to look at.
            focus.push(Path::of(&Vec::from_iter(names.into_iter().take(if focus.len() < 16 {
                3
            } else {
                2
            }))));
        }
    }

    /// Adds a last child, and whatever is missing of the parent. Returns its place.
    pub(crate) fn append(&mut self, parent: &[Key], element: Element) -> Result<Place, Invalid> {
        let trail = trail_to(&self.root, parent);
        let missing = parent.iter().skip(trail.len()).rev();
        let mut top = missing
            .fold(element, |inner, key| Element { id: key.id, ..Element::holding(&key.name, [inner]) });
        top.check(trail.len() + 1)?;
        number(&mut top, trail.len() + 1);
        let line =
            top.along(&vec![0; parent.len() - trail.len()]).into_iter().map(Key::of).collect::<Place>();
        let above = self.edit(&trail, |children| children.push(Arc::new(top)));
        let place = [above.clone(), line].concat();
        self.note(&place);
        self.touch.subtrees.insert(place.iter().take(trail.len() + 1).cloned().collect());
        self.touch.parents.insert(above);
        Ok(place)
    }

    /// Replaces the element at the place, or creates it. The same content changes and touches nothing.
    pub(crate) fn put(&mut self, place: &[Key], mut element: Element) -> Result<Place, Invalid> {
        let (mut trail, parent) =
            (trail_to(&self.root, place), place.split_last().map_or(place, |(_, parent)| parent));
        let Some(old) = self.get(place) else { return self.append(parent, element) };
        let place = Key::along(&self.root, &trail);
        if !old.says_the_same(&element) {
            element.id = old.id;
            element.check(place.len())?;
            number(&mut element, place.len());
            let position = trail.pop().ok_or_else(|| Invalid::new("the root cannot be replaced"))?;
            self.edit(&trail, |children| _ = children.splice(position..=position, [Arc::new(element)]));
            self.note(&place);
            self.touch.subtrees.insert(place.clone());
        }
        Ok(place)
    }

    /// Removes the element at the place, if there is one.
    pub(crate) fn remove(&mut self, place: &[Key]) {
        let mut trail = trail_to(&self.root, place);
        if trail.len() == place.len()
            && let Some(position) = trail.pop()
        {
            let parent = self.edit(&trail, |children| _ = children.remove(position));
            self.note(place);
            self.touch.parents.insert(parent);
        }
    }

    /// Removes the entries of that name.
    pub(crate) fn remove_all(&mut self, names: &[&str]) {
        let place = Key::by_names(names);
        while self.get(&place).is_some() && !place.is_empty() {
            self.remove(&place);
        }
    }

    /// What is to be stored, with all that follows for actions.
    pub(crate) fn finish(self) -> Result<Vec<Change>, Error> {
        let (Self { scene, root, touch }, mut changes) = (&self, Vec::new());
        let stored = &scene.tenant.document.root;
        let mut names = HashSet::new();
        for section in &root.children {
            let old = stored.child(&section.name);
            if !names.insert(&section.name)
                || old.is_none() && (section.name == TWINS || root.children.len() > MOST_SECTIONS)
            {
                let reason = format!("the root holds at most {MOST_SECTIONS} elements, no two of one name");
                return Err(Invalid::new(reason).into());
            }
            if old.is_none_or(|old| !Arc::ptr_eq(old, section)) {
                changes.extend(self.section_changes(old.map(Arc::as_ref), section)?);
            }
        }
        for gone in stored.children.iter().filter(|old| !names.contains(&old.name)) {
            if SECTIONS.contains(&gone.name.as_str()) {
                return Err(Invalid::new(format!(
                    "/data/{} is always there; delete what is in it",
                    gone.name
                ))
                .into());
            }
            changes.extend(gone.children.iter().map(|entry| TreeChange::EraseEntry(entry.id)));
            changes.push(TreeChange::Section(gone.name.clone(), None));
        }
        let mut changes: Vec<_> = changes.into_iter().map(|change| scene.in_tree(change)).collect();
        changes.extend(scene.cues_after(root, touch));
        changes.extend(scene.action_changes(root)?);
        Ok(changes)
    }

    fn section_changes(&self, old: Option<&Element>, new: &Element) -> Result<Vec<TreeChange>, Invalid> {
        let (name, before) = (&new.name, old.map_or(&[][..], |old| &old.children));
        let content = new.with_children(Vec::new());
        let mut changes = Vec::from_iter(
            old.is_none_or(|old| !old.has_same_content(new))
                .then(|| TreeChange::Section(name.clone(), Some(content))),
        );
        // The store keeps entries in the order of their creation, so to reorder them it must create them again.
        let ids: HashSet<_> = new.children.iter().map(|entry| entry.id).collect();
        let kept = before.iter().filter(|entry| ids.contains(&entry.id));
        let is_in_order = kept.clone().zip(&new.children).all(|(old, new)| old.id == new.id);
        let kept: HashMap<_, _> = kept.filter(|_| is_in_order).map(|entry| (entry.id, entry)).collect();
        let was = self.scene.tenant.document.weight_of(name);
        let (mut weight, mut heaviest) = (was, new.own_weight());
        for gone in before.iter().filter(|entry| !kept.contains_key(&entry.id)) {
            weight = weight.saturating_sub(gone.weight());
            changes.push(TreeChange::EraseEntry(gone.id));
        }
        for entry in
            new.children.iter().filter(|new| kept.get(&new.id).is_none_or(|old| !Arc::ptr_eq(old, new)))
        {
            heaviest = heaviest.max(entry.weight());
            weight =
                (weight + entry.weight()).saturating_sub(kept.get(&entry.id).map_or(0, |old| old.weight()));
            changes.push(TreeChange::PutEntry(name.clone(), Arc::clone(entry)));
        }
        // Anyone may fill the sandbox, and every XPath that looks into it pays for that.
        let most = if name == "sandbox" { ENTRY_BYTES } else { SECTION_BYTES };
        if weight > most.max(was) || heaviest > ENTRY_BYTES || new.children.len() > ENTRIES {
            let limits = format!("{ENTRIES} elements of {ENTRY_BYTES} bytes each, and {most} bytes in all");
            return Err(Invalid::new(format!("{} may hold at most {limits}", quote(name))));
        }
        Ok(changes)
    }
}

//! The decision on the document tree. Each element is judged by its own path, so a right on one is no right on
//! those below it.
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use twinward_model::tree::{Element, Path};

use super::{Verb, Wallet};
use crate::Refusal;

/// What a view of the tree is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// It has what the caller may get.
    Reading,
    /// It also has, empty, the elements that they may only write.
    Writing,
}

fn below<'a>(above: &[&'a str], element: &'a Element) -> Vec<&'a str> {
    [above, &[element.name.as_str()]].concat()
}

impl Wallet<'_> {
    /// As much of the element as the caller may see, within the branches of `focus`. An element that is there only
    /// to lead to others is empty. `above` is the path of its parent.
    pub fn prune(
        &self,
        above: &[&str],
        element: &Arc<Element>,
        focus: &[Path],
        purpose: Purpose,
    ) -> Option<Arc<Element>> {
        let (path, verbs) =
            (below(above, element), if purpose == Purpose::Reading { &[Verb::Get] } else { Verb::ALL });
        if !focus.iter().any(|branch| branch.meets(&path))
            || !verbs.iter().any(|verb| self.reaches(*verb, &path))
        {
            return None;
        }
        let is_readable = self.allows(Verb::Get, &path);
        let is_in_focus = focus.iter().any(|branch| branch.distance_to(&path).is_some());
        if is_readable && is_in_focus && self.any_here(|grant| grant.covers_below(Verb::Get, &path)) {
            return Some(Arc::clone(element));
        }
        let children: Vec<_> =
            element.children.iter().filter_map(|it| self.prune(&path, it, focus, purpose)).collect();
        let is_shown = !children.is_empty() || verbs.iter().any(|verb| self.allows(*verb, &path));
        is_shown.then(|| {
            Arc::new(if is_readable {
                element.with_children(children)
            } else {
                Element { children, ..element.bare() }
            })
        })
    }

    /// Whether the caller may add the element. Beside a namesake that takes `post`; otherwise `put` does too.
    pub fn decide_adding(&self, above: &[&str], new: &Element, is_appended: bool) -> Result<(), Refusal> {
        let path = below(above, new);
        if is_appended || !self.allows(Verb::Put, &path) {
            self.require(Verb::Post, &path)?;
        }
        new.children.iter().try_for_each(|child| self.decide_adding(&path, child, false))
    }

    /// Whether the caller may delete the element, with all below it.
    pub fn decide_deleting(&self, above: &[&str], old: &Element) -> Result<(), Refusal> {
        self.require(Verb::Delete, &below(above, old))?;
        match self.may_remove(above, old, &[Verb::Delete]) {
            true => Ok(()),
            false => Err(Refusal::Wider("it holds elements that you may not delete")),
        }
    }

    fn may_remove(&self, above: &[&str], old: &Element, verbs: &[Verb]) -> bool {
        let path = below(above, old);
        verbs.iter().any(|verb| self.allows(*verb, &path))
            && old.children.iter().all(|it| self.may_remove(&path, it, verbs))
    }

    /// What is stored when the caller puts `new` in the place of `old`. What they may not change stays.
    pub fn replace(&self, above: &[&str], old: &Element, new: &Element) -> Result<Element, Refusal> {
        self.require(Verb::Put, &below(above, old))?;
        Ok(Element { is_item: old.is_item, ..self.merge(above, old, new)? })
    }

    fn merge(&self, above: &[&str], old: &Element, new: &Element) -> Result<Element, Refusal> {
        let path = below(above, old);
        let seen = if self.allows(Verb::Get, &path) { old.with_children(Vec::new()) } else { old.bare() };
        // Sending back what was read changes nothing, and so needs no right.
        let content = match self.require(Verb::Put, &path) {
            Ok(()) => new,
            Err(_) if new.has_same_content(&seen) => old,
            Err(refusal) => return Err(refusal),
        };
        let (everything, mut partners) = ([Path::of(&[])], HashMap::<_, VecDeque<_>>::new());
        for (position, child) in old.children.iter().enumerate() {
            if self.prune(&path, child, &everything, Purpose::Writing).is_some() {
                partners.entry(self.identity(&path, child)).or_default().push_back((position, child));
            }
        }
        let (mut children, mut is_paired) = (Vec::new(), vec![false; old.children.len()]);
        for child in &new.children {
            children.push(
                match partners.get_mut(&self.identity(&path, child)).and_then(VecDeque::pop_front) {
                    Some((position, partner)) => {
                        is_paired.iter_mut().skip(position).take(1).for_each(|it| *it = true);
                        let merged = self.merge(&path, partner, child)?;
                        let is_same = merged.is_item == partner.is_item && merged.says_the_same(partner);
                        if is_same { Arc::clone(partner) } else { Arc::new(merged) }
                    }
                    None => self.decide_adding(&path, child, false).map(|()| Arc::clone(child))?,
                },
            );
        }
        let left_out =
            old.children.iter().zip(is_paired).filter(|(_, is_paired)| !is_paired).map(|(it, _)| it);
        children
            .extend(left_out.filter(|it| !self.may_remove(&path, it, &[Verb::Put, Verb::Delete])).cloned());
        Ok(Element { id: old.id, ..content.with_children(children) })
    }

    /// Namesakes are paired in order, but actions by their names, so that capabilities stay with the right one.
    fn identity<'e>(&self, above: &[&str], element: &'e Element) -> (&'e str, Option<&'e str>) {
        let is_named =
            element.name == "action" && self.allows(Verb::Get, &[above, &["action", "name"]].concat());
        (&element.name, element.child("name").filter(|_| is_named).map(|name| name.text.trim()))
    }
}

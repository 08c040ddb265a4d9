//! The tree as one caller sees it: what is stored and what is derived, pruned, and their twins.
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use twinward_model::Invalid;
use twinward_model::tree::{DATA, Element, Path, TWINS, address_step, encode_step};
use twinward_policy::{Purpose, Selector, Verb, Wallet};

use crate::Error;
use crate::reader::Scene;

/// Bytes of twins in one view, and of elements in one answer.
pub(super) const VIEW_BYTES: usize = 64 << 20;

pub(super) fn too_large() -> Invalid {
    Invalid::TooComplex(format!("that takes more than {VIEW_BYTES} bytes of the tree; name a smaller branch"))
}

/// What the wallet may do is said of the stored tree. A twin is in a view only if it may be read.
pub(crate) fn is_readable(wallet: &Wallet<'_>, path: &[&str]) -> bool {
    path.starts_with(&[DATA, TWINS]) || wallet.allows(Verb::Get, path)
}

impl Scene<'_> {
    pub(crate) fn wallet(&self) -> Wallet<'_> {
        self.access.wallet(self.now)
    }

    /// The branches of `focus`, with the tree stored as `root`. Twins are written by their paths, so only a view
    /// for reading has any. `about` is added to what the server says of itself.
    pub(crate) fn tree_view(
        &self,
        wallet: &Wallet<'_>,
        (root, about): (&Element, Option<Element>),
        focus: &[Path],
        purpose: Purpose,
    ) -> Result<Element, Error> {
        let is_wanted = |section: &str| focus.iter().any(|branch| branch.meets(&[DATA, section]));
        let sections =
            root.children.iter().filter(|section| section.name != TWINS && is_wanted(&section.name));
        let sections = sections.map(|section| self.completed(wallet, section, about.as_ref()));
        let whole = Arc::new(root.with_children(sections.collect()));
        let mut view =
            wallet.prune(&[], &whole, focus, purpose).map_or_else(|| whole.bare(), Arc::unwrap_or_clone);
        if purpose == Purpose::Reading && is_wanted(TWINS) {
            view.children.push(Arc::new(self.twins_in(focus)?));
        }
        Ok(view)
    }

    /// The section with the entries that are there without being stored.
    fn completed(
        &self,
        wallet: &Wallet<'_>,
        section: &Arc<Element>,
        about: Option<&Element>,
    ) -> Arc<Element> {
        let members = self.tenant.rules.capabilities.names().values().map(|name| name.as_str());
        let derived: Vec<_> = match section.name.as_str() {
            "environment" => vec!["systemHealth"],
            "services" => vec!["igor"],
            "identities" => members.collect(),
            // Every member reads this section, and must not get the directory of users from it.
            "people" => {
                members.filter(|name| wallet.allows(Verb::Get, &[DATA, "identities", name])).collect()
            }
            _ => return Arc::clone(section),
        };
        let stored: HashSet<_> = section.children.iter().map(|entry| entry.name.as_str()).collect();
        let missing = derived
            .into_iter()
            .filter(|name| !stored.contains(name))
            .map(|name| Arc::new(Element::named(name)));
        let mut entries: Vec<_> = section.children.iter().cloned().chain(missing).collect();
        if let Some(server) =
            entries.iter_mut().find(|entry| section.name == "services" && entry.name == "igor")
        {
            let version = Element::leaf("version", env!("CARGO_PKG_VERSION"));
            let facts = [version].into_iter().chain(about.cloned()).map(Arc::new);
            let others = server
                .children
                .iter()
                .filter(|it| !["version", "accessFailures"].contains(&it.name.as_str()));
            *server = Arc::new(server.with_children(others.cloned().chain(facts).collect()));
        }
        Arc::new(section.with_children(entries))
    }

    fn twins_in(&self, focus: &[Path]) -> Result<Element, Error> {
        let branches = focus.iter().filter(|branch| branch.meets(&[DATA, TWINS]));
        let views: Box<dyn Iterator<Item = _>> = if branches.clone().all(|branch| branch.steps().len() > 2) {
            let mut seen = HashSet::new();
            Box::new(
                branches
                    .filter_map(Path::twin)
                    .filter(move |id| seen.insert(id.clone()))
                    .filter_map(|id| self.linked(&id)),
            )
        } else {
            let slots = self.findable(Selector::EVERYTHING).unwrap_or_default();
            Box::new(slots.into_iter().filter_map(|slot| self.show_slot(slot).ok()))
        };
        let (mut twins, mut weight) = (Vec::new(), 0);
        for twin in views.map(|view| Element::of_twin(&view)) {
            weight += twin.weight();
            if weight > VIEW_BYTES {
                return Err(too_large().into());
            }
            twins.push(twin);
        }
        Ok(Element::holding(TWINS, twins))
    }
}

/// Spells the paths of elements in one view. A step has a position only while it has a namesake there.
pub(super) struct References<'a> {
    view: &'a Element,
    /// By the trail to a parent, the step to each of its children.
    steps: HashMap<Vec<usize>, Vec<String>>,
}

impl<'a> References<'a> {
    pub(super) fn new(view: &'a Element) -> Self {
        Self { view, steps: HashMap::new() }
    }

    pub(super) fn to(&mut self, trail: &[usize]) -> String {
        let mut reference = format!("/{DATA}");
        for (level, (parent, position)) in self.view.along(trail).into_iter().zip(trail).enumerate() {
            let steps = self.steps.entry(trail.iter().take(level).copied().collect()).or_insert_with(|| {
                steps_below(parent, if reference == "/data/twins" { encode_step } else { address_step })
            });
            reference.extend(steps.get(*position).map(|step| format!("/{step}")));
        }
        reference
    }
}

fn steps_below(parent: &Element, spell: fn(&str) -> String) -> Vec<String> {
    let mut counts = HashMap::<&str, usize>::new();
    let numbered = parent
        .children
        .iter()
        .map(|child| (child, *counts.entry(&child.name).and_modify(|it| *it += 1).or_insert(1)));
    let numbered: Vec<_> = numbered.collect();
    let step = |(child, number): (&Arc<Element>, usize)| match counts.get(child.name.as_str()) {
        Some(1) => spell(&child.name),
        _ => format!("{}[{number}]", spell(&child.name)),
    };
    numbered.into_iter().map(step).collect()
}

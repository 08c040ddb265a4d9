//! A tree as XPath sees it: numbered nodes in document order, and the axes between them.

use xmloxide::xpath::ast::{Axis, NodeTest};

use super::Element;

#[derive(Debug, Clone, Copy)]
pub(super) enum Kind<'a> {
    Root,
    /// Its tag, and its position among its siblings.
    Element(&'a str, usize),
    Attribute(&'a str, &'a str),
    Text(&'a str),
}

struct Node<'a> {
    kind: Kind<'a>,
    parent: Option<usize>,
    /// The number of the first node that is not below it.
    end: usize,
}

pub(super) struct Nodes<'a>(Vec<Node<'a>>);

impl<'a> Nodes<'a> {
    pub(super) fn of(element: &'a Element) -> Self {
        let mut nodes = Self(Vec::new());
        nodes.add(Kind::Root, None, |nodes, root| nodes.add_element(element, root, 0));
        nodes
    }

    fn add(&mut self, kind: Kind<'a>, parent: Option<usize>, fill: impl FnOnce(&mut Self, usize)) {
        let number = self.0.len();
        self.0.push(Node { kind, parent, end: number });
        fill(self, number);
        let end = self.0.len();
        self.0.get_mut(number).into_iter().for_each(|node| node.end = end);
    }

    fn add_element(&mut self, element: &'a Element, parent: usize, position: usize) {
        let (tag, attributes) = element.tag();
        self.add(Kind::Element(tag, position), Some(parent), |nodes, own| {
            let attributes = attributes.into_iter().map(|(name, value)| Kind::Attribute(name, value));
            let text = (!element.text.is_empty()).then_some(Kind::Text(&element.text));
            attributes.chain(text).for_each(|kind| nodes.add(kind, Some(own), |_, _| {}));
            element
                .children
                .iter()
                .enumerate()
                .for_each(|(position, it)| nodes.add_element(it, own, position));
        });
    }

    pub(super) fn kind(&self, node: usize) -> Kind<'a> {
        self.0.get(node).map_or(Kind::Root, |it| it.kind)
    }

    fn parent(&self, node: usize) -> Option<usize> {
        self.0.get(node)?.parent
    }

    fn end(&self, node: usize) -> usize {
        self.0.get(node).map_or(usize::MAX, |it| it.end)
    }

    fn is_attribute(&self, node: usize) -> bool {
        matches!(self.kind(node), Kind::Attribute(..))
    }

    /// The node and all below it, attributes too.
    pub(super) fn within(&self, node: usize) -> std::ops::Range<usize> {
        node..self.end(node)
    }

    /// From `first` on, the nodes that lie right below `parent`.
    fn siblings(&self, first: usize, parent: Option<usize>) -> impl Iterator<Item = usize> {
        let end = parent.map_or(0, |parent| self.end(parent));
        std::iter::successors(Some(first), |node| Some(self.end(*node))).take_while(move |node| *node < end)
    }

    /// The nodes along an axis, the nearest first. `None` stands for each that was passed over, which is work too.
    pub(super) fn along(&self, axis: Axis, node: usize) -> Box<dyn Iterator<Item = Option<usize>> + '_> {
        let upwards = |first| std::iter::successors(first, |node| self.parent(*node));
        let parent = self.parent(node);
        let beside = parent.filter(|_| !self.is_attribute(node));
        let candidates: Box<dyn Iterator<Item = usize>> = match axis {
            Axis::Self_ => Box::new([node].into_iter()),
            Axis::Parent => Box::new(parent.into_iter()),
            Axis::Ancestor => Box::new(upwards(parent)),
            Axis::AncestorOrSelf => Box::new(upwards(Some(node))),
            Axis::Child => Box::new(self.siblings(node + 1, Some(node))),
            Axis::Attribute => Box::new(self.within(node).skip(1).take_while(|it| self.is_attribute(*it))),
            Axis::Descendant => Box::new(self.within(node).skip(1)),
            Axis::DescendantOrSelf => Box::new(self.within(node)),
            Axis::FollowingSibling => Box::new(self.siblings(self.end(node), beside)),
            Axis::PrecedingSibling => {
                let earlier =
                    self.siblings(parent.unwrap_or_default() + 1, beside).take_while(|it| *it < node);
                Box::new(Vec::from_iter(earlier).into_iter().rev())
            }
            Axis::Following => Box::new(self.end(node)..self.0.len()),
            Axis::Preceding => Box::new((0..node).rev().filter(move |it| self.end(*it) <= node)),
            Axis::Namespace => Box::new([].into_iter()),
        };
        let is_on_axis = move |it: &usize| axis == Axis::Attribute || *it == node || !self.is_attribute(*it);
        Box::new(candidates.map(move |it| Some(it).filter(is_on_axis)))
    }

    pub(super) fn passes(&self, node: usize, axis: Axis, test: &NodeTest) -> bool {
        let name = match self.kind(node) {
            Kind::Element(name, _) => Some(name),
            Kind::Attribute(name, _) if axis == Axis::Attribute => Some(name),
            _ => None,
        };
        match test {
            NodeTest::Node => true,
            NodeTest::Text => matches!(self.kind(node), Kind::Text(_)),
            NodeTest::Wildcard => name.is_some(),
            NodeTest::Name(wanted) => name == Some(wanted),
            NodeTest::PrefixWildcard(_) | NodeTest::Comment | NodeTest::ProcessingInstruction(_) => false,
        }
    }
}

//! XPath 1.0 on a tree of elements, within a budget.
use std::collections::HashMap;

use uppsala::{Document, NodeId, NodeKind, QName, XPathEvaluator, XPathValue};

use super::lexer::{Survey, survey};
use super::{Element, Path};
use crate::{Invalid, limits, quote};

/// Bytes of text that one evaluation may take. The library counts only the nodes that it visits.
const TEXT_BUDGET: usize = 1 << 30;

/// An expression. A step may be any name, percent-encoded.
#[derive(Debug, Clone)]
pub struct XPath(Survey);

/// What an expression comes to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Found {
    /// Its nodes, if it is a set of them.
    pub hits: Option<Vec<Hit>>,
    /// As XPath's `string()` has it.
    pub text: String,
    /// As XPath's `boolean()` has it.
    pub is_true: bool,
    /// Whether it is a boolean.
    pub is_boolean: bool,
}

/// One node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hit {
    /// The positions that lead from the root to its element.
    pub trail: Vec<usize>,
    /// If it is an attribute or the text of that element, a leaf that stands for it.
    pub part: Option<Element>,
}

/// A tree in the form that the library queries.
pub struct Queryable<'a> {
    root: &'a Element,
    document: Document<'a>,
    /// The position of each element among its siblings.
    positions: HashMap<NodeId, usize>,
    /// The weight of the heaviest element of each level, the root's first.
    heaviest: Vec<usize>,
}

impl XPath {
    /// Checks the syntax.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text.len() > limits::XPATH_BYTES {
            return Err(Invalid::new(format!("an XPath may have at most {} bytes", limits::XPATH_BYTES)));
        }
        let xpath = Self(survey(text)?);
        Queryable::new(&Element::named(super::DATA)).evaluate(&xpath, &[])?;
        Ok(xpath)
    }

    /// The branches outside of which it reads nothing, when evaluated at `context`.
    pub fn focus(&self, context: &[&str]) -> Vec<Path> {
        let path = |branch: &super::lexer::Branch| {
            let start = if branch.is_absolute { &[] } else { context };
            let mut names: Vec<_> =
                start.iter().copied().chain(branch.names.iter().map(String::as_str)).collect();
            names.truncate(names.len().saturating_sub(self.0.climbs));
            Path::of(&names)
        };
        self.0.branches.iter().map(path).collect()
    }
}

impl<'a> Queryable<'a> {
    /// Takes time in proportion to the tree.
    pub fn new(root: &'a Element) -> Self {
        let mut queryable =
            Self { root, document: Document::new(), positions: HashMap::new(), heaviest: Vec::new() };
        queryable.add(queryable.document.root(), root, 0);
        queryable.document.prepare_xpath();
        queryable
    }

    /// Returns the node and the weight.
    fn add(&mut self, parent: NodeId, element: &'a Element, level: usize) -> (NodeId, usize) {
        let (tag, attributes) = element.tag();
        let node = self.document.create_element(QName::local(tag));
        if let Some(made) = self.document.element_mut(node) {
            let attribute = |(name, value): (&'a str, &'a str)| uppsala::Attribute {
                name: QName::local(name),
                value: value.into(),
            };
            made.attributes.extend(attributes.into_iter().map(attribute));
        }
        self.document.append_child(parent, node);
        if !element.text.is_empty() {
            let text = self.document.create_text(element.text.as_str());
            self.document.append_child(node, text);
        }
        self.heaviest.resize(self.heaviest.len().max(level + 1), 0);
        let mut weight = element.own_weight();
        for (position, child) in element.children.iter().enumerate() {
            let (below, more) = self.add(node, child, level + 1);
            self.positions.insert(below, position);
            weight += more;
        }
        self.heaviest.iter_mut().skip(level).take(1).for_each(|most| *most = weight.max(*most));
        (node, weight)
    }

    /// The tree.
    pub fn root(&self) -> &'a Element {
        self.root
    }

    /// Evaluates at the element that `context` leads to.
    pub fn evaluate(&self, XPath(survey): &XPath, context: &[usize]) -> Result<Found, Invalid> {
        let text_per_visit = survey.rereads_from.map_or(0, |level| {
            self.heaviest.get(level.saturating_sub(1)).map_or(0, |weight| weight * survey.terms.max(1))
        });
        let visits = (TEXT_BUDGET / text_per_visit.max(1)).min(limits::XPATH_VISITS);
        let document = &self.document;
        let below = |node, position: &usize| {
            document.children_iter(node).find(|child| self.positions.get(child) == Some(position))
        };
        let start = document.document_element().and_then(|root| context.iter().try_fold(root, below));
        let value = XPathEvaluator::new()
            .with_max_node_visits(visits)
            .evaluate(document, start.unwrap_or(document.root()), &survey.text)
            .map_err(|fault| match fault.to_string() {
                cause if cause.contains("visit budget") => Invalid::TooComplex(
                    "the XPath takes too many steps; start it from a smaller branch".to_owned(),
                ),
                cause => Invalid::new(format!("the XPath is not valid: {}", quote(&cause))),
            })?;
        let hits = matches!(value, XPathValue::NodeSet(_));
        Ok(Found {
            hits: hits.then(|| value.as_node_set().iter().map(|node| self.hit(*node)).collect()),
            text: value.to_string_value(document),
            is_true: value.to_boolean(),
            is_boolean: matches!(value, XPathValue::Boolean(_)),
        })
    }

    /// The nodes that an expression selects from the root.
    pub fn select(&self, xpath: &XPath) -> Result<Vec<Hit>, Invalid> {
        self.evaluate(xpath, &[])?
            .hits
            .ok_or_else(|| Invalid::new("the XPath gives a value, and not elements"))
    }

    fn hit(&self, node: NodeId) -> Hit {
        let ancestry = std::iter::successors(Some(node), |node| self.document.parent(*node));
        let mut trail: Vec<_> = ancestry.filter_map(|node| self.positions.get(&node).copied()).collect();
        trail.reverse();
        let part = match self.document.node_kind(node) {
            Some(NodeKind::Text(text)) => Some(Element::leaf("#text", text)),
            Some(NodeKind::Attribute(name, value)) => {
                Some(Element::leaf(&format!("@{}", name.local_name), value))
            }
            _ => None,
        };
        Hit { trail, part }
    }
}

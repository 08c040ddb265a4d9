//! XPath 1.0 on a tree of elements, within a budget.
use xmloxide::xpath::XPathValue;
use xmloxide::xpath::ast::{Axis, Expr};

use super::evaluate::{Evaluation, Value, not_valid};
use super::lexer::{Survey, survey};
use super::nodes::{Kind, Nodes};
use super::{Element, Path};
use crate::{Invalid, limits};

/// An expression. A step may be any name, percent-encoded.
#[derive(Debug, Clone)]
pub struct XPath(Survey, Expr);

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

/// A tree in the form that is queried.
pub struct Queryable<'a> {
    root: &'a Element,
    nodes: Nodes<'a>,
}

impl XPath {
    /// Checks the syntax.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text.len() > limits::XPATH_BYTES {
            return Err(Invalid::new(format!("an XPath may have at most {} bytes", limits::XPATH_BYTES)));
        }
        let survey = survey(text)?;
        if survey.terms > limits::XPATH_TERMS {
            return Err(Invalid::new(format!(
                "an XPath may have at most {} operators, calls and predicates",
                limits::XPATH_TERMS
            )));
        }
        let expression = xmloxide::xpath::parser::parse(&survey.text).map_err(not_valid)?;
        let xpath = Self(survey, expression);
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
        Self { root, nodes: Nodes::of(root) }
    }

    /// The tree.
    pub fn root(&self) -> &'a Element {
        self.root
    }

    /// Evaluates at the element that `context` leads to.
    pub fn evaluate(&self, XPath(_, expression): &XPath, context: &[usize]) -> Result<Found, Invalid> {
        let below = |node, position: &usize| {
            let mut children = self.nodes.along(Axis::Child, node).flatten();
            children.find(|child| self.position(*child) == Some(*position))
        };
        let evaluation =
            Evaluation::at(&self.nodes, [0].iter().chain(context).try_fold(0, below).unwrap_or(0));
        let value = evaluation.of(expression)?;
        let hits = if let Value::Nodes(nodes) = &value { Some(nodes) } else { None };
        Ok(Found {
            hits: hits.map(|nodes| nodes.iter().map(|node| self.hit(*node)).collect()),
            is_true: value.is_true(),
            is_boolean: matches!(value, Value::Scalar(XPathValue::Boolean(_))),
            text: evaluation.scalar(value)?.to_xpath_string(),
        })
    }

    /// The nodes that an expression selects from the root.
    pub fn select(&self, xpath: &XPath) -> Result<Vec<Hit>, Invalid> {
        self.evaluate(xpath, &[])?
            .hits
            .ok_or_else(|| Invalid::new("the XPath gives a value, and not elements"))
    }

    fn position(&self, node: usize) -> Option<usize> {
        if let Kind::Element(_, position) = self.nodes.kind(node) { Some(position) } else { None }
    }

    fn hit(&self, node: usize) -> Hit {
        let ancestry = self.nodes.along(Axis::AncestorOrSelf, node).flatten();
        let mut trail: Vec<_> = ancestry.filter_map(|node| self.position(node)).collect();
        trail.pop();
        trail.reverse();
        let part = match self.nodes.kind(node) {
            Kind::Text(text) => Some(Element::leaf("#text", text)),
            Kind::Attribute(name, value) => Some(Element::leaf(&format!("@{name}"), value)),
            _ => None,
        };
        Hit { trail, part }
    }
}

//! Walks the tree for an XPath, and counts the work.
//!
//! No library's evaluator can be stopped part way. So this one selects the nodes, and leaves all that XPath does with
//! strings, numbers and booleans to the library.

use std::cell::Cell;
use std::sync::LazyLock;

use xmloxide::Document;
use xmloxide::xpath::ast::{BinaryOp, Expr, Step};
use xmloxide::xpath::{XPathContext, XPathValue};

use super::nodes::{Kind, Nodes};
use crate::{Invalid, limits, quote};

const BYTES_PER_STEP: usize = 16;
/// The cost of one question to the library.
const STEPS_PER_CALL: usize = 4;
/// With no argument, these take the node at hand.
const ON_CONTEXT: [&str; 7] =
    ["string", "string-length", "normalize-space", "number", "name", "local-name", "namespace-uri"];
const ON_TEXT: [&str; 14] = [
    "string",
    "string-length",
    "normalize-space",
    "number",
    "concat",
    "starts-with",
    "contains",
    "substring",
    "substring-before",
    "substring-after",
    "translate",
    "floor",
    "ceiling",
    "round",
];

#[derive(Debug, Clone)]
pub(super) enum Value {
    /// In document order.
    Nodes(Vec<usize>),
    Scalar(XPathValue),
}

#[derive(Clone, Copy)]
struct Focus {
    node: usize,
    position: usize,
    size: usize,
}

pub(super) struct Evaluation<'a> {
    nodes: &'a Nodes<'a>,
    start: usize,
    steps_left: Cell<usize>,
}

impl Value {
    pub(super) fn is_true(&self) -> bool {
        match self {
            Self::Nodes(nodes) => !nodes.is_empty(),
            Self::Scalar(scalar) => scalar.to_boolean(),
        }
    }
}

pub(super) fn not_valid(cause: impl ToString) -> Invalid {
    Invalid::new(format!("the XPath is not valid: {}", quote(&cause.to_string())))
}

fn number(count: usize) -> XPathValue {
    XPathValue::Number(count as f64)
}

fn length(scalar: &XPathValue) -> usize {
    if let XPathValue::String(text) = scalar { text.len() } else { 0 }
}

impl<'a> Evaluation<'a> {
    pub(super) fn at(nodes: &'a Nodes<'a>, start: usize) -> Self {
        Self { nodes, start, steps_left: limits::XPATH_STEPS.into() }
    }

    pub(super) fn of(&self, expression: &Expr) -> Result<Value, Invalid> {
        self.value(expression, Focus { node: self.start, position: 1, size: 1 })
    }

    fn spend(&self, steps: usize) -> Result<(), Invalid> {
        let spent =
            || Invalid::TooComplex("the XPath takes too many steps; start it from a smaller branch".into());
        self.steps_left.get().checked_sub(steps).map(|left| self.steps_left.set(left)).ok_or_else(spent)
    }

    fn value(&self, expression: &Expr, focus: Focus) -> Result<Value, Invalid> {
        self.spend(1)?;
        Ok(match expression {
            Expr::Number(number) => Value::Scalar(XPathValue::Number(*number)),
            Expr::String(text) => {
                self.spend(text.len() / BYTES_PER_STEP)?;
                Value::Scalar(XPathValue::String(text.clone()))
            }
            Expr::Variable(name) => return Err(not_valid(format!("there is no variable {name}"))),
            Expr::UnaryNeg(inner) => {
                Value::Scalar(XPathValue::Number(-self.scalar(self.value(inner, focus)?)?.to_number()))
            }
            Expr::BinaryOp { op, left, right } => Value::Scalar(self.operate(*op, left, right, focus)?),
            Expr::FunctionCall { name, args } => self.call(name, args, focus)?,
            Expr::Path { steps } => self.walk(vec![focus.node], steps)?,
            Expr::RootPath { steps } => self.walk(vec![0], steps)?,
            Expr::FilterPath { expr, steps } => self.walk(self.set(expr, focus)?, steps)?,
            Expr::Filter { expr, predicates } => {
                Value::Nodes(self.filter(self.set(expr, focus)?, predicates)?)
            }
            Expr::Union(left, right) => {
                Value::Nodes(self.ordered([self.set(left, focus)?, self.set(right, focus)?].concat())?)
            }
        })
    }

    fn set(&self, expression: &Expr, focus: Focus) -> Result<Vec<usize>, Invalid> {
        match self.value(expression, focus)? {
            Value::Nodes(nodes) => Ok(nodes),
            Value::Scalar(other) => {
                Err(not_valid(format!("a {} stands where nodes must", other.type_name())))
            }
        }
    }

    fn ordered(&self, mut nodes: Vec<usize>) -> Result<Vec<usize>, Invalid> {
        self.spend(nodes.len() / 4)?;
        nodes.sort();
        nodes.dedup();
        Ok(nodes)
    }

    fn walk(&self, mut nodes: Vec<usize>, steps: &[Step]) -> Result<Value, Invalid> {
        for Step { axis, node_test, predicates } in steps {
            let mut next = Vec::new();
            self.spend(1 + nodes.len())?;
            for node in nodes {
                let mut found = Vec::new();
                for candidate in self.nodes.along(*axis, node) {
                    self.spend(1)?;
                    found.extend(candidate.filter(|it| self.nodes.passes(*it, *axis, node_test)));
                }
                next.extend(self.filter(found, predicates)?);
            }
            nodes = self.ordered(next)?;
        }
        Ok(Value::Nodes(nodes))
    }

    fn filter(&self, nodes: Vec<usize>, predicates: &[Expr]) -> Result<Vec<usize>, Invalid> {
        predicates.iter().try_fold(nodes, |nodes, predicate| {
            let (size, mut kept) = (nodes.len(), Vec::new());
            for (position, node) in (1..).zip(nodes) {
                let holds = match self.value(predicate, Focus { node, position, size })? {
                    Value::Scalar(XPathValue::Number(wanted)) => wanted == position as f64,
                    other => other.is_true(),
                };
                kept.extend(holds.then_some(node));
            }
            Ok(kept)
        })
    }

    fn text(&self, node: usize) -> Result<XPathValue, Invalid> {
        let mut text = String::new();
        for inner in self.nodes.within(node) {
            let part = match self.nodes.kind(inner) {
                Kind::Text(part) => part,
                Kind::Attribute(_, part) if inner == node => part,
                _ => "",
            };
            self.spend(1 + part.len() / BYTES_PER_STEP)?;
            text += part;
        }
        Ok(XPathValue::String(text))
    }

    /// Nodes stand for the text of their first.
    pub(super) fn scalar(&self, value: Value) -> Result<XPathValue, Invalid> {
        match value {
            Value::Nodes(nodes) => {
                nodes.first().map_or(Ok(XPathValue::String(String::new())), |it| self.text(*it))
            }
            Value::Scalar(scalar) => Ok(scalar),
        }
    }

    /// Has the library evaluate the expression that `build` makes of these values.
    fn ask(
        &self,
        values: Vec<XPathValue>,
        build: impl FnOnce(Vec<Expr>) -> Option<Expr>,
    ) -> Result<XPathValue, Invalid> {
        static NOTHING: LazyLock<Document> = LazyLock::new(Document::new);
        self.spend(STEPS_PER_CALL + values.iter().map(length).sum::<usize>() / BYTES_PER_STEP)?;
        let literal = |value| match value {
            XPathValue::String(text) => Expr::String(text),
            XPathValue::Number(number) => Expr::Number(number),
            other => Expr::FunctionCall { name: other.to_boolean().to_string(), args: Vec::new() },
        };
        let expression = build(values.into_iter().map(literal).collect())
            .ok_or_else(|| not_valid("an operand is missing"))?;
        XPathContext::new(&NOTHING, NOTHING.root()).evaluate(&expression).map_err(not_valid)
    }

    fn operate(&self, op: BinaryOp, left: &Expr, right: &Expr, focus: Focus) -> Result<XPathValue, Invalid> {
        let apply = |left, right| {
            self.ask(vec![right, left], |mut operands| {
                Some(Expr::BinaryOp { op, left: operands.pop()?.into(), right: operands.pop()?.into() })
            })
        };
        let (left, right) = (self.value(left, focus)?, || self.value(right, focus));
        Ok(XPathValue::Boolean(match op {
            BinaryOp::And => left.is_true() && right()?.is_true(),
            BinaryOp::Or => left.is_true() || right()?.is_true(),
            BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Div | BinaryOp::Mod => {
                return apply(self.scalar(left)?, self.scalar(right()?)?);
            }
            // A comparison holds if it does for some pair.
            _ => {
                let right = right()?;
                let (lefts, rights) = (self.comparands(&left, &right)?, self.comparands(&right, &left)?);
                let pairs = lefts.iter().flat_map(|left| rights.iter().map(move |right| (left, right)));
                let mut verdicts =
                    pairs.map(|(left, right)| apply(left.clone(), right.clone()).map(|it| it.to_boolean()));
                verdicts.find(|verdict| *verdict != Ok(false)).unwrap_or(Ok(false))?
            }
        }))
    }

    fn comparands(&self, value: &Value, other: &Value) -> Result<Vec<XPathValue>, Invalid> {
        match (value, other) {
            (Value::Scalar(scalar), _) => Ok(vec![scalar.clone()]),
            (_, Value::Scalar(XPathValue::Boolean(_))) => Ok(vec![XPathValue::Boolean(value.is_true())]),
            (Value::Nodes(nodes), _) => nodes.iter().map(|node| self.text(*node)).collect(),
        }
    }

    fn call(&self, name: &str, arguments: &[Expr], focus: Focus) -> Result<Value, Invalid> {
        Ok(Value::Scalar(match (name, arguments) {
            (_, []) if ON_CONTEXT.contains(&name) => {
                return self.call(name, &[Expr::Path { steps: Vec::new() }], focus);
            }
            ("current", []) => return Ok(Value::Nodes(vec![self.start])),
            // With no DTD nothing has an id, and with no namespace nothing a language.
            ("id", [_]) => return Ok(Value::Nodes(Vec::new())),
            ("lang", [_]) | ("false", []) => XPathValue::Boolean(false),
            ("namespace-uri", [_]) => XPathValue::String(String::new()),
            ("true", []) => XPathValue::Boolean(true),
            ("position", []) => number(focus.position),
            ("last", []) => number(focus.size),
            ("boolean" | "not", [only]) => {
                XPathValue::Boolean(self.value(only, focus)?.is_true() != (name == "not"))
            }
            ("count", [only]) => number(self.set(only, focus)?.len()),
            ("sum", [only]) => {
                let terms = self.set(only, focus)?.into_iter().map(|node| Ok(self.text(node)?.to_number()));
                XPathValue::Number(terms.sum::<Result<_, Invalid>>()?)
            }
            ("name" | "local-name", [only]) => {
                match self.set(only, focus)?.first().map(|it| self.nodes.kind(*it)) {
                    Some(Kind::Element(name, _) | Kind::Attribute(name, _)) => {
                        self.spend(name.len() / BYTES_PER_STEP)?;
                        XPathValue::String(name.to_owned())
                    }
                    _ => XPathValue::String(String::new()),
                }
            }
            _ if ON_TEXT.contains(&name) => {
                let values = arguments
                    .iter()
                    .map(|it| self.scalar(self.value(it, focus)?))
                    .collect::<Result<Vec<_>, _>>()?;
                if let ("translate", [text, alphabet, _]) = (name, values.as_slice()) {
                    self.spend(length(text).saturating_mul(length(alphabet)) / BYTES_PER_STEP)?;
                }
                self.ask(values, |args| Some(Expr::FunctionCall { name: name.to_owned(), args }))?
            }
            _ => {
                return Err(not_valid(format!(
                    "XPath 1.0 has no {name}() with {} arguments",
                    arguments.len()
                )));
            }
        }))
    }
}

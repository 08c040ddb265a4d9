//! Paths of names. They have no positions, so a right on one is not redirected when namesakes come and go.
use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::attribute_step;
use crate::context::Context;
use crate::{Invalid, Iri, limits, quote};

/// The name of the root element.
pub const DATA: &str = "data";
/// The child of the root under which the twins appear.
pub const TWINS: &str = "twins";
const PATH_BYTES: usize = 8 * limits::NAME_BYTES;

/// An absolute path, such as `/data/sandbox/lamp` or `/action/ring`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Path {
    /// As it was written.
    text: String,
    steps: Vec<String>,
}

/// A name as a step of a path.
pub fn encode_step(name: &str) -> String {
    const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b':');
    // XPath would read these as a move or an axis.
    let is_ambiguous = name.starts_with(['.', '-']) || name.contains("::");
    utf8_percent_encode(name, if is_ambiguous { NON_ALPHANUMERIC } else { ENCODED }).to_string()
}

pub(super) fn decode_step(step: &str) -> Result<String, Invalid> {
    let decoded = percent_decode_str(step).decode_utf8();
    decoded.map(String::from).map_err(|_| Invalid::new(format!("{} is not UTF-8", quote(step))))
}

impl Path {
    /// Reads steps that are percent-encoded.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let fault = |reason: &str| Invalid::new(format!("{} {reason}", quote(text)));
        let rest = text.strip_prefix('/').ok_or_else(|| fault("does not start with /"))?;
        let step = |step: &str| match step {
            "" => Err(fault("has an empty step; write a / within a name as %2F")),
            _ if step.contains(['[', '*']) || [".", ".."].contains(&step) => {
                Err(fault("must be made of plain names, with no predicate, position or wildcard"))
            }
            _ => decode_step(step),
        };
        let steps: Result<Vec<_>, _> = rest.split_terminator('/').map(step).collect();
        match steps? {
            steps if steps.len() > limits::TREE_DEPTH || text.len() > PATH_BYTES => {
                Err(fault(&format!("has more than {} steps or {PATH_BYTES} bytes", limits::TREE_DEPTH)))
            }
            steps => Ok(Self { text: text.to_owned(), steps }),
        }
    }

    /// The path of these names.
    pub fn of(names: &[&str]) -> Self {
        let encoded: Vec<_> = names.iter().map(|name| encode_step(name)).collect();
        Self {
            text: format!("/{}", encoded.join("/")),
            steps: names.iter().map(|&name| name.to_owned()).collect(),
        }
    }

    /// The names.
    pub fn steps(&self) -> Vec<&str> {
        self.steps.iter().map(String::as_str).collect()
    }

    /// By how many steps `other` lies below this path, if it is at or below it.
    pub fn distance_to(&self, other: &[&str]) -> Option<usize> {
        let distance = other.len().checked_sub(self.steps.len());
        distance.filter(|_| self.steps.iter().zip(other).all(|(own, theirs)| own == theirs))
    }

    /// Whether this path is at or below `other`.
    pub fn is_under(&self, other: &[&str]) -> bool {
        other.len() <= self.steps.len() && self.meets(other)
    }

    /// Whether one of the two paths is at or below the other.
    pub fn meets(&self, other: &[&str]) -> bool {
        self.steps.iter().zip(other).all(|(own, theirs)| own == theirs)
    }

    /// The id of the one twin that the path leads to or into.
    pub fn twin(&self) -> Option<Iri> {
        Iri::parse(self.steps.get(2).filter(|_| self.is_under(&[DATA, TWINS]))?).ok()
    }

    /// The path with the attribute of a twin, if it names one, spelled as the tree spells it.
    pub fn in_context(self, context: &Context) -> Result<Self, Invalid> {
        match self.steps().as_slice() {
            [DATA, TWINS, id] => Iri::parse(id).map(|_| self.clone()),
            [DATA, TWINS, id, name] => {
                let step = Iri::parse(id).and(context.attribute_name(name)).map(|it| attribute_step(&it))?;
                Ok(if step == *name { self.clone() } else { Self::of(&[DATA, TWINS, id, &step]) })
            }
            [DATA, TWINS, _, ..] => Err(Invalid::new(
                "ends at an attribute at the deepest; write a / within an id or a name as %2F",
            )),
            _ => Ok(self.clone()),
        }
    }
}

impl PartialEq for Path {
    fn eq(&self, other: &Self) -> bool {
        self.steps == other.steps
    }
}

impl Eq for Path {}

impl TryFrom<String> for Path {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        Self::parse(&text)
    }
}

impl From<Path> for String {
    fn from(path: Path) -> Self {
        path.text
    }
}

impl fmt::Display for Path {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

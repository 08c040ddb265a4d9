//! The document tree of Igor's API: elements, their JSON and XML, the paths to them, and the actions among them.
mod action;
mod address;
mod evaluate;
mod json;
mod lexer;
mod nodes;
mod path;
mod request;
mod template;
mod twin;
mod xml;
mod xpath;

use std::sync::Arc;

pub use action::{ActionPlan, Call};
pub use address::{Address, address_step};
use arcstr::ArcStr;
pub use path::{DATA, Path, TWINS, encode_step};
pub use request::{Request, Write};
use serde::{Deserialize, Serialize};
pub use twin::{TwinValues, attribute_step};
pub use xpath::{Found, Hit, Queryable, XPath};

use crate::{Invalid, limits};

/// What an element weighs beside its text.
const ELEMENT_BYTES: usize = 64;

/// One element, with all below it. Cloning shares the children.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Element {
    /// Tells a stored element from its namesakes, wherever it moves among them. 0 for any other.
    pub id: u64,
    /// Any text.
    pub name: ArcStr,
    /// XML's attributes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub attributes: Vec<(String, String)>,
    /// The text, which stands before the children.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub text: ArcStr,
    /// What it was in JSON.
    #[serde(skip_serializing_if = "Form::is_untyped")]
    pub form: Form,
    /// Whether it came in a JSON array, and so is shown in one even when it is alone.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_item: bool,
    /// The children.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub children: Vec<Arc<Self>>,
}

/// What XML cannot say of an element, and JSON needs in order to read back as it was written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    /// An object, or XML or plain text whose type is guessed.
    #[default]
    Untyped,
    /// The text is a string.
    String,
    /// The text is a number or a boolean; empty, it is `null`.
    Literal,
    /// The children are the items of an array.
    List,
}

impl Form {
    fn is_untyped(&self) -> bool {
        *self == Self::Untyped
    }
}

impl Element {
    /// An empty element.
    pub fn named(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// An element that holds only text.
    pub fn leaf(name: &str, text: &str) -> Self {
        Self { text: text.into(), ..Self::named(name) }
    }

    /// An element that holds only others.
    pub fn holding(name: &str, children: impl IntoIterator<Item = Self>) -> Self {
        Self { children: children.into_iter().map(Arc::new).collect(), ..Self::named(name) }
    }

    /// The element with nothing but its name.
    #[must_use]
    pub fn bare(&self) -> Self {
        Self { id: self.id, name: self.name.clone(), ..Self::default() }
    }

    /// The element with other children.
    #[must_use]
    pub fn with_children(&self, children: Vec<Arc<Self>>) -> Self {
        let Self { attributes, text, form, is_item, .. } = self;
        Self {
            attributes: attributes.clone(),
            text: text.clone(),
            form: *form,
            is_item: *is_item,
            children,
            ..self.bare()
        }
    }

    /// The first child of that name.
    pub fn child(&self, name: &str) -> Option<&Arc<Self>> {
        self.children.iter().find(|child| child.name == name)
    }

    /// The value of an attribute.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    /// This element and each one down to that which these positions lead to.
    pub fn along(&self, trail: &[usize]) -> Vec<&Self> {
        let mut positions = trail.iter();
        std::iter::successors(Some(self), |parent| parent.children.get(*positions.next()?).map(Arc::as_ref))
            .collect()
    }

    /// Whether the two say the same, leaving their children aside.
    pub fn has_same_content(&self, other: &Self) -> bool {
        (&self.attributes, &self.text, self.form) == (&other.attributes, &other.text, other.form)
    }

    /// Whether the two differ in nothing but their ids.
    pub fn says_the_same(&self, other: &Self) -> bool {
        let is_same = |(own, theirs): (&Arc<Self>, &Arc<Self>)| {
            Arc::ptr_eq(own, theirs) || own.is_item == theirs.is_item && own.says_the_same(theirs)
        };
        self.name == other.name
            && self.has_same_content(other)
            && self.children.len() == other.children.len()
            && self.children.iter().zip(&other.children).all(is_same)
    }

    /// The same, leaving aside what only JSON can say.
    pub fn has_same_xml(&self, other: &Self) -> bool {
        self.says_the_same(other) || self.to_xml() == other.to_xml()
    }

    /// All the text in and below it, run together.
    pub fn all_text(&self) -> String {
        self.children.iter().fold(self.text.to_string(), |text, child| text + &child.all_text())
    }

    /// About how many bytes it takes, with all below it.
    pub fn weight(&self) -> usize {
        self.own_weight() + self.children.iter().map(|child| child.weight()).sum::<usize>()
    }

    /// The same without its children.
    pub fn own_weight(&self) -> usize {
        let attributes = self.attributes.iter().map(|(name, value)| ELEMENT_BYTES + name.len() + value.len());
        ELEMENT_BYTES + self.name.len() + self.text.len() + attributes.sum::<usize>()
    }

    /// Checks the limits on an element that is to be stored with that many ancestors.
    pub fn check(&self, ancestors: usize) -> Result<(), Invalid> {
        let sizes = [
            (ancestors + 1, limits::TREE_DEPTH, "levels of elements"),
            (self.name.len(), limits::NAME_BYTES, "bytes in a name"),
            (self.attributes.len(), limits::XML_ATTRIBUTES, "attributes on an element"),
        ];
        match sizes.into_iter().find(|(size, limit, _)| size > limit) {
            Some((_, limit, unit)) => Err(Invalid::new(format!("the tree may have at most {limit} {unit}"))),
            None => self.children.iter().try_for_each(|child| child.check(ancestors + 1)),
        }
    }
}

#[cfg(test)]
mod tests;

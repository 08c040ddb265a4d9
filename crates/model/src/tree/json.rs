//! Elements as JSON. A key is a child, an array is namesakes, `@name` an attribute and `#text` the text.
use std::sync::Arc;

use super::xml::is_attribute_name;
use super::{Element, Form};
use crate::json::{Json, Object};

const TEXT: &str = "#text";
/// The name of the items of an array that has no key of its own to lend them.
const ITEM: &str = "item";

impl Element {
    /// The element that reads back as exactly this value.
    pub fn from_json(name: &str, json: &Json) -> Self {
        match json {
            Json::Null => Self { form: Form::Literal, ..Self::named(name) },
            Json::Bool(_) | Json::Number(_) => {
                Self { form: Form::Literal, ..Self::leaf(name, &json.to_string()) }
            }
            Json::String(text) => Self { form: Form::String, ..Self::leaf(name, text) },
            Json::Array(items) => Self {
                form: Form::List,
                ..Self::holding(name, items.iter().map(|it| Self::from_json(ITEM, it)))
            },
            Json::Object(members) => Self::from_members(name, members),
        }
    }

    fn from_members(name: &str, members: &Object) -> Self {
        let mut element = Self::named(name);
        for (key, value) in members {
            match (key.strip_prefix('@').filter(|name| is_attribute_name(name)), value) {
                (Some(name), Json::String(text)) => element.attributes.push((name.to_owned(), text.clone())),
                (_, Json::String(_) | Json::Number(_) | Json::Bool(_))
                    if key == TEXT && members.len() > 1 =>
                {
                    let leaf = Self::from_json(name, value);
                    (element.text, element.form) = (leaf.text, leaf.form);
                }
                (_, Json::Array(items)) if !items.is_empty() => {
                    let item = |item| Arc::new(Self { is_item: true, ..Self::from_json(key, item) });
                    element.children.extend(items.iter().map(item));
                }
                _ => element.children.push(Arc::new(Self::from_json(key, value))),
            }
        }
        element
    }

    /// The value, without the element's own name.
    pub fn to_json(&self) -> Json {
        let is_list = self.form == Form::List && self.children.iter().all(|child| child.name == ITEM);
        if is_list && self.attributes.is_empty() {
            return self.children.iter().map(|child| child.to_json()).collect();
        }
        let scalar = self.scalar();
        if self.attributes.is_empty() && self.children.is_empty() {
            return scalar.unwrap_or_else(|| Object::new().into());
        }
        let attributes =
            self.attributes.iter().map(|(name, value)| (format!("@{name}"), value.as_str().into()));
        let mut members: Object = attributes.chain(scalar.map(|it| (TEXT.to_owned(), it))).collect();
        let mut namesakes = std::collections::HashMap::<&str, Vec<&Self>>::new();
        self.children.iter().for_each(|child| namesakes.entry(&child.name).or_default().push(child));
        for child in &self.children {
            let value = match namesakes.remove(child.name.as_str()).as_deref() {
                None => continue,
                Some([only]) if !only.is_item => only.to_json(),
                Some(all) => all.iter().map(|it| it.to_json()).collect(),
            };
            members.insert(child.name.to_string(), value);
        }
        members.into()
    }

    fn scalar(&self) -> Option<Json> {
        // Only what would be written back the same is taken for a literal, so `007` stays text.
        let literal = |text: &str| {
            let is_candidate = text.len() <= 32 && !text.starts_with(['"', '[', '{']);
            is_candidate
                .then(|| text.parse::<Json>().ok())
                .flatten()
                .filter(|it| it.to_string().as_bytes() == text.as_bytes())
        };
        match self.form {
            Form::String => Some(self.text.as_str().into()),
            Form::Literal => Some(self.text.parse().unwrap_or_default()),
            Form::Untyped | Form::List if self.text.is_empty() => None,
            Form::Untyped | Form::List => {
                Some(literal(self.text.trim()).unwrap_or_else(|| self.text.as_str().into()))
            }
        }
    }
}

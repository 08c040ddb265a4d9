//! A twin as an element: its attributes are the children, each holding its value.
use std::sync::Arc;

use super::{Element, Form};
use crate::context::Context;
use crate::input::{Fragment, Reader};
use crate::json::{Json, Object};
use crate::{Attribute, Edit, Entity, Invalid, Iri, Kind, Scope, quote};

const DATASET: &str = "datasetId";

/// The name of an attribute in the tree and in a capability. No caller's context changes it.
pub fn attribute_step(name: &Iri) -> String {
    Context::core().compact(name.as_str()).into_owned()
}

impl Element {
    /// The twin as one caller sees it.
    pub fn of_twin(twin: &dyn Entity) -> Self {
        let types: Vec<_> = twin.types().iter().map(attribute_step).collect();
        let scopes: Vec<_> = twin.scopes().iter().map(Scope::as_str).collect();
        let header = [("id", twin.id().to_string()), ("type", types.join(" ")), ("scope", scopes.join(" "))];
        let attributes = header.into_iter().filter(|(_, value)| !value.is_empty());
        Self {
            attributes: attributes.map(|(name, value)| (name.to_owned(), value)).collect(),
            ..Self::holding(twin.id().as_str(), twin.attributes().iter().map(Self::of_instance))
        }
    }

    /// XML and text have no types. So what is unchanged stays as it was in `old`, a string stays a string, and any
    /// other text is a number if it spells one.
    #[must_use]
    pub fn typed_like(&self, old: Option<&Self>) -> Self {
        let old_child = |name| old.and_then(|old| old.child(name)).map(Arc::as_ref);
        let children = self.children.iter().map(|it| Arc::new(it.typed_like(old_child(&it.name))));
        let mut typed = self.with_children(children.collect());
        match old {
            Some(old) if self.has_no_types() && old.has_same_xml(self) => return old.clone(),
            _ if self.form != Form::Untyped || self.text.is_empty() => {}
            Some(old) if old.form == Form::String => typed.form = Form::String,
            _ if self.text.trim().parse::<serde_json::Number>().is_ok() => typed.form = Form::Literal,
            _ => {}
        }
        typed
    }

    fn has_no_types(&self) -> bool {
        self.form == Form::Untyped && !self.is_item && self.children.iter().all(|child| child.has_no_types())
    }

    fn of_instance(instance: &Attribute) -> Self {
        let value = match instance.kind {
            Kind::VocabProperty => serde_json::json!({"vocab": instance.value}),
            _ => instance.value.unpack(),
        };
        let mut element = Self::from_json(&attribute_step(&instance.name), &value);
        element.attributes.extend(instance.dataset_id().map(|id| (DATASET.to_owned(), id.to_string())));
        element
    }
}

/// What an element says that a twin, or one of its attributes, should hold.
#[derive(Debug, Clone)]
pub struct TwinValues {
    fragment: Fragment,
    is_whole: bool,
}

impl TwinValues {
    /// Reads the element of the twin `id`.
    pub fn of_twin(id: &Iri, twin: &Element) -> Result<Self, Invalid> {
        let stray =
            twin.attributes.iter().find(|(name, _)| !["id", "type", "scope"].contains(&name.as_str()));
        if stray.is_some() || !twin.text.trim().is_empty() {
            return Err(Invalid::new("a twin holds @id, @type, @scope and an element for each attribute"));
        }
        let words = |name: &str, text: &str| {
            if name == "id" { Json::from(text) } else { text.split_whitespace().collect() }
        };
        let mut object: Object =
            twin.attributes.iter().map(|(name, text)| (name.clone(), words(name, text))).collect();
        twin.children.iter().try_for_each(|attribute| check_attribute(attribute))?;
        if let Json::Object(values) = Element::default().with_children(twin.children.clone()).to_json() {
            object.extend(values);
        }
        Ok(Self { fragment: read(object)?.about(id)?, is_whole: true })
    }

    /// Reads the element of one attribute.
    pub fn of_attribute(attribute: &Element) -> Result<Self, Invalid> {
        check_attribute(attribute)?;
        let object = Object::from_iter([(attribute.name.to_string(), attribute.to_json())]);
        Ok(Self { fragment: read(object)?, is_whole: false })
    }

    /// The edit of a twin that exists. Each attribute keeps its kind and its unit.
    pub fn into_edit(self) -> Edit {
        Edit::SetValues { fragment: self.fragment, drops_others: self.is_whole }
    }

    /// What a new twin is made of.
    pub fn into_fragment(self) -> Fragment {
        self.fragment
    }
}

fn check_attribute(attribute: &Element) -> Result<(), Invalid> {
    Context::core().attribute_name(&attribute.name)?;
    match attribute.attribute(DATASET) {
        Some(_) => {
            Err(Invalid::new(format!("{} has a datasetId; write it through NGSI-LD", quote(&attribute.name))))
        }
        None => Ok(()),
    }
}

fn read(object: Object) -> Result<Fragment, Invalid> {
    Reader { key_values: true, ..Reader::new(&Context::core()) }.entity(object)
}

//! Elements as XML. One whose name XML does not allow is written `<_e _e="name">`.
use std::sync::Arc;

use uppsala::{Document, NodeId, NodeKind, Parser, XmlWriter};

use super::Element;
use crate::{Invalid, limits, quote};

pub(super) const ESCAPE: &str = "_e";

pub(super) fn is_xml_name(name: &str) -> bool {
    name != ESCAPE
        && name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

pub(super) fn is_attribute_name(name: &str) -> bool {
    is_xml_name(name) && name != "xmlns"
}

impl Element {
    /// Reads a document. It may have no DTD, so no entity is ever expanded but XML's own five.
    pub(crate) fn from_xml(text: &str) -> Result<Self, Invalid> {
        let depth = u32::try_from(limits::TREE_DEPTH).unwrap_or(u32::MAX);
        let parser = Parser::new().with_forbid_dtd(true).with_forbid_entities(true).with_max_depth(depth);
        let document = parser.parse(text).map_err(|fault| {
            Invalid::new(format!("is not well-formed XML without a DTD: {}", quote(&fault.to_string())))
        })?;
        read(&document, document.document_element().ok_or_else(|| Invalid::new("has no element"))?)
    }

    /// The element as XML, in which the control characters that XML forbids become U+FFFD.
    pub fn to_xml(&self) -> String {
        let mut writer = XmlWriter::new();
        self.write(&mut writer);
        writer.into_string()
    }

    pub(super) fn tag(&self) -> (&str, Vec<(&str, &str)>) {
        let own = self.attributes.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        match is_xml_name(&self.name) {
            true => (&self.name, own.collect()),
            false => (ESCAPE, [(ESCAPE, self.name.as_str())].into_iter().chain(own).collect()),
        }
    }

    fn write(&self, writer: &mut XmlWriter) {
        let (tag, attributes) = self.tag();
        if self.text.is_empty() && self.children.is_empty() {
            return writer.empty_element(tag, &attributes);
        }
        writer.start_element(tag, &attributes);
        writer.text(&self.text);
        self.children.iter().for_each(|child| child.write(writer));
        writer.end_element(tag);
    }
}

fn read(document: &Document<'_>, node: NodeId) -> Result<Element, Invalid> {
    let source = document.element(node).ok_or_else(|| Invalid::new("has no element"))?;
    let tag: &str = &source.name.local_name;
    let fault = |reason: &str| Err(Invalid::new(format!("the element {} {reason}", quote(tag))));
    if source.attributes.iter().map(|it| &it.name).chain([&source.name]).any(|it| it.namespace_uri.is_some())
    {
        return fault("uses a namespace, and the tree has none; capabilities are not kept in it");
    }
    let (mut element, mut text) = (Element::named(tag), String::new());
    for attribute in &source.attributes {
        match &*attribute.name.local_name {
            ESCAPE if tag == ESCAPE => element.name = attribute.value.as_ref().into(),
            name if is_attribute_name(name) => {
                element.attributes.push((name.to_owned(), attribute.value.to_string()))
            }
            _ => return fault("has an attribute whose name is not made of ASCII letters, digits and - _ ."),
        }
    }
    for child in document.children_iter(node) {
        match document.node_kind(child) {
            Some(NodeKind::Element(_)) => element.children.push(Arc::new(read(document, child)?)),
            Some(NodeKind::Text(part) | NodeKind::CData(part)) if element.children.is_empty() => text += part,
            Some(NodeKind::Text(part) | NodeKind::CData(part)) if !part.trim().is_empty() => {
                return fault("has text after a child; put all its text first");
            }
            _ => {}
        }
    }
    let is_indentation = !element.children.is_empty() && text.trim().is_empty();
    Ok(Element { text: if is_indentation { "".into() } else { text.into() }, ..element })
}

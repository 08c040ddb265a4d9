use std::io;

use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, Literal, NamedNode, NamedOrBlankNode, Term, Triple};
use oxttl::TurtleSerializer;
use twinward_hub::Reader;
use twinward_model::graph::{self, Edge};
use twinward_model::{Attribute, Entity, Header, Iri};
use twinward_policy::View;

use super::literal::{literal, literals};
use super::{HAS_OBJECT, HAS_VALUE, OWN_PREDICATES};
use crate::avatars::names::{IOT, key};
use crate::avatars::show::{classes, header, properties, value};

pub(in crate::avatars) fn write(reader: &Reader, views: &[View], output: impl io::Write) -> io::Result<()> {
    let prefixed = TurtleSerializer::new().with_prefix("iot", IOT).map_err(io::Error::other)?;
    let (mut serializer, mut blank_nodes) = (prefixed.for_writer(output), 0);
    for view in views {
        let mut avatar = Triples {
            subject: named(view.id()),
            own: Vec::new(),
            nested: Vec::new(),
            blank_nodes: &mut blank_nodes,
        };
        avatar.describe(view, &header(reader, view));
        avatar.own.iter().chain(&avatar.nested).try_for_each(|triple| serializer.serialize_triple(triple))?;
    }
    serializer.finish().map(drop)
}

fn named(iri: &Iri) -> NamedNode {
    NamedNode::new_unchecked(iri.as_str())
}

fn iot(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("{IOT}{name}"))
}

/// An attribute with such a name must not be written as a plain triple, or its writer could forge the avatar's own.
fn is_reserved(name: &Iri) -> bool {
    name.as_str() == rdf::TYPE.as_str()
        || name.as_str().strip_prefix(IOT).is_some_and(|name| OWN_PREDICATES.contains(&name))
}

/// The triples of one avatar: those about itself, then those about its blank nodes.
struct Triples<'a> {
    subject: NamedNode,
    own: Vec<Triple>,
    nested: Vec<Triple>,
    /// Counted rather than random, so that the same data always gives the same text.
    blank_nodes: &'a mut u64,
}

impl Triples<'_> {
    fn describe(&mut self, view: &View, header: &Header) {
        let (attributes, placeholders) = (view.attributes(), view.placeholders());
        classes(view).into_iter().for_each(|class| self.add(rdf::TYPE.into(), named(class)));
        self.add(iot("uuid"), Literal::from(view.uuid().to_string()));
        self.add(iot("owner"), Literal::from(header.owner.to_string()));
        self.add(iot("visibility"), Literal::from(i64::from(header.visibility())));
        // Without these, a visible avatar that is exported and imported again would be open to all.
        header.acl.iter().for_each(|acl| self.add(iot("acl"), Literal::from(acl.to_string())));
        header.group.iter().for_each(|group| self.add(iot("group"), Literal::from(group.to_string())));
        self.add(iot("creationDate"), Literal::from(view.created_at().milliseconds()));
        self.add(iot("lastUpdated"), Literal::from(view.modified_at().milliseconds()));
        graph::labels(&attributes).into_iter().for_each(|label| self.add(iot("label"), Literal::from(label)));
        properties(&attributes)
            .chain(properties(&placeholders))
            .for_each(|(name, instances)| self.property(name, &instances));
        Edge::all(&attributes).for_each(|edge| self.edge(&edge));
        let obfuscated: Vec<_> =
            properties(&placeholders).map(|(name, _)| (iot("attribute"), named(name).into())).collect();
        if !obfuscated.is_empty() {
            self.add_blank("obfuscation", obfuscated);
        }
    }

    fn property(&mut self, name: &Iri, instances: &[&Attribute]) {
        let value = value(instances);
        if is_reserved(name) {
            let label = (iot("label"), Literal::from(key(name)).into());
            return self.add_blank(
                "hasProperty",
                [label, (NamedNode::new_unchecked(HAS_VALUE), literal(&value).into())],
            );
        }
        literals(&value).into_iter().for_each(|literal| self.add(named(name), literal));
    }

    fn edge(&mut self, edge: &Edge<'_>) {
        let own: Vec<_> = properties(edge.attributes)
            .map(|(name, instances)| (named(name), literal(&value(&instances)).into()))
            .collect();
        if !is_reserved(edge.label) {
            self.add(named(edge.label), named(&edge.target));
        }
        if is_reserved(edge.label) || !own.is_empty() {
            let ends = [
                (iot("label"), Literal::from(key(edge.label)).into()),
                (NamedNode::new_unchecked(HAS_OBJECT), named(&edge.target).into()),
            ];
            self.add_blank("hasRelationship", ends.into_iter().chain(own));
        }
    }

    fn add(&mut self, predicate: NamedNode, object: impl Into<Term>) {
        self.own.push(Triple::new(self.subject.clone(), predicate, object));
    }

    fn add_blank(&mut self, predicate: &str, members: impl IntoIterator<Item = (NamedNode, Term)>) {
        *self.blank_nodes += 1;
        let node = BlankNode::new_unchecked(format!("n{}", self.blank_nodes));
        self.add(iot(predicate), node.clone());
        let subject = NamedOrBlankNode::from(node);
        self.nested.extend(
            members.into_iter().map(|(predicate, object)| Triple::new(subject.clone(), predicate, object)),
        );
    }
}

//! From Turtle to avatars in JSON, and to the links of an ontology.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{BlankNode, NamedNode, NamedOrBlankNode, Term};
use oxttl::TurtleParser;
use serde_json::json;
use twinward_model::context::Context;
use twinward_model::json::{self, Json, Object};
use twinward_model::{Invalid, Iri, graph, quote};
use twinward_policy::SubclassLinks;

use super::{HAS_OBJECT, HAS_VALUE, OWN_PREDICATES, literal};
use crate::avatars::names::IOT;

const OWL: &str = "http://www.w3.org/2002/07/owl#";
const BLANK_NODE_DEPTH: usize = 16;
/// A prefix can make a short triple long, so the text's own size does not bound the graph's.
const GROWTH: usize = 64;

type Statements = Vec<(NamedNode, Term)>;

/// A parsed document. Turtle may describe a subject in many places, so it has to be read whole.
pub(crate) struct Graph {
    /// In the order of first appearance.
    subjects: Vec<NamedNode>,
    statements: HashMap<NamedOrBlankNode, Statements>,
    /// A blank node becomes part of a value, so it can be used only once. That rules out cycles too.
    used: RefCell<HashSet<BlankNode>>,
}

impl Graph {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        let text = str::from_utf8(bytes).map_err(|error| {
            let line = 1 + bytes.iter().take(error.valid_up_to()).filter(|byte| **byte == b'\n').count();
            Invalid::new(format!("line {line} of the Turtle is not UTF-8"))
        })?;
        let mut graph = Self { subjects: Vec::new(), statements: HashMap::new(), used: RefCell::default() };
        let (mut seen, mut size) = (HashSet::new(), 0);
        for triple in TurtleParser::new().for_slice(text.trim_start_matches('\u{feff}')) {
            let triple = triple.map_err(|error| {
                Invalid::new(format!(
                    "invalid Turtle on line {}: {}",
                    error.location().start.line + 1,
                    quote(error.message())
                ))
            })?;
            size += triple.to_string().len();
            if size > (text.len() * GROWTH).clamp(1 << 20, text.len() * 4 + (256 << 20)) {
                return Err(Invalid::new("the Turtle grows too much when its prefixes are written out"));
            }
            if !seen.insert(triple.clone()) {
                continue;
            }
            if let (NamedOrBlankNode::NamedNode(subject), false) =
                (&triple.subject, graph.statements.contains_key(&triple.subject))
            {
                graph.subjects.push(subject.clone());
            }
            graph.statements.entry(triple.subject).or_default().push((triple.predicate, triple.object));
        }
        Ok(graph)
    }

    fn about(&self, subject: impl Into<NamedOrBlankNode>) -> &[(NamedNode, Term)] {
        self.statements.get(&subject.into()).map_or(&[], Vec::as_slice)
    }

    /// Whether the subject is a class, a property or an ontology, as opposed to a thing.
    fn is_schema(&self, subject: &(impl Into<NamedOrBlankNode> + Clone)) -> bool {
        let is_meta = |class: &NamedNode| {
            let in_owl = class
                .as_str()
                .strip_prefix(OWL)
                .is_some_and(|name| !["Thing", "NamedIndividual"].contains(&name));
            in_owl || [rdfs::CLASS, rdfs::DATATYPE, rdf::PROPERTY].contains(&class.as_ref())
        };
        self.about(subject.clone()).iter().any(|(predicate, object)| {
            *predicate == rdfs::SUB_CLASS_OF
                || *predicate == rdf::TYPE && matches!(object, Term::NamedNode(class) if is_meta(class))
        })
    }

    pub(crate) fn has_schema(&self) -> bool {
        self.subjects.iter().any(|subject| self.is_schema(subject))
    }

    /// Links to anonymous classes, such as OWL's restrictions, are left out.
    pub(crate) fn subclass_links(&self) -> Result<SubclassLinks, Invalid> {
        let mut links = Vec::new();
        for class in &self.subjects {
            for (_, object) in
                self.about(class.clone()).iter().filter(|(predicate, _)| *predicate == rdfs::SUB_CLASS_OF)
            {
                if let Term::NamedNode(superclass) = object {
                    links.push((Iri::parse(class.as_str())?, Iri::parse(superclass.as_str())?));
                }
            }
        }
        Ok(links)
    }

    /// Each named subject that is not part of a schema, with its IRI. Last comes a fault if things without an IRI remain.
    pub(crate) fn avatars(&self) -> impl Iterator<Item = (&str, Result<Object, Invalid>)> {
        let things = self.subjects.iter().filter(|subject| !self.is_schema(*subject));
        let orphan = std::iter::once_with(|| {
            let objects: HashSet<_> = self.statements.values().flatten().map(|(_, object)| object).collect();
            let is_orphan = |subject: &NamedOrBlankNode| {
                subject.is_blank_node()
                    && !self.is_schema(subject)
                    && !objects.contains(&Term::from(subject.clone()))
            };
            let fault =
                Invalid::new("a subject is a blank node that nothing points to; an avatar needs an IRI");
            self.statements.keys().any(is_orphan).then_some(("[]", Err(fault)))
        });
        things.map(|subject| (subject.as_str(), self.avatar(subject))).chain(orphan.flatten())
    }

    fn avatar(&self, subject: &NamedNode) -> Result<Object, Invalid> {
        let statements = self.about(subject.clone());
        let (mut members, mut edges) = (Members::default(), Vec::<Object>::new());
        for (predicate, object) in statements {
            self.add_statement(&mut members, &mut edges, predicate, object)
                .map_err(|fault| fault.at(predicate.as_str()))?;
        }
        // An edge with attributes is usually written twice: as a plain triple, and under hasRelationship.
        let ends = |edge: &Object| edge.values().take(2).cloned().collect::<Vec<_>>();
        let mut seen = HashSet::new();
        edges.sort_by_key(|edge| edge.len() == 2);
        edges.retain(|edge| seen.insert(ends(edge)) || edge.len() > 2);

        let mut avatar = Object::from_iter([("_iri".to_owned(), subject.as_str().into())]);
        // The placeholders of an avatar that was read under a mask are not data.
        let obfuscated = self.obfuscated(statements);
        let is_placeholder = |key: &str| {
            let name = Context::core().expand(if key == "_labels" { graph::LABELS } else { key });
            name.is_ok_and(|name| obfuscated.contains(name.as_str()))
        };
        avatar.extend(members.finish().filter(|(key, _)| !is_placeholder(key)));
        avatar.extend((!edges.is_empty()).then(|| ("_outE".to_owned(), edges.into())));
        Ok(avatar)
    }

    fn obfuscated(&self, statements: &[(NamedNode, Term)]) -> HashSet<&str> {
        let lists = statements.iter().filter(|(predicate, _)| own_name(predicate) == Some("obfuscation"));
        let listed = lists
            .filter_map(|(_, node)| NamedOrBlankNode::try_from(node.clone()).ok())
            .flat_map(|node| self.about(node));
        listed
            .filter_map(|(_, name)| if let Term::NamedNode(name) = name { Some(name.as_str()) } else { None })
            .collect()
    }

    fn add_statement(
        &self,
        members: &mut Members,
        edges: &mut Vec<Object>,
        predicate: &NamedNode,
        object: &Term,
    ) -> Result<(), Invalid> {
        match (own_name(predicate), object) {
            (_, Term::NamedNode(class)) if *predicate == rdf::TYPE => {
                members.push("_classes", class.as_str().into())
            }
            (Some("label"), _) => members.push("_labels", self.value(object, 0)?),
            (Some(field @ ("visibility" | "acl" | "group")), _) => {
                members.push(&format!("_{field}"), self.value(object, 0)?)
            }
            (Some("hasProperty"), _) => {
                let (name, value, rest) = self.described(object, HAS_VALUE)?;
                if rest.keys().any(|key| key.strip_prefix(IOT) != Some("type")) {
                    return Err(Invalid::new("holds more than a label, a type and a value"));
                }
                members.push(&name, value);
            }
            (Some("hasRelationship"), _) => {
                let (label, target, own) = self.described(object, HAS_OBJECT)?;
                edges.push(edge(Context::core().expand(&label)?.as_str(), target, own));
            }
            // The server sets the rest.
            (Some(_), _) => {}
            (None, Term::NamedNode(target)) if *target != rdf::NIL => {
                edges.push(edge(predicate.as_str(), target.as_str().into(), Object::new()))
            }
            (None, _) => self.add_value(members, predicate, object, 0)?,
        }
        Ok(())
    }

    /// The label, the member `content` and the other members of a `hasProperty` or `hasRelationship` node.
    fn described(&self, node: &Term, content: &str) -> Result<(String, Json, Object), Invalid> {
        let Json::Object(mut members) = self.value(node, 0)? else {
            return Err(Invalid::new("must be a blank node"));
        };
        let word = content.rsplit('/').next().unwrap_or_default();
        // Thing'in has used more than one namespace for NGSI-LD's terms.
        let key = members
            .keys()
            .find(|key| key.rsplit(['/', '#']).next() == Some(word))
            .cloned()
            .unwrap_or_default();
        match (members.shift_remove(&format!("{IOT}label")), members.shift_remove(&key)) {
            (Some(Json::String(label)), Some(content)) if !label.starts_with('_') => {
                Ok((label, content, members))
            }
            _ => Err(Invalid::new(format!("needs one iot:label and <{content}>"))),
        }
    }

    fn add_value(
        &self,
        members: &mut Members,
        predicate: &NamedNode,
        object: &Term,
        depth: usize,
    ) -> Result<(), Invalid> {
        match object {
            Term::Literal(text) if text.language().is_some() => {
                members.push_text(predicate.as_str(), text.language().unwrap_or_default(), text.value())
            }
            _ => members.push(predicate.as_str(), self.value(object, depth)?),
        }
        Ok(())
    }

    fn value(&self, term: &Term, depth: usize) -> Result<Json, Invalid> {
        let node = match term {
            Term::Literal(text) if text.language().is_some() => {
                return Ok(json!({"@value": text.value(), "@language": text.language()}));
            }
            Term::Literal(literal) => return literal::value(literal),
            Term::NamedNode(node) => {
                return Ok(if *node == rdf::NIL { json!([]) } else { node.as_str().into() });
            }
            Term::BlankNode(_) if depth == BLANK_NODE_DEPTH => {
                return Err(Invalid::new(format!("blank nodes nest deeper than {depth} levels")));
            }
            Term::BlankNode(node) => node,
        };
        let (mut items, mut statements) = (Vec::new(), self.claim(node)?);
        while let (Some(first), Some(rest)) =
            (object_of(statements, rdf::FIRST), object_of(statements, rdf::REST))
        {
            items.push(self.value(first, depth + 1)?);
            let Term::BlankNode(next) = rest else { return Ok(items.into()) };
            statements = self.claim(next)?;
        }
        let mut members = Members::default();
        statements
            .iter()
            .try_for_each(|(predicate, object)| self.add_value(&mut members, predicate, object, depth + 1))?;
        if items.is_empty() {
            Ok(members.finish().collect())
        } else {
            Err(Invalid::new("a list is not closed"))
        }
    }

    fn claim(&self, node: &BlankNode) -> Result<&[(NamedNode, Term)], Invalid> {
        if !self.used.borrow_mut().insert(node.clone()) {
            return Err(Invalid::new("a blank node is used twice; give it an IRI, and it becomes an avatar"));
        }
        Ok(self.about(node.clone()))
    }
}

fn object_of<'a>(statements: &'a [(NamedNode, Term)], wanted: oxrdf::NamedNodeRef<'_>) -> Option<&'a Term> {
    statements.iter().find(|(predicate, _)| *predicate == wanted).map(|(_, object)| object)
}

fn own_name(predicate: &NamedNode) -> Option<&str> {
    predicate.as_str().strip_prefix(IOT).filter(|name| OWN_PREDICATES.contains(name))
}

fn edge(label: &str, target: Json, own: Object) -> Object {
    [("_label".to_owned(), label.into()), ("_targetIRI".to_owned(), target)].into_iter().chain(own).collect()
}

/// Gathers the values of each predicate. Several become an array, and texts with a language a language map.
#[derive(Default)]
struct Members {
    values: Object,
    texts: HashMap<String, Members>,
}

impl Members {
    fn push(&mut self, key: &str, value: Json) {
        if let Json::Array(values) = self.values.entry(key).or_insert(json!([])) {
            values.push(value);
        }
    }

    fn push_text(&mut self, key: &str, language: &str, text: &str) {
        self.values.entry(key).or_insert(json!([]));
        self.texts.entry(key.to_owned()).or_default().push(language, text.into());
    }

    fn finish(mut self) -> Box<dyn Iterator<Item = (String, Json)>> {
        Box::new(self.values.into_iter().map(move |(key, values)| {
            let value = match (self.texts.remove(&key), json::one_or_many(&values)) {
                (Some(mut texts), untagged) => {
                    untagged.iter().for_each(|text| texts.push("@none", text.clone()));
                    json!({"languageMap": texts.finish().collect::<Json>()})
                }
                (None, [only]) => only.clone(),
                (None, _) => values,
            };
            (key, value)
        }))
    }
}

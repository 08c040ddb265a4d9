//! Every way to change a twin, as a pure function from the old twin to the new.

use crate::graph::{Node, Removal};
use crate::input::{Body, Depth, Draft, Fragment, Member};
use crate::{Attribute, Attributes, Invalid, Iri, Scope, Timestamp, Twin};

/// A change to one twin.
#[derive(Debug, Clone)]
pub enum Edit {
    /// Replaces types, scopes and attributes.
    Replace(Body),
    /// Adds instances, and replaces existing ones if `overwrite`.
    Append {
        /// What to add.
        body: Body,
        /// Whether existing instances and scopes give way.
        overwrite: bool,
    },
    /// Replaces, adds or deletes each instance named.
    Update(Fragment),
    /// Merges into instances and their values, at any depth.
    Merge(Fragment),
    /// Replaces the members given, in one existing instance.
    PatchAttribute(Box<Draft>),
    /// Replaces the values given, in instances that keep their other members, and adds those that are new.
    SetValues {
        /// The values.
        fragment: Fragment,
        /// Whether the other default instances go.
        drops_others: bool,
    },
    /// Replaces one existing instance.
    ReplaceAttribute(Attribute),
    /// Deletes instances of one attribute.
    DeleteAttribute(Iri, Instances),
    /// Deletes the scopes.
    DeleteScopes,
    /// Deletes the attributes named.
    Drop(Vec<Iri>),
    /// Deletes all attributes but those named.
    Keep(Vec<Iri>),
    /// Adds to the twin seen as a graph node; what is not named stays.
    SetNode(Node),
    /// Replaces the properties and edges of the twin seen as a graph node.
    ReplaceNode(Node),
    /// Removes from the twin seen as a graph node.
    UnsetNode(Removal),
}

/// Which instances of an attribute are meant.
#[derive(Debug, Clone)]
pub enum Instances {
    /// The one with this `datasetId`, or the default one.
    One(Option<Iri>),
    /// All of them.
    All,
}

/// What an append or an update did with each attribute.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Report {
    /// Those that were written.
    pub updated: Vec<Iri>,
    /// Those that were skipped, and why.
    pub not_updated: Vec<(Iri, &'static str)>,
}

/// Why an edit does not apply to a twin.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum EditError {
    /// The result would break a rule.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The instance to change does not exist.
    #[error("the entity has no such instance of the attribute {0}")]
    NoSuchAttribute(Iri),
}

fn scope_name() -> Iri {
    Iri::trusted(arcstr::literal!("https://uri.etsi.org/ngsi-ld/scope"))
}

impl Edit {
    /// Whether the edit says what the twin should be, rather than what to do to it.
    pub fn is_replacement(&self) -> bool {
        matches!(
            self,
            Self::Replace(_)
                | Self::ReplaceNode(_)
                | Self::Keep(_)
                | Self::SetValues { drops_others: true, .. }
        )
    }

    /// The twin after the edit. `twin` itself is untouched, so a refused edit changes nothing.
    pub fn apply(self, twin: &Twin, now: Timestamp) -> Result<(Twin, Report), EditError> {
        let mut editor =
            Editor { twin: Twin { modified_at: now, ..twin.clone() }, report: Report::default(), now };
        match self {
            Self::Replace(body) => editor.replace(body),
            Self::Append { body, overwrite } => editor.append(body, overwrite),
            Self::Update(fragment) => editor.update(fragment)?,
            Self::Merge(fragment) => editor.merge(fragment, Depth::Values)?,
            Self::SetValues { fragment, drops_others } => {
                let is_named =
                    |old: &Attribute| fragment.attributes.iter().any(|draft| draft.name == old.name);
                editor
                    .twin
                    .attributes
                    .retain(|old| !drops_others || old.dataset_id().is_some() || is_named(old));
                editor.merge(fragment, Depth::Members)?;
            }
            Self::PatchAttribute(draft) => {
                editor.require(&draft.name, draft.dataset_id.as_ref())?;
                draft.patch(&mut editor.twin.attributes, Depth::Members, now)?;
            }
            Self::ReplaceAttribute(attribute) => {
                editor.require(&attribute.name, attribute.dataset_id())?;
                editor.put(attribute);
            }
            Self::DeleteAttribute(name, instances) => editor.delete(name, &instances)?,
            Self::DeleteScopes if twin.scopes.is_empty() => {
                return Err(EditError::NoSuchAttribute(scope_name()));
            }
            Self::DeleteScopes => editor.twin.scopes = Box::default(),
            Self::Drop(names) => {
                _ = editor.twin.attributes.retain(|attribute| !names.contains(&attribute.name))
            }
            Self::Keep(names) => {
                _ = editor.twin.attributes.retain(|attribute| names.contains(&attribute.name))
            }
            Self::SetNode(node) => node.set(&mut editor.twin, now)?,
            Self::ReplaceNode(node) => node.replace(&mut editor.twin, now)?,
            Self::UnsetNode(removal) => removal.apply(&mut editor.twin, now)?,
        }
        editor.twin.check_size()?;
        editor.report.updated.dedup();
        editor.report.not_updated.dedup();
        Ok((editor.twin, editor.report))
    }
}

struct Editor {
    twin: Twin,
    report: Report,
    now: Timestamp,
}

impl Editor {
    fn replace(&mut self, body: Body) {
        self.twin.types = body.types.into();
        self.twin.scopes = body.scopes.unwrap_or_default().into();
        self.twin.expires_at = body.expires_at;
        let is_named_again =
            |old: &Attribute| body.attributes.instance(&old.name, old.dataset_id()).is_some();
        self.twin.attributes.retain(is_named_again);
        body.attributes.into_iter().for_each(|attribute| self.put(attribute));
    }

    fn append(&mut self, body: Body, overwrite: bool) {
        extend(&mut self.twin.types, body.types);
        self.twin.expires_at = match overwrite {
            true => body.expires_at.or(self.twin.expires_at),
            false => self.twin.expires_at.or(body.expires_at),
        };
        match body.scopes {
            Some(scopes) if overwrite => self.twin.scopes = scopes.into(),
            Some(scopes) => extend(&mut self.twin.scopes, scopes),
            None => {}
        }
        for attribute in body.attributes {
            if overwrite || self.twin.attributes.instance(&attribute.name, attribute.dataset_id()).is_none() {
                self.put(attribute);
            } else {
                self.report.not_updated.push((attribute.name, "the attribute exists and overwriting is off"));
            }
        }
    }

    fn update(&mut self, fragment: Fragment) -> Result<(), Invalid> {
        extend(&mut self.twin.types, fragment.types);
        fragment.expires_at.apply(&mut self.twin.expires_at);
        if matches!(fragment.scopes, Member::Set(_)) && self.twin.scopes.is_empty() {
            self.report.not_updated.push((scope_name(), "the entity has no scope to update"));
        } else {
            self.set_scopes(fragment.scopes);
        }
        for draft in fragment.attributes {
            if !draft.deletes() {
                self.put(draft.complete()?);
            } else if self.twin.attributes.remove(&draft.name, draft.dataset_id.as_ref()) {
                self.report.updated.push(draft.name);
            } else {
                self.report.not_updated.push((draft.name, "there is no such instance to delete"));
            }
        }
        Ok(())
    }

    fn merge(&mut self, fragment: Fragment, depth: Depth) -> Result<(), Invalid> {
        extend(&mut self.twin.types, fragment.types);
        fragment.expires_at.apply(&mut self.twin.expires_at);
        self.set_scopes(fragment.scopes);
        let mut drafts = fragment.attributes.into_iter();
        drafts.try_for_each(|draft| draft.patch(&mut self.twin.attributes, depth, self.now))
    }

    fn delete(&mut self, name: Iri, instances: &Instances) -> Result<(), EditError> {
        let attributes: &mut Attributes = &mut self.twin.attributes;
        let found = match instances {
            Instances::One(dataset_id) => attributes.remove(&name, dataset_id.as_ref()),
            Instances::All => attributes.retain(|attribute| attribute.name != name),
        };
        if found { Ok(()) } else { Err(EditError::NoSuchAttribute(name)) }
    }

    fn set_scopes(&mut self, scopes: Member<Vec<Scope>>) {
        match scopes {
            Member::Absent => {}
            Member::Null => self.twin.scopes = Box::default(),
            Member::Set(scopes) => self.twin.scopes = scopes.into(),
        }
    }

    fn require(&self, name: &Iri, dataset_id: Option<&Iri>) -> Result<(), EditError> {
        match self.twin.attributes.instance(name, dataset_id) {
            Some(_) => Ok(()),
            None => Err(EditError::NoSuchAttribute(name.clone())),
        }
    }

    fn put(&mut self, mut attribute: Attribute) {
        attribute.stamp(self.now);
        self.report.updated.push(attribute.name.clone());
        self.twin.attributes.put(attribute);
    }
}

pub(crate) fn extend<T: PartialEq>(list: &mut Box<[T]>, more: Vec<T>) {
    let mut items = std::mem::take(list).into_vec();
    for item in more {
        if !items.contains(&item) {
            items.push(item);
        }
    }
    *list = items.into();
}

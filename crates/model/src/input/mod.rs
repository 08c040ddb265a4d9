//! What a client sends to write a twin: NGSI-LD in normalized, concise or key-value form.
//!
//! A [`Reader`] expands names and checks shapes, giving a [`Fragment`]. Forms that change part of an
//! attribute apply the fragment as it is; the others first make it a complete [`Body`].

mod content;
mod draft;
mod reader;

pub use draft::Draft;
pub(crate) use draft::{Depth, suits};
pub use reader::{Reader, can_name_sub_attribute, reads_as_plain_value};

use crate::{Attributes, DateTime, Invalid, Iri, Scope};

/// The value that deletes what it replaces.
pub const NULL: &str = "urn:ngsi-ld:null";

/// A member that a client may leave out, set, or delete with `urn:ngsi-ld:null`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) enum Member<T> {
    #[default]
    Absent,
    Null,
    Set(T),
}

impl<T> Member<T> {
    pub(crate) fn apply(self, current: &mut Option<T>) {
        match self {
            Self::Absent => {}
            Self::Null => *current = None,
            Self::Set(value) => *current = Some(value),
        }
    }

    fn complete(self, name: &str) -> Result<Option<T>, Invalid> {
        match self {
            Self::Absent => Ok(None),
            Self::Null => Err(misplaced_null().at(name)),
            Self::Set(value) => Ok(Some(value)),
        }
    }
}

fn misplaced_null() -> Invalid {
    Invalid::new(format!("{NULL} deletes, which only an update or a merge can do"))
}

/// An entity, or part of one, as sent.
#[derive(Debug, Clone, Default)]
pub struct Fragment {
    id: Option<Iri>,
    pub(crate) types: Vec<Iri>,
    pub(crate) scopes: Member<Vec<Scope>>,
    pub(crate) expires_at: Member<DateTime>,
    pub(crate) attributes: Vec<Draft>,
}

/// An entity's content in which every attribute is whole.
#[derive(Debug, Clone, Default)]
pub struct Body {
    /// The types.
    pub types: Vec<Iri>,
    /// The scopes, if any were given.
    pub scopes: Option<Vec<Scope>>,
    /// When the entity is deleted.
    pub expires_at: Option<DateTime>,
    /// The attributes; their timestamps are set when they are written.
    pub attributes: Attributes,
}

impl Fragment {
    /// The id, which must be present.
    pub fn id(&self) -> Result<Iri, Invalid> {
        self.id.clone().ok_or_else(|| Invalid::new("is missing").at("id"))
    }

    /// Checks that the fragment names no other entity than `id`.
    pub fn about(self, id: &Iri) -> Result<Self, Invalid> {
        match &self.id {
            Some(other) if other != id => Err(Invalid::new("differs from the id in the path").at("id")),
            _ => Ok(self),
        }
    }

    /// Whole attributes, to add to an entity.
    pub fn complete(self) -> Result<Body, Invalid> {
        Ok(Body {
            types: self.types,
            scopes: self.scopes.complete("scope")?,
            expires_at: self.expires_at.complete("expiresAt")?,
            attributes: self.attributes.into_iter().map(Draft::complete).collect::<Result<_, _>>()?,
        })
    }

    /// A whole entity, to create or replace one.
    pub fn complete_entity(self) -> Result<Body, Invalid> {
        if self.types.is_empty() {
            return Err(Invalid::new("is missing").at("type"));
        }
        self.complete()
    }
}

//! What a caller sees of a twin.

use std::borrow::Cow;
use std::sync::Arc;

use twinward_model::{Attribute, Attributes, DateTime, Entity, Iri, Scope, Timestamp, Twin};

use crate::{Access, Operation, Refusal};

/// A twin as one caller may see it. Only the decision makes one, and APIs can show nothing else.
pub type View = Seen<Arc<Twin>>;

/// A twin in the caller's reach, lent to a filter or a sort key. It cannot outlive the query.
pub type Candidate<'a> = Seen<&'a Twin>;

/// See [`View`] and [`Candidate`].
#[derive(Debug, Clone)]
pub struct Seen<T> {
    twin: T,
}

impl Access<'_> {
    /// The twin as the caller sees it, if they may do `operation` with it.
    pub fn view(&self, operation: Operation, twin: &Arc<Twin>) -> Result<View, Refusal> {
        self.decide(operation, twin).map(|_| Seen { twin: Arc::clone(twin) })
    }

    /// A twin taken from [`Access::reach`], as the caller sees it.
    pub fn candidate<'t>(&self, twin: &'t Twin) -> Candidate<'t> {
        Seen { twin }
    }
}

impl<T: std::ops::Deref<Target = Twin>> Entity for Seen<T> {
    fn id(&self) -> &Iri {
        &self.twin.id
    }

    fn types(&self) -> &[Iri] {
        &self.twin.types
    }

    fn scopes(&self) -> &[Scope] {
        &self.twin.scopes
    }

    fn attributes(&self) -> Cow<'_, [Attribute]> {
        Cow::Borrowed(&self.twin.attributes)
    }

    fn instances(&self, name: &Iri) -> Cow<'_, [Attribute]> {
        Cow::Borrowed(Attributes::named(&self.twin.attributes, name))
    }

    fn created_at(&self) -> Timestamp {
        self.twin.created_at
    }

    fn modified_at(&self) -> Timestamp {
        self.twin.modified_at
    }

    fn expires_at(&self) -> Option<DateTime> {
        self.twin.expires_at
    }
}

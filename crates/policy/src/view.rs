//! What a caller sees of a twin.

use std::borrow::Cow;
use std::ops::Deref;
use std::sync::Arc;

use twinward_model::{Attribute, Attributes, DateTime, Entity, Header, Iri, Scope, Timestamp, Twin};
use uuid::Uuid;

use crate::acl::Sight;
use crate::mask::Mask;
use crate::{Access, Operation, Refusal, blur};

/// A twin as one caller may see it. Only the decision makes one, and APIs can show nothing else.
pub type View = Seen<Arc<Twin>>;

/// A twin in the caller's reach, lent to a filter or a sort key. It cannot outlive the query.
pub type Candidate<'a> = Seen<&'a Twin>;

/// See [`View`] and [`Candidate`]. It has no `Debug`, which would print the twin whole.
#[derive(Clone)]
pub struct Seen<T> {
    pub(crate) twin: T,
    pub(crate) mask: Mask,
}

impl Access<'_> {
    /// The twin as the caller sees it, if they may read it or, with [`Operation::Find`], find it.
    pub fn view(&self, operation: Operation, twin: &Arc<Twin>) -> Result<View, Refusal> {
        // The other operations leave the mask aside, so no view may come from them.
        let operation = if operation == Operation::Find { operation } else { Operation::Read };
        self.judge(operation, twin).map(|(_, mask)| Seen { twin: Arc::clone(twin), mask })
    }

    /// A twin taken from [`Access::reach`], as the caller sees it.
    pub fn candidate<'t>(&self, twin: &'t Twin) -> Candidate<'t> {
        if !self.is_lent(twin) {
            return Seen { twin, mask: self.mask(twin) };
        }
        let judged = self.judge(Operation::Find, twin).or_else(|_| self.judge(Operation::Read, twin));
        Seen { twin, mask: judged.map_or_else(|_| Mask::opaque(), |(_, mask)| mask) }
    }
}

impl View {
    /// The twin's UUID.
    pub fn uuid(&self) -> Uuid {
        self.twin.uuid
    }

    /// When the twin was deleted, if this is a view of its remains.
    pub fn deleted_at(&self) -> Option<Timestamp> {
        self.twin.deleted_at.map(DateTime::at)
    }

    /// The owner and the visibility. The rest is for those who oversee the twin.
    pub fn public_header(&self) -> Header {
        Header { is_visible: self.twin.header.is_visible, ..Header::owned_by(self.twin.header.owner) }
    }

    /// A constant stand-in for each hidden property, for Turtle, which is the one format that names them.
    pub fn placeholders(&self) -> Vec<Attribute> {
        let properties = self
            .twin
            .attributes
            .iter()
            .filter(|it| self.mask.conceals() && !self.mask.is_confined() && !it.kind.is_relationship());
        let mut hidden: Vec<_> = properties
            .filter(|it| self.mask.treatment(it).sight == Sight::Hidden)
            .map(blur::placeholder)
            .collect();
        hidden.dedup_by(|second, first| first.name == second.name);
        hidden
    }
}

impl<T: Deref<Target = Twin>> Entity for Seen<T> {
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
        self.mask.apply(&self.twin.attributes)
    }

    fn instances(&self, name: &Iri) -> Cow<'_, [Attribute]> {
        self.mask.apply(Attributes::named(&self.twin.attributes, name))
    }

    fn created_at(&self) -> Timestamp {
        self.twin.created_at
    }

    /// The twin's own time moves with every write, so under a mask the visible attributes speak instead.
    fn modified_at(&self) -> Timestamp {
        if !self.mask.conceals() {
            return self.twin.modified_at;
        }
        self.attributes()
            .iter()
            .map(|attribute| attribute.modified_at)
            .fold(self.twin.created_at, Timestamp::max)
    }

    fn expires_at(&self) -> Option<DateTime> {
        self.twin.expires_at
    }
}

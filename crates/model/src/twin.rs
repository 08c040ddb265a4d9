use std::borrow::Cow;
use std::fmt;

use uuid::Uuid;

use crate::input::Body;
use crate::json::Json;
use crate::{
    AclId, Attribute, Attributes, DateTime, GroupId, Guests, Invalid, Iri, Names, Scope, Timestamp, UserId,
    limits,
};

/// A stored twin, whole.
///
/// It is neither serializable nor an [`Entity`], so it can be neither sent nor queried: only a view
/// made by the policy can.
#[derive(Debug, Clone, PartialEq)]
pub struct Twin {
    /// The id, unique in its tenant.
    pub id: Iri,
    /// Always `id.uuid()`; kept because the indexes are keyed by it.
    pub uuid: Uuid,
    /// What decides access, with the types and scopes.
    pub header: Header,
    /// The types, in the order given.
    pub types: Box<[Iri]>,
    /// The scopes, in the order given.
    pub scopes: Box<[Scope]>,
    /// The data.
    pub attributes: Attributes,
    /// When the twin was created.
    pub created_at: Timestamp,
    /// When it was last written.
    pub modified_at: Timestamp,
    /// When it is deleted.
    pub expires_at: Option<DateTime>,
    /// When it was deleted. What remains reserves the id and keeps its permissions in force.
    pub deleted_at: Option<DateTime>,
}

/// The part of a twin that exists only for access control.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Header {
    /// The creator, or their heir.
    pub owner: UserId,
    /// Whether members reach the twin through their roles. Otherwise it is private.
    pub is_visible: bool,
    /// The attached ACL.
    pub acl: Option<AclId>,
    /// The security group, to whose members a visible twin is confined.
    pub group: Option<GroupId>,
    /// The tenants and users with whom it is shared.
    pub guests: Guests,
}

/// A twin as a request names it. A message about a twin repeats this, and so gives away nothing more.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum TwinRef {
    /// By its id.
    Id(Iri),
    /// By its UUID.
    Uuid(Uuid),
}

impl TwinRef {
    /// Reads a UUID or an id.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        // `urn:uuid:…` is an id like any other.
        let uuid = text.parse().ok().filter(|_| !text.contains(':'));
        uuid.map_or_else(|| Iri::parse(text).map(Self::Id), |uuid| Ok(Self::Uuid(uuid)))
    }

    /// The twin's UUID.
    pub fn uuid(&self) -> Uuid {
        match self {
            Self::Id(id) => id.uuid(),
            Self::Uuid(uuid) => *uuid,
        }
    }
}

impl From<Iri> for TwinRef {
    fn from(id: Iri) -> Self {
        Self::Id(id)
    }
}

impl fmt::Display for TwinRef {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => id.fmt(formatter),
            Self::Uuid(uuid) => uuid.fmt(formatter),
        }
    }
}

impl Header {
    /// The header of a new twin.
    pub fn owned_by(owner: UserId) -> Self {
        Self { owner, is_visible: false, acl: None, group: None, guests: Guests::default() }
    }

    /// Thing'in's number for [`Header::is_visible`].
    pub fn visibility(&self) -> u8 {
        if self.is_visible { 0 } else { 255 }
    }

    /// Reads Thing'in's number for [`Header::is_visible`].
    pub fn parse_visibility(json: &Json) -> Result<bool, Invalid> {
        match json.as_u64() {
            Some(0) => Ok(true),
            Some(255) => Ok(false),
            _ => Err(Invalid::new("must be 0 for visible or 255 for private")),
        }
    }
}

impl Twin {
    /// A twin written for the first time.
    pub fn new(id: Iri, header: Header, mut body: Body, now: Timestamp) -> Result<Self, Invalid> {
        body.attributes.stamp(now);
        let twin = Self {
            uuid: id.uuid(),
            id,
            header,
            types: body.types.into(),
            scopes: body.scopes.unwrap_or_default().into(),
            attributes: body.attributes,
            created_at: now,
            modified_at: now,
            expires_at: body.expires_at,
            deleted_at: None,
        };
        twin.check_size()?;
        Ok(twin)
    }

    /// What remains of this twin once it is deleted.
    #[must_use]
    pub fn deleted(&self, now: Timestamp) -> Self {
        Self {
            attributes: Attributes::default(),
            expires_at: None,
            deleted_at: Some(now.into()),
            ..self.clone()
        }
    }

    /// Whether the twin exists, as opposed to being the remains of a deleted one.
    pub fn is_live(&self) -> bool {
        self.deleted_at.is_none()
    }

    /// The earliest `expiresAt` of the twin and its attributes.
    pub fn next_expiry(&self) -> Option<Timestamp> {
        self.expires_at.map(DateTime::at).into_iter().chain(self.attributes.next_expiry()).min()
    }

    /// The twin without whatever has expired by `now`.
    #[must_use]
    pub fn without_expired(&self, now: Timestamp) -> Self {
        if self.expires_at.is_some_and(|expiry| expiry.at() <= now) {
            return self.deleted(now);
        }
        let mut twin = Self { modified_at: now, ..self.clone() };
        twin.attributes.remove_expired(now);
        twin
    }

    /// Has the processor fetch the twin into its cache, but for what that points to.
    #[inline]
    pub fn touch(&self) {
        std::hint::black_box((
            self.attributes.len(),
            self.header.owner,
            self.header.acl,
            self.header.is_visible,
            self.created_at,
        ));
    }

    /// The same for what showing it reads, once it and its attributes have been touched.
    #[inline]
    pub fn touch_contents(&self) {
        let names = (
            self.id.as_str().len(),
            self.types.first().map(|it| it.as_str().len()),
            self.scopes.first().map(|it| it.as_str().len()),
        );
        std::hint::black_box(names);
        for attribute in self.attributes.iter().take(Attributes::TOUCHED) {
            let first_byte = attribute.value.stored_text().and_then(|text| text.bytes().next());
            std::hint::black_box((first_byte, attribute.observed_at()));
        }
    }

    /// Shares the twin's names with the pool and frees its spare capacity.
    pub fn compact(&mut self, names: &mut Names) {
        self.types.iter_mut().for_each(|name| name.intern(names));
        self.scopes.iter_mut().for_each(|scope| scope.intern(names));
        self.attributes.compact(names);
    }

    /// Checked after every write, since many small ones add up.
    pub(crate) fn check_size(&self) -> Result<(), Invalid> {
        let sizes = [
            (self.types.len(), limits::TYPES_OR_SCOPES, "types"),
            (self.scopes.len(), limits::TYPES_OR_SCOPES, "scopes"),
            (self.attributes.len(), limits::INSTANCES, "attribute instances"),
            (self.attributes.weight(), limits::TWIN_BYTES, "bytes"),
        ];
        match sizes.into_iter().find(|(size, limit, _)| size > limit) {
            Some((_, limit, unit)) => Err(Invalid::new(format!("an entity may hold at most {limit} {unit}"))),
            None => Ok(()),
        }
    }
}

/// A twin as one caller sees it. Filters, sort keys and answers are all computed from this.
pub trait Entity {
    /// The id.
    fn id(&self) -> &Iri;
    /// The types.
    fn types(&self) -> &[Iri];
    /// The scopes.
    fn scopes(&self) -> &[Scope];
    /// Every attribute instance, sorted by name and `datasetId`.
    fn attributes(&self) -> Cow<'_, [Attribute]>;
    /// The instances of one attribute, the default one first.
    fn instances(&self, name: &Iri) -> Cow<'_, [Attribute]>;
    /// When it was created.
    fn created_at(&self) -> Timestamp;
    /// When it was last written.
    fn modified_at(&self) -> Timestamp;
    /// When it is deleted.
    fn expires_at(&self) -> Option<DateTime>;
}

#[cfg(all(test, target_pointer_width = "64"))]
mod tests {
    use super::*;

    /// A few bytes more would move each into the allocator's next size class.
    #[test]
    fn twins_and_attributes_stay_small() {
        assert_eq!((size_of::<Twin>(), size_of::<Attribute>()), (176, 56));
    }
}

use std::ops::Deref;

use arcstr::ArcStr;

use crate::input::NULL;
use crate::json;
use crate::{DateTime, Geometry, Iri, Names, Timestamp, Value};

const WORD_BYTES: usize = 16;

/// The NGSI-LD type of an attribute.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// Any JSON.
    Property,
    /// A URI, or an array of them.
    Relationship,
    /// A geometry.
    GeoProperty,
    /// An object from language tags to strings or arrays of strings.
    LanguageProperty,
    /// An IRI, or an array of them, written as terms.
    VocabProperty,
    /// An object, or an array of them.
    JsonProperty,
    /// An ordered array.
    ListProperty,
    /// An ordered array of URIs.
    ListRelationship,
}

impl Kind {
    const ALL: [Self; 8] = [
        Self::Property,
        Self::Relationship,
        Self::GeoProperty,
        Self::LanguageProperty,
        Self::VocabProperty,
        Self::JsonProperty,
        Self::ListProperty,
        Self::ListRelationship,
    ];

    /// The kind with this name.
    pub fn named(name: &str) -> Option<Self> {
        let name = if name == "VocabularyProperty" { "VocabProperty" } else { name };
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

    /// The kind that keeps its content in `member`; for `value`, [`Kind::Property`].
    pub fn holding(member: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.member() == member)
    }

    /// The name in an attribute's `type`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Property => "Property",
            Self::Relationship => "Relationship",
            Self::GeoProperty => "GeoProperty",
            Self::LanguageProperty => "LanguageProperty",
            Self::VocabProperty => "VocabProperty",
            Self::JsonProperty => "JsonProperty",
            Self::ListProperty => "ListProperty",
            Self::ListRelationship => "ListRelationship",
        }
    }

    /// The member that holds the content.
    pub fn member(self) -> &'static str {
        match self {
            Self::Property | Self::GeoProperty => "value",
            Self::Relationship => "object",
            Self::LanguageProperty => "languageMap",
            Self::VocabProperty => "vocab",
            Self::JsonProperty => "json",
            Self::ListProperty => "valueList",
            Self::ListRelationship => "objectList",
        }
    }

    /// Whether the content names other twins.
    pub fn is_relationship(self) -> bool {
        matches!(self, Self::Relationship | Self::ListRelationship)
    }
}

/// One instance of an attribute.
#[derive(Debug, Clone, PartialEq)]
pub struct Attribute {
    /// The full name.
    pub name: Iri,
    /// What the content means.
    pub kind: Kind,
    /// The content.
    pub value: Value,
    /// When this instance was first written.
    pub created_at: Timestamp,
    /// When it was last written.
    pub modified_at: Timestamp,
    /// The optional members; apart, because most attributes have none.
    pub details: Option<Box<Details>>,
}

/// The optional members of an attribute instance.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Details {
    /// Tells this instance from the others; `None` for the default instance.
    pub dataset_id: Option<Iri>,
    /// When the content held in the world.
    pub observed_at: Option<DateTime>,
    /// When the instance is deleted.
    pub expires_at: Option<DateTime>,
    /// A UN/CEFACT unit.
    pub unit_code: Option<ArcStr>,
    /// The data type of the value.
    pub value_type: Option<Iri>,
    /// The types of a relationship's target.
    pub object_types: Box<[Iri]>,
    /// Attributes of this attribute.
    pub attributes: Attributes,
}

impl Details {
    /// The form that [`Attribute::details`] keeps.
    pub fn boxed(self) -> Option<Box<Self>> {
        (self != Self::default()).then(|| Box::new(self))
    }
}

impl Attribute {
    /// A default instance with nothing but its content, which must suit its kind.
    pub fn plain(name: Iri, kind: Kind, value: Value, now: Timestamp) -> Self {
        Self { name, kind, value, created_at: now, modified_at: now, details: None }
    }

    /// Whether the two differ in nothing but the times that the server sets.
    pub fn says_the_same(&self, other: &Self) -> bool {
        let timeless = |attribute: &Self| {
            let mut copy = attribute.clone();
            copy.stamp(Timestamp::default());
            copy
        };
        self.value == other.value && (self == other || timeless(self) == timeless(other))
    }

    /// What stands for the instance once it is deleted: its kind and `datasetId`, with NGSI-LD's null.
    #[must_use]
    pub fn tombstone(&self, now: Timestamp) -> Self {
        let in_no_language = || Value::pack(&serde_json::json!({"@none": NULL})).ok();
        let null = (self.kind == Kind::LanguageProperty).then(in_no_language).flatten();
        Self {
            details: Details { dataset_id: self.dataset_id().cloned(), ..Details::default() }.boxed(),
            ..Self::plain(self.name.clone(), self.kind, null.unwrap_or(Value::Text(NULL.into())), now)
        }
    }

    /// About how many bytes its names and values take.
    pub fn weight(&self) -> usize {
        self.name.as_str().len()
            + self.value.weight()
            + self.details.as_ref().map_or(0, |details| details.attributes.weight())
    }

    /// The instance's `observedAt`.
    pub fn observed_at(&self) -> Option<DateTime> {
        self.details.as_ref()?.observed_at
    }

    /// The instance's `datasetId`.
    pub fn dataset_id(&self) -> Option<&Iri> {
        self.details.as_ref()?.dataset_id.as_ref()
    }

    /// The instance's own attributes.
    pub fn sub_attributes(&self) -> &[Self] {
        self.details.as_ref().map_or(&[], |details| &details.attributes)
    }

    /// The content, if it is a geometry.
    pub fn geometry(&self) -> Option<&Geometry> {
        match &self.value {
            Value::Geometry(geometry) => Some(geometry),
            _ => None,
        }
    }

    /// The ids that a relationship points to; none for a property.
    pub fn objects(&self) -> Vec<Iri> {
        if !self.kind.is_relationship() {
            return Vec::new();
        }
        json::one_or_many(&self.value.unpack())
            .iter()
            .filter_map(|id| id.as_str().map(Iri::trusted))
            .collect()
    }

    pub(crate) fn key(&self) -> (&Iri, Option<&Iri>) {
        (&self.name, self.dataset_id())
    }

    /// Marks the instance and all below it as written for the first time.
    pub(crate) fn stamp(&mut self, now: Timestamp) {
        (self.created_at, self.modified_at) = (now, now);
        if let Some(details) = &mut self.details {
            details.attributes.stamp(now);
        }
    }
}

/// Attribute instances, sorted by name and then by `datasetId`, with no two alike in both.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Attributes(Box<[Attribute]>);

impl Attributes {
    /// Touching more would push the earlier ones out of the cache.
    pub(crate) const TOUCHED: usize = 16;

    /// The instances of one name in a sorted slice, the default one first.
    pub fn named<'a>(sorted: &'a [Attribute], name: &Iri) -> &'a [Attribute] {
        let rest = sorted.get(sorted.partition_point(|other| other.name < *name)..).unwrap_or_default();
        rest.get(..rest.iter().take_while(|other| other.name == *name).count()).unwrap_or_default()
    }

    /// Has the processor fetch the first instances into its cache, but for what they point to.
    #[inline]
    pub fn touch(&self) {
        self.0.iter().take(Self::TOUCHED).for_each(|attribute| _ = std::hint::black_box(attribute.kind));
    }

    /// One instance.
    pub fn instance(&self, name: &Iri, dataset_id: Option<&Iri>) -> Option<&Attribute> {
        self.0.get(self.search((name, dataset_id)).ok()?)
    }

    /// Adds an instance, or replaces the one with its name and `datasetId` and keeps that one's `createdAt`.
    pub fn put(&mut self, mut attribute: Attribute) {
        match self.search(attribute.key()) {
            Ok(position) => {
                if let Some(old) = self.0.get_mut(position) {
                    attribute.created_at = old.created_at;
                    *old = attribute;
                }
            }
            Err(position) => self.resize(|all| {
                all.reserve_exact(1);
                all.insert(position, attribute);
            }),
        }
    }

    /// Removes one instance and tells whether it was there.
    pub fn remove(&mut self, name: &Iri, dataset_id: Option<&Iri>) -> bool {
        self.search((name, dataset_id)).map(|position| self.resize(|all| _ = all.remove(position))).is_ok()
    }

    /// Removes the instances that `keep` rejects and tells whether there were any.
    pub fn retain(&mut self, keep: impl FnMut(&Attribute) -> bool) -> bool {
        let before = self.0.len();
        self.resize(|all| all.retain(keep));
        self.0.len() < before
    }

    /// A slice is a word smaller than a vector, in every twin.
    fn resize(&mut self, change: impl FnOnce(&mut Vec<Attribute>)) {
        let mut all = std::mem::take(&mut self.0).into_vec();
        change(&mut all);
        self.0 = all.into();
    }

    fn search(&self, key: (&Iri, Option<&Iri>)) -> Result<usize, usize> {
        self.0.binary_search_by(|other| other.key().cmp(&key))
    }

    pub(crate) fn stamp(&mut self, now: Timestamp) {
        self.0.iter_mut().for_each(|attribute| attribute.stamp(now));
    }

    pub(crate) fn weight(&self) -> usize {
        self.0.iter().map(Attribute::weight).sum()
    }

    pub(crate) fn next_expiry(&self) -> Option<Timestamp> {
        let details = self.0.iter().filter_map(|attribute| attribute.details.as_deref());
        details.flat_map(|it| [it.expires_at.map(DateTime::at), it.attributes.next_expiry()]).flatten().min()
    }

    pub(crate) fn remove_expired(&mut self, now: Timestamp) {
        let keep = |attribute: &mut Attribute| {
            let Some(details) = &mut attribute.details else { return true };
            details.attributes.remove_expired(now);
            details.expires_at.is_none_or(|expiry| expiry.at() > now)
        };
        self.resize(|all| all.retain_mut(keep));
    }

    pub(crate) fn compact(&mut self, names: &mut Names) {
        // A slice that was shrunk in place can sit in a block of up to twice its size.
        let mut exact = Vec::with_capacity(self.0.len());
        exact.extend(std::mem::take(&mut self.0));
        self.0 = exact.into();
        for attribute in &mut self.0 {
            attribute.name.intern(names);
            // Targets, terms and short words such as states mostly recur.
            if let Value::Text(text) = &mut attribute.value
                && (attribute.kind != Kind::Property || text.len() <= WORD_BYTES)
            {
                names.intern(text);
            }
            let Some(details) = &mut attribute.details else { continue };
            let iris =
                details.dataset_id.iter_mut().chain(&mut details.value_type).chain(&mut details.object_types);
            iris.for_each(|iri| iri.intern(names));
            details.unit_code.iter_mut().for_each(|unit| names.intern(unit));
            details.attributes.compact(names);
        }
    }
}

impl Deref for Attributes {
    type Target = [Attribute];

    fn deref(&self) -> &[Attribute] {
        &self.0
    }
}

impl FromIterator<Attribute> for Attributes {
    /// Of two instances with the same name and `datasetId`, the first stays.
    fn from_iter<I: IntoIterator<Item = Attribute>>(attributes: I) -> Self {
        let mut attributes = Vec::from_iter(attributes);
        attributes.sort_by(|first, second| first.key().cmp(&second.key()));
        attributes.dedup_by(|second, first| first.key() == second.key());
        Self(attributes.into())
    }
}

impl IntoIterator for Attributes {
    type Item = Attribute;
    type IntoIter = std::vec::IntoIter<Attribute>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_vec().into_iter()
    }
}

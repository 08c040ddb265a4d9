//! The contexts that resolve with no network: NGSI-LD's core and Stellio's authorization terms.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::Term;
use crate::Iri;
use crate::json::{Json, Object};

/// The core context that answers name when the request named none.
pub const CORE_URL: &str = "https://uri.etsi.org/ngsi-ld/v1/ngsi-ld-core-context-v1.9.jsonld";
/// The default context of the permission routes: the authorization terms, then the core.
pub const AUTHORIZATION_URL: &str = "https://easy-global-market.github.io/ngsild-api-data-models/authorization/jsonld-contexts/authorization-compound.jsonld";
/// The attribute with which a new entity opens itself to every member of its tenant.
pub const SPECIFIC_ACCESS_POLICY: &str =
    "https://ontology.eglobalmark.com/authorization#specificAccessPolicy";

/// Where the names go that no term defines.
pub const DEFAULT_VOCABULARY: &str = "https://uri.etsi.org/ngsi-ld/default-context/";
const NGSI_LD: &str = "https://uri.etsi.org/ngsi-ld/";
const GEOJSON: &str = "https://purl.org/geojson/vocab#";
const AUTHORIZATION: &str = "https://ontology.eglobalmark.com/authorization#";
const ODRL: &str = "http://www.w3.org/ns/odrl/2/";

/// Terms that stand for the same word in the NGSI-LD namespace.
const NGSI_LD_TERMS: &str = "\
    Attribute AttributeList ContextSourceIdentity ContextSourceNotification ContextSourceRegistration
    Date DateTime EntityMap EntityType EntityTypeInfo EntityTypeList ExecutionResultDetails GeoProperty
    JsonProperty LanguageProperty ListProperty ListRelationship Notification Property Relationship
    Snapshot SnapshotNotification Subscription TemporalProperty Time VocabProperty accept aggrMethods
    aggrParams aggrPeriodDuration attributeCount attributeDetails attributeList attributeName
    attributeNames attributeTypes attributes attrs avg cacheDuration collation contextSourceAlias
    contextSourceExtras contextSourceInfo contextSourceTimeAt contextSourceUptime cooldown createdAt csf
    data datasetId deletedAt detail distinctCount endAt endTimeAt endpoint entities entity entityCount
    entityId entityList error errors expandValues expiresAt format geoQ geoproperty georel idPattern
    information instanceId isActive join jsonKeys jsonldContext jsons lang lastFailure lastN
    lastNotification lastSuccess lastUsedAt linkedMaps localOnly location management managementInterval
    max min mode modifiedAt ngsildConformance ngsildproof notUpdated notification notificationTrigger
    notifiedAt notifierInfo observationInterval observationSpace observedAt omit operationSpace
    operations orderBy ordering pick problemDetails propertyNames q reason receiverInfo refreshRate
    registrationId registrationName relationshipNames resultStatus scope scopeQ showChanges snapshotId
    snapshotLifetime snapshotPriority snapshotQueries snapshotQueriesDetails snapshotStatus
    snapshotTemporalQueries snapshotTemporalQueriesDetails startAt status stddev subscriptionId
    subscriptionName success sum sumsq sysAttrs temporalQ tenant throttling timeAt timeInterval timeout
    timeproperty timerel timesFailed timesSent totalCount triggerReason typeList typeName typeNames
    unchanged unitCode updated uri watchedAttributes";

/// Terms such as `value`, which stands for `hasValue` in that namespace.
const HAS_TERMS: &str = "\
    dataset entityMap entityMapLifetime joinLevel key languageMap languageMaps object objectList
    objectLists objectType objects previousJson previousLanguageMap previousObject previousObjectList
    previousValue previousValueList previousVocab splitEntities value valueList valueLists valueType
    values vocab vocabs";

const GEOJSON_TERMS: &str = "\
    Feature FeatureCollection GeometryCollection LineString MultiLineString MultiPoint MultiPolygon
    Point Polygon bbox coordinates features geometry properties";

const IRREGULAR_TERMS: [(&str, &str); 5] = [
    ("containedBy", "https://uri.etsi.org/ngsi-ld/isContainedBy"),
    ("description", "http://purl.org/dc/terms/description"),
    ("json", "https://uri.etsi.org/ngsi-ld/hasJSON"),
    ("langString", "http://www.w3.org/1999/02/22-rdf-syntax-ns#langString"),
    ("title", "http://purl.org/dc/terms/title"),
];

const AUTHORIZATION_TERMS: &str = "\
    Client Group User canAdmin canRead canWrite clientId familyName givenName isDeleted isMemberOf isOwner
    kind profile right roles serviceAccountId specificAccessPolicy sub subjectInfo username";

const ODRL_TERMS: &str = "Permission action assignee assigner target";

fn within(namespace: &str, terms: &'static str) -> impl Iterator<Item = (&'static str, String)> {
    terms.split_whitespace().map(move |term| (term, format!("{namespace}{term}")))
}

/// One table serves every version of the core context, so that a name means the same to all clients.
static CORE: LazyLock<HashMap<&'static str, Iri>> = LazyLock::new(|| {
    let has = HAS_TERMS.split_whitespace().filter_map(|term| {
        let (initial, rest) = term.split_at_checked(1)?;
        Some((term, format!("{NGSI_LD}has{}{rest}", initial.to_uppercase())))
    });
    let irregular = IRREGULAR_TERMS.into_iter().chain([("ngsi-ld", NGSI_LD), ("geojson", GEOJSON)]);
    within(NGSI_LD, NGSI_LD_TERMS)
        .chain(within(GEOJSON, GEOJSON_TERMS))
        .chain(has)
        .chain(irregular.map(|(term, iri)| (term, iri.to_owned())))
        .map(|(term, iri)| (term, Iri::trusted(iri)))
        .collect()
});

pub(super) fn core_terms() -> impl Iterator<Item = (Box<str>, Term)> {
    let names = CORE.iter().map(|(term, iri)| {
        (*term, Term::Name { iri: iri.clone(), is_prefix: [NGSI_LD, GEOJSON].contains(&iri.as_str()) })
    });
    names
        .chain(["id", "type"].map(|term| (term, Term::Keyword(term))))
        .map(|(name, term)| (name.into(), term))
}

pub(super) fn is_core_term(name: &str) -> bool {
    CORE.contains_key(name)
}

pub(super) fn core_term_for(iri: &Iri) -> Option<&'static str> {
    static TERMS: LazyLock<HashMap<Iri, &'static str>> =
        LazyLock::new(|| CORE.iter().map(|(term, iri)| (iri.clone(), *term)).collect());
    TERMS.get(iri).copied()
}

/// The core terms as a context object, for user contexts that build on them.
pub(super) fn core_definitions() -> Object {
    let terms = CORE.iter().map(|(term, iri)| (*term, iri.as_str()));
    let all = terms.chain([("@vocab", DEFAULT_VOCABULARY), ("id", "@id"), ("type", "@type")]);
    all.map(|(term, iri)| (term.to_owned(), Json::from(iri))).collect()
}

/// The definitions behind `url`, if it is built in.
pub(super) fn definitions_at(url: &str) -> Option<Object> {
    let url = url.strip_prefix("https://").or_else(|| url.strip_prefix("http://"))?;
    if let Some(rest) = url.strip_prefix("uri.etsi.org/ngsi-ld/v1/ngsi-ld-core-context") {
        let version = rest.strip_suffix(".jsonld")?;
        let is_number = |text: &str| text.split('.').all(|part| part.parse::<u8>().is_ok());
        // The core is applied first and last anyway.
        return (version.is_empty() || version.strip_prefix("-v").is_some_and(is_number)).then(Object::new);
    }
    let repository =
        url.strip_prefix("easy-global-market.github.io/ngsild-api-data-models/").or_else(|| {
            url.strip_prefix("raw.githubusercontent.com/easy-global-market/ngsild-api-data-models/master/")
        })?;
    let file = repository.strip_prefix("authorization/jsonld-contexts/")?;
    matches!(file, "authorization.jsonld" | "authorization-compound.jsonld").then(|| {
        within(AUTHORIZATION, AUTHORIZATION_TERMS)
            .chain(within(ODRL, ODRL_TERMS))
            .chain([("odrl", ODRL.to_owned()), ("name", "https://schema.org/name".to_owned())])
            .map(|(term, iri)| (term.to_owned(), Json::from(iri)))
            .collect()
    })
}

//! The types that the server alone gives to twins.

use arcstr::literal;

use crate::{Iri, TenantName};

const NAMESPACE: &str = "urn:twinward:";

/// The type that every observation has beside its own.
pub const OBSERVATION: Iri = Iri::constant(literal!("urn:twinward:Observation"));
/// The type that every notification of a reasoner has beside its own.
pub const NOTIFICATION: Iri = Iri::constant(literal!("urn:twinward:Notification"));

/// Whether the type is one that no request may add or remove.
pub fn is_reserved(name: &Iri) -> bool {
    name.as_str().starts_with(NAMESPACE)
}

/// Whether twins of these types are observations or notifications, which leave nothing behind when they go.
pub fn is_transient(types: &[Iri]) -> bool {
    types.iter().any(is_reserved)
}

/// The IRI of a notification type. It holds its tenant's name, so no other tenant can claim it.
pub fn notification_type(tenant: &TenantName, name: &str) -> Option<Iri> {
    let is_word = !name.is_empty() && name.chars().all(|it| it.is_alphanumeric() || "_-".contains(it));
    Iri::parse(&format!("{NAMESPACE}notification:{tenant}:{name}")).ok().filter(|_| is_word)
}

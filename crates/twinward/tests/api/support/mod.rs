//! A real server process for each test, and a terse client for it.

mod client;
mod issuer;
#[path = "../../../../store/src/tests/postgres_server.rs"]
mod postgres_server;
mod receiver;
mod server;

pub(crate) use client::{Client, Reply};
pub(crate) use issuer::{Issuer, Signer, part};
pub(crate) use postgres_server::{PostgresServer, chosen_database, psql};
pub(crate) use receiver::{Events, Receiver};
use serde_json::{Value, json};
pub(crate) use server::{PASSWORD, SECRET_KEY, Server, failure, python, success, twinward};

pub(crate) const AUTHENTICATED: &str = "urn:ngsi-ld:Subject:authenticated";
pub(crate) const PUBLIC: &str = "urn:ngsi-ld:Subject:public";
pub(crate) const CORE_CONTEXT: &str = "https://uri.etsi.org/ngsi-ld/v1/ngsi-ld-core-context-v1.8.jsonld";
pub(crate) const AUTHORIZATION_CONTEXT: &str = "https://easy-global-market.github.io/ngsild-api-data-models/authorization/jsonld-contexts/authorization-compound.jsonld";

pub(crate) fn encode(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}

/// The path of the avatar with this id.
pub(crate) fn avatar(id: &str) -> String {
    format!("/avatars/{}", twinward_model::Iri::uuid_of(id))
}

/// The path of `set`, `unset` or `replace` on the avatar with this id.
pub(crate) fn update(verb: &str, id: &str) -> String {
    format!("/avatars/update/{verb}/{}", twinward_model::Iri::uuid_of(id))
}

pub(crate) fn rule(effect: &str, action: &str, resources: impl serde::Serialize) -> Value {
    json!({"effect": effect, "action": action, "resources": resources})
}

pub(crate) fn blur(resource: &str, params: Value) -> Value {
    json!({"effect": "Blur", "action": "Read", "resources": resource, "params": params})
}

/// See [`Client::actor`].
pub(crate) fn actor(name: &str, policies: &[&str]) -> Value {
    let policy = |text: &&str| {
        let words: Vec<_> = text.split(' ').filter(|word| *word != "own").collect();
        json!({"type": words[0], "operations": words[1..], "checkUser": text.ends_with(" own")})
    };
    json!({"name": name, "policies": Vec::from_iter(policies.iter().map(policy))})
}

/// The path of one role's rule for a cell such as `AVATAR:Read`.
pub(crate) fn rule_path(role: &str, cell: &str) -> String {
    format!("/accesscontrol/policies/default/rules/{role}/{}", cell.replace('/', "%2F").replace(':', "/"))
}

/// `base` with the members of `others`, of which a `null` removes one.
pub(crate) fn merged(mut base: Value, others: Value) -> Value {
    let members = base.as_object_mut().unwrap();
    members.extend(others.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    base
}

/// The text as a shell on Windows saves it.
pub(crate) fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Seconds since the Unix epoch.
pub(crate) fn now() -> i64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs().try_into().unwrap()
}

/// Polls for something that the server does in its own time.
#[track_caller]
pub(crate) fn eventually(what: &str, is_so: impl Fn() -> bool) {
    for _ in 0..6000 {
        if is_so() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    panic!("never happened: {what}");
}

//! What callers, operations and abilities are called on the wire.

use serde_json::json;
use twinward_hub::{Ability, Holders, Reader, Who};
use twinward_model::context::Context;
use twinward_model::json::Json;
use twinward_model::{Invalid, Iri, TenantName, quote};
use twinward_policy::{CapabilityId, Operation};

use crate::http::Problem;
use crate::management::parse_uuid;

/// Reads a user's UUID or login, `public`, or a kind and an id such as `token:c3f…`. No login has a colon.
pub(crate) fn read_who(reader: &Reader, text: &str) -> Result<Who, Problem> {
    Ok(match text.split_once(':') {
        None if text == "public" => Who::Public,
        None => Who::User(reader.user_named(text)?),
        Some(("tenant", name)) => Who::GuestOf(TenantName::parse(name)?),
        Some(("token", id)) => Who::Token(CapabilityId::new(id)),
        Some(("action", key)) => Who::Action(parse_uuid(key)?),
        Some(("service", id)) => Who::Service(parse_uuid(id)?),
        Some(_) => {
            return Err(Problem::bad_data(format!(
                "{} is not a user, `public`, or a tenant:, token:, action: or service:",
                quote(text)
            )));
        }
    })
}

pub(crate) fn who_text(who: &Who) -> String {
    match who {
        Who::User(id) => id.to_string(),
        Who::Public => "public".to_owned(),
        Who::GuestOf(name) => format!("tenant:{name}"),
        Who::Token(id) => format!("token:{}", id.as_str()),
        Who::Action(key) => format!("action:{key}"),
        Who::Service(id) => format!("service:{id}"),
    }
}

pub(crate) fn holders_text(holders: &Holders) -> String {
    match holders {
        Holders::One(_, name) => name.clone(),
        Holders::Others(1) => "1 other".to_owned(),
        Holders::Others(count) => format!("{count} others"),
    }
}

/// `members` with who has them.
pub(super) fn held_by(holders: &Holders, members: impl IntoIterator<Item = (&'static str, Json)>) -> Json {
    let (subject, count) = match holders {
        Holders::One(who, _) => (Some(who_text(who)), 1),
        Holders::Others(count) => (None, *count),
    };
    [("subject", json!(subject)), ("name", json!(holders_text(holders))), ("count", json!(count))]
        .into_iter()
        .chain(members)
        .collect()
}

pub(crate) fn read_operation(text: &str) -> Result<Operation, Invalid> {
    Ok(match text {
        "read" => Operation::Read,
        "find" => Operation::Find,
        "update" | "write" => Operation::Update,
        "delete" => Operation::Delete,
        "admin" => Operation::Share,
        _ => return Err(Invalid::new(format!("{} is not read, find, update, delete or admin", quote(text)))),
    })
}

pub(crate) fn operation_name(operation: Operation) -> &'static str {
    match operation {
        Operation::Read => "read",
        Operation::Find => "find",
        Operation::Update => "update",
        Operation::Delete => "delete",
        Operation::Reclassify
        | Operation::Oversee
        | Operation::Share
        | Operation::Host
        | Operation::Unhost => "admin",
    }
}

pub(crate) fn short(name: &Iri, context: &Context) -> String {
    context.compact(name.as_str()).into_owned()
}

/// Such as `delete`, `read location` or `blurred location`.
pub(crate) fn ability_text(ability: &Ability, context: &Context) -> String {
    match ability {
        Ability::Do(operation) => operation_name(*operation).to_owned(),
        Ability::Read(name) => format!("read {}", short(name, context)),
        Ability::ReadBlurred(name) => format!("blurred {}", short(name, context)),
        Ability::Write(name) => format!("update {}", short(name, context)),
    }
}

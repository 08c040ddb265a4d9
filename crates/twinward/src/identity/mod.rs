//! The management API for who is calling: keys, users, roles, invitations, providers and federation.

mod browser;
mod federation;
mod invitations;
mod keys;
mod providers;
mod roles;
mod signing;
mod users;

use serde::{Deserialize, Deserializer};
use twinward_model::{DateTime, Domain, Invalid, Timestamp};
use twinward_policy::{Role, Standing};

use crate::http::Router;
use crate::management::{each, texts};

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(keys::routes())
        .merge(signing::routes())
        .merge(users::routes())
        .merge(roles::routes())
        .merge(invitations::routes())
        .merge(providers::routes())
        .merge(browser::routes())
        .merge(federation::routes())
}

type Texts = Option<Vec<String>>;

/// What a newcomer is to hold. Their roles are by default `role`, and hold everywhere.
fn standing(
    role: Role,
    [roles, domains, actors]: [Texts; 3],
    team_admin: Option<bool>,
) -> Result<Standing, Invalid> {
    Ok(Standing {
        roles: each("roles", &roles.unwrap_or_else(|| texts([role])), Role::parse)?,
        domains: each("domains", &domains.unwrap_or_default(), Domain::parse)?,
        actors: each("actors", &actors.unwrap_or_default(), str::parse)?,
        is_team_admin: team_admin.unwrap_or_default(),
    })
}

pub(crate) fn time(at: Timestamp) -> String {
    DateTime::from(at).to_string()
}

/// Tells a member that is there, even as `null`, from one that is left out.
pub(crate) fn present<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    member: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(member).map(Some)
}

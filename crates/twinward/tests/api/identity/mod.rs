//! Who is calling: users, roles, keys, providers, invitations and other deployments.

mod browser;
mod context;
mod federation;
mod invitations;
mod keys;
mod providers;
mod real_provider;
mod roles;
mod secrets;
mod tenants;
mod users;

//! Tells which changes bear on access, and says each in a sentence that holds no secret and no attribute's value.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde_json::json;
use twinward_model::{DateTime, Iri, TenantName, Timestamp, Twin, UserId, quote, reserved};
use twinward_policy::{Delegation, Grant, Permission, Target};

use super::chain::appending;
use super::{AuditEntry, AuditKind, Author};
use crate::state::{Change, State, TeamChange, Tenant, TenantChange, TreeChange};
use crate::users::{Membership, User};
use crate::{Error, Session};

/// The tenant whose log gets it, the twin concerned, and the text.
type Note = (TenantName, Option<Iri>, String);

/// The entries for changes that are about to be applied to `state`.
pub(crate) fn of_changes(
    state: &State,
    author: Option<&Session>,
    changes: &[Change],
    now: Timestamp,
) -> Result<Vec<Change>, Error> {
    let entry = |(tenant, twin, text): Note| {
        let by = author.and_then(|session| Author::of(session, state));
        (tenant, AuditEntry { twin, ..AuditEntry::new(AuditKind::Change, by, &text, now) })
    };
    appending(state, changes.iter().flat_map(|change| notes(state, change)).map(entry).collect())
}

fn set<T>(what: impl Display, new: Option<T>) -> String {
    format!("{} {what}", if new.is_some() { "set" } else { "removed" })
}

fn notes(state: &State, change: &Change) -> Vec<Note> {
    let of_platform = |text| vec![(TenantName::DEFAULT, None, text)];
    match change {
        Change::In(name, change) => {
            let note = state.tenants.get(name).and_then(|tenant| in_tenant(state, tenant, change));
            Vec::from_iter(note.map(|(twin, text)| (name.clone(), twin, text)))
        }
        Change::PutUser(user) => of_user(state.users.get(&user.id).map(|it| &**it), Some(user)),
        Change::EraseUser(id) => of_user(state.users.get(id).map(|it| &**it), None),
        Change::Revoke { key, .. } => {
            let user = state.keys.read_key_id(key).and_then(|(id, _)| state.users.get(&id));
            let note = |user: &std::sync::Arc<User>, name: &TenantName| {
                (name.clone(), None, format!("revoked the key {key} of {}", quote(&user.login)))
            };
            user.iter().flat_map(|user| user.memberships.keys().map(|name| note(user, name))).collect()
        }
        Change::PutTenant(name, settings) => {
            vec![(name.clone(), None, format!("set the tenant's settings to {}", json!(settings)))]
        }
        Change::PutProvider(it) => {
            vec![(it.tenant.clone(), None, format!("set the provider {} for {}", it.id, it.issuer))]
        }
        Change::EraseProvider(id) => Vec::from_iter(
            state.providers.get(id).map(|it| (it.tenant.clone(), None, format!("removed the provider {id}"))),
        ),
        Change::SetService(id, new) => {
            let service = new.as_ref().or(state.services.get(id));
            Vec::from_iter(service.map(|it| {
                (
                    it.tenant.clone(),
                    None,
                    set(format!("the service {} ({id})", quote(&it.name)), new.as_ref()),
                )
            }))
        }
        Change::PutKeys(_) => of_platform("changed the signing keys".to_owned()),
        Change::PutFederation(_) => of_platform("changed the federation".to_owned()),
        // These come with another change that is logged, or give and take nothing.
        Change::CutOff(..)
        | Change::RetireId(_)
        | Change::ForgetRevocation(_)
        | Change::SetType(..)
        | Change::OnDisk(_) => Vec::new(),
    }
}

fn of_user(old: Option<&User>, new: Option<&User>) -> Vec<Note> {
    let Some(user) = new.or(old) else { return Vec::new() };
    let holdings = |user: &User, name: &TenantName| {
        let Membership { standing, is_disabled, .. } = user.memberships.get(name)?;
        let vouched = Vec::from_iter(user.links.values().map(|it| json!({"roles": it.attestation.roles, "groups": Vec::from_iter(it.attestation.groups.keys())})));
        let vouched = if user.memberships.len() == 1 { vouched } else { Vec::new() };
        Some(
            json!({"standing": standing, "disabled": is_disabled, "operator": user.is_operator, "fromProviders": vouched}),
        )
    };
    let tenants = BTreeSet::from_iter(old.iter().chain(&new).flat_map(|it| it.memberships.keys()));
    let note = |name: &TenantName| {
        let differs = |part: fn(&User, &TenantName) -> Option<String>| {
            old.map(|it| part(it, name)) != new.map(|it| part(it, name))
        };
        let (before, after) = (old.and_then(|it| holdings(it, name)), new.and_then(|it| holdings(it, name)));
        let who = format!("{} ({})", quote(&user.login), user.id);
        let text = match (before, after) {
            (_, None) => format!("removed the member {who}"),
            (None, Some(after)) => format!("added the member {who} with {after}"),
            (Some(before), Some(after)) if before != after => {
                format!("changed the member {who} from {before} to {after}")
            }
            _ if differs(|it, _| Some(it.password_hash.as_ref()?.expose().to_owned())) => {
                format!("changed the password of {who}")
            }
            _ if differs(|it, name| Some(it.epoch_in(name)?.to_string())) => {
                format!("revoked all keys of {who}")
            }
            _ => return None,
        };
        Some((name.clone(), None, text))
    };
    tenants.into_iter().filter_map(note).collect()
}

fn of_permission(
    state: &State,
    tenant: &Tenant,
    verb: &str,
    permission: &Permission,
) -> (Option<Iri>, String) {
    let Permission { id, target, assignee, right, .. } = permission;
    let member = assignee
        .uuid()
        .map(UserId)
        .filter(|id| tenant.members.contains(id))
        .and_then(|id| state.users.get(&id));
    let whom =
        member.map_or_else(|| assignee.to_string(), |user| format!("{} ({})", quote(&user.login), user.id));
    let (twin, place) = match target {
        Target::Twin(id) => (Some(id.clone()), id.to_string()),
        Target::Class(class) => (None, json!(class).to_string()),
    };
    (twin, format!("{verb} the permission {id}: `{right}` for {whom} on {place}"))
}

fn access_of(twin: &Twin) -> serde_json::Value {
    let (header, scopes) = (&twin.header, Vec::from_iter(twin.scopes.iter().map(|it| it.as_str())));
    json!({
        "owner": header.owner, "visibility": header.visibility(), "acl": header.acl, "group": header.group,
        "guests": Vec::from_iter(header.guests.iter()), "types": twin.types, "scopes": scopes,
    })
}

fn of_twin(old: Option<&Twin>, new: &Twin) -> Option<String> {
    let is_same = match old {
        Some(old) => (&old.header, &old.types, &old.scopes) == (&new.header, &new.types, &new.scopes),
        None => {
            reserved::is_transient(&new.types)
                || new.header == twinward_model::Header::owned_by(new.header.owner)
        }
    };
    (!is_same).then(|| format!("set the access of the twin to {}", access_of(new)))
}

fn terms(grant: &Grant) -> String {
    let verbs = grant.verbs.iter().map(|(verb, extent)| format!("{verb} {}", extent.name()));
    let rest = [
        grant.object.as_ref().map(|path| format!("on {path}")),
        grant.audience.as_ref().map(|audience| format!("at {}", json!(audience))),
        grant.not_before.map(|start| format!("from {}", DateTime::shortest(start))),
        grant.not_after.map(|end| format!("until {}", DateTime::shortest(end))),
        match grant.delegation {
            Delegation::Never => None,
            Delegation::Within => Some("may be delegated".to_owned()),
            Delegation::External => Some("may be delegated to other audiences".to_owned()),
        },
    ];
    Vec::from_iter(verbs.chain(rest.into_iter().flatten())).join(", ")
}

fn in_tenant(state: &State, tenant: &Tenant, change: &TenantChange) -> Option<(Option<Iri>, String)> {
    let text = match change {
        TenantChange::PutTwin(new) => {
            return of_twin(tenant.twins.by_uuid(new.uuid).map(|it| &**it), new)
                .map(|text| (Some(new.id.clone()), text));
        }
        TenantChange::PutPermission(new) => return Some(of_permission(state, tenant, "set", new)),
        TenantChange::ErasePermission(id) => {
            return Some(of_permission(state, tenant, "removed", tenant.rules.permissions.get(id)?));
        }
        TenantChange::PutGroup(new) => {
            let old = tenant.groups.get(&new.id).map(|it| it.members.clone()).unwrap_or_default();
            let (joined, left) = (json!(&new.members - &old), json!(&old - &new.members));
            format!("set the group {} ({}); joined: {joined}, left: {left}", quote(&new.name), new.id)
        }
        TenantChange::EraseGroup(id) => format!("removed the group {id}"),
        TenantChange::PutAcl(acl) => {
            let (id, text) = (acl.source.id, &acl.source.text);
            format!(
                "set the ACL {} ({id}) with the target {} to {}",
                quote(&text.description),
                json!(text.target),
                text.statements
            )
        }
        TenantChange::EraseAcl(id) => format!("removed the ACL {id}"),
        TenantChange::PutRoles(policy) => {
            format!("set the roles, and the rules that differ from the default, to {}", json!(policy))
        }
        TenantChange::PutOntology(id, _) => format!("set the ontology {id}"),
        TenantChange::EraseOntology(id) => format!("removed the ontology {id}"),
        TenantChange::PutInvitation(it) => {
            format!("invited {} with {} ({})", quote(&it.email), json!(it.standing), it.id)
        }
        TenantChange::EraseInvitation(id) => format!("closed the invitation {id}"),
        TenantChange::PutContextSigner(it) => format!("set the context signer {}", it.id),
        TenantChange::EraseContextSigner(id) => format!("removed the context signer {id}"),
        TenantChange::Team(TeamChange::Actor(id, Some(own))) => {
            format!("set the actor {} ({id}) to {}", quote(&own.actor.name), json!(own.actor.policies))
        }
        TenantChange::Team(TeamChange::Actor(id, None)) => format!("removed the actor {id}"),
        TenantChange::Team(TeamChange::Subscription(id, new)) => {
            set(format!("the subscription to the service {id}"), new.as_ref())
        }
        TenantChange::Tree(TreeChange::Capability(id, new)) => {
            let it = new.clone().or_else(|| tenant.rules.capabilities.get(id))?;
            let what =
                format!("the capability {} of {}: {}", id.as_str(), json!(it.holder), terms(&it.grant));
            return Some((it.grant.object.as_ref().and_then(|path| path.twin()), set(what, new.as_ref())));
        }
        TenantChange::Tree(TreeChange::Withdrawal(id)) => {
            format!("removed the standard capability {}", id.as_str())
        }
        TenantChange::Tree(TreeChange::SharedKey(party, new)) => {
            set(format!("the key shared with {}", quote(party.name())), new.as_ref())
        }
        TenantChange::Tree(TreeChange::Device(name, new)) => set(format!("the device {name}"), new.as_ref()),
        TenantChange::Tree(TreeChange::Plugin(name, new)) => set(format!("the plugin {name}"), new.as_ref()),
        TenantChange::Tree(TreeChange::Action(key, new)) => set(format!("the action {key}"), new.as_ref()),
        _ => return None,
    };
    Some((None, text))
}

//! Reading and changing a twin's access header.

use std::collections::HashSet;

use twinward_model::{
    AclId, GroupId, Guest, Guests, Header, Invalid, Iri, TenantName, Twin, TwinRef, UserId,
};
use twinward_policy::Operation;

use crate::reader::Scene;
use crate::state::Change;
use crate::{Error, Reader};

/// The fields of a header to set. `None` leaves one as it is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct HeaderChange {
    /// Whether the twin is visible.
    pub is_visible: Option<bool>,
    /// The ACL to attach, or none.
    pub acl: Option<Option<AclId>>,
    /// The security group, or none.
    pub group: Option<Option<GroupId>>,
    /// The guest tenants.
    pub guest_tenants: Option<Vec<TenantName>>,
    /// The guest users.
    pub guest_users: Option<Vec<UserId>>,
}

impl HeaderChange {
    fn names_guests(&self) -> bool {
        self.guest_tenants.is_some() || self.guest_users.is_some()
    }

    fn names_rules(&self) -> bool {
        self.acl.is_some() || self.group.is_some()
    }

    /// It goes by what is named and not by what differs, so that a refusal confirms no guess.
    pub(super) fn operation_on(&self, twin: &Twin) -> Operation {
        let keeps_visibility = self.is_visible.is_none_or(|it| it == twin.header.is_visible);
        let names_users = self.guest_users.iter().flatten().next().is_some();
        // A guest user can come to change and delete the twin.
        if !self.names_guests() || self.names_rules() || !keeps_visibility || names_users {
            Operation::Share
        } else if self.guest_tenants.iter().flatten().next().is_some() {
            Operation::Host
        } else {
            Operation::Unhost
        }
    }
}

impl Reader {
    /// The id and the whole header of a twin that the caller administers, even if an ACL hides it from them.
    pub fn header(&self, name: &TwinRef) -> Result<(Iri, Header), Error> {
        self.scene().permitted(Operation::Oversee, name).map(|twin| (twin.id.clone(), twin.header.clone()))
    }
}

impl Scene<'_> {
    /// The twin's header after the change. Setting what is already so needs no right.
    pub(super) fn changed_header(&self, twin: &Twin, change: &HeaderChange) -> Result<Header, Error> {
        let old = &twin.header;
        let header = Header {
            owner: old.owner,
            is_visible: change.is_visible.unwrap_or(old.is_visible),
            acl: change.acl.unwrap_or(old.acl),
            group: change.group.unwrap_or(old.group),
            guests: match change.names_guests() {
                true => old.guests.with(change.guest_tenants.as_deref(), change.guest_users.as_deref())?,
                false => old.guests.clone(),
            },
        };
        // Readers know the visibility. Naming anything else would be a guess that this could confirm.
        let is_known = || {
            !change.names_rules() && !change.names_guests()
                || self.access.decide(Operation::Oversee, twin).is_ok()
        };
        if header == *old && is_known() {
            return Ok(header);
        }
        match change.operation_on(twin) {
            Operation::Share => self.check_header(twin, &header)?,
            operation => _ = self.access.decide(operation, twin)?,
        }
        self.check_guests(&header.guests, &old.guests)?;
        match header.group.filter(|_| header.group != old.group).map(|group| self.visible_group(group)) {
            Some(Err(unknown)) => Err(Invalid::new(unknown.to_string()).at("group").into()),
            _ => Ok(header),
        }
    }

    fn check_header(&self, twin: &Twin, header: &Header) -> Result<(), Error> {
        let acl = header.acl.and_then(|id| self.tenant.rules.acls.get(id));
        self.access.decide_header(twin, header, acl.map(|acl| &**acl))?;
        match header.acl {
            Some(id) if acl.is_none() => Err(Invalid::new(format!("there is no ACL {id}")).at("acl").into()),
            _ => Ok(()),
        }
    }

    /// A guest must exist, or whoever took that name later would find the twin waiting.
    pub(crate) fn check_guests(&self, guests: &Guests, old: &Guests) -> Result<(), Invalid> {
        guests.iter().filter(|guest| !old.contains(guest)).try_for_each(|guest| match guest {
            Guest::Tenant(name) if name == self.tenant_name() => {
                Err(Invalid::new(format!("{name} is the twin's own tenant")).at("guestTenants"))
            }
            Guest::Tenant(name) if !self.state.tenants.contains_key(name) => {
                Err(Invalid::new(format!("there is no tenant {name}")).at("guestTenants"))
            }
            Guest::User(id) if !self.state.users.contains_key(id) => {
                Err(Invalid::new(format!("there is no user {id}")).at("guestUsers"))
            }
            _ => Ok(()),
        })
    }

    /// Rewrites the headers of all the twins, or of none.
    pub(crate) fn rewrite_headers(
        &self,
        names: &[TwinRef],
        rewrite: impl Fn(&Header) -> Header,
    ) -> Result<Vec<Change>, Error> {
        let mut seen = HashSet::new();
        let one = |name| {
            let twin = self.permitted(Operation::Share, name)?;
            let header = rewrite(&twin.header);
            self.check_header(twin, &header)?;
            Ok(self.put_twin(Twin { header, ..Twin::clone(twin) }))
        };
        names.iter().filter(|name| seen.insert(name.uuid())).map(one).collect()
    }

    /// A twin that is created again is private, and keeps its owner and whatever still protects it.
    pub(super) fn revived_header(&self, old: &Header) -> Header {
        Header {
            acl: old.acl.filter(|acl| self.tenant.rules.acls.get(*acl).is_some()),
            group: old.group.filter(|group| self.tenant.groups.contains_key(group)),
            ..Header::owned_by(old.owner)
        }
    }
}

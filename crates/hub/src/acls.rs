//! Writing ACLs, and attaching them.

use std::sync::Arc;

use twinward_model::{AclId, Header, TwinRef, UserId};
use twinward_policy::{Acl, AclSource, AclText, Operation, Refusal, Selector};
use uuid::Uuid;

use crate::reader::Scene;
use crate::state::{Change, TenantChange};
use crate::users::check_text;
use crate::writer::Decided;
use crate::{Error, Hub, Page, Paging, Reader, Session};

impl Hub {
    /// Creates an ACL, and returns its id and warnings. If it has a target, it governs from this moment, and the
    /// caller must administer that.
    pub async fn create_acl(&self, session: &Session, text: AclText) -> Result<(AclId, Vec<String>), Error> {
        let acl = compile(AclId(Uuid::new_v4()), session.require_user()?, text)?;
        let warnings = self.reader(session)?.scene().warnings_on(&acl);
        self.write(session, |scene| Ok(((acl.source.id, warnings), scene.add_acl(acl)?))).await
    }

    /// Replaces what an ACL says, and returns its warnings. The caller must administer all that it governs, before
    /// and after.
    pub async fn replace_acl(
        &self,
        session: &Session,
        id: AclId,
        text: AclText,
    ) -> Result<Vec<String>, Error> {
        let acl = compile(id, session.require_user()?, text)?;
        let warnings = self.reader(session)?.scene().warnings_on(&acl);
        self.write(session, |scene| Ok((warnings, scene.replace_acl(acl)?))).await
    }

    /// Deletes an ACL that is attached to no twin.
    pub async fn delete_acl(&self, session: &Session, id: AclId) -> Result<(), Error> {
        self.write(session, move |scene| scene.delete_acl(id)).await
    }

    /// Attaches the ACL to all these twins, or with `is_attaching` false detaches it from those that have it.
    pub async fn change_acl_twins(
        &self,
        session: &Session,
        id: AclId,
        twins: Vec<TwinRef>,
        is_attaching: bool,
    ) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.acl(id)?;
            let acl = |old: &Header| if is_attaching { Some(id) } else { old.acl.filter(|old| *old != id) };
            Ok(((), scene.rewrite_headers(&twins, |old| Header { acl: acl(old), ..old.clone() })?))
        })
        .await
    }
}

/// Done before the write is queued, since patterns are slow to compile.
pub(crate) fn compile(id: AclId, maker: UserId, text: AclText) -> Result<Acl, Error> {
    check_text("desc", Some(&text.description))?;
    Ok(Acl::compile(AclSource { id, maker, modified_at: crate::clock::now(), text })?)
}

impl Reader {
    /// One ACL, for its maker or an ADMIN.
    pub fn acl(&self, id: AclId) -> Result<AclSource, Error> {
        self.scene().usable_acl(id).map(|acl| acl.source.clone())
    }

    /// The caller's ACLs, or for an ADMIN all, the least recently written first.
    pub fn acls(&self, paging: Paging) -> Result<Page<AclSource>, Error> {
        let scene = self.scene();
        let mut acls: Vec<_> =
            scene.tenant.rules.acls.iter().filter(|acl| scene.access.may_use_acl(acl)).collect();
        acls.sort_by_key(|acl| acl.source.modified_at);
        paging.of(acls).try_map(|acl| Ok(acl.source.clone()))
    }

    /// The UUIDs of the twins that have this ACL attached and that the caller administers.
    pub fn acl_twins(&self, id: AclId, paging: Paging) -> Result<Page<Uuid>, Error> {
        let scene = self.scene();
        scene.acl(id)?;
        Ok(scene.overseen(Selector::WithAcl(id), paging))
    }
}

impl<'a> Scene<'a> {
    pub(crate) fn add_acl(&self, acl: Acl) -> Result<Vec<Change>, Error> {
        self.access.may_make_shared_rule()?;
        self.may_govern_target(&acl)?;
        Ok(vec![self.put_acl(acl)])
    }

    pub(crate) fn replace_acl(&self, mut acl: Acl) -> Result<Vec<Change>, Error> {
        let id = acl.source.id;
        acl.source.maker = self.editable_acl(id)?.source.maker;
        self.may_govern_target(&acl)?;
        let attached = self.tenant.twins.select(&Selector::All(vec![Selector::WithAcl(id), Selector::Live]));
        if self.tenant.twins.each(&attached).any(|twin| self.access.decide(Operation::Share, twin).is_err()) {
            return Err(
                Refusal::Wider("the ACL is attached to a twin on which you no longer have `admin`").into()
            );
        }
        Ok(vec![self.put_acl(acl)])
    }

    pub(crate) fn delete_acl(&self, id: AclId) -> Decided<()> {
        self.editable_acl(id)?;
        if self.has_live(Selector::WithAcl(id)) {
            return Err(Error::Conflict("the ACL is still attached to some twins"));
        }
        Ok(((), vec![self.here(TenantChange::EraseAcl(id))]))
    }

    pub(crate) fn warnings_on(&self, acl: &Acl) -> Vec<String> {
        acl.warnings(&self.tenant.rules.roles)
    }

    /// An ACL's id is random, so knowing that one exists tells nothing about it.
    fn acl(&self, id: AclId) -> Result<&'a Arc<Acl>, Error> {
        self.tenant
            .rules
            .acls
            .get(id)
            .filter(|_| self.caller.as_member().is_some())
            .ok_or_else(|| Error::not_found("ACL", id))
    }

    fn usable_acl(&self, id: AclId) -> Result<&'a Arc<Acl>, Error> {
        let acl = self.acl(id)?;
        if self.access.may_use_acl(acl) {
            Ok(acl)
        } else {
            Err(Refusal::Reserved("its maker or an ADMIN").into())
        }
    }

    fn editable_acl(&self, id: AclId) -> Result<&'a Arc<Acl>, Error> {
        let acl = self.acl(id)?;
        self.access.may_edit_shared_rule(acl.source.maker)?;
        self.may_govern_target(acl)?;
        Ok(acl)
    }

    fn may_govern_target(&self, acl: &Acl) -> Result<(), Refusal> {
        acl.target().iter().try_for_each(|class| self.access.decide_class(Operation::Share, class).map(drop))
    }

    fn put_acl(&self, acl: Acl) -> Change {
        self.here(TenantChange::PutAcl(Arc::new(acl)))
    }

    /// Passes a departing user's ACLs to `heir`.
    pub(crate) fn bequeath_acls(&self, user: UserId, heir: UserId) -> Result<Vec<Change>, Error> {
        let theirs = self.tenant.rules.acls.iter().filter(|acl| acl.source.maker == user);
        theirs
            .map(|acl| Ok(self.put_acl(Acl::compile(AclSource { maker: heir, ..acl.source.clone() })?)))
            .collect()
    }
}

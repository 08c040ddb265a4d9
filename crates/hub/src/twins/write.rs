use std::sync::Arc;

use twinward_model::context::SPECIFIC_ACCESS_POLICY;
use twinward_model::input::Body;
use twinward_model::{
    Attributes, Edit, Header, Invalid, Iri, Kind, Report, TenantName, Twin, TwinRef, reserved,
};
use twinward_policy::{Operation, Refusal, Right, Subject, Target};
use twinward_store::{Entries, Write};

use crate::reader::Scene;
use crate::state::{Change, Tenant, TenantChange};
use crate::writer::Decided;
use crate::{Error, HeaderChange, Hub, Session};

/// One write to one twin.
#[derive(Debug, Clone)]
pub enum TwinWrite {
    /// Creates the twin, or does as [`Existing`] says.
    Create(Iri, Body, Existing),
    /// Changes the twin's data.
    Edit(TwinRef, Edit),
    /// Changes the twin's access header.
    Header(TwinRef, HeaderChange),
    /// Does a creation or an edit and changes the header, both or neither.
    WithHeader(Box<Self>, HeaderChange),
    /// Deletes the twin. Its id stays reserved and its permissions stay in force.
    Delete(TwinRef),
    /// Deletes the twin for good, with its history and permissions, and frees its id.
    Erase(TwinRef),
}

/// What to do when the twin to create exists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    /// Fail.
    Refuse,
    /// Replace it whole.
    Replace,
    /// Add to it, and replace the attributes named.
    Update,
}

/// What a write did.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// The twin is new.
    Created,
    /// The twin was changed.
    Changed(Report),
    /// The twin is gone.
    Deleted,
}

impl Hub {
    /// Does one write.
    pub async fn write_twin(&self, session: &Session, write: TwinWrite) -> Result<Outcome, Error> {
        session.require_writer()?;
        self.write_data(session, |scene| scene.write_twin(write, &HeaderChange::default())).await
    }

    /// Does the writes in order, each on its own merits, and commits those that succeed together.
    pub async fn write_twins(
        &self,
        session: &Session,
        writes: Vec<TwinWrite>,
    ) -> Result<Vec<Result<Outcome, Error>>, Error> {
        session.require_writer()?;
        self.write_steps(session, |writing| {
            Ok(writes
                .into_iter()
                .map(|write| writing.step(|scene| scene.write_twin(write, &HeaderChange::default())))
                .collect())
        })
        .await
    }
}

impl Scene<'_> {
    pub(crate) fn write_twin(&self, write: TwinWrite, header: &HeaderChange) -> Decided<Outcome> {
        match write {
            TwinWrite::WithHeader(write, header) => self.write_twin(*write, &header),
            TwinWrite::Create(id, body, existing) => self.create(id, body, existing, header),
            TwinWrite::Edit(name, edit) => self.edit(self.permitted(Operation::Update, &name)?, edit, header),
            TwinWrite::Header(name, header) => {
                let twin = self.permitted(header.operation_on(self.live_twin(&name)?), &name)?;
                let changed = Twin { header: self.changed_header(twin, &header)?, ..Twin::clone(twin) };
                Ok((Outcome::Changed(Report::default()), vec![self.put_twin(changed)]))
            }
            TwinWrite::Delete(name) => {
                let twin = self.permitted(Operation::Delete, &name)?;
                match reserved::is_transient(&twin.types) {
                    true => Ok((Outcome::Deleted, self.erase_twin(twin))),
                    false => Ok((Outcome::Deleted, vec![self.put_twin(twin.deleted(self.now))])),
                }
            }
            TwinWrite::Erase(name) => {
                let twin = self.stored_twin(&name)?;
                // What remains of a deleted twin is access control, which no mask governs.
                let operations: &[_] =
                    if twin.is_live() { &[Operation::Delete, Operation::Share] } else { &[Operation::Share] };
                for operation in operations {
                    self.access
                        .decide(*operation, twin)
                        .map_err(|refusal| self.refuse(&name, twin, refusal))?;
                }
                Ok((Outcome::Deleted, self.erase_twin(twin)))
            }
        }
    }

    fn create(&self, id: Iri, mut body: Body, existing: Existing, header: &HeaderChange) -> Decided<Outcome> {
        let stored = self.tenant.twins.by_uuid(id.uuid());
        let opening = take_access_policy(&mut body.attributes)?;
        let live = stored.filter(|twin| twin.is_live() && twin.id == id);
        match (live.filter(|twin| self.access.decide(Operation::Update, twin).is_ok()), existing) {
            (Some(twin), Existing::Replace | Existing::Update)
                if opening.is_some() && opening != self.opening_of(twin) =>
            {
                return Err(late_access_policy().into());
            }
            (Some(twin), Existing::Replace) => return self.edit(twin, Edit::Replace(body), header),
            (Some(twin), Existing::Update) => {
                return self.edit(twin, Edit::Append { body, overwrite: true }, header);
            }
            _ => {}
        }
        // Checked before the id, so that only those who could create it learn that it is taken.
        let creator = self.access.decide_creation(&id, &body.types);
        let creator =
            creator.or_else(|refusal| self.access.creation_by_capability(&id, &body).ok_or(refusal))?;
        self.check_room_for_twin()?;
        let mut twin = Twin::new(id.clone(), Header::owned_by(creator), body, self.now)?;
        let mut changes = Vec::new();
        match stored {
            None => {}
            Some(_) if live.is_some() && existing != Existing::Refuse => return Err(Refusal::Taken.into()),
            Some(other) if other.is_live() || other.id != id => {
                return Err(Error::AlreadyExists(format!("the id {id} is taken")));
            }
            Some(remains) => {
                self.access.decide(Operation::Reclassify, remains).map_err(|_| Refusal::Taken)?;
                self.access.decide_classes(remains, &twin)?;
                twin.header = self.revived_header(&remains.header);
                // Erasing first moves the twin to the end of the order of creation.
                changes.push(self.here(TenantChange::EraseTwin(id)));
            }
        }
        twin.header = self.changed_header(&twin, header)?;
        let grant = opening.map(|right| self.open_to_members(&twin, right)).transpose()?;
        changes.push(self.put_twin(twin));
        changes.extend(grant.flatten());
        Ok((Outcome::Created, changes))
    }

    pub(crate) fn check_room_for_twin(&self) -> Result<(), Error> {
        if self.tenant.twins.is_full() {
            return Err(Error::Unavailable(
                "the index of this tenant is full until the server restarts".into(),
            ));
        }
        Ok(())
    }

    /// The strongest right that a permission by id gives to every member.
    fn opening_of(&self, twin: &Twin) -> Option<Right> {
        let permissions = self.tenant.rules.permissions.on_twin(twin.uuid).iter();
        permissions.filter(|it| it.assignee == Subject::AUTHENTICATED).map(|it| it.right).max()
    }

    fn open_to_members(&self, twin: &Twin, right: Right) -> Result<Option<Change>, Error> {
        self.access.decide(Operation::Share, twin)?;
        let permission =
            self.new_permission(None, Target::Twin(twin.id.clone()), Subject::AUTHENTICATED, right)?;
        let is_new = !self
            .tenant
            .rules
            .permissions
            .on_twin(twin.uuid)
            .iter()
            .any(|old| old.makes_redundant(&permission));
        Ok(is_new.then(|| self.here(TenantChange::PutPermission(Arc::new(permission)))))
    }

    fn edit(&self, twin: &Twin, edit: Edit, header: &HeaderChange) -> Decided<Outcome> {
        let (changed, report) = self.access.edit(twin, edit, self.now)?;
        if !Attributes::named(&changed.attributes, &Iri::trusted(SPECIFIC_ACCESS_POLICY)).is_empty() {
            return Err(late_access_policy().into());
        }
        let changed = Twin { header: self.changed_header(twin, header)?, ..changed };
        Ok((Outcome::Changed(report), vec![self.put_twin(changed)]))
    }

    pub(crate) fn put_twin(&self, twin: Twin) -> Change {
        self.here(TenantChange::PutTwin(Arc::new(twin)))
    }

    pub(crate) fn erase_twin(&self, twin: &Twin) -> Vec<Change> {
        self.tenant.erasure_of(self.tenant_name(), twin)
    }
}

impl Tenant {
    /// The changes that remove a twin of this tenant without trace.
    pub(crate) fn erasure_of(&self, name: &TenantName, twin: &Twin) -> Vec<Change> {
        let permissions = self.rules.permissions.on_twin(twin.uuid).iter();
        let erased = permissions.map(|permission| TenantChange::ErasePermission(permission.id.clone()));
        let history = Change::OnDisk(Write::EraseEntries(name.clone(), twin.id.clone(), Entries::All));
        erased
            .chain([TenantChange::EraseTwin(twin.id.clone())])
            .map(|change| Change::In(name.clone(), change))
            .chain([history])
            .collect()
    }
}

fn late_access_policy() -> Invalid {
    Invalid::new("takes effect only when an entity is created; use the permission routes")
        .at("specificAccessPolicy")
}

/// Removes Stellio's `specificAccessPolicy` from a new twin, and returns the right that it asks for.
fn take_access_policy(attributes: &mut Attributes) -> Result<Option<Right>, Invalid> {
    let name = Iri::trusted(arcstr::literal!(SPECIFIC_ACCESS_POLICY));
    let right = match Attributes::named(attributes, &name) {
        [] => return Ok(None),
        [only] if only.kind == Kind::Property => match only.value.as_text() {
            Some("read" | "AUTH_READ") => Ok(Right::Read),
            Some("write" | "AUTH_WRITE") => Ok(Right::Write),
            _ => Err("must be \"read\" or \"write\""),
        },
        _ => Err("must be a single Property"),
    };
    attributes.retain(|attribute| attribute.name != name);
    right.map(Some).map_err(|reason| Invalid::new(reason).at("specificAccessPolicy"))
}

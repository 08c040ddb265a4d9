use std::sync::Arc;

use twinward_model::context::SPECIFIC_ACCESS_POLICY;
use twinward_model::input::Body;
use twinward_model::query::Filter;
use twinward_model::{Attributes, Edit, Header, Invalid, Iri, Kind, Report, Twin};
use twinward_policy::{Operation, Refusal, Right, Subject, Target};

use crate::reader::Scene;
use crate::state::{Change, TenantChange};
use crate::writer::Decided;
use crate::{Error, Hub, Session};

/// One write to one twin.
#[derive(Debug, Clone)]
pub enum TwinWrite {
    /// Creates the twin, or does as [`Existing`] says.
    Create(Iri, Body, Existing),
    /// Changes the twin.
    Edit(Iri, Edit),
    /// Deletes the twin. Its id stays reserved and its permissions stay in force.
    Delete(Iri),
    /// Deletes the twin for good, with its permissions, and frees its id.
    Erase(Iri),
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
        self.write(session, |scene| scene.write_twin(write)).await
    }

    /// Does the writes in order, each on its own merits, and commits those that succeed together.
    pub async fn write_twins(
        &self,
        session: &Session,
        writes: Vec<TwinWrite>,
    ) -> Result<Vec<Result<Outcome, Error>>, Error> {
        self.write_steps(session, |writing| {
            Ok(writes.into_iter().map(|write| writing.step(|scene| scene.write_twin(write))).collect())
        })
        .await
    }

    /// Deletes every twin that passes the filter and that the caller may both find and delete, or
    /// applies `edit` to each of them instead. Returns how many there were.
    pub async fn purge(&self, session: &Session, filter: Filter, edit: Option<Edit>) -> Result<u64, Error> {
        self.write(session, move |scene| {
            let found = scene.matching(Operation::Find, &filter, usize::MAX)?;
            let twins = scene.tenant.twins.each(&found);
            let mut changes = Vec::new();
            let mut count = 0;
            for twin in twins.filter(|twin| scene.access.decide(Operation::Delete, twin).is_ok()) {
                let id = twin.id.clone();
                let write =
                    edit.clone().map_or(TwinWrite::Delete(id.clone()), |edit| TwinWrite::Edit(id, edit));
                changes.extend(scene.write_twin(write)?.1);
                count += 1;
            }
            Ok((count, changes))
        })
        .await
    }
}

impl Scene<'_> {
    fn write_twin(&self, write: TwinWrite) -> Decided<Outcome> {
        match write {
            TwinWrite::Create(id, body, existing) => self.create(id, body, existing),
            TwinWrite::Edit(id, edit) => self.edit(self.live_twin(Operation::Update, &id)?, edit),
            TwinWrite::Delete(id) => {
                let twin = self.live_twin(Operation::Delete, &id)?;
                Ok((Outcome::Deleted, vec![self.put_twin(twin.deleted(self.now))]))
            }
            TwinWrite::Erase(id) => {
                let twin = self.permitted(Operation::Delete, &id, self.tenant.twins.get(&id))?;
                Ok((Outcome::Deleted, self.erase_twin(twin)))
            }
        }
    }

    fn create(&self, id: Iri, mut body: Body, existing: Existing) -> Decided<Outcome> {
        let stored = self.tenant.twins.by_uuid(id.uuid());
        let opening = take_access_policy(&mut body.attributes)?;
        let live = stored.filter(|twin| twin.is_live() && twin.id == id);
        match (live.filter(|twin| self.access.decide(Operation::Update, twin).is_ok()), existing) {
            (Some(twin), Existing::Replace) => return self.edit(twin, Edit::Replace(body)),
            (Some(twin), Existing::Update) => return self.edit(twin, Edit::Append { body, overwrite: true }),
            _ => {}
        }
        // Checked before the id, so that only those who could create it learn that it is taken.
        let creator = self.access.decide_creation(&id)?;
        let mut changes = Vec::new();
        let header = match stored {
            None => Header::owned_by(creator),
            Some(_) if live.is_some() && existing != Existing::Refuse => {
                return Err(Refusal::Right(Right::Write).into());
            }
            Some(twin) if twin.is_live() || twin.id != id => {
                return Err(Error::AlreadyExists(format!("the id {id} is taken")));
            }
            Some(remains) => {
                _ = self.access.decide(Operation::Reclassify, remains)?;
                // Erasing first moves the twin to the end of the order of creation.
                changes.push(self.here(TenantChange::EraseTwin(id.clone())));
                remains.header.clone()
            }
        };
        if self.tenant.twins.is_full() {
            return Err(Error::Unavailable(
                "the index of this tenant is full until the server restarts".into(),
            ));
        }
        let twin = Twin::new(id, header, body, self.now)?;
        let grant = opening.map(|right| self.open_to_members(&twin, right)).transpose()?;
        changes.push(self.put_twin(twin));
        changes.extend(grant.flatten());
        Ok((Outcome::Created, changes))
    }

    fn open_to_members(&self, twin: &Twin, right: Right) -> Result<Option<Change>, Error> {
        _ = self.access.decide(Operation::Share, twin)?;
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

    fn edit(&self, twin: &Twin, edit: Edit) -> Decided<Outcome> {
        let (changed, report) = edit.apply(twin, self.now)?;
        _ = self.access.decide_change(twin, &changed)?;
        if !Attributes::named(&changed.attributes, &Iri::trusted(SPECIFIC_ACCESS_POLICY)).is_empty() {
            let reason = "takes effect only when an entity is created; use the permission routes";
            return Err(Invalid::new(reason).at("specificAccessPolicy").into());
        }
        Ok((Outcome::Changed(report), vec![self.put_twin(changed)]))
    }

    pub(crate) fn put_twin(&self, twin: Twin) -> Change {
        self.here(TenantChange::PutTwin(Arc::new(twin)))
    }

    pub(crate) fn erase_twin(&self, twin: &Twin) -> Vec<Change> {
        let permissions = self.tenant.rules.permissions.on_twin(twin.uuid).iter();
        let erased = permissions.map(|permission| TenantChange::ErasePermission(permission.id.clone()));
        erased.chain([TenantChange::EraseTwin(twin.id.clone())]).map(|change| self.here(change)).collect()
    }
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

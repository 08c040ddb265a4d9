//! Writes to history itself. Except for creating a twin, they leave the current state alone and notify nobody.

use std::collections::{BTreeMap, BTreeSet};

use twinward_model::history::{Clock, Entry, Series, Stamp, Window};
use twinward_model::input::Body;
use twinward_model::{Attribute, Edit, Instances, Invalid, Iri, Timestamp, TwinRef};
use twinward_policy::{Operation, Recollection, Verb};
use twinward_store::{Entries, Write};

use super::walk::Walk;
use crate::reader::Scene;
use crate::state::Change;
use crate::writer::Decided;
use crate::{Error, Existing, HeaderChange, Hub, Outcome, Reader, Session, TwinWrite};

/// One write to the history of one twin.
#[derive(Debug, Clone)]
pub enum HistoryWrite {
    /// Adds instances, and the body's types and scopes. A twin that is not there is created, with the newest
    /// instances as its state.
    Upsert(Body, Vec<Attribute>),
    /// Adds instances. Each replaces any of its series that has its `observedAt`.
    Add(Vec<Attribute>),
    /// Replaces the instance with this `instanceId`.
    ReplaceInstance(Iri, Attribute),
    /// Erases the instance of an attribute that has this `instanceId`.
    EraseInstance {
        /// The attribute.
        name: Iri,
        /// The `instanceId`.
        instance_id: Iri,
    },
    /// Erases the history of some instances of an attribute.
    EraseAttribute(Iri, Instances),
}

/// The series that a write touches, and what it does to them.
type Rewrite = (Vec<Series>, Vec<Write>);

impl Hub {
    /// Does one write to the history of a twin, live or deleted.
    pub async fn write_history(
        &self,
        session: &Session,
        id: Iri,
        write: HistoryWrite,
    ) -> Result<Outcome, Error> {
        session.require_writer()?;
        let verb = if matches!(write, HistoryWrite::ReplaceInstance(..)) { Verb::Put } else { Verb::Delete };
        let (series, writes) = match write {
            HistoryWrite::Upsert(body, instances) => {
                return self.write_data(session, |scene| scene.upsert_history(id, body, instances)).await;
            }
            HistoryWrite::Add(instances) => {
                return self.write_data(session, move |scene| scene.add_history(&id, instances)).await;
            }
            // The writer must not wait for a read from disk, so what is to change is looked up first.
            rewrite => {
                let (reader, id) = (self.reader(session)?, id.clone());
                tokio::task::spawn_blocking(move || reader.locate(&id, rewrite))
                    .await
                    .map_err(Error::internal)??
            }
        };
        self.write_data(session, move |scene| {
            scene.rewritable(&id, verb, &series)?;
            Ok((Outcome::Changed(Default::default()), writes.into_iter().map(Change::OnDisk).collect()))
        })
        .await
    }
}

impl Reader {
    fn locate(&self, id: &Iri, write: HistoryWrite) -> Result<Rewrite, Error> {
        let (view, walk) = (self.past_twin(&id.clone().into())?, Walk::new(self));
        let (rights, tenant) = (walk.series(&view)?, self.tenant_name());
        let erase = |entries| Write::EraseEntries(tenant.clone(), id.clone(), entries);
        match write {
            HistoryWrite::ReplaceInstance(instance_id, mut new) => {
                let (series, stamp) = find_instance(&walk, id, &rights, &new.name, &instance_id)?;
                if let Some(dataset_id) = &series.dataset_id {
                    new.details.get_or_insert_default().dataset_id.get_or_insert_with(|| dataset_id.clone());
                }
                if Series::of(&new) != series {
                    return Err(Invalid::new(
                        "an instance keeps its datasetId, and stays a property or a relationship",
                    )
                    .into());
                }
                Ok((
                    vec![series],
                    vec![Write::ReplaceEntry(tenant.clone(), id.clone(), Entry::new(new, stamp))],
                ))
            }
            HistoryWrite::EraseInstance { name, instance_id } => {
                let (series, stamp) = find_instance(&walk, id, &rights, &name, &instance_id)?;
                Ok((vec![series.clone()], vec![erase(Entries::One(series, stamp))]))
            }
            HistoryWrite::EraseAttribute(name, instances) => {
                let is_meant = |series: &&Series| {
                    series.name == name
                        && !matches!(&instances, Instances::One(dataset) if *dataset != series.dataset_id)
                };
                let series: Vec<_> =
                    rights.iter().map(Recollection::series).filter(is_meant).cloned().collect();
                if series.is_empty() {
                    return Err(Error::not_found("history of that instance of the attribute", name));
                }
                Ok((series.clone(), series.into_iter().map(Entries::Series).map(erase).collect()))
            }
            HistoryWrite::Upsert(..) | HistoryWrite::Add(_) => Ok(Rewrite::default()),
        }
    }
}

/// Compares with the ids that the caller is shown, so that a guess at a hidden one is never confirmed.
fn find_instance(
    walk: &Walk<'_>,
    twin: &Iri,
    rights: &[Recollection],
    name: &Iri,
    instance_id: &Iri,
) -> Result<(Series, Stamp), Error> {
    let mut found = None;
    for right in rights.iter().filter(|right| right.series().name == *name) {
        let Some(stamp) = right.series().stamp_in(instance_id) else { continue };
        let until = Timestamp(stamp.recorded_at.0.saturating_add(1));
        let window = Window { clock: Clock::Recorded, from: Some(stamp.recorded_at), until: Some(until) };
        walk.along(twin, right, window, false, |_, moment| {
            found =
                (moment.instance_id().as_ref() == Some(instance_id)).then(|| (right.series().clone(), stamp));
            Ok(found.is_none())
        })?;
    }
    found.ok_or_else(|| Error::NotFound(format!("the attribute {name} has no instance {instance_id}")))
}

impl Scene<'_> {
    fn rewritable<'s>(
        &self,
        id: &Iri,
        verb: Verb,
        series: impl IntoIterator<Item = &'s Series>,
    ) -> Result<(), Error> {
        let name = TwinRef::Id(id.clone());
        let twin = self.stored_twin(&name)?;
        self.access.decide_rewriting(twin, verb, series).map_err(|refusal| self.refuse(&name, twin, refusal))
    }

    fn upsert_history(&self, id: Iri, mut body: Body, instances: Vec<Attribute>) -> Decided<Outcome> {
        let writable = self
            .tenant
            .twins
            .get(&id)
            .filter(|twin| twin.is_live() && self.access.decide(Operation::Update, twin).is_ok());
        if let Some(twin) = writable {
            let (outcome, mut changes) = self.add_history(&id, instances)?;
            let is_news = body.types.iter().any(|name| !twin.types.contains(name))
                || body.scopes.as_ref().is_some_and(|scopes| **scopes != *twin.scopes)
                || body.expires_at.is_some();
            if is_news {
                let edit = TwinWrite::Edit(id.into(), Edit::Append { body, overwrite: true });
                changes.extend(self.write_twin(edit, &HeaderChange::default())?.1);
            }
            return Ok((outcome, changes));
        }
        // The state gets into history as any other does, so only what precedes it is added here.
        let (mut newest, mut earlier) = (BTreeMap::new(), Vec::new());
        for instance in in_order(instances) {
            earlier.extend(newest.insert((instance.name.clone(), instance.dataset_id().cloned()), instance));
        }
        body.attributes = newest.into_values().collect();
        let (outcome, mut changes) = self
            .write_twin(TwinWrite::Create(id.clone(), body, Existing::Replace), &HeaderChange::default())?;
        changes.extend(self.past_entries(&id, earlier).map(Change::OnDisk));
        Ok((outcome, changes))
    }

    fn add_history(&self, id: &Iri, instances: Vec<Attribute>) -> Decided<Outcome> {
        self.rewritable(id, Verb::Put, &instances.iter().map(Series::of).collect::<BTreeSet<_>>())?;
        // Sending a backlog again, after a timeout say, must not double it.
        let replaced = instances
            .iter()
            .filter_map(|it| Some(Entries::ObservedAt(Series::of(it), it.observed_at()?.at())));
        let mut writes: Vec<_> = replaced
            .map(|entries| Write::EraseEntries(self.tenant_name().clone(), id.clone(), entries))
            .collect();
        writes.extend(self.past_entries(id, in_order(instances)));
        Ok((Outcome::Changed(Default::default()), writes.into_iter().map(Change::OnDisk).collect()))
    }

    /// Ordinals count within each series, so that an `instanceId` tells nothing of the others.
    fn past_entries(&self, id: &Iri, instances: Vec<Attribute>) -> impl Iterator<Item = Write> {
        let mut counts = BTreeMap::<Series, i32>::new();
        instances.iter().for_each(|instance| *counts.entry(Series::of(instance)).or_default() += 1);
        instances.into_iter().map(move |instance| {
            let left = counts.entry(Series::of(&instance)).or_default();
            let stamp = Stamp { recorded_at: self.now, ordinal: -*left };
            *left -= 1;
            Write::AddEntry(self.tenant_name().clone(), id.clone(), Entry::new(instance, stamp))
        })
    }
}

fn in_order(mut instances: Vec<Attribute>) -> Vec<Attribute> {
    instances.sort_by_key(|instance| instance.observed_at().map(twinward_model::DateTime::at));
    instances
}

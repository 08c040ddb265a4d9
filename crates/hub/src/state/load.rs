use std::collections::BTreeMap;
use std::sync::Arc;

use twinward_model::{Iri, Names, TenantName};
use twinward_policy::Acl;
use twinward_store::{Error, Record, RecordKey, Snapshot, Store, Write};

use super::change::kind;
use super::{Change, Intake, State, TeamChange, TenantChange, TreeChange};
use crate::identity::Keys;
use crate::reactions::Armed;

/// Rebuilds the state by replaying the store as changes.
pub(crate) fn load(store: &mut dyn Store) -> Result<(State, Names), Error> {
    let Snapshot { position, records, backlogs } = store.snapshot()?;
    let mut changes =
        records.iter().map(|record| decode(record).map_err(|cause| damaged(&record.key, cause)));
    let Some(Change::PutKeys(keys)) = changes.next().transpose()? else {
        return Err(Error::damaged("signing key", "it is not the first record"));
    };
    let (mut state, mut names) = (State::new(keys), Names::default());
    changes.try_for_each(|change| change.map(|change| state.apply(change)))?;
    drop(records);
    (state.node, state.position) = (store.cluster().map(|cluster| cluster.node()), position);
    state.latest = state.latest.max(position.at);
    if state.node.is_none() {
        let mut intakes = BTreeMap::<_, Intake>::new();
        store.twins(&mut |tenant, mut twin| {
            twin.compact(&mut names);
            state.latest = state.latest.max(twin.modified_at);
            intakes.entry(tenant).or_default().add(twin);
        })?;
        for (tenant, intake) in intakes {
            state.apply(Change::In(tenant, TenantChange::Reside(Some(Box::new(intake.finish())))));
        }
    }
    for (key, length) in backlogs {
        let home = state
            .tenants
            .iter()
            .find(|(_, tenant)| tenant.reactions.has_queue(key))
            .map(|(name, _)| name.clone());
        home.into_iter().for_each(|name| state.apply(Change::In(name, TenantChange::Backlog(key, length))));
    }
    Ok((state, names))
}

/// What a write of another node means in memory.
pub(crate) fn replayed(write: Write) -> Result<Change, Error> {
    Ok(match write {
        Write::PutTwin(tenant, twin) => Change::In(tenant, TenantChange::PutTwin(twin)),
        Write::EraseTwin(tenant, id) => Change::In(tenant, TenantChange::EraseTwin(id)),
        Write::Backlog(tenant, key, length) => Change::In(tenant, TenantChange::Backlog(key, length)),
        Write::PutRecord(record) => decode(&record).map_err(|cause| damaged(&record.key, cause))?,
        Write::EraseRecord(key) => decode_erasure(&key).map_err(|cause| damaged(&key, cause))?,
        other => Change::OnDisk(other),
    })
}

fn damaged(key: &RecordKey, cause: impl std::fmt::Display) -> Error {
    Error::damaged(format!("{} {}", key.kind, key.id), cause)
}

fn decode_erasure(key: &RecordKey) -> Result<Change, Box<dyn std::error::Error>> {
    let (id, as_null) = (&key.id, || decode(&Record { key: key.clone(), body: "null".to_owned() }));
    let Some(tenant) = key.tenant.clone() else {
        return Ok(match key.kind.as_str() {
            kind::PROVIDER => Change::EraseProvider(id.parse()?),
            kind::USER => Change::EraseUser(id.parse()?),
            kind::REVOCATION => Change::ForgetRevocation(id.clone()),
            _ => as_null()?,
        });
    };
    let change = match key.kind.as_str() {
        kind::PERMISSION => TenantChange::ErasePermission(Iri::trusted(id)),
        kind::GROUP => TenantChange::EraseGroup(id.parse()?),
        kind::ACL => TenantChange::EraseAcl(id.parse()?),
        kind::ONTOLOGY => TenantChange::EraseOntology(id.parse()?),
        kind::REACTION => TenantChange::EraseReaction(id.parse()?),
        kind::PROGRESS => TenantChange::EraseProgress(id.parse()?),
        kind::CONTEXT => TenantChange::EraseContext(id.parse()?),
        kind::TASK => TenantChange::EraseTask(id.parse()?),
        kind::TARGETS => TenantChange::EraseTargets(id.parse()?),
        kind::ASPECT => TenantChange::EraseAspect(id.parse()?),
        kind::INVITATION => TenantChange::EraseInvitation(id.parse()?),
        kind::CONTEXT_SIGNER => TenantChange::EraseContextSigner(id.parse()?),
        kind::ENTRY => TenantChange::Tree(TreeChange::EraseEntry(id.parse()?)),
        // The changes of the other kinds set an option, and so read `null` as an erasure.
        _ => return as_null(),
    };
    Ok(Change::In(tenant, change))
}

fn decode(Record { key, body }: &Record) -> Result<Change, Box<dyn std::error::Error>> {
    use serde_json::from_str;
    Ok(match (key.tenant.clone(), key.kind.as_str()) {
        (None, kind::SECRETS) => Change::PutKeys(Arc::new(Keys::new(from_str(body)?)?)),
        (None, kind::FEDERATION) => Change::PutFederation(from_str(body)?),
        (None, kind::PROVIDER) => Change::PutProvider(from_str(body)?),
        (None, kind::CUTOFF) => Change::CutOff(key.id.parse()?, from_str(body)?),
        (None, kind::TENANT) => Change::PutTenant(TenantName::parse(&key.id)?, from_str(body)?),
        (None, kind::TYPE) => Change::SetType(key.id.parse()?, from_str(body)?),
        (None, kind::SERVICE) => Change::SetService(key.id.parse()?, from_str(body)?),
        (None, kind::USER) => Change::PutUser(from_str(body)?),
        (None, kind::RETIRED_ID) => Change::RetireId(key.id.parse()?),
        (None, kind::REVOCATION) => Change::Revoke { key: key.id.clone(), until: from_str(body)? },
        (Some(tenant), kind::AUDIT_HEAD) => Change::In(tenant, TenantChange::AuditHead(from_str(body)?)),
        (Some(tenant), kind::LEASE) => Change::In(tenant, TenantChange::Lease(from_str(body)?)),
        (Some(tenant), kind::GROUP) => Change::In(tenant, TenantChange::PutGroup(from_str(body)?)),
        (Some(tenant), kind::PERMISSION) => Change::In(tenant, TenantChange::PutPermission(from_str(body)?)),
        (Some(tenant), kind::ACL) => {
            Change::In(tenant, TenantChange::PutAcl(Arc::new(Acl::compile(from_str(body)?)?)))
        }
        (Some(tenant), kind::LABEL) => Change::In(tenant, TenantChange::PutLabel(from_str(body)?)),
        (Some(tenant), kind::ONTOLOGY) => {
            Change::In(tenant, TenantChange::PutOntology(key.id.parse()?, from_str(body)?))
        }
        (Some(tenant), kind::REACTION) => {
            Change::In(tenant.clone(), TenantChange::PutReaction(Armed::new(from_str(body)?, tenant)?))
        }
        (Some(tenant), kind::PROGRESS) => {
            Change::In(tenant, TenantChange::PutProgress(key.id.parse()?, from_str(body)?))
        }
        (Some(tenant), kind::CONTEXT) => Change::In(tenant, TenantChange::PutContext(from_str(body)?)),
        (Some(tenant), kind::TASK) => Change::In(tenant, TenantChange::PutTask(from_str(body)?)),
        (Some(tenant), kind::TARGETS) => {
            Change::In(tenant, TenantChange::PutTargets(key.id.parse()?, from_str(body)?))
        }
        (Some(tenant), kind::ASPECT) => Change::In(tenant, TenantChange::PutAspect(from_str(body)?)),
        (Some(tenant), kind::ROLES) => Change::In(tenant, TenantChange::PutRoles(from_str(body)?)),
        (Some(tenant), kind::INVITATION) => Change::In(tenant, TenantChange::PutInvitation(from_str(body)?)),
        (Some(tenant), kind::CONTEXT_SIGNER) => {
            Change::In(tenant, TenantChange::PutContextSigner(from_str(body)?))
        }
        (Some(tenant), kind) if let Some(change) = TeamChange::decode(kind, &key.id, body)? => {
            Change::In(tenant, TenantChange::Team(change))
        }
        (Some(tenant), kind) if let Some(change) = TreeChange::decode(kind, &key.id, body)? => {
            Change::In(tenant, TenantChange::Tree(change))
        }
        // Skipping a rule that we do not know could grant what it denies.
        _ => return Err("this release does not know that kind of record".into()),
    })
}

use std::sync::Arc;

use twinward_model::{Names, TenantName};
use twinward_policy::Acl;
use twinward_store::{Error, Record, Store};

use super::change::kind;
use super::{Change, State, TeamChange, TenantChange, TreeChange};
use crate::identity::Keys;
use crate::reactions::Armed;

/// Rebuilds the state by replaying the store as changes, so that it is indexed by the code that writes use.
pub(crate) fn load(store: &mut dyn Store, records: Vec<Record>) -> Result<(State, Names), Error> {
    let mut changes = records.iter().map(|record| {
        decode(record)
            .map_err(|cause| Error::damaged(format!("{} {}", record.key.kind, record.key.id), cause))
    });
    let Some(Change::PutKeys(keys)) = changes.next().transpose()? else {
        return Err(Error::damaged("signing key", "it is not the first record"));
    };
    let (mut state, mut names) = (State::new(keys), Names::default());
    changes.try_for_each(|change| change.map(|change| state.apply(change)))?;
    drop(records);
    store.twins(&mut |tenant, mut twin| {
        twin.compact(&mut names);
        state.apply(Change::In(tenant, TenantChange::PutTwin(Arc::new(twin))));
    })?;
    let archive = store.archive();
    state.latest = archive.recorded()?.map_or(state.latest, |times| state.latest.max(*times.end()));
    for (key, length, last) in archive.backlogs()? {
        state.latest = state.latest.max(last);
        let home = state
            .tenants
            .iter()
            .find(|(_, tenant)| tenant.reactions.has_queue(key))
            .map(|(name, _)| name.clone());
        if let Some(tenant) = home.and_then(|name| state.tenants.get_mut(&name)) {
            Arc::make_mut(tenant).reactions.progress.entry(key).or_default().backlog = length;
        }
    }
    Ok((state, names))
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

use std::sync::Arc;

use twinward_model::{Names, TenantName};
use twinward_policy::Acl;
use twinward_store::{Error, Record, Store};

use super::change::kind;
use super::{Change, State, TenantChange};
use crate::identity::Secrets;

/// Rebuilds the state by replaying the store as changes, so that it is indexed by the code that writes use.
pub(crate) fn load(store: &mut dyn Store, records: Vec<Record>) -> Result<(State, Secrets, Names), Error> {
    let (mut state, mut secrets, mut names) = (State::default(), None, Names::default());
    for record in records {
        let damaged = |cause| Error::damaged(format!("{} {}", record.key.kind, record.key.id), cause);
        match decode(&record).map_err(damaged)? {
            Change::PutSecrets(found) => secrets = Some(found),
            change => state.apply(change),
        }
    }
    store.twins(&mut |tenant, mut twin| {
        twin.compact(&mut names);
        state.apply(Change::In(tenant, TenantChange::PutTwin(Arc::new(twin))));
    })?;
    Ok((state, secrets.ok_or_else(|| Error::damaged("signing key", "it is missing"))?, names))
}

fn decode(Record { key, body }: &Record) -> Result<Change, Box<dyn std::error::Error>> {
    use serde_json::from_str;
    Ok(match (key.tenant.clone(), key.kind.as_str()) {
        (None, kind::SECRETS) => Change::PutSecrets(from_str(body)?),
        (None, kind::TENANT) => Change::AddTenant(TenantName::parse(&key.id)?),
        (None, kind::USER) => Change::PutUser(from_str(body)?),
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
        // Skipping a rule that we do not know could grant what it denies.
        _ => return Err("this release does not know that kind of record".into()),
    })
}

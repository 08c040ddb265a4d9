//! Federation: deployments that share a federator recognise each other's access keys.
//!
//! The federator certifies a deployment's lasting identity key, and that certifies whichever key signs. So a
//! deployment rotates its signing key without asking anyone, and each access key brings the proof with it.

mod authority;
mod chain;
mod foreigner;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use authority::Federator;
pub(crate) use authority::certificate;
pub use chain::CertificateInfo;
pub(crate) use foreigner::Foreigner;
use serde::{Deserialize, Serialize};
use twinward_model::{Invalid, quote};
use uuid::Uuid;

use crate::identity::new_private_key;
use crate::state::Change;
use crate::{Error, Hub, Reader, Secret, Session};

const FEDERATORS: usize = 64;

/// Who this deployment is to others, and whom it believes. Certificates are DER in Base64, as in a JWT's `x5c`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Federation {
    /// Ed25519, in PKCS #8. Made when it is first asked for.
    identity_key: Option<Secret>,
    certificate: Option<String>,
    federators: BTreeMap<Uuid, String>,
    distrusted: BTreeSet<String>,
}

/// The state of federation, as shown to the operator.
#[derive(Debug, Clone)]
pub struct FederationInfo {
    /// This deployment's certificate.
    pub certificate: Option<CertificateInfo>,
    /// The roots that it trusts, by id.
    pub federators: Vec<(Uuid, CertificateInfo)>,
    /// The deployments that it refuses, whoever certifies them.
    pub distrusted: Vec<String>,
}

/// A deployment is named like a host, though nothing is ever looked up.
pub(crate) fn peer_name(text: &str) -> Result<String, Invalid> {
    let name = tokio_rustls::rustls::pki_types::DnsName::try_from(text).ok().filter(|_| !text.ends_with('.'));
    let name =
        name.ok_or_else(|| Invalid::new(format!("{} is not a name like twins.example.org", quote(text))))?;
    Ok(name.as_ref().to_ascii_lowercase())
}

impl Hub {
    /// The public key for a federator to certify, in PEM. The first call makes the pair.
    pub async fn federation_public_key(&self, session: &Session) -> Result<String, Error> {
        self.change_federation(session, |federation| {
            let key = federation.identity_key.clone().map_or_else(new_private_key, Ok)?;
            Ok(chain::key_pair(federation.identity_key.insert(key))?.public_key_pem())
        })
        .await
    }

    /// Installs this deployment's certificate, given in PEM, or removes it. Later keys carry it.
    pub async fn set_certificate(&self, session: &Session, pem: Option<Vec<u8>>) -> Result<(), Error> {
        self.change_federation(session, move |federation| {
            federation.certificate = pem.map(|pem| federation.check_own_certificate(&pem)).transpose()?;
            Ok(())
        })
        .await
    }

    /// Trusts the federator with this root certificate, given in PEM, and returns its id.
    pub async fn trust_federator(&self, session: &Session, pem: Vec<u8>) -> Result<Uuid, Error> {
        self.change_federation(session, move |federation| {
            let (id, root) = chain::check_root(&pem)?;
            federation.federators.insert(id, root);
            if federation.federators.len() > FEDERATORS {
                return Err(Invalid::new(format!("at most {FEDERATORS} federators can be trusted")).into());
            }
            Ok(id)
        })
        .await
    }

    /// Ceases to trust a federator.
    pub async fn forget_federator(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.change_federation(session, move |federation| {
            federation.federators.remove(&id).map(drop).ok_or_else(|| Error::not_found("federator", id))
        })
        .await
    }

    /// Refuses the keys of one deployment from now on, or with `is_distrusted` false accepts them again.
    pub async fn distrust_peer(
        &self,
        session: &Session,
        name: String,
        is_distrusted: bool,
    ) -> Result<(), Error> {
        self.change_federation(session, move |federation| {
            let name = peer_name(&name)?;
            _ = if is_distrusted {
                federation.distrusted.insert(name)
            } else {
                federation.distrusted.remove(&name)
            };
            Ok(())
        })
        .await
    }

    async fn change_federation<T: Send + 'static>(
        &self,
        session: &Session,
        change: impl FnOnce(&mut Federation) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.write(session, |scene| {
            scene.access.may_operate()?;
            let mut federation = Federation::clone(&scene.state.federation);
            Ok((change(&mut federation)?, vec![Change::PutFederation(Arc::new(federation))]))
        })
        .await
    }
}

impl Reader {
    /// The state of federation, for the operator.
    pub fn federation(&self) -> Result<FederationInfo, Error> {
        let scene = self.scene();
        scene.access.may_operate()?;
        let Federation { certificate, federators, distrusted, .. } = &*scene.state.federation;
        Ok(FederationInfo {
            certificate: certificate.as_deref().and_then(CertificateInfo::of_encoded),
            federators: federators
                .iter()
                .filter_map(|(id, root)| Some((*id, CertificateInfo::of_encoded(root)?)))
                .collect(),
            distrusted: distrusted.iter().cloned().collect(),
        })
    }
}

//! The federator's own work, which needs no server: making its root, and certifying deployments.

use std::ops::Range;

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, IsCa, Issuer, KeyPair, KeyUsagePurpose,
    PublicKeyData, SubjectPublicKeyInfo,
};
use time::OffsetDateTime;
use twinward_model::{DateTime, Invalid};

use super::chain::{Certificate, check_root};
use super::peer_name;
use crate::identity::{CLOCK_SKEW, DAY, random_bytes};
use crate::users::check_text;
use crate::{Error, Secret, clock};

/// A root of trust.
#[derive(Debug, Clone)]
pub struct Federator {
    /// Its private key, in PEM.
    pub key: Secret,
    /// Its certificate, in PEM, which deployments trust.
    pub certificate: String,
}

impl Federator {
    /// Makes a root that is good for that many days.
    pub fn generate(name: &str, days: u16) -> Result<Self, Error> {
        check_text("name", Some(&name.to_owned()))?;
        let key = KeyPair::generate_for(&rcgen::PKCS_ED25519).map_err(Error::internal)?;
        let certificate = authority(name, 1, from_now(days))?.self_signed(&key).map_err(Error::internal)?;
        Ok(Self { key: key.serialize_pem().into(), certificate: certificate.pem() })
    }

    /// The certificate, in PEM, of the deployment with this name and public key.
    pub fn certify(&self, name: &str, public_key: &str, days: u16) -> Result<String, Error> {
        let name = peer_name(name)?;
        let public_key = SubjectPublicKeyInfo::from_pem(public_key)
            .map_err(|_| Invalid::new("the deployment's key is not a public key in PEM"))?;
        let key = KeyPair::from_pem(self.key.expose())
            .map_err(|_| Invalid::new("the federator's key is not a private key in PEM"))?;
        let root = Certificate::decode(&check_root(self.certificate.as_bytes())?.1)
            .ok_or_else(|| Error::internal("a root is damaged"))?;
        if root.public_key != key.subject_public_key_info() {
            return Err(Invalid::new("the federator's key does not belong to its certificate").into());
        }
        let validity = from_now(days);
        if validity.end > root.info.expires_at.seconds() {
            let end = DateTime::from(root.info.expires_at);
            return Err(Invalid::new(format!("the federator's own certificate ends sooner, at {end}")).into());
        }
        let issuer = Issuer::from_ca_cert_der(&root.der, key).map_err(Error::internal)?;
        Ok(authority(&name, 0, validity)?.signed_by(&public_key, &issuer).map_err(Error::internal)?.pem())
    }
}

fn from_now(days: u16) -> Range<i64> {
    let now = clock::now().seconds();
    now..now + i64::from(days) * DAY
}

/// A certificate that may have `depth` further authorities below it.
fn authority(name: &str, depth: u8, validity: Range<i64>) -> Result<CertificateParams, Error> {
    let mut params = certificate(name, validity)?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(depth));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params.serial_number = Some(random_bytes::<16>()?.to_vec().into());
    params.use_authority_key_identifier_extension = depth == 0;
    Ok(params)
}

/// `validity` is in seconds.
pub(crate) fn certificate(name: &str, validity: Range<i64>) -> Result<CertificateParams, Error> {
    let time = |seconds| OffsetDateTime::from_unix_timestamp(seconds).map_err(Error::internal);
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    (params.not_before, params.not_after) = (time(validity.start - CLOCK_SKEW)?, time(validity.end)?);
    Ok(params)
}

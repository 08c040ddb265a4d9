//! The certificates in an access key's `x5c`: that of its signing key, then that of its deployment.

use std::ops::Range;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use jsonwebtoken::DecodingKey;
use rcgen::{Issuer, KeyPair, KeyUsagePurpose, PublicKeyData};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, UnixTime};
use twinward_model::{Invalid, Timestamp};
use uuid::Uuid;
use webpki::{EndEntityCert, KeyUsage};

use super::{Federation, authority, peer_name};
use crate::{Error, Secret, clock};

const PEM_BYTES: usize = 16 << 10;

/// What people need to know of a certificate.
#[derive(Debug, Clone)]
pub struct CertificateInfo {
    /// The common name of its subject.
    pub name: String,
    /// When it ceases to be good.
    pub expires_at: Timestamp,
}

/// A certificate that parses. Nobody vouches for it yet.
pub(super) struct Certificate {
    pub(super) der: CertificateDer<'static>,
    pub(super) info: CertificateInfo,
    /// The whole `SubjectPublicKeyInfo`.
    pub(super) public_key: Vec<u8>,
    point: Vec<u8>,
    is_authority: bool,
    is_self_issued: bool,
}

/// A deployment that a trusted federator vouches for, and the key with which it signed.
#[derive(Debug)]
pub(super) struct Peer {
    pub(super) federator: Uuid,
    pub(super) name: String,
    pub(super) signing_key: DecodingKey,
    pub(super) certified_until: Timestamp,
}

impl CertificateInfo {
    pub(super) fn of_encoded(text: &str) -> Option<Self> {
        Certificate::decode(text).map(|certificate| certificate.info)
    }
}

impl Certificate {
    pub(super) fn decode(text: &str) -> Option<Self> {
        Self::of_der(BASE64.decode(text).ok()?.into())
    }

    fn of_der(der: CertificateDer<'static>) -> Option<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(&der).ok()?;
        let name = parsed.subject().iter_common_name().next()?.as_str().ok()?.to_owned();
        Some(Self {
            info: CertificateInfo {
                name,
                expires_at: Timestamp::from_seconds(parsed.validity().not_after.timestamp()),
            },
            public_key: parsed.public_key().raw.to_vec(),
            point: parsed.public_key().subject_public_key.data.to_vec(),
            is_authority: parsed.is_ca(),
            is_self_issued: parsed.subject() == parsed.issuer(),
            der: der.clone(),
        })
    }

    /// The one certificate in a file, which must be that of an authority and not have expired.
    fn of_pem(pem: &[u8]) -> Result<Self, Invalid> {
        let pem = twinward_model::decode_text(pem);
        let mut all = CertificateDer::pem_slice_iter(pem.as_bytes()).filter(|_| pem.len() <= PEM_BYTES);
        let only = all.next().and_then(Result::ok).filter(|_| all.next().is_none());
        match only.and_then(Self::of_der) {
            None => Err(Invalid::new("expected one X.509 certificate in PEM, with a common name")),
            Some(it) if !it.is_authority => Err(Invalid::new("the certificate is not that of an authority")),
            Some(it) if it.info.expires_at <= clock::now() => {
                Err(Invalid::new("the certificate has expired"))
            }
            Some(certificate) => Ok(certificate),
        }
    }
}

pub(super) fn key_pair(pkcs8: &Secret) -> Result<KeyPair, Error> {
    KeyPair::try_from(pkcs8.bytes()?).map_err(Error::internal)
}

/// The id and the stored form of a federator's certificate. The id goes with the key, so a renewal keeps it.
pub(super) fn check_root(pem: &[u8]) -> Result<(Uuid, String), Invalid> {
    let root = Certificate::of_pem(pem)?;
    if !root.is_self_issued {
        return Err(Invalid::new("the certificate is not a federator's root; it may be a deployment's"));
    }
    Ok((Uuid::new_v5(&Uuid::NAMESPACE_X500, &root.public_key), BASE64.encode(root.der)))
}

impl Federation {
    /// The stored form of a certificate for this deployment's identity key.
    pub(super) fn check_own_certificate(&self, pem: &[u8]) -> Result<String, Error> {
        let certificate = Certificate::of_pem(pem)?;
        let own = self.identity_key.as_ref().map(key_pair).transpose()?;
        if own.is_none_or(|own| own.subject_public_key_info() != certificate.public_key) {
            return Err(Invalid::new("the certificate is not for this deployment's public key").into());
        }
        peer_name(&certificate.info.name)?;
        Ok(BASE64.encode(certificate.der))
    }

    /// Whether the chain passes through this deployment's identity key, under whatever name.
    pub(super) fn is_in(&self, chain: &[String]) -> bool {
        let Some(Ok(own)) = self.identity_key.as_ref().map(key_pair) else { return false };
        let mut certificates =
            chain.iter().filter_map(|it| Certificate::of_der(BASE64.decode(it).ok()?.into()));
        certificates.any(|certificate| certificate.public_key == own.subject_public_key_info())
    }

    pub(super) fn own_name(&self) -> Option<String> {
        peer_name(&CertificateInfo::of_encoded(self.certificate.as_ref()?)?.name).ok()
    }

    /// The `x5c` of a key that `signing_key` signs and that is good during `validity`, if a federator certifies us.
    pub(crate) fn chain_for(
        &self,
        signing_key: &Secret,
        validity: Range<i64>,
    ) -> Result<Option<Vec<String>>, Error> {
        let (Some(identity_key), Some(own)) = (&self.identity_key, &self.certificate) else {
            return Ok(None);
        };
        let der = BASE64.decode(own).map_err(Error::internal)?.into();
        let issuer = Issuer::from_ca_cert_der(&der, key_pair(identity_key)?).map_err(Error::internal)?;
        let mut params = authority::certificate("Access keys", validity)?;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        let leaf = params.signed_by(&key_pair(signing_key)?, &issuer).map_err(Error::internal)?;
        Ok(Some(vec![BASE64.encode(leaf.der()), own.clone()]))
    }

    /// Who the chain proves its bearer's deployment to be.
    pub(super) fn verify_chain(&self, chain: &[String], now: Timestamp) -> Result<Peer, Error> {
        const UNTRUSTED: Error = Error::Unauthenticated(
            "this server did not issue that access key, and trusts no federator that certifies its issuer",
        );
        let [leaf, deployment] = chain else { return Err(UNTRUSTED) };
        let (leaf, deployment) =
            Certificate::decode(leaf).zip(Certificate::decode(deployment)).ok_or(UNTRUSTED)?;
        let (end, between) = (EndEntityCert::try_from(&leaf.der).map_err(|_| UNTRUSTED)?, [deployment.der]);
        let verify = |root: &Certificate, at: Timestamp| {
            let Ok(anchor) = webpki::anchor_from_trusted_cert(&root.der) else { return false };
            let time = UnixTime::since_unix_epoch(Duration::from_secs(at.seconds().max(0).unsigned_abs()));
            let (algorithms, anchors) = (webpki::ALL_VERIFICATION_ALGS, [anchor]);
            // The name is read from the second certificate, so the path must really pass through it.
            end.verify_for_usage(algorithms, &anchors, &between, time, KeyUsage::client_auth(), None, None)
                .is_ok_and(|path| path.intermediate_certificates().count() == 1)
        };
        for (id, root) in
            self.federators.iter().filter_map(|(id, root)| Some((*id, Certificate::decode(root)?)))
        {
            let certified_until = root.info.expires_at.min(deployment.info.expires_at);
            // A chain that has run out is judged at its last moment, so that the refusal can say so.
            if verify(&root, now.min(certified_until).min(leaf.info.expires_at)) {
                return Ok(Peer {
                    federator: id,
                    name: peer_name(&deployment.info.name).map_err(|_| UNTRUSTED)?,
                    signing_key: DecodingKey::from_ed_der(&leaf.point),
                    certified_until: certified_until.min(leaf.info.expires_at),
                });
            }
        }
        Err(UNTRUSTED)
    }
}

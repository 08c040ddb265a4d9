//! A tenant's own certificate authority, which is made with its first device and signs for devices alone.
use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose, RevocationReason, RevokedCertParams, SerialNumber,
};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use twinward_model::{Invalid, TenantName, Timestamp};
use url::Url;
use uuid::Uuid;

use super::{Device, Devices};
use crate::capabilities::Audience;
use crate::federation::certificate;
use crate::identity::{CLOCK_SKEW, DAY};
use crate::outbound::Trust;
use crate::reader::Scene;
use crate::state::{Change, TreeChange};
use crate::{Error, Hub, Secret, clock};

const AUTHORITY_DAYS: i64 = 30 * 365;
const DEVICE_DAYS: i64 = 3650;
const LIST_DAYS: i64 = 7;
/// Those that are revoked count until they expire, since each is in every revocation list.
const CERTIFICATES: usize = 100_000;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Authority {
    key: Secret,
    certificate: String,
}

/// What is kept of a certificate.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct DeviceCertificate {
    pub(crate) expires_at: Timestamp,
    /// When its device was deleted.
    pub(crate) revoked_at: Option<Timestamp>,
}

/// All in PEM but the serial number.
pub(super) struct Issued {
    pub(super) serial: String,
    pub(super) key: Secret,
    pub(super) certificate: String,
    pub(super) authority: String,
}

fn days_from(now: Timestamp, days: i64) -> std::ops::Range<i64> {
    now.seconds()..now.seconds() + days * DAY
}

/// Sixteen bytes, as a positive number with no leading zero.
fn new_serial() -> u128 {
    Uuid::new_v4().as_u128() >> 2 | 1 << 126
}

fn serial_number(serial: u128) -> SerialNumber {
    SerialNumber::from_slice(&serial.to_be_bytes())
}

impl Authority {
    /// P-256, which small devices can verify.
    fn generate(tenant: &TenantName, now: Timestamp) -> Result<Self, Error> {
        let key = KeyPair::generate().map_err(Error::internal)?;
        let name: String = format!("Devices of {tenant}").chars().take(64).collect();
        let mut params = certificate(&name, days_from(now, AUTHORITY_DAYS))?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        params.serial_number = Some(serial_number(new_serial()));
        Ok(Self {
            certificate: params.self_signed(&key).map_err(Error::internal)?.pem(),
            key: key.serialize_pem().into(),
        })
    }

    fn issuer(&self) -> Result<Issuer<'static, KeyPair>, Error> {
        KeyPair::from_pem(self.key.expose())
            .and_then(|key| Issuer::from_ca_cert_pem(&self.certificate, key))
            .map_err(Error::internal)
    }
}

impl Devices {
    fn trust(&self, now: Timestamp) -> Result<Trust, Error> {
        let authority = self.authority.as_ref().ok_or_else(no_authority)?;
        let time = |seconds| OffsetDateTime::from_unix_timestamp(seconds).map_err(Error::internal);
        let mut revoked_certs = Vec::new();
        for (serial, at) in self.certificates.iter().filter_map(|(serial, it)| Some((serial, it.revoked_at?)))
        {
            revoked_certs.push(RevokedCertParams {
                serial_number: serial_number(u128::from_str_radix(serial, 16).map_err(Error::internal)?),
                revocation_time: time(at.seconds())?,
                reason_code: Some(RevocationReason::CessationOfOperation),
                invalidity_date: None,
            });
        }
        let list = CertificateRevocationListParams {
            this_update: time(now.seconds() - CLOCK_SKEW)?,
            next_update: time(days_from(now, LIST_DAYS).end)?,
            crl_number: now.0.unsigned_abs().into(),
            issuing_distribution_point: None,
            revoked_certs,
            key_identifier_method: KeyIdMethod::Sha256,
        };
        let revocations =
            list.signed_by(&authority.issuer()?).and_then(|list| list.pem()).map_err(Error::internal)?;
        Ok(Trust { authority: authority.certificate.clone(), revocations })
    }
}

/// A tenant that does not exist answers the same.
fn no_authority() -> Error {
    Error::NotFound("that tenant has no certificate authority; it is made with the first device".to_owned())
}

impl Hub {
    /// The certificate of a tenant's authority, in PEM. It is public.
    pub fn authority_certificate(&self, tenant: &TenantName) -> Result<String, Error> {
        let authority = self.current.load().tenants.get(tenant).and_then(|it| it.devices.authority.clone());
        Ok(authority.ok_or_else(no_authority)?.certificate.clone())
    }

    /// Its list of revoked certificates as of now, in PEM. It is public too.
    pub fn revocation_list(&self, tenant: &TenantName) -> Result<String, Error> {
        let state = self.current.load_full();
        Ok(state.tenants.get(tenant).ok_or_else(no_authority)?.devices.trust(clock::now())?.revocations)
    }
}

impl Scene<'_> {
    pub(super) fn certify(&self, device: &Device) -> Result<(Issued, Vec<Change>), Error> {
        let devices = &self.tenant.devices;
        let expired = devices.certificates.iter().filter(|(_, it)| it.expires_at < self.now);
        let mut changes: Vec<_> =
            expired.map(|(serial, _)| TreeChange::Certificate(serial.clone(), None)).collect();
        if devices.certificates.len() >= CERTIFICATES + changes.len() {
            return Err(Invalid::new(format!(
                "a tenant may have at most {CERTIFICATES} certificates that have not expired"
            ))
            .into());
        }
        let authority = match &devices.authority {
            Some(authority) => Arc::clone(authority),
            None => {
                let authority = Arc::new(Authority::generate(self.tenant_name(), self.now)?);
                changes.push(TreeChange::Authority(Arc::clone(&authority)));
                authority
            }
        };
        let (audience, serial, validity) =
            (Audience::parse(&device.hostname)?, new_serial(), days_from(self.now, DEVICE_DAYS));
        let kept = DeviceCertificate { expires_at: Timestamp::from_seconds(validity.end), revoked_at: None };
        let named = CertificateParams::new([audience.host().to_owned()]).map_err(Error::internal)?;
        let mut params = certificate(&device.name, validity)?;
        params.subject_alt_names = named.subject_alt_names;
        params.serial_number = Some(serial_number(serial));
        params.is_ca = IsCa::ExplicitNoCa;
        params.use_authority_key_identifier_extension = true;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        // Any member can add a sensor, and must not get a certificate with which to pose as a server.
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        params.extended_key_usages.extend(device.is_device.then_some(ExtendedKeyUsagePurpose::ServerAuth));
        let key = KeyPair::generate().map_err(Error::internal)?;
        let issued = Issued {
            serial: format!("{serial:X}"),
            certificate: params.signed_by(&key, &authority.issuer()?).map_err(Error::internal)?.pem(),
            key: key.serialize_pem().into(),
            authority: authority.certificate.clone(),
        };
        changes.push(TreeChange::Certificate(issued.serial.clone(), Some(Arc::new(kept))));
        Ok((issued, changes.into_iter().map(|change| self.in_tree(change)).collect()))
    }

    pub(super) fn revoke_certificate(&self, serial: &str) -> Option<Change> {
        let revoked = DeviceCertificate {
            revoked_at: Some(self.now),
            ..**self.tenant.devices.certificates.get(serial)?
        };
        Some(self.in_tree(TreeChange::Certificate(serial.to_owned(), Some(Arc::new(revoked)))))
    }

    /// Whom to trust for a URL, if that is one of the tenant's devices over TLS.
    pub(crate) fn trust_for(&self, url: &Url) -> Result<Option<Trust>, Error> {
        let is_there = |it: &Arc<Device>| {
            it.is_device && Audience::parse(&it.hostname).is_ok_and(|host| host.includes(url))
        };
        let devices = &self.tenant.devices;
        (url.scheme() == "https" && devices.by_name.values().any(is_there))
            .then(|| devices.trust(self.now))
            .transpose()
    }
}

//! Onboarding. A device is called by this server, a sensor calls it, and one thing may be both.
mod authority;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use authority::{Authority, DeviceCertificate};
use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use twinward_model::tree::{DATA, Element, Path};
use twinward_model::{Invalid, UserId, quote};
use twinward_policy::{Capability, CapabilityId, Delegation, Extent, Grant, Holder, Verb, Wallet};

use crate::capabilities::{Audience, Preferring};
use crate::reader::Scene;
use crate::state::{Change, TreeChange};
use crate::tree::{Draft, Key};
use crate::writer::Decided;
use crate::{Error, Hub, Page, Paging, Party, Reader, Secret, Session};

const NAME_BYTES: usize = 63;
const TOKENS: usize = 64;

/// The devices of one tenant.
#[derive(Debug, Clone, Default)]
pub(crate) struct Devices {
    pub(crate) by_name: OrdMap<String, Arc<Device>>,
    pub(crate) authority: Option<Arc<Authority>>,
    /// By serial number. One that is revoked stays until it expires.
    pub(crate) certificates: OrdMap<String, Arc<DeviceCertificate>>,
}

/// A device or a sensor.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Device {
    /// The name of its entry in the tree.
    pub name: String,
    /// The audience of the tokens that it gets, and the subject of those that it sends.
    pub hostname: String,
    /// Whether this server calls it.
    pub is_device: bool,
    /// Whether it calls this server.
    pub is_sensor: bool,
    /// Who may delete it, besides an ADMIN.
    pub maker: UserId,
    /// The serial number of its certificate, in hexadecimal.
    pub serial: String,
}

/// A device or a sensor to add.
#[derive(Debug, Clone, Default)]
pub struct NewDevice {
    /// The name of its entry.
    pub name: String,
    /// By default its name and `.local`.
    pub hostname: Option<String>,
    /// The path of its API, if it is a device.
    pub api: Option<Path>,
    /// Whether it is a sensor.
    pub is_sensor: bool,
    /// What a sensor may do here, by names of the caller's choice.
    pub grants: BTreeMap<String, Grant>,
    /// Seconds until the tokens for those expire.
    pub lifetime: Option<i64>,
    /// The scheme and host by which the request reached the server.
    pub origin: String,
}

/// All that is to be copied to a device. The secrets in it are never shown again.
#[derive(Debug, Clone)]
pub struct Onboarding {
    /// What was stored.
    pub device: Device,
    /// For a device, the key that signs the tokens that it gets, and the caller's capability on its API.
    pub as_device: Option<(Secret, CapabilityId)>,
    /// For a sensor, the key that signs its own.
    pub sensor_key: Option<Secret>,
    /// For each grant, its capability and the token for that.
    pub tokens: BTreeMap<String, (Capability, Secret)>,
    /// Its private key for TLS, in PEM.
    pub tls_key: Secret,
    /// Its certificate, in PEM.
    pub certificate: String,
    /// The certificate of the tenant's authority, in PEM.
    pub authority: String,
}

impl Device {
    pub(crate) fn parties(&self) -> impl Iterator<Item = Party> {
        let audience = self.is_device.then(|| Party::Audience(self.hostname.clone()));
        audience.into_iter().chain(self.is_sensor.then(|| Party::Subject(self.hostname.clone())))
    }

    /// The names below `/data` of its entry.
    pub fn entry(&self) -> [&str; 2] {
        [if self.is_device { "devices" } else { "sensors" }, &self.name]
    }
}

/// A name for an entry that a host can have too.
pub(crate) fn check_name(name: &str) -> Result<(), Invalid> {
    let is_fit = name.len() <= NAME_BYTES
        && name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let fault = || {
        format!(
            "{} is not a letter and up to {} more ASCII letters, digits, - and _",
            quote(name),
            NAME_BYTES - 1
        )
    };
    if is_fit { Ok(()) } else { Err(Invalid::new(fault()).at("name")) }
}

impl Hub {
    /// Adds a device with its keys, its certificate and its capabilities: all of that, or nothing.
    pub async fn add_device(&self, session: &Session, new: NewDevice) -> Result<Onboarding, Error> {
        self.write(session, |scene| scene.onboard(new)).await
    }

    /// Removes a device's keys and entries, and revokes its capabilities and its certificate.
    pub async fn delete_device(&self, session: &Session, name: String) -> Result<(), Error> {
        self.write(session, move |scene| {
            let (wallet, mut draft) = (scene.wallet(), Draft::new(scene));
            let device = scene.device(&wallet, &name)?;
            let all = scene.tenant.rules.capabilities.stored().values();
            let on_it =
                all.filter(|it| device.is_device && it.grant.audience.as_ref() == Some(&device.hostname));
            let mut changes = scene.revoking(on_it.map(|it| it.id.clone()));
            changes.extend(device.parties().flat_map(|party| scene.erase_shared_key(party)));
            changes.extend(scene.revoke_certificate(&device.serial));
            changes.push(scene.in_tree(TreeChange::Device(name.clone(), None)));
            draft.remove_all(&device.entry());
            let status = [&[DATA, "status"], &device.entry()[..]].concat();
            if wallet.allows(Verb::Delete, &status) {
                draft.remove_all(status.get(1..).unwrap_or_default());
            }
            Ok(((), changes.into_iter().chain(draft.finish()?).collect()))
        })
        .await
    }
}

impl Reader {
    /// One of the devices that the caller added, or for an ADMIN any.
    pub fn device(&self, name: &str) -> Result<Arc<Device>, Error> {
        let scene = self.scene();
        scene.device(&scene.wallet(), name).cloned()
    }

    /// Those devices, by name.
    pub fn devices(&self, paging: Paging) -> Result<Page<Arc<Device>>, Error> {
        let scene = self.scene();
        let wallet = scene.wallet();
        wallet.manager()?;
        Ok(paging.of(scene
            .tenant
            .devices
            .by_name
            .values()
            .filter(|it| wallet.may_keep(it.maker).is_ok())
            .cloned()
            .collect()))
    }
}

impl<'a> Scene<'a> {
    fn device(&self, wallet: &Wallet<'_>, name: &str) -> Result<&'a Arc<Device>, Error> {
        wallet.manager()?;
        let found =
            self.tenant.devices.by_name.get(name).filter(|device| wallet.may_keep(device.maker).is_ok());
        found.ok_or_else(|| Error::not_found("device", quote(name)))
    }

    fn onboard(&'a self, new: NewDevice) -> Decided<Onboarding> {
        let (wallet, mut draft) = (self.wallet(), Draft::new(self));
        let device = described(&new, wallet.manager()?)?;
        let mut changes = Vec::new();
        let mut share = |party| {
            let key = self.new_shared_key(&wallet, party, &new.origin)?;
            changes.push(self.put_shared_key(key.clone()));
            Ok::<_, Error>(key)
        };
        if !device.is_device {
            wallet.may_add_sensor(&[&[DATA], &device.entry()[..]].concat(), new.grants.values())?;
        }
        let device_key =
            device.is_device.then(|| share(Party::Audience(device.hostname.clone()))).transpose()?;
        let sensor_key =
            device.is_sensor.then(|| share(Party::Subject(device.hostname.clone()))).transpose()?;
        let mut give = |grant, holder, comment: &str| {
            let capability =
                self.give(&wallet, self.offer_of(grant, holder, comment.to_owned())?, Preferring::Parent)?;
            changes.push(self.add_capability(capability.clone())?);
            Ok::<_, Error>(capability)
        };
        let on_api = new
            .api
            .map(|api| give(calling(api, &device.hostname), Holder::User(device.maker), &device.name))
            .transpose()?;
        let mut tokens = BTreeMap::new();
        for ((name, grant), key) in new.grants.into_iter().zip(sensor_key.iter().cycle()) {
            let capability =
                give(self.lasting(grant, new.lifetime)?, Holder::Exported(device.hostname.clone()), &name)?;
            tokens.insert(name, (capability.clone(), key.sign(&capability, self.tenant_name())?));
        }
        let (entry, others) = (Key::by_names(&device.entry()), &self.tenant.devices.by_name);
        if others.contains_key(&device.name)
            || draft.get(&entry).is_some()
            || others.values().any(|it| it.hostname == device.hostname)
        {
            return Err(Error::AlreadyExists(format!(
                "the name {} or its hostname is taken",
                quote(&device.name)
            )));
        }
        draft.put(&entry, Element::holding(&device.name, [Element::leaf("hostname", &device.hostname)]))?;
        let (issued, certified) = self.certify(&device)?;
        let device = Device { serial: issued.serial, ..device };
        changes.push(self.in_tree(TreeChange::Device(device.name.clone(), Some(Arc::new(device.clone())))));
        let onboarding = Onboarding {
            device,
            as_device: device_key.zip(on_api).map(|(key, capability)| (key.secret, capability.id)),
            sensor_key: sensor_key.map(|key| key.secret),
            tokens,
            tls_key: issued.key,
            certificate: issued.certificate,
            authority: issued.authority,
        };
        Ok((onboarding, changes.into_iter().chain(certified).chain(draft.finish()?).collect()))
    }

    pub(crate) fn bequeath_devices(&self, user: UserId, heir: UserId) -> impl Iterator<Item = Change> {
        self.tenant.devices.by_name.values().filter(move |device| device.maker == user).map(move |device| {
            self.in_tree(TreeChange::Device(
                device.name.clone(),
                Some(Arc::new(Device { maker: heir, ..Device::clone(device) })),
            ))
        })
    }
}

fn described(new: &NewDevice, maker: UserId) -> Result<Device, Invalid> {
    check_name(&new.name)?;
    let hostname = new.hostname.clone().unwrap_or_else(|| format!("{}.local", new.name)).to_lowercase();
    Audience::parse(&hostname).map_err(|fault| fault.at("hostname"))?;
    match (new.api.is_some(), new.is_sensor || !new.grants.is_empty()) {
        _ if hostname.contains('/') => {
            Err(Invalid::new("must be a host, with perhaps a port").at("hostname"))
        }
        _ if new.grants.len() > TOKENS => {
            Err(Invalid::new(format!("a sensor may get at most {TOKENS} capabilities")))
        }
        (false, false) => Err(Invalid::new("say whether it is a device, a sensor or both")),
        (is_device, is_sensor) => Ok(Device {
            name: new.name.clone(),
            hostname,
            is_device,
            is_sensor,
            maker,
            serial: String::new(),
        }),
    }
}

/// The right to use a device's whole API.
fn calling(api: Path, audience: &str) -> Grant {
    let verbs = [
        (Verb::Get, Extent::Subtree),
        (Verb::Put, Extent::Subtree),
        (Verb::Post, Extent::Descendant),
        (Verb::Delete, Extent::Descendant),
    ];
    Grant {
        object: Some(api),
        verbs: verbs.into(),
        delegation: Delegation::Within,
        audience: Some(audience.to_owned()),
        ..Grant::default()
    }
}

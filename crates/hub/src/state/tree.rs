//! The changes to a tenant's capabilities, document, actions and devices: their stored form, and what each does in memory.
use std::sync::Arc;

use arcstr::ArcStr;
use serde::{Deserialize, Serialize};
use twinward_model::tree::Element;
use twinward_policy::{Capability, CapabilityId};
use uuid::Uuid;

use super::Tenant;
use super::change::kind;
use super::teams::{body, set};
use crate::actions::Action;
use crate::capabilities::SharedKey;
use crate::devices::{Authority, DeviceCertificate};
use crate::{Device, Party, Plugin};

/// Sets what has the id, or with `None` erases it.
#[derive(Debug, Clone)]
pub(crate) enum TreeChange {
    Capability(CapabilityId, Option<Arc<Capability>>),
    /// Revokes a standard capability, for good.
    Withdrawal(CapabilityId),
    /// A child of the root, without its own children.
    Section(ArcStr, Option<Element>),
    /// A child of a section, with all below it. A new one goes last.
    PutEntry(ArcStr, Arc<Element>),
    EraseEntry(u64),
    Action(Uuid, Option<Arc<Action>>),
    Plugin(String, Option<Arc<Plugin>>),
    SharedKey(Party, Option<Arc<SharedKey>>),
    Device(String, Option<Arc<Device>>),
    Authority(Arc<Authority>),
    Certificate(String, Option<Arc<DeviceCertificate>>),
}

#[derive(Serialize, Deserialize)]
struct StoredEntry {
    section: ArcStr,
    element: Arc<Element>,
}

impl TreeChange {
    /// The kind, id and body of its record.
    pub(super) fn record(&self) -> serde_json::Result<(&'static str, String, Option<String>)> {
        Ok(match self {
            Self::Capability(id, it) => (kind::CAPABILITY, id.to_string(), body(it)?),
            Self::Withdrawal(id) => (kind::WITHDRAWAL, id.to_string(), body(&Some(()))?),
            Self::Section(name, it) => (kind::SECTION, name.to_string(), body(it)?),
            Self::PutEntry(section, element) => {
                let entry = StoredEntry { section: section.clone(), element: Arc::clone(element) };
                (kind::ENTRY, element.id.to_string(), body(&Some(entry))?)
            }
            Self::EraseEntry(id) => (kind::ENTRY, id.to_string(), None),
            Self::Action(key, it) => (kind::ACTION, key.to_string(), body(it)?),
            Self::Plugin(name, it) => (kind::PLUGIN, name.clone(), body(it)?),
            Self::SharedKey(party, it) => (kind::SHARED_KEY, serde_json::to_string(party)?, body(it)?),
            Self::Device(name, it) => (kind::DEVICE, name.clone(), body(it)?),
            Self::Authority(it) => (kind::AUTHORITY, String::new(), body(&Some(it))?),
            Self::Certificate(serial, it) => (kind::CERTIFICATE, serial.clone(), body(it)?),
        })
    }

    /// `None` for a record of another kind.
    pub(super) fn decode(
        name: &str,
        id: &str,
        body: &str,
    ) -> Result<Option<Self>, Box<dyn std::error::Error>> {
        use serde_json::from_str;
        Ok(Some(match name {
            kind::CAPABILITY => Self::Capability(CapabilityId::new(id), from_str(body)?),
            kind::WITHDRAWAL => Self::Withdrawal(CapabilityId::new(id)),
            kind::SECTION => Self::Section(id.into(), from_str(body)?),
            kind::ENTRY => {
                let StoredEntry { section, element } = from_str(body)?;
                Self::PutEntry(section, element)
            }
            kind::ACTION => Self::Action(id.parse()?, from_str(body)?),
            kind::PLUGIN => Self::Plugin(id.to_owned(), from_str(body)?),
            kind::SHARED_KEY => Self::SharedKey(from_str(id)?, from_str(body)?),
            kind::DEVICE => Self::Device(id.to_owned(), from_str(body)?),
            kind::AUTHORITY => Self::Authority(from_str(body)?),
            kind::CERTIFICATE => Self::Certificate(id.to_owned(), from_str(body)?),
            _ => return Ok(None),
        }))
    }
}

impl Tenant {
    pub(super) fn apply_to_tree(&mut self, change: TreeChange) {
        let (capabilities, devices) = (&mut self.rules.capabilities, &mut self.devices);
        match change {
            TreeChange::Capability(id, capability) => capabilities.set(id, capability),
            TreeChange::Withdrawal(id) => capabilities.withdraw(id),
            TreeChange::Section(name, content) => self.document.set_section(&name, content),
            TreeChange::PutEntry(section, entry) => self.document.set_entry(&section, entry.id, Some(entry)),
            TreeChange::EraseEntry(id) => self.document.erase_entry(id),
            TreeChange::Action(key, action) => _ = set(&mut self.reactions.actions, key, action),
            TreeChange::Plugin(name, plugin) => _ = set(&mut self.plugins, name, plugin),
            TreeChange::SharedKey(party, key) => _ = set(&mut self.shared_keys, party, key),
            TreeChange::Device(name, device) => _ = set(&mut devices.by_name, name, device),
            TreeChange::Authority(authority) => devices.authority = Some(authority),
            TreeChange::Certificate(serial, it) => _ = set(&mut devices.certificates, serial, it),
        }
    }
}

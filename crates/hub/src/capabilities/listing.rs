//! The capabilities that a caller may know of.
use std::sync::Arc;

use twinward_model::tree::{DATA, Path};
use twinward_policy::{Capability, CapabilityId, Grant, Holder, Verb, Wallet};

use crate::reader::Scene;
use crate::{Error, Page, Paging, Reader};

/// A capability, with its place in the tree of all.
#[derive(Debug, Clone)]
pub struct CapabilityInfo {
    /// The capability.
    pub capability: Arc<Capability>,
    /// Those of its children that the caller may know of.
    pub children: Vec<CapabilityId>,
    /// The element under which Igor would keep it.
    pub owner: String,
}

/// Which capabilities are wanted.
#[derive(Debug, Clone)]
pub enum CapabilityFilter {
    /// All that the caller carries or answers for.
    Known,
    /// Those that the caller carries.
    Carried,
    /// Those that were exported to this subject.
    Subject(String),
    /// Those from which the caller could delegate this.
    Containing(Grant),
}

impl Reader {
    /// One capability.
    pub fn capability(&self, id: &CapabilityId) -> Result<CapabilityInfo, Error> {
        let scene = self.scene();
        let wallet = scene.wallet();
        Ok(scene.describe_capability(&wallet, scene.capability(&wallet, id)?))
    }

    /// The standard capabilities first, and the others in order of creation.
    pub fn capabilities(
        &self,
        filter: &CapabilityFilter,
        paging: Paging,
    ) -> Result<Page<CapabilityInfo>, Error> {
        let scene = self.scene();
        let (wallet, all) = (scene.wallet(), &scene.tenant.rules.capabilities);
        wallet.manager()?;
        let mut listed: Vec<_> = match filter {
            CapabilityFilter::Known => all.iter().collect(),
            CapabilityFilter::Carried => wallet.carried().to_vec(),
            CapabilityFilter::Subject(subject) => all.held_by(&Holder::Exported(subject.clone())).collect(),
            CapabilityFilter::Containing(grant) => wallet.parents_for(grant).cloned().collect(),
        };
        listed.retain(|it| wallet.knows(it, scene.twin_under(&it.grant)));
        listed.sort_by_key(|it| it.created_at);
        Ok(paging.of(listed).map(|it| scene.describe_capability(&wallet, it)))
    }
}

impl Scene<'_> {
    fn describe_capability(&self, wallet: &Wallet<'_>, capability: Arc<Capability>) -> CapabilityInfo {
        let all = &self.tenant.rules.capabilities;
        let children = all.children(&capability.id).filter(|id| self.capability(wallet, id).is_ok());
        let path = |names: &[&str]| Path::of(&[&[DATA], names].concat()).to_string();
        let owner = match &capability.holder {
            Holder::Admins => path(&["identities", "admin"]),
            Holder::User(id) => match all.names().get(id) {
                Some(name) if wallet.allows(Verb::Get, &[DATA, "identities", name]) => {
                    path(&["identities", name])
                }
                _ => path(&["identities", &format!("user:{id}")]),
            },
            Holder::Members => path(&["identities"]),
            Holder::Everyone => path(&["au:access", "au:defaultCapabilities"]),
            Holder::Exported(_) => path(&["au:access", "au:exportedCapabilities"]),
            Holder::Unused => path(&["au:access", "au:unusedCapabilities"]),
            Holder::Actions => path(&["actions"]),
            Holder::Plugin(name) => path(&["plugindata", name]),
            Holder::Action(key) => {
                self.tenant.reactions.actions.get(key).map(|it| it.reference()).unwrap_or_default()
            }
        };
        CapabilityInfo { children: children.cloned().collect(), capability, owner }
    }
}

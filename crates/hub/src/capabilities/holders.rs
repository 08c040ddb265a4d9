//! Whom a request means as the holder of a capability.
use twinward_model::tree::Address;
use twinward_model::{UserId, quote};
use twinward_policy::{Holder, Wallet};

use crate::Error;
use crate::actions::Action;
use crate::reader::Scene;
use crate::tree::Key;

/// Who is to carry a capability.
#[derive(Debug, Clone)]
pub enum Recipient {
    /// This holder.
    Holder(Holder),
    /// The member whose entries in the tree have this name.
    Person(String),
    /// The one action at this address.
    Action(Address),
}

impl Scene<'_> {
    pub(super) fn holder(&self, wallet: &Wallet<'_>, recipient: Recipient) -> Result<Holder, Error> {
        let actions = &self.tenant.reactions.actions;
        let holder = match recipient {
            Recipient::Holder(holder) => holder,
            Recipient::Person(name) if name == "admin" => Holder::Admins,
            Recipient::Person(name) => {
                let named = self.tenant.rules.capabilities.names().iter().find(|(_, own)| **own == name);
                let id =
                    named.map(|(id, _)| *id).or_else(|| name.strip_prefix("user:")?.parse::<UserId>().ok());
                Holder::User(id.ok_or_else(|| Error::not_found("user", quote(&name)))?)
            }
            Recipient::Action(address) => {
                let places = self.places_at(&address)?;
                let is_there = |it: &&Action| matches!(places.as_slice(), [only] if only.last() == Some(&Key::of(&it.definition.element)));
                let action = actions.values().map(AsRef::as_ref).find(is_there);
                Holder::Action(
                    action
                        .ok_or_else(|| Error::NotFound("the holder is not one action".to_owned()))?
                        .definition
                        .key,
                )
            }
        };
        let missing = || Error::NotFound("there is no such holder in this tenant".to_owned());
        match &holder {
            Holder::Exported(_) => return Err(missing()),
            Holder::Action(key) => {
                wallet.may_give_to_action(&actions.get(key).ok_or_else(missing)?.definition.path())?
            }
            Holder::Plugin(_) => wallet.may_install()?,
            _ => {}
        }
        if self.has_holder(&holder) { Ok(holder) } else { Err(missing()) }
    }

    pub(crate) fn has_holder(&self, holder: &Holder) -> bool {
        match holder {
            Holder::User(id) => {
                self.tenant.members.contains(id)
                    || self.state.users.get(id).is_some_and(|it| it.is_operator || it.was_operator)
            }
            Holder::Action(key) => self.tenant.reactions.actions.contains_key(key),
            Holder::Plugin(name) => self.tenant.plugins.contains_key(name),
            _ => true,
        }
    }
}

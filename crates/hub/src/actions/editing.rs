//! Keeps the actions in step with their elements. Whoever writes an action decides what is done with all that it carries.
use std::collections::HashMap;
use std::sync::Arc;

use twinward_model::Invalid;
use twinward_model::tree::Element;
use twinward_policy::{Holder, Refusal, Wallet};
use twinward_store::Write;
use uuid::Uuid;

use super::status::may_report;
use super::{Action, Definition};
use crate::Error;
use crate::reader::Scene;
use crate::state::{Change, TenantChange, TreeChange};

/// The writer looks at each of them for every change.
const PER_TENANT: usize = 256;

/// Each `action` element, with its plugin.
pub(crate) fn actions_in(root: &Element) -> impl Iterator<Item = (Option<&str>, &Arc<Element>)> {
    let plugins = root
        .child("plugindata")
        .into_iter()
        .flat_map(|it| &it.children)
        .map(|it| (Some(it.name.as_str()), it));
    let parents = root.child("actions").map(|it| (None, it)).into_iter().chain(plugins);
    parents.flat_map(|(plugin, parent)| {
        parent.children.iter().filter(|it| it.name == "action").map(move |it| (plugin, it))
    })
}

impl Scene<'_> {
    /// What follows for actions when the caller makes the document `root`.
    pub(crate) fn action_changes(&self, root: &Element) -> Result<Vec<Change>, Error> {
        let stored = &self.tenant.document.root;
        if ["actions", "plugindata"]
            .iter()
            .all(|name| root.child(name).map(Arc::as_ptr) == stored.child(name).map(Arc::as_ptr))
        {
            return Ok(Vec::new());
        }
        let known =
            self.tenant.reactions.actions.values().map(|it| (it.definition.element.id, &it.definition));
        let (mut known, wallet, mut changes): (HashMap<_, _>, _, _) =
            (known.collect(), self.wallet(), Vec::new());
        for (count, (plugin, element)) in actions_in(root).enumerate() {
            let old = known.remove(&element.id);
            if count >= PER_TENANT {
                return Err(Invalid::new(format!("a tenant may have at most {PER_TENANT} actions")).into());
            }
            if old.is_none_or(|old| !old.element.has_same_xml(element)) {
                let (key, plugin) = (old.map_or_else(Uuid::new_v4, |old| old.key), plugin.map(str::to_owned));
                let action = self.written(
                    &wallet,
                    Definition { key, plugin, element: Arc::clone(element), is_sharing: false },
                )?;
                changes.push(self.in_tree(TreeChange::Action(key, Some(Arc::new(action)))));
            }
        }
        for key in known.into_values().map(|gone| gone.key) {
            changes.extend(self.revoking_all_of(&Holder::Action(key)));
            changes.extend(self.erase_action(key));
        }
        Ok(changes)
    }

    fn written(&self, wallet: &Wallet<'_>, definition: Definition) -> Result<Action, Error> {
        if !self
            .tenant
            .rules
            .capabilities
            .held_by(&Holder::Action(definition.key))
            .all(|it| wallet.may_steer(&it))
        {
            return Err(Refusal::Wider("the action carries a capability that you could not give it").into());
        }
        let action = Action::try_from(Definition {
            is_sharing: wallet.may_share_in(&definition.group()),
            ..definition
        })?;
        if let Some(status) = &action.plan.representing {
            may_report(wallet, status)?;
        }
        Ok(action)
    }

    pub(crate) fn erase_action(&self, key: Uuid) -> [Change; 3] {
        let emptied = Change::OnDisk(Write::Dequeue(key, i64::MAX));
        [self.in_tree(TreeChange::Action(key, None)), self.here(TenantChange::EraseProgress(key)), emptied]
    }
}

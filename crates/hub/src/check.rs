//! Checks what is stored against the rules that every write keeps. No repair widens a right or brings one back.
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use twinward_model::tree::{Element, TWINS};
use twinward_model::{TenantName, quote};
use twinward_policy::{Caller, Capability, CapabilityId, Flaw, Holder};
use uuid::Uuid;

use crate::actions::{Action, Definition, actions_in};
use crate::reader::Scene;
use crate::state::{Change, State, TenantChange, TreeChange};
use crate::{Error, Hub, Party, Session, clock};

/// Something that is wrong.
#[derive(Debug, Clone)]
pub struct Finding {
    /// Where; `None` for the database as a whole.
    pub tenant: Option<TenantName>,
    /// The check that found it.
    pub check: &'static str,
    /// What is wrong.
    pub fault: String,
    /// Whether it has now been repaired.
    pub is_repaired: bool,
}

/// Each fault, with its repair if it has one.
type Faults = Vec<(String, Vec<Change>)>;
type Check = (&'static str, fn(&Scene<'_>) -> Faults);

/// In this order, so that what one repair leaves behind is found by a later check.
const CHECKS: [Check; 6] = [
    ("structure", structure),
    ("index", index),
    ("standard capabilities", standard),
    ("capability tree", tree),
    ("child within parent", narrowing),
    ("holders", holders),
];

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.tenant.as_ref().map_or("the database", TenantName::as_str);
        write!(
            formatter,
            "{place}: {}: {}{}",
            self.check,
            self.fault,
            if self.is_repaired { " (repaired)" } else { "" }
        )
    }
}

impl Hub {
    /// Checks the database and every tenant, on the authority of whoever holds the data.
    pub async fn check_all(&self, repairs: bool) -> Result<Vec<Finding>, Error> {
        let damage = self.read_archive(|archive| archive.damage()).await?.into_iter();
        let mut findings: Vec<_> =
            damage.map(|fault| Finding { tenant: None, check: "files", fault, is_repaired: false }).collect();
        for tenant in self.current.load_full().tenants.keys() {
            findings.extend(self.run_checks(tenant, repairs).await?);
        }
        Ok(findings)
    }

    /// Checks the tenant addressed, as its ADMIN.
    pub async fn check(&self, session: &Session, repairs: bool) -> Result<Vec<Finding>, Error> {
        self.user_reader(session)?.scene().access.may_govern()?;
        self.run_checks(session.tenant(), repairs).await
    }

    async fn run_checks(&self, tenant: &TenantName, repairs: bool) -> Result<Vec<Finding>, Error> {
        self.load(tenant).await?;
        let mut findings = Vec::new();
        for (check, find) in CHECKS {
            let (session, settings) = (Session::anonymous(tenant.clone()), self.settings);
            let run = move |state: &State, now| {
                let (mut found, mut changes) = (Vec::new(), Vec::new());
                for (fault, repair) in
                    find(&Scene::new(state, &session, &Caller::anonymous(), settings, now)?)
                {
                    let is_repaired = repairs && !repair.is_empty();
                    found.push(Finding { tenant: Some(session.tenant().clone()), check, fault, is_repaired });
                    changes.extend(repair);
                }
                Ok::<_, Error>((found, changes))
            };
            // Looking is too slow for the writer, which looks again only where there is something to repair.
            let (state, look) = (self.current.load_full(), run.clone());
            let (found, changes) = tokio::task::spawn_blocking(move || look(&state, clock::now()))
                .await
                .map_err(Error::internal)??;
            findings.extend(match repairs && !changes.is_empty() {
                true => self.writer.run(|transaction| transaction.step(run)).await?,
                false => found,
            });
        }
        Ok(findings)
    }
}

fn structure(scene: &Scene<'_>) -> Faults {
    let document = &scene.tenant.document;
    let missing = document.implied.iter().filter(|name| *name != TWINS).map(|name| {
        let section = TreeChange::Section(name.clone(), Some(Element::named(name)));
        (format!("the section {} has entries and no record", quote(name)), vec![scene.in_tree(section)])
    });
    let covered = document
        .root
        .child(TWINS)
        .map(|_| ("elements are stored where the twins appear".to_owned(), Vec::new()));
    missing.chain(covered).collect()
}

fn index(scene: &Scene<'_>) -> Faults {
    let mut faults = Faults::new();
    if !scene.tenant.twins.is_indexed(&scene.tenant.rules.permissions) {
        faults.push((
            "the index of twins differs from the twins".to_owned(),
            vec![scene.here(TenantChange::Reindex)],
        ));
    }
    let mut elements: HashMap<_, _> =
        actions_in(&scene.tenant.document.root).map(|it| (it.1.id, it)).collect();
    for Definition { key, plugin, element, .. } in
        scene.tenant.reactions.actions.values().map(|it| &it.definition)
    {
        match elements.get(&element.id) {
            Some((parent, stored)) if *parent == plugin.as_deref() && stored.has_same_xml(element) => {
                _ = elements.remove(&element.id)
            }
            _ => faults.push((
                format!("the action {key} is not what the tree holds"),
                scene.erase_action(*key).into(),
            )),
        }
    }
    for (plugin, element) in elements.into_values() {
        let (key, plugin) = (Uuid::new_v4(), plugin.map(str::to_owned));
        let action =
            Action::try_from(Definition { key, plugin, element: Arc::clone(element), is_sharing: false });
        let repair = action.ok().map(|action| scene.in_tree(TreeChange::Action(key, Some(Arc::new(action)))));
        faults.push(("an action in the tree is not running".to_owned(), Vec::from_iter(repair)));
    }
    faults
}

fn standard(scene: &Scene<'_>) -> Faults {
    let all = &scene.tenant.rules.capabilities;
    let shadowing = all.stored().keys().filter(|id| all.standard(id).is_some());
    let erased = |id: &CapabilityId| vec![scene.in_tree(TreeChange::Capability(id.clone(), None))];
    shadowing.map(|id| (format!("a stored capability has the id of the standard {id}"), erased(id))).collect()
}

fn tree(scene: &Scene<'_>) -> Faults {
    flawed(scene, |flaw| !matches!(flaw, Flaw::Wider(_)))
}

fn narrowing(scene: &Scene<'_>) -> Faults {
    flawed(scene, |flaw| matches!(flaw, Flaw::Wider(_)))
}

/// What is below a flaw is flawed too, so each of those is put out of use as well, and none comes back to life.
fn flawed(scene: &Scene<'_>, is_meant: fn(&Flaw) -> bool) -> Faults {
    let all = &scene.tenant.rules.capabilities;
    let fault = |(id, capability): (&CapabilityId, &Arc<Capability>)| {
        let flaw = all.lineage(capability).err().filter(is_meant).filter(|_| all.standard(id).is_none())?;
        let shelved = all.with_descendants([id.clone()]).into_iter().filter_map(|id| {
            let (old, parent) = (Capability::clone(all.stored().get(&id)?), Some(CapabilityId::ROOT));
            Some(scene.put_capability(Capability { id, parent, holder: Holder::Unused, ..old }))
        });
        Some((format!("the capability {}: {flaw}", quote(id.as_str())), shelved.collect()))
    };
    all.stored().iter().filter_map(fault).collect()
}

fn holders(scene: &Scene<'_>) -> Faults {
    let has_key =
        |it: &Capability| Party::of(it).is_some_and(|party| scene.tenant.shared_keys.contains_key(&party));
    let is_misplaced = |(id, it): &(&CapabilityId, &Arc<Capability>)| {
        **id == it.id && (!scene.has_holder(&it.holder) || it.subject().is_some() && !has_key(it))
    };
    let fault = |(id, it): (&CapabilityId, &Arc<Capability>)| {
        let shelved = scene.put_capability(Capability { holder: Holder::Unused, ..Capability::clone(it) });
        (format!("the holder of the capability {} does not exist", quote(id.as_str())), vec![shelved])
    };
    scene.tenant.rules.capabilities.stored().iter().filter(is_misplaced).map(fault).collect()
}

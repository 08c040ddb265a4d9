//! Who would gain and lose what: the decision for everyone, before and after some amendments that are not stored.

use std::collections::{BTreeMap, BTreeSet};

use twinward_model::{Invalid, Iri};
use twinward_policy::{Access, Clarity, Class, Operation, RequestContext, Rights, Selector, Target};

use super::explain::names_seen;
use super::{Amendment, Holders, Who};
use crate::reader::Scene;
use crate::state::{Change, TenantChange};
use crate::{Error, Reader};

/// Pairs of a caller and a twin that one question may compare.
const PAIRS: u64 = 500_000;
const EXAMPLES: usize = 3;

/// One thing that a caller can do with a twin.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ability {
    /// An operation on all of it.
    Do(Operation),
    /// Reading an attribute exactly.
    Read(Iri),
    /// Reading it blurred.
    ReadBlurred(Iri),
    /// Changing it.
    Write(Iri),
}

/// One ability that is gained or lost.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Effect {
    /// Whether it is gained.
    pub is_gain: bool,
    /// The ability.
    pub ability: Ability,
    /// On how many twins.
    pub twins: u64,
    /// The first few of those.
    pub examples: Vec<Iri>,
}

/// What some amendments would do.
#[derive(Debug, Clone)]
pub struct Impact {
    /// Those for whom something changes.
    pub rows: Vec<(Holders, Vec<Effect>)>,
    /// What is valid in the ACLs among them, but unlikely to be meant.
    pub warnings: Vec<String>,
}

fn abilities(rights: Rights) -> BTreeSet<Ability> {
    let of_attributes = rights.attributes.into_iter().flat_map(|it| {
        let reading = match it.clarity {
            Clarity::Hidden => None,
            Clarity::Blurred => Some(Ability::ReadBlurred(it.name.clone())),
            Clarity::Readable => Some(Ability::Read(it.name.clone())),
        };
        reading.into_iter().chain(it.is_writable.then_some(Ability::Write(it.name)))
    });
    of_attributes.chain(rights.operations.into_iter().map(Ability::Do)).collect()
}

impl Reader {
    /// The effect on the twins that the caller administers, or those of them in a class, with no request context.
    /// The caller must be allowed to make the amendments.
    pub fn what_if(&self, amendments: Vec<Amendment>, among: Option<&Class>) -> Result<Impact, Error> {
        let before = self.scene();
        before.session.require_user()?;
        let (state, changes) = before.amended(amendments)?;
        let after = Scene::new(&state, before.session, before.caller, before.settings, before.now)?;
        let touched = Selector::Any(changes.iter().map(|change| before.touched_by(change)).collect());
        let among = among.map_or(Selector::EVERYTHING, Selector::of_class);
        let slots = before.reachable(Operation::Oversee, vec![touched, among, Selector::Live]);
        let twins =
            || [&before, &after].into_iter().flat_map(|it| it.tenant.twins.each(&slots)).map(|twin| &**twin);

        let (mut budget, mut changed) = (PAIRS, Vec::new());
        for who in before.everyone(twins()) {
            let effects = compare([&before, &after], &who, &slots, &mut budget)?;
            changed.extend((!effects.is_empty()).then_some((who, effects)));
        }
        let named = slots.iter().flat_map(|slot| {
            [&before, &after].map(|it| it.tenant.twins.at(slot).map(|twin| it.named_on(twin)))
        });
        let named = if before.access.may_see_directory().is_ok() {
            BTreeSet::new()
        } else {
            named.flatten().flatten().collect()
        };
        let acls = changes.iter().filter_map(|it| {
            if let Change::In(_, TenantChange::PutAcl(acl)) = it { Some(acl) } else { None }
        });
        Ok(Impact {
            rows: before.gathered(changed.into_iter(), &named),
            warnings: acls.flat_map(|acl| after.warnings_on(acl)).collect(),
        })
    }
}

fn compare(
    scenes: [&Scene<'_>; 2],
    who: &Who,
    slots: &roaring::RoaringBitmap,
    budget: &mut u64,
) -> Result<Vec<Effect>, Invalid> {
    let callers = scenes.map(|scene| (scene, scene.caller_for(who, &RequestContext::default())));
    let sides = callers.each_ref().map(|(scene, caller)| {
        caller.as_ref().map(|it| (&scene.tenant.twins, Access::new(&scene.tenant.rules, it)))
    });
    let reached =
        sides.iter().flatten().map(|(twins, access)| twins.select_among(slots, &access.any_reach()));
    let is_admin = callers.iter().all(|(_, caller)| caller.as_ref().is_some_and(|it| it.is_admin()));
    let reached = reached.filter(|_| !is_admin).reduce(|first, second| first | second).unwrap_or_default();
    let too_many = || {
        Invalid::TooComplex(format!(
            "that compares more than {PAIRS} pairs of a caller and a twin; narrow it with `among`"
        ))
    };
    *budget = budget.checked_sub(reached.len()).ok_or_else(too_many)?;

    let ([asker, _], mut effects) = (scenes, BTreeMap::new());
    for (slot, twin) in reached.iter().filter_map(|slot| Some((slot, asker.tenant.twins.at(slot)?))) {
        let names = names_seen(&asker.access, twin);
        let held = |(twins, access): &(&crate::state::Twins, Access<'_>)| {
            Some(abilities(access.rights(twins.at(slot)?, &names)))
        };
        let [old, new] = sides.each_ref().map(|side| side.as_ref().and_then(held).unwrap_or_default());
        for ability in old.symmetric_difference(&new) {
            let is_gain = new.contains(ability);
            let blank = || Effect { is_gain, ability: ability.clone(), twins: 0, examples: Vec::new() };
            let effect = effects.entry((!is_gain, ability.clone())).or_insert_with(blank);
            effect.twins += 1;
            effect.examples.extend((effect.examples.len() < EXAMPLES).then(|| twin.id.clone()));
        }
    }
    Ok(effects.into_values().collect())
}

impl Scene<'_> {
    /// The twins on which a change could alter anyone's rights.
    fn touched_by(&self, change: &Change) -> Selector {
        let rules = &self.tenant.rules;
        let of_target = |target: &Target| match target {
            Target::Twin(id) => Selector::Uuids(vec![id.uuid()]),
            Target::Class(class) => Selector::of_class(class),
        };
        let of_permission = |id| rules.permissions.get(id).map(|old| of_target(&old.target));
        let of_acl = |id| {
            rules
                .acls
                .get(id)
                .and_then(|old| old.target())
                .map(Selector::of_class)
                .into_iter()
                .chain([Selector::WithAcl(id)])
        };
        Selector::Any(match change {
            Change::In(_, TenantChange::PutTwin(twin)) => vec![Selector::Uuids(vec![twin.uuid])],
            Change::In(_, TenantChange::PutPermission(new)) => {
                of_permission(&new.id).into_iter().chain([of_target(&new.target)]).collect()
            }
            Change::In(_, TenantChange::ErasePermission(id)) => Vec::from_iter(of_permission(id)),
            Change::In(_, TenantChange::PutAcl(new)) => {
                of_acl(new.source.id).chain(new.target().map(Selector::of_class)).collect()
            }
            Change::In(_, TenantChange::EraseAcl(id)) => of_acl(*id).collect(),
            _ => vec![Selector::EVERYTHING],
        })
    }
}

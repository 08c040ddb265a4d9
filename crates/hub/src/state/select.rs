//! Finds the bitmaps that answer a [`Selector`].
//!
//! Most listings name one type, and most twins have only one. Among those twins a permission on another type gives
//! nothing, and each scope has a bitmap of its own, so that no large bitmap is read to find a few twins.

use std::sync::Arc;

use roaring::RoaringBitmap;
use twinward_model::{Iri, ScopePattern};
use twinward_policy::Selector;

use super::Twins;
use super::facet::Facet;
use super::plan::Plan;

impl Twins {
    /// The slots of the twins selected.
    pub(crate) fn select(&self, selector: &Selector) -> RoaringBitmap {
        let Some(class) = selector.required_type() else { return self.plan(selector, None).run(None) };
        let mut slots = self.plan(selector, Some(class)).run(None);
        if let Some(mixed) = self.bitmap(&Facet::Mixed(class.clone())) {
            slots -= mixed;
            slots |= self.select_among(mixed, selector);
        }
        slots
    }

    /// The slots of the twins selected, among `slots`.
    pub(crate) fn select_among(&self, slots: &RoaringBitmap, selector: &Selector) -> RoaringBitmap {
        self.plan(selector, None).run(Some(slots))
    }

    /// A type that every twin selected has, and no other beside it.
    pub(crate) fn sole_type<'s>(&self, selector: &'s Selector) -> Option<&'s Iri> {
        selector.required_type().filter(|class| self.bitmap(&Facet::Mixed((*class).clone())).is_none())
    }

    fn bitmap(&self, facet: &Facet) -> Option<&RoaringBitmap> {
        self.bitmaps.get(facet).map(Arc::as_ref)
    }

    fn plan<'a>(&'a self, selector: &Selector, class: Option<&Iri>) -> Plan<'a> {
        let Some(whole) = self.bitmap(&class.map_or(Facet::Stored, |class| Facet::Type(class.clone())))
        else {
            return Plan::nothing();
        };
        Planner { twins: self, class, whole }.plan(selector).confined(whole)
    }
}

/// With a class, its plans select only twins of that type, and are right about those that have no other.
struct Planner<'a, 'c> {
    twins: &'a Twins,
    class: Option<&'c Iri>,
    whole: &'a RoaringBitmap,
}

impl<'a> Planner<'a, '_> {
    fn plan(&self, selector: &Selector) -> Plan<'a> {
        let facet = match selector {
            Selector::All(parts) => return Plan::all(parts.iter().map(|part| self.plan(part)), self.whole),
            Selector::Any(parts) => return Plan::any(parts.iter().map(|part| self.plan(part)), self.whole),
            Selector::Uuids(uuids) => {
                return Plan::of_slots(uuids.iter().filter_map(|uuid| self.twins.slot(*uuid)).collect());
            }
            Selector::Scope(pattern) => return self.in_scopes(pattern),
            Selector::Domain(domain) => {
                let is_below =
                    |it: &Facet| matches!(it, Facet::Domain(it) if it.starts_with(domain.as_str()));
                return self.run_of(Facet::Domain(domain.as_str().into()), |it| is_below(it).then_some(true));
            }
            Selector::Type(name) => match self.class {
                Some(class) if class == name => return Plan::whole(self.whole),
                Some(_) => return Plan::nothing(),
                None => Facet::Type(name.clone()),
            },
            Selector::Live if self.twins.bitmap(&Facet::Deleted).is_none() => return Plan::whole(self.whole),
            Selector::Live => Facet::Live,
            Selector::Unscoped => Facet::Unscoped,
            Selector::Shared => Facet::Shared,
            Selector::Owner(user) => Facet::Owner(*user),
            Selector::Granted(subject, right) => Facet::Granted(subject.clone(), *right),
            Selector::Guest(guest) => Facet::Guest(guest.clone()),
            Selector::Private => Facet::Private,
            Selector::Visible(group) => Facet::Visible(*group),
            Selector::InGroup(group) => Facet::InGroup(*group),
            Selector::WithAcl(acl) => Facet::WithAcl(*acl),
            Selector::WithAnyAcl => Facet::WithAnyAcl,
        };
        self.filed_under(&facet)
    }

    fn in_scopes(&self, pattern: &ScopePattern) -> Plan<'a> {
        let root = pattern.literal_prefix();
        let first = Facet::Scope(self.class.cloned(), root.into());
        if pattern.is_exact() {
            return self.filed_under(&first);
        }
        match self.class.filter(|_| !pattern.has_level_wildcard()).and_then(|class| Facet::below(class, root))
        {
            Some(below) => Plan::any([first, below].iter().map(|facet| self.filed_under(facet)), self.whole),
            None => self.run_of(first, |facet| match facet {
                Facet::Scope(class, scope) if class.as_ref() == self.class && scope.starts_with(root) => {
                    Some(pattern.matches(scope))
                }
                _ => None,
            }),
        }
    }

    /// The facets from `first` on that are wanted, up to the first of which `is_wanted` says nothing.
    fn run_of(&self, first: Facet, is_wanted: impl Fn(&Facet) -> Option<bool>) -> Plan<'a> {
        let run = self.twins.bitmaps.range(first..).map_while(|(facet, bitmap)| {
            Some(is_wanted(facet)?.then(|| Plan::of_bitmap(bitmap, self.is_inside(facet))))
        });
        Plan::any(run.flatten(), self.whole)
    }

    fn filed_under(&self, facet: &Facet) -> Plan<'a> {
        self.twins.bitmap(facet).map_or_else(Plan::nothing, |it| Plan::of_bitmap(it, self.is_inside(facet)))
    }

    fn is_inside(&self, facet: &Facet) -> bool {
        self.class.is_none() || matches!(facet, Facet::Scope(..) | Facet::Below(..))
    }
}

#[cfg(test)]
mod tests {
    use twinward_model::input::Body;
    use twinward_model::{Header, Scope, Timestamp, Twin, UserId};
    use twinward_policy::Permissions;

    use super::*;

    #[test]
    fn a_type_and_a_pattern_select_the_same_twins_at_any_depth_and_with_any_other_types() {
        let [first, second] = ["urn:A", "urn:B"].map(Iri::trusted);
        let scopes = ["/A", "/A/B", "/A/B/C", "/A/B/C/D", "/A/B/C/D/E", "/A/BB/C", "/AB", "A", "A/B", "/B/B"];
        let (mut twins, mut all) = (Twins::default(), Vec::new());
        for types in [vec![first.clone()], vec![second.clone()], vec![second, first.clone()]] {
            for scope in scopes {
                let scopes = Some(vec![Scope::parse(scope).unwrap()]);
                let body = Body { types: types.clone(), scopes, ..Body::default() };
                let (id, header) = (
                    Iri::trusted(format!("urn:{}", all.len())),
                    Header::owned_by(UserId(Default::default())),
                );
                twins.put(
                    Arc::new(Twin::new(id, header, body, Timestamp(1)).unwrap()),
                    &Permissions::default(),
                );
                all.push((types.contains(&first), scope));
            }
        }
        let patterns = scopes.iter().flat_map(|it| [it.to_string(), format!("{it}/#")]);
        for pattern in patterns.chain(["/#", "/+/B", "/A/+/#"].map(String::from)) {
            let pattern = ScopePattern::parse(&pattern).unwrap();
            let wanted = (0..).zip(&all).filter(|(_, (is_typed, scope))| *is_typed && pattern.matches(scope));
            let selector =
                Selector::All(vec![Selector::Type(first.clone()), Selector::Scope(pattern.clone())]);
            assert_eq!(twins.select(&selector), wanted.map(|(slot, _)| slot).collect(), "{pattern}");
        }
    }
}

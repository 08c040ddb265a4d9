//! The third step of the decision: what the ACLs of one twin leave to one caller.

use std::borrow::Cow;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;
use twinward_model::{AclId, Attribute, Iri, Twin};

use crate::acl::{Sight, Statement, Treatment, Writing};
use crate::capability::Leases;
use crate::expression::{Expression, Truth};
use crate::{Access, Action, Refusal, Route, Selector, Verb};

/// What one ACL says to one caller about one twin, or about all twins that meet the same conditions.
#[derive(Debug)]
pub(crate) struct Ruling {
    /// The first statement whose condition holds. `None` after a fault, which denies the twin.
    pub(crate) matched: Option<Arc<Statement>>,
    /// Earlier ones whose condition is unknown. They take away, and give nothing.
    pub(crate) unsure: Vec<Arc<Statement>>,
    hides_twin: bool,
    conceals: bool,
    /// The twins of a page mostly have the same names, and matching one can take several patterns.
    treatments: Mutex<[HashMap<Iri, Treatment>; 2]>,
}

impl Ruling {
    fn new(matched: Option<Arc<Statement>>, unsure: Vec<Arc<Statement>>) -> Arc<Self> {
        let any = |test: fn(&Statement) -> bool| {
            matched.is_none() || matched.iter().chain(&unsure).any(|it| test(it))
        };
        let (hides_twin, conceals) = (any(Statement::hides_twin), any(Statement::conceals));
        Arc::new(Self { matched, unsure, hides_twin, conceals, treatments: Mutex::default() })
    }

    pub(crate) fn statements(&self) -> impl Iterator<Item = &Arc<Statement>> {
        self.matched.iter().chain(&self.unsure)
    }

    fn treatment(&self, name: &Iri, is_relation: bool) -> Treatment {
        let [properties, relations] = &mut *self.treatments.lock().unwrap_or_else(PoisonError::into_inner);
        let known = if is_relation { relations } else { properties };
        if let Some(treatment) = known.get(name) {
            return *treatment;
        }
        let treatments = self.statements().map(|statement| statement.treatment(name, is_relation));
        let treatment = treatments
            .reduce(Treatment::narrowed_by)
            .filter(|_| self.matched.is_some())
            .unwrap_or(Treatment::HIDDEN);
        known.insert(name.clone(), treatment);
        treatment
    }

    /// Whether this ruling gives nothing that `other`, by the same ACL, does not.
    fn is_within(&self, other: &Self) -> bool {
        let Some(matched) = &self.matched else { return true };
        let is_kept = |old: &Arc<Statement>| Arc::ptr_eq(old, matched) || matched.is_within(old);
        other.matched.as_ref().is_some_and(is_kept)
            && other
                .unsure
                .iter()
                .all(|old| self.unsure.iter().any(|new| Arc::ptr_eq(old, new)) || is_kept(old))
    }
}

/// An ACL made ready for one caller.
#[derive(Debug)]
pub(crate) struct Prepared {
    /// The statements that can apply to this caller, each with what remains of its condition.
    statements: Vec<(Expression, Arc<Statement>)>,
    fallback: Option<Arc<Statement>>,
    /// By the truth of each condition tried.
    rulings: RefCell<HashMap<Vec<Truth>, Arc<Ruling>>>,
    /// The ruling, if it is the same for every twin.
    fixed: Option<Arc<Ruling>>,
}

impl Prepared {
    fn ruling(&self, truth_of: impl Fn(&Expression) -> Option<Truth>) -> Option<Arc<Ruling>> {
        let mut truths = Vec::new();
        for (condition, _) in &self.statements {
            truths.push(truth_of(condition)?);
            if matches!(truths.last(), Some(Truth::Yes | Truth::Fault)) {
                break;
            }
        }
        let build = |truths: &Vec<Truth>| {
            let with = |wanted| {
                truths
                    .iter()
                    .zip(&self.statements)
                    .filter(move |(truth, _)| **truth == wanted)
                    .map(|(_, (_, it))| Arc::clone(it))
            };
            let matched = with(Truth::Yes)
                .next()
                .or_else(|| self.fallback.clone())
                .filter(|_| !truths.contains(&Truth::Fault));
            Ruling::new(matched, with(Truth::Unknown).collect())
        };
        Some(Arc::clone(self.rulings.borrow_mut().entry(truths).or_insert_with_key(build)))
    }
}

/// What an ACL does to the twins that it binds, as far as a listing needs to know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Screening {
    /// It hides none of them.
    ShowsAll,
    /// It hides them all.
    HidesAll,
    /// Each must be put to [`Access::is_hidden`].
    TwinByTwin,
}

/// The rulings of all ACLs that bind a caller on one twin. Each narrows; only the attached one can also give.
#[derive(Debug, Clone, Default)]
pub(crate) struct Mask {
    attached: Option<Arc<Ruling>>,
    targeted: Vec<(AclId, Arc<Ruling>)>,
    /// For a caller who has only capabilities to read with: each of these must show an attribute too.
    confinements: Vec<Arc<Leases>>,
    /// What capabilities let them write.
    leases: Option<Arc<Leases>>,
}

impl Mask {
    fn rulings(&self) -> impl Iterator<Item = &Arc<Ruling>> {
        self.attached.iter().chain(self.targeted.iter().map(|(_, ruling)| ruling))
    }

    /// Each ruling with its ACL, given the one that is attached.
    pub(crate) fn by_acl(&self, attached: Option<AclId>) -> impl Iterator<Item = (AclId, &Arc<Ruling>)> {
        attached.zip(self.attached.as_ref()).into_iter().chain(self.targeted.iter().map(|(id, it)| (*id, it)))
    }

    fn giver(&self) -> Option<&Statement> {
        self.attached.as_ref()?.matched.as_deref()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rulings().next().is_none() && !self.is_confined() && self.leases.is_none()
    }

    pub(crate) fn is_confined(&self) -> bool {
        !self.confinements.is_empty()
    }

    pub(crate) fn confine(&mut self, leases: Arc<Leases>) {
        self.confinements.push(leases);
    }

    pub(crate) fn lease(&mut self, leases: Arc<Leases>) {
        self.leases = Some(leases);
    }

    /// The mask of one ACL alone.
    pub(crate) fn of(ruling: &Arc<Ruling>) -> Self {
        Self { attached: Some(Arc::clone(ruling)), ..Self::default() }
    }

    /// The mask that shows nothing.
    pub(crate) fn opaque() -> Self {
        Self { attached: Some(Ruling::new(None, Vec::new())), ..Self::default() }
    }

    /// Whether the ACLs leave the action on the twin as a whole.
    pub(crate) fn admit(&self, action: Action) -> Result<(), Refusal> {
        match action {
            _ if self.hides_twin() => Err(Refusal::Acl("see")),
            Action::Update if self.freezes_twin() => Err(Refusal::Acl("change")),
            Action::Delete if !self.allows_deletion() => Err(Refusal::Acl("delete")),
            _ => Ok(()),
        }
    }

    pub(crate) fn hides_twin(&self) -> bool {
        self.rulings().any(|ruling| ruling.hides_twin)
    }

    /// Whether the rules could hide or blur an attribute, be there one on this twin or not.
    pub(crate) fn conceals(&self) -> bool {
        self.is_confined() || self.rulings().any(|ruling| ruling.conceals)
    }

    fn freezes_twin(&self) -> bool {
        self.rulings().flat_map(|ruling| ruling.statements()).any(|statement| statement.freezes_twin())
    }

    fn allows_deletion(&self) -> bool {
        self.rulings().flat_map(|ruling| ruling.statements()).all(|statement| statement.allows_deletion())
    }

    pub(crate) fn gives_update(&self) -> bool {
        self.giver().is_some_and(Statement::allows_some_update)
    }

    pub(crate) fn gives_deletion(&self) -> bool {
        self.giver().is_some_and(Statement::allows_deletion)
    }

    pub(crate) fn treatment(&self, attribute: &Attribute) -> Treatment {
        self.treatment_of(&attribute.name, attribute.kind.is_relationship())
    }

    pub(crate) fn treatment_of(&self, name: &Iri, is_relation: bool) -> Treatment {
        let attached =
            self.attached.as_ref().map_or(Treatment::UNTOUCHED, |ruling| ruling.treatment(name, is_relation));
        let targeted = self.targeted.iter().map(|(_, ruling)| ruling.treatment(name, is_relation));
        let Treatment { sight, writing } = targeted.fold(attached, Treatment::narrowed_by);
        let lent = self.confinements.iter().map(|leases| leases.sight(name, is_relation));
        Treatment { sight: lent.fold(sight, Sight::narrower), writing }
    }

    /// Adds the rulings on another state of the twin, whose attached ACL is `attached`.
    pub(crate) fn narrow(&mut self, other: Self, attached: Option<AclId>) {
        self.confinements.extend(other.confinements);
        for (acl, ruling) in attached.zip(other.attached).into_iter().chain(other.targeted) {
            if !self.rulings().any(|own| Arc::ptr_eq(own, &ruling)) {
                self.targeted.push((acl, ruling));
            }
        }
    }

    /// Whether a caller who came by `route` may put, post or delete the attribute.
    pub(crate) fn lets(&self, route: &Route, verb: Verb, name: &Iri, is_relation: bool) -> bool {
        let is_leased =
            || self.leases.as_ref().is_some_and(|leases| leases.let_write(verb, name, is_relation));
        match (route, self.treatment_of(name, is_relation).writing) {
            (_, Writing::Denied) => false,
            (Route::Capability(_), _) | (Route::Acl(_), Writing::Unnamed) => is_leased(),
            _ => true,
        }
    }

    /// The attributes as the caller sees them.
    pub(crate) fn apply<'a>(&self, attributes: &'a [Attribute]) -> Cow<'a, [Attribute]> {
        let is_concealed = |attribute| self.treatment(attribute).sight != Sight::Clear;
        let first = if self.conceals() { attributes.iter().position(is_concealed) } else { None };
        let Some((clear, rest)) = first.map(|first| attributes.split_at(first)) else {
            return Cow::Borrowed(attributes);
        };
        let mut seen = Vec::with_capacity(attributes.len());
        seen.extend_from_slice(clear);
        seen.extend(rest.iter().filter_map(|attribute| match self.treatment(attribute).sight {
            Sight::Clear => Some(attribute.clone()),
            Sight::Blurred(blur) => Some(blur.apply(attribute)),
            Sight::Hidden => None,
        }));
        Cow::Owned(seen)
    }

    pub(crate) fn has_fault(&self) -> bool {
        self.rulings().any(|ruling| ruling.matched.is_none())
    }

    /// Whether some request context could give the caller more after a change than they had before it.
    ///
    /// This mask and `before` are of the two states with no context at all, so that they hold every statement
    /// which one could select. `held` is what the caller has under the context that they sent.
    pub(crate) fn opens_to_some_context(&self, before: &Self, held: &Self, changed: &[&Iri]) -> bool {
        let opens = |new: &Ruling, old: Option<&Arc<Ruling>>, held: Option<&Arc<Ruling>>| {
            let mut undecided = new.unsure.iter().chain(old.iter().flat_map(|old| &old.unsure));
            let is_steered = undecided.any(|it| changed.iter().any(|name| it.condition.reads(name)));
            let was_possible =
                |it: &Arc<Statement>| old.is_some_and(|old| old.statements().any(|own| Arc::ptr_eq(own, it)));
            let is_held = |it: &Arc<Statement>| {
                held.is_none_or(|held| Ruling::new(Some(Arc::clone(it)), Vec::new()).is_within(held))
            };
            !new.statements().all(|it| !is_steered && was_possible(it) || is_held(it))
        };
        self.attached.as_ref().is_some_and(|new| opens(new, before.attached.as_ref(), held.attached.as_ref()))
            || self.targeted.iter().any(|(acl, new)| opens(new, before.by_target(*acl), held.by_target(*acl)))
    }

    fn by_target(&self, acl: AclId) -> Option<&Arc<Ruling>> {
        self.targeted.iter().find(|(own, _)| *own == acl).map(|(_, ruling)| ruling)
    }

    /// Whether this mask gives nothing that `other` does not. Both are of one twin, with one header.
    pub(crate) fn is_within(&self, other: &Self) -> bool {
        let is_within =
            |own: Option<&Arc<Ruling>>, theirs: &Ruling| own.is_some_and(|own| own.is_within(theirs));
        other.attached.iter().all(|theirs| is_within(self.attached.as_ref(), theirs))
            && other.targeted.iter().all(|(id, theirs)| is_within(self.by_target(*id), theirs))
    }
}

impl Access<'_> {
    pub(crate) fn mask(&self, twin: &Twin) -> Mask {
        let owns_private_twin = !twin.header.is_visible && self.caller.as_member() == Some(twin.header.owner);
        if owns_private_twin || self.caller.is_admin() {
            return Mask::default();
        }
        let ruling = |id| {
            let prepared = self.prepared(id);
            let ruling =
                prepared.fixed.clone().or_else(|| prepared.ruling(|condition| Some(condition.truth(twin))));
            ruling.unwrap_or_else(|| Ruling::new(None, Vec::new()))
        };
        let covering = self.rules.acls.targeted().filter(|(_, class)| class.reaches(twin));
        Mask {
            attached: twin.header.acl.map(ruling),
            targeted: covering.map(|(id, _)| (id, ruling(id))).collect(),
            ..Mask::default()
        }
    }

    /// Whether an ACL hides the twin from the caller, whatever their route.
    pub fn is_hidden(&self, twin: &Twin) -> bool {
        self.mask(twin).hides_twin()
    }

    /// The twins on which no ACL binds the caller.
    pub fn unbound(&self) -> Selector {
        match self.caller.as_member() {
            _ if self.caller.is_admin() => Selector::EVERYTHING,
            Some(user) => Selector::All(vec![Selector::Owner(user), Selector::Private]),
            None => Selector::NOTHING,
        }
    }

    /// Whether the ACL hides twins from the caller, among those on which it binds them.
    pub fn screening(&self, acl: AclId) -> Screening {
        match &self.prepared(acl).fixed {
            Some(ruling) if ruling.hides_twin => Screening::HidesAll,
            Some(_) => Screening::ShowsAll,
            None => Screening::TwinByTwin,
        }
    }

    fn prepared(&self, id: AclId) -> Rc<Prepared> {
        let prepare = || {
            // Only the remains of a deleted twin can name an ACL that is gone. With no fallback, it denies them.
            let acl = self.rules.acls.get(id);
            let specialise = |it: &Arc<Statement>| {
                (it.condition.specialise(self.caller, &self.rules.classes), Arc::clone(it))
            };
            let mut statements = Vec::new();
            for (condition, statement) in acl.iter().flat_map(|acl| &acl.statements).map(specialise) {
                let truth = condition.constant_truth();
                statements.extend((truth != Some(Truth::No)).then_some((condition, statement)));
                if truth == Some(Truth::Yes) {
                    break;
                }
            }
            let prepared = Prepared {
                statements,
                fallback: acl.map(|_| Arc::new(Statement::default_rules())),
                rulings: RefCell::default(),
                fixed: None,
            };
            Rc::new(Prepared { fixed: prepared.ruling(Expression::constant_truth), ..prepared })
        };
        Rc::clone(self.prepared.borrow_mut().entry(id).or_insert_with(prepare))
    }
}
